"""Prints the tables of docs/auto.md: what each mechanism buys, and how well calibrated `auto` is.

python benchmarks/auto.py [DATA]
"""

import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from cases import score
from markdown_table import markdown_table

from robust_filter_ros import Tracker, make_filter
from robust_filter_ros.studies import scenarios
from robust_filter_ros.studies.experiment import track

RUNS = 40
# Each paper's own study, and the best of the papers' filters on it.
STUDIES = {
    "clean": (partial(scenarios.line_trial, variance=0.1, scale=0.0), ["kf"]),
    "spikes": (partial(scenarios.line_trial, variance=0.1, scale=30.0), ["oikf_am", "oikf_em"]),
    "clutter": (partial(scenarios.radar_trial, clutter=0.05), ["bma_rvb"]),
    **{
        f"TDoA {share}": (
            partial(scenarios.tdoa_trial, sensors=5, contamination=share, gamma=1000.0),
            ["emorf", "emorf2"],
        )
        for share in (0.3, 0.5)
    },
    "lasting bias": (partial(scenarios.bias_trial, probability=0.8, window=range(400)), ["bdm"]),
    "brief bias": (partial(scenarios.bias_trial, probability=0.8, window=range(99, 130)), ["bdm"]),
}
SWITCHES = ("learn_faults", "learn_noise", "track_bias", "joint_faults")
CASES = [
    "nclt-2013-04-05",
    "nclt-2012-11-16",
    "nclt-2012-01-08",
    "nclt-2013-04-05-wheels",
    "nclt-2012-11-16-wheels",
    "hanyang-los-a2",
    "berlin",
    "kitti-spikes",
]
# For each mechanism: the cases that it bears on, and the parameters that turn it off.
REMOVALS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "nothing": (("",), {}),
    **{f"`{name}`": (("",), {f"filter_options.auto.{name}": False}) for name in SWITCHES},
    "long reflections": (("berlin",), {"filter_options.auto.long_share": 0.5}),
    "`correlation_time`": (("nclt", "berlin"), {"gnss.correlation_time": 0.0}),
    "`screen`": (("nclt", "kitti"), {"gnss.screen": False}),
    "settling": (("nclt",), {}),
    "doubt of the IMU": (("kitti",), {}),
}
# These two have no parameter, so a constant is set to zero.
CONSTANTS = {"settling": "screening._SETTLING", "doubt of the IMU": "doubt._DOUBT_RATE"}


def median_rmse(trials: list[scenarios.Trial], name: str, **options: Any) -> float:
    errors = (track(trial, make_filter(name, **options)) - trial.states[1:] for trial in trials)
    return float(np.median([np.sqrt(np.mean(error**2)) for error in errors]))


def studies(trials: dict[str, list[scenarios.Trial]]) -> str:
    best = {s: min(median_rmse(trials[s], name) for name in STUDIES[s][1]) for s in STUDIES}
    variants = {"nothing": {}, **{f"`{name}`": {name: False} for name in SWITCHES}}
    rows = [
        [label, *(f"{median_rmse(trials[s], 'auto', **options) / best[s]:.2f}" for s in STUDIES)]
        for label, options in variants.items()
    ]
    return markdown_table(["Without", *STUDIES], rows)


def calibration(trials: list[scenarios.Trial]) -> str:
    stated = []
    for trial in trials:
        tracker = Tracker(trial.mean, trial.cov, moments=trial.moments)
        for measured in trial.measurements:
            tracker.predict(trial.motion)
            stated.extend(tracker.update(trial.sensor, measured).outlier)
    faulty = np.concatenate([trial.faults.ravel() for trial in trials])
    bins = np.digitize(stated, [0.01, 0.1, 0.5, 0.9, 0.99])
    counts = np.bincount(bins)
    means = [
        [f"{x:.3f}" for x in np.bincount(bins, values) / counts] for values in (stated, faulty)
    ]
    rows = [["Share that was faulty", *means[1]], ["Readings", *map(str, counts)]]
    return markdown_table(["Mean `outlier`", *means[0]], rows)


def recordings(data: Path) -> str:
    columns = [[without(mechanism, data, case) for mechanism in REMOVALS] for case in CASES]
    return markdown_table(["Without", *CASES], zip(REMOVALS, *columns))


def without(mechanism: str, data: Path, case: str) -> str:
    bears_on, changes = REMOVALS[mechanism]
    if not case.startswith(bears_on):
        return "–"
    constant = CONSTANTS.get(mechanism)
    with patch(f"robust_filter_ros.estimation.{constant}", 0.0) if constant else nullcontext():
        return f"{score((data, case, changes, False))[0]:.3g}"


if __name__ == "__main__":
    drawn = {
        name: [draw(np.random.default_rng([0, run])) for run in range(RUNS)]
        for name, (draw, _) in STUDIES.items()
    }
    print(studies(drawn), calibration([t for each in drawn.values() for t in each]), sep="\n")
    if sys.argv[1:]:
        print(recordings(Path(sys.argv[1])))
