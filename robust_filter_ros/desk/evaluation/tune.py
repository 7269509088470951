"""Searches noise parameters, against the truth or by how well hidden stretches are bridged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from robust_filter_ros.desk.evaluation.holdout import Gain, gain, mean_loss
from robust_filter_ros.desk.evaluation.ranking import cost
from robust_filter_ros.desk.evaluation.search import Axis, Point, best_of, minimise
from robust_filter_ros.desk.evaluation.trial import Result, Trial
from robust_filter_ros.desk.evaluation.workers import Failure, Workers
from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.parameters.config import Config

_NOISES = ("sigma", "speed_sigma", "yaw_rate_sigma", "accel_noise", "gyro_noise")
_GNSS_TYPES = ("navsatfix", "pseudorange")
_REACH = 100.0  # by default a parameter stays within this factor of where it starts
_LEAST_COVERAGE = 0.95
_MORE_REJECTED = 0.1  # of all values; a gain that costs more is not believed


@dataclass(frozen=True)
class Tuning:
    """What a search found. Costs are means over the recordings, as `ranking.cost` gives them."""

    values: dict[str, float]
    cost_before: float
    cost_after: float
    settings_tried: int
    failures: list[str]
    problems: list[list[str]]  # of each recording, with the values found
    doubt: str = ""  # why the best values are not offered; `values` are then the config's own


def axes_of(config: Config, requests: Sequence[str], has_truth: bool) -> list[Axis]:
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
    # GNSS errors drift. Prediction sees only their small, quick part, and would shrink sigma to it.
    drifting = [f"{s.name}.sigma" for s in config.sensor.values() if s.type in _GNSS_TYPES]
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
            low = value if name in drifting and not has_truth else low
            high = min(value * _REACH, (spec.maximum or math.inf) / margin)
        axes[name] = Axis(name, min(max(value, low), high), low, high)
    return list(axes.values())


def tune(trials: Sequence[Trial], axes: Sequence[Axis], budget: int, pool: Workers) -> Tuning:
    """Tries at most `budget` settings, each on every trial.

    Without a truth it searches on every second hidden stretch, and checks on the others.
    """
    names, has_truth, count = [axis.name for axis in axes], trials[0].truth is not None, len(trials)
    failures: list[str] = []
    runs: dict[Point, list[Any]] = {}
    least_scored: dict[int, float] = {}  # by trial, from its first run

    def each(function: Callable[[Trial], Any], points: list[Point]) -> list[list[Any]]:
        changes = (dict(zip(names, point)) for point in points)
        jobs = [trial.varied(c, multilaterate=False) for c in changes for trial in trials]
        outcomes = pool.map(function, jobs, "tuning")
        failures.extend(outcome.cause for outcome in outcomes if isinstance(outcome, Failure))
        return [outcomes[k : k + count] for k in range(0, len(outcomes), count)]

    def judged(index: int, outcome: Any) -> float:
        if isinstance(outcome, Failure):
            return math.inf
        if has_truth:
            scored, value = outcome.summary["predictions"], cost(outcome.summary)
        else:
            losses = outcome["losses"]
            scored, value = len(losses) - losses.count(None), mean_loss(losses[::2])
        # A setting must not win by starting late, or by leaving the hard measurements out.
        least = least_scored.setdefault(index, _LEAST_COVERAGE * scored)
        return value if scored >= least else math.inf

    def costs_of(points: list[Point]) -> list[float]:
        runs.update(zip(points, each(Trial.run if has_truth else Trial.held_out, points)))
        costs = [sum(judged(*run) for run in enumerate(runs[point])) / count for point in points]
        if len(least_scored) < count:
            raise InputError(f"every run of the first round failed: {failures[0]}")
        return costs

    tried = minimise(costs_of, axes, budget)
    start, best = next(iter(tried)), best_of(tried)
    if math.isinf(tried[best]):
        raise InputError("no setting could be scored: no measurement was fused in the scored time")
    before, after, doubt = tried[start], tried[best], ""
    if not has_truth:
        old, new = (_unseen_losses(runs[point]) for point in (start, best))
        points = list(dict.fromkeys((start, best)))
        runs.update(zip(points, each(Trial.run, points)))
        before, after = mean_loss(old), mean_loss(new)
        doubt = _doubt(gain(new, old), runs[start], runs[best])
        best = start if doubt else best
    problems: list[Any] = [
        run.summary["problems"] if isinstance(run, Result) else [] for run in runs[best]
    ]
    return Tuning(dict(zip(names, best)), before, after, len(tried), failures, problems, doubt)


def _unseen_losses(runs: list[Any]) -> list[float | None]:
    """Of the stretches that the search did not use; none at all if a run failed."""
    if any(isinstance(run, Failure) for run in runs):
        return []
    return [loss for run in runs for loss in run["losses"][1::2]]


def _doubt(found: Gain, before: list[Any], after: list[Any]) -> str:
    if not found.is_clear:
        return (
            f"on the {found.stretches} hidden stretches that were kept for a check, the best "
            f"setting changes the miss by {-found.share:+.0%}, which is no clear gain"
        )
    if not all(isinstance(run, Result) for run in (*before, *after)):
        return "a run on the whole recording failed"
    for shares in zip(
        *([run.summary["rejected_share"] for run in runs] for runs in (before, after))
    ):
        if shares[1] > shares[0] + _MORE_REJECTED:
            return "the best setting raises the rejected values from {:.0%} to {:.0%}".format(
                *shares
            )
    return ""


def _parse_limits(request: str, limits: str) -> tuple[float, float]:
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        low = high = math.nan
    if not 0 < low < high < math.inf:
        raise InputError(f"'{request}' must read NAME=LOW:HIGH, with 0 < LOW < HIGH")
    return low, high
