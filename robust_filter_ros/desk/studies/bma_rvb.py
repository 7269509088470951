"""BMA-RVB, Tables III and IV: range and bearing, with and without clutter."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from robust_filter_ros.desk.studies.experiment import Plan, method, sweep
from robust_filter_ros.desk.studies.scenarios import radar_trial
from robust_filter_ros.desk.studies.tables import Table, summarise
from robust_filter_ros.support.jit import Array

_RULE_NAMES = {"CKF": "kf", "CKF-IVB": "student_t", "BMA-RVB": "bma_rvb", "auto": "auto"}
_CLUTTER = {"no outliers": 0.0, "with outliers": 0.05}
_TABLE_III = {  # for each quantity: its first state, and each method's published figures
    "position RMSE (m)": (0, [(12.7, 21.5), (13.4, 13.9), (12.7, 13.2)]),
    "velocity RMSE (m/s)": (1, [(3.6, 4.6), (3.7, 3.7), (3.6, 3.6)]),
}
_TABLE_IV = (25.0, 109.2, 43.7)  # ms


def study(plan: Plan) -> Iterator[Table]:
    """The RMSE over runs at each step, averaged over the steps; and the time."""
    outcome = sweep(
        plan,
        "Tables III and IV",
        "noise",
        list(_CLUTTER),
        lambda rng, level: radar_trial(rng, _CLUTTER[level]),
        {name: method(rule) for name, rule in _RULE_NAMES.items()} | plan.added(),
        plan.choose(10, 300, 1000),
    )
    for quantity, (first, figures) in _TABLE_III.items():
        squared = outcome.squared(partial(_both_axes, first))
        rows = summarise(squared, lambda runs: np.sqrt(runs.mean(axis=0)).mean())
        published = {name: dict(zip(_CLUTTER, row)) for name, row in zip(_RULE_NAMES, figures)}
        yield outcome.table(quantity, rows, published=published)
    yield outcome.timing(
        published={name: dict.fromkeys(_CLUTTER, ms) for name, ms in zip(_RULE_NAMES, _TABLE_IV)},
        note="The published times are MATLAB's on another computer, for a case that is not named.",
    )


def _both_axes(first: int, squared_errors: Array) -> Array:
    return squared_errors[:, :, first::2].sum(axis=2)
