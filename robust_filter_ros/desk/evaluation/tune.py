"""Searches noise parameters against the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from robust_filter_ros.desk.evaluation.ranking import cost
from robust_filter_ros.desk.evaluation.search import Axis, Point, best_of, minimise
from robust_filter_ros.desk.evaluation.trial import Result, Trial
from robust_filter_ros.desk.evaluation.workers import Failure, Workers
from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.parameters.config import Config

_NOISES = ("sigma", "speed_sigma", "yaw_rate_sigma", "accel_noise", "gyro_noise")
_REACH = 100.0  # by default a parameter stays within this factor of where it starts
_LEAST_COVERAGE = 0.95


@dataclass(frozen=True)
class Tuning:
    """What a search found. Costs are means over the recordings, as `ranking.cost` gives them."""

    values: dict[str, float]
    cost_before: float
    cost_after: float
    settings_tried: int
    failures: list[str]
    problems: list[list[str]]  # of each recording, with the values found


def axes_of(config: Config, requests: Sequence[str]) -> list[Axis]:
    """The parameters asked for as `NAME` or `NAME=LOW:HIGH`; by default, the main noises."""
    rules = {sensor.filter or config.filter for sensor in config.sensor.values()}
    options = {rule: config.filter_options.get(rule, {}) for rule in rules}
    described = replace(config, filter_options=options).described()
    tunable = {
        name: (spec, value)
        for name, spec, value in described
        if spec.kind is float and spec.length is None and value is not None and value > 0
    }
    noises = [f"{sensor}.{noise}" for sensor in config.sensor for noise in _NOISES]
    defaults = [name for name in (*noises, "motion.acceleration_noise") if name in tunable]
    axes = {}
    for request in requests or defaults:
        name, has_limits, limits = request.partition("=")
        if name not in tunable:
            raise unknown("parameter to tune", name, tunable)
        spec, value = tunable[name]
        if has_limits:
            low, high = (spec.parse(name, limit) for limit in _parse_limits(request, limits))
        else:
            margin = 1.001 if spec.exclusive else 1.0
            low = max(value / _REACH, (spec.minimum or 0) * margin)
            high = min(value * _REACH, (spec.maximum or math.inf) / margin)
        axes[name] = Axis(name, min(max(value, low), high), low, high)
    return list(axes.values())


def tune(trials: Sequence[Trial], axes: Sequence[Axis], budget: int, pool: Workers) -> Tuning:
    """Tries at most `budget` settings, each on every trial."""
    names, count = [axis.name for axis in axes], len(trials)
    failures: list[str] = []
    runs: dict[Point, list[Result | Failure]] = {}
    least_scored: dict[int, float] = {}  # by trial, from its first run

    def judged(index: int, outcome: Result | Failure) -> float:
        if isinstance(outcome, Failure):
            return math.inf
        # A setting must not win by starting late, or by leaving the hard measurements out.
        scored = outcome.summary["predictions"]
        least = least_scored.setdefault(index, _LEAST_COVERAGE * scored)
        return cost(outcome.summary) if scored >= least else math.inf

    def costs_of(points: list[Point]) -> list[float]:
        changes = (dict(zip(names, point)) for point in points)
        jobs = [trial.varied(c, multilaterate=False) for c in changes for trial in trials]
        outcomes = pool.map(Trial.run, jobs, "tuning")
        failures.extend(outcome.cause for outcome in outcomes if isinstance(outcome, Failure))
        runs.update(
            (point, outcomes[k * count : (k + 1) * count]) for k, point in enumerate(points)
        )
        costs = [sum(judged(*run) for run in enumerate(runs[point])) / count for point in points]
        if len(least_scored) < count:
            raise InputError(f"every run of the first round failed: {failures[0]}")
        return costs

    tried = minimise(costs_of, axes, budget)
    start, best = next(iter(tried)), best_of(tried)
    if math.isinf(tried[best]):
        raise InputError("no setting could be scored: no measurement was fused in the scored time")
    problems: list[list[str]] = [
        run.summary["problems"] if isinstance(run, Result) else [] for run in runs[best]
    ]
    return Tuning(dict(zip(names, best)), tried[start], tried[best], len(tried), failures, problems)


def _parse_limits(request: str, limits: str) -> tuple[float, float]:
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        low = high = math.nan
    if not 0 < low < high < math.inf:
        raise InputError(f"'{request}' must read NAME=LOW:HIGH, with 0 < LOW < HIGH")
    return low, high
