"""OIKF, Figures 2 and 3: a linear track with clean, mildly and strongly corrupt samples."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from robust_filter_ros.desk.studies.experiment import Outcome, Plan, method, sweep
from robust_filter_ros.desk.studies.scenarios import line_trial
from robust_filter_ros.desk.studies.tables import Level, Table, bootstrap, summarise
from robust_filter_ros.filters import make_filter
from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking.tracker import Tracker

_RULE_NAMES = {
    "KF": "kf",
    "χ² test": "chi2",
    "WRKF": "wrkf",
    "Student's t": "student_t",
    "OIKF-AM": "oikf_am",
    "OIKF-EM": "oikf_em",
    "auto": "auto",
}
_SCALES = {"no outliers": 0.0, "mild outliers": 3.0, "strong outliers": 30.0}  # Rayleigh's
_ITERATIONS = range(1, 7)
_MEAN: Level = "mean of all"


def study(plan: Plan) -> Iterator[Table]:
    """Error against the nominal noise, efficiency on clean data, and convergence."""
    runs = plan.choose(3, 20, 100)
    for panel, (label, scale) in zip("abc", _SCALES.items()):
        outcome = sweep(
            plan,
            f"Figure 2{panel}: {label}",
            "r²",
            [0.001, 0.01, 0.1, 1.0, 10.0],
            partial(line_trial, scale=scale),
            {name: method(rule) for name, rule in _RULE_NAMES.items()} | plan.added(),
            runs,
        )
        rows = summarise(outcome.squared(_position), lambda mse: 10.0 * np.log10(mse.mean()))
        yield outcome.table("position MSE (dB)", rows)
        if not scale:
            yield _efficiency(outcome)
    rows = {}
    for label, scale in list(_SCALES.items())[1:]:
        gaps = np.array(plan.map(_gaps, [(plan.seed, k, scale) for k in range(runs)], "Figure 3"))
        rows[label] = {k: bootstrap(gaps[:, k - 1], np.mean) for k in _ITERATIONS}
    title = f"Figure 3: convergence of OIKF-AM at r² = 1; {runs} runs"
    quantity = "gap to the settled variance (%)"
    yield Table(title, "iteration", quantity, rows, note="Published: about three iterations.")


def _position(squared_errors: Array) -> Array:
    return squared_errors[:, :, 0].mean(axis=1)


def _efficiency(outcome: Outcome) -> Table:
    def ratio(pairs: Array) -> Any:
        plain, robust = pairs.mean(axis=0).T
        return np.mean(plain / robust)

    errors = {n: np.transpose(list(row.values())) for n, row in outcome.squared(_position).items()}
    plain = errors.pop("KF")
    rows = {
        name: {_MEAN: bootstrap(np.stack([plain, own], axis=2), ratio)}
        for name, own in errors.items()
    }
    published = {"OIKF-AM": {_MEAN: 0.96}, "OIKF-EM": {_MEAN: 0.92}}
    return outcome.table("efficiency: KF's MSE over own", rows, published=published)


def _gaps(job: tuple[int, int, float]) -> Array:
    """After each iteration, the mean gap of one run's outlier variances to their settled values."""
    seed, run, scale = job
    trial = line_trial(np.random.default_rng([seed, run]), 1.0, scale)
    rules = [make_filter("oikf_am", max_iterations=k) for k in (*_ITERATIONS, 1000)]
    tracker, gaps = Tracker(trial.mean, trial.cov, "oikf_am"), []
    for measured, faults in zip(trial.measurements, trial.faults):
        tracker.predict(trial.motion)
        if faults.any():
            e, U = measured - tracker.mean, tracker.cov  # H is the identity
            M = [rule.correct(e, U, trial.sensor.noise_cov).information for rule in rules]
            variances = (np.linalg.inv(M) - U).diagonal(axis1=1, axis2=2)[:, faults]
            gaps.append(np.abs(variances[:-1] / variances[-1] - 1.0))
        tracker.update(trial.sensor, measured)
    return 100.0 * np.hstack(gaps).mean(axis=1)
