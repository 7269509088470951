"""Prints what each option of `auto` buys on the papers' simulations, and how well calibrated it is.

python benchmarks/auto.py
"""

from functools import partial
from typing import Any

import numpy as np
from markdown_table import print_table

from robust_filter_ros import Tracker, make_filter
from robust_filter_ros.desk.studies import scenarios
from robust_filter_ros.desk.studies.experiment import track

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


def median_rmse(trials: list[scenarios.Trial], name: str, **options: Any) -> float:
    errors = (track(trial, make_filter(name, **options)) - trial.states[1:] for trial in trials)
    return float(np.median([np.sqrt(np.mean(error**2)) for error in errors]))


def studies(trials: dict[str, list[scenarios.Trial]]) -> None:
    best = {s: min(median_rmse(trials[s], name) for name in STUDIES[s][1]) for s in STUDIES}
    variants = {"nothing": {}, **{f"`{name}`": {name: False} for name in SWITCHES}}
    rows = [
        [label, *(f"{median_rmse(trials[s], 'auto', **options) / best[s]:.2f}" for s in STUDIES)]
        for label, options in variants.items()
    ]
    print_table(["Without", *STUDIES], rows)


def calibration(trials: list[scenarios.Trial]) -> None:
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
    print_table(["Mean `outlier`", *means[0]], rows)


if __name__ == "__main__":
    drawn = {
        name: [draw(np.random.default_rng([0, run])) for run in range(RUNS)]
        for name, (draw, _) in STUDIES.items()
    }
    studies(drawn)
    calibration([trial for each in drawn.values() for trial in each])
