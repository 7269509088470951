"""BDM, Figures 1 and 3 and Tables I and II: ranges with a lasting or a brief bias."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from robust_filter_ros.desk.studies.experiment import Method, Plan, method, sweep
from robust_filter_ros.desk.studies.oracles import constrained, schmidt
from robust_filter_ros.desk.studies.scenarios import BIAS_JITTER, LARGEST_BIAS, Trial, bias_trial
from robust_filter_ros.desk.studies.tables import Table
from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking.bounds import bias_bound

_PROBABILITIES = (0.2, 0.4, 0.6, 0.8)
_METHODS: dict[str, Method] = {
    "UKF": method("kf"),
    "USKF": schmidt,
    "BDM": method("bdm"),
    "SOR-UKF": method("sorf"),
    "CUKF": constrained,
    "auto": method("auto"),
}
# Each case's biased steps, and its published times in ms: a row for each method above.
_CASES = {
    "Figure 1 and Table I: lasting bias": (
        range(400),
        [
            (46.9, 47.0, 47.1, 47.0),
            (78.1, 84.9, 88.3, 90.3),
            (86.6, 100.0, 112.1, 149.2),
            (82.1, 119.9, 141.6, 163.7),
            (576.2, 1249.9, 1801.2, 2230.5),
        ],
    ),
    "Figure 3 and Table II: brief bias": (
        range(99, 130),
        [
            (45.8, 48.9, 48.2, 47.8),
            (51.5, 52.1, 52.0, 52.0),
            (68.2, 68.7, 68.7, 69.0),
            (66.9, 67.2, 82.8, 90.2),
            (91.14, 111.0, 147.0, 205.9),
        ],
    ),
}


def study(plan: Plan) -> Iterator[Table]:
    """Both cases against the probability that a range is biased."""
    for title, (window, times) in _CASES.items():
        outcome = sweep(
            plan,
            title,
            "bias probability λ",
            plan.choose(_PROBABILITIES[::3], _PROBABILITIES, _PROBABILITIES),
            partial(bias_trial, window=window),
            _METHODS | plan.added(),
            plan.choose(2, 16, 100),
        )
        yield outcome.rmse({"Bound": partial(_bound, window)})
        yield outcome.median_rmse()
        yield outcome.timing(
            published={name: dict(zip(_PROBABILITIES, row)) for name, row in zip(_METHODS, times)},
            note="The published times are MATLAB's on another computer.",
        )


def _bound(window: range, probability: float, trials: list[Trial]) -> Array:
    first, states = trials[0], np.array([trial.states for trial in trials])
    fault = {"probability": probability, "largest": LARGEST_BIAS, "jitter": BIAS_JITTER}
    return bias_bound(first.motion, first.sensor, first.cov, states, window=window, **fault)
