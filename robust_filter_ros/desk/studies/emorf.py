"""EMORF/S, Figures 4 to 9 and its other simulations: TDoA tracking with correlated noise."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from robust_filter_ros.desk.studies.experiment import Method, Plan, method, sweep
from robust_filter_ros.desk.studies.oracles import perfect_rejector
from robust_filter_ros.desk.studies.scenarios import Trial, tdoa_trial
from robust_filter_ros.desk.studies.tables import Level, Table
from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking.bounds import rejector_bounds

_THETAS = (0.05, 0.25, 0.5, 0.75, 0.95)


def filters(plan: Plan) -> Iterator[Table]:
    """Figures 4 to 6, and the point that can be read off EMORF-II's own comparison."""
    runs = plan.choose(2, 20, 100)
    yield from _study(plan, runs, smooth=False, gamma=1000.0, crowd=(0.3, 200.0))
    yield sweep(
        plan,
        "EMORF-II's comparison: 5 sensors, γ = 1000",
        "contamination λ",
        [0.5],
        lambda rng, share: tdoa_trial(rng, 5, share, 1000.0),
        {name: run for name, run in _methods(False).items() if "VBK" not in name} | plan.added(),
        plan.choose(2, 100, 100),
    ).median_rmse(
        published={"Perfect rejector": {0.5: 5}, "EMORF": {0.5: 29}, "EMORF-II": {0.5: 13}},
        note="The published values are read off the authors' plot.",
    )


def smoothers(plan: Plan) -> Iterator[Table]:
    """Figures 7 to 9, with EMORF on the same runs."""
    yield from _study(plan, plan.choose(2, 8, 100), smooth=True, gamma=500.0, crowd=(0.4, 100.0))


def bound(smooth: bool, level: Level, trials: list[Trial]) -> Array:
    """The perfect rejector's bound on these very runs."""
    first = trials[0]
    states, faults = np.array([t.states for t in trials]), np.array([t.faults for t in trials])
    bounds = rejector_bounds(first.motion, first.sensor, first.cov, states, faults)
    return bounds.smoothing if smooth else bounds.filtering


def _methods(smooth: bool) -> dict[str, Method]:
    last = "S" if smooth else "F"
    return {
        "Perfect rejector": partial(perfect_rejector, smooth=smooth),
        f"EMOR{last}": method("emorf", smooth),
        f"EMOR{last}-II": method("emorf2", smooth),
        f"Gen. VBK{last}, N = 1": method("vbkf", smooth, scale_free=False),
        f"Gen. VBK{last}, N = 10": method("vbkf", smooth, scale_free=False, samples=10),
        f"Ind. VBK{last}": method("vbkf_independent", smooth),
        "auto": method("auto", smooth),
    }


def _study(
    plan: Plan, runs: int, smooth: bool, gamma: float, crowd: tuple[float, float]
) -> Iterator[Table]:
    """`crowd` is the λ and γ at which the number of sensors varies."""
    methods = _methods(smooth) | plan.added(smooth)
    bounds = {"Filtering bound": partial(bound, False)}
    if smooth:
        methods["EMORF"], bounds["Smoothing bound"] = method("emorf"), partial(bound, True)
    figure = 7 if smooth else 4
    outcome = sweep(
        plan,
        f"Figure {figure}: 10 sensors, γ = {gamma:g}",
        "contamination λ",
        plan.choose([0.0, 0.4], [0.0, 0.2, 0.4, 0.6], [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]),
        lambda rng, share: tdoa_trial(rng, 10, share, gamma),
        methods,
        runs,
    )
    yield from (outcome.rmse(bounds), outcome.median_rmse())
    outcome = sweep(
        plan,
        f"Figures {figure + 1} and {figure + 2}: λ = {crowd[0]:g}, γ = {crowd[1]:g}",
        "sensors",
        plan.choose([5, 10], [5, 10, 20], [5, 10, 15, 20]),
        lambda rng, sensors: tdoa_trial(rng, sensors, *crowd),
        methods,
        runs,
    )
    yield from (outcome.rmse(bounds), outcome.median_rmse(), outcome.timing())
    setting = f"10 sensors, λ = 0.3, γ = {gamma:g}"
    yield sweep(
        plan,
        f"Other outliers: {setting}",
        "distribution",
        ["Gaussian", "uniform", "Laplace"],
        lambda rng, kind: tdoa_trial(rng, 10, 0.3, gamma, kind),
        methods,
        runs,
    ).median_rmse(note="All three have the same variance.")
    last = "S" if smooth else "F"
    rules = {f"EMOR{last}": "emorf", f"EMOR{last}-II": "emorf2"}
    table = sweep(
        plan,
        f"Sensitivity to θ: {setting}",
        "θ",
        [0.3],
        lambda rng, share: tdoa_trial(rng, 10, share, gamma),
        {f"{n} {t}": method(rule, smooth, theta=t) for n, rule in rules.items() for t in _THETAS},
        runs,
    ).median_rmse(note="The paper draws θ from this range at each step; here it is held fixed.")
    table.rows = {name: {t: table.rows[f"{name} {t}"][0.3] for t in _THETAS} for name in rules}
    yield table
