"""Runs every method on the same seeded trials, at each level of one setting."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.random import Generator

from robust_filter_ros.desk.evaluation.workers import Failure, Workers
from robust_filter_ros.desk.studies.scenarios import Trial
from robust_filter_ros.desk.studies.tables import Figure, Level, Table, root_mean, summarise
from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import make_filter
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking.tracker import Tracker

Method = Callable[[Trial], Array]  # estimates the state at each measurement
Draw = Callable[[Generator, Any], Trial]  # one run at one level
Value = TypeVar("Value")


@dataclass(frozen=True)
class Plan:
    """How a study is to be run."""

    workers: Workers
    effort: Literal["quick", "default", "full"] = "default"
    seed: int = 0
    data: Path | None = None
    filters: Sequence[str] = ()  # to run beside the paper's own

    def added(self, smooth: bool = False) -> dict[str, Method]:
        return {name: method(name, smooth) for name in self.filters}

    def choose(self, quick: Value, default: Value, full: Value) -> Value:
        """The size that goes with this effort. Full sizes are the papers'."""
        return {"quick": quick, "default": default, "full": full}[self.effort]

    def map(self, function: Callable[[Any], Value], jobs: Sequence[Any], label: str) -> list[Value]:
        """Every job's result. Leaving out a failed run would flatter the method that failed."""
        results = []
        for result in self.workers.map(function, jobs, label):
            if isinstance(result, Failure):
                raise InputError(f"a run of '{label}' failed: {result.cause}")
            results.append(result)
        return results


def track(trial: Trial, rule: Rule, smooth: bool = False) -> Array:
    """The filtered, or else the smoothed, state at each measurement."""
    tracker = Tracker(trial.mean, trial.cov, rule, moments=trial.moments, record=smooth)
    means = []
    for measured in trial.measurements:
        tracker.predict(trial.motion)
        tracker.update(trial.sensor, measured)
        means.append(tracker.mean)
    return tracker.smooth().means if smooth else np.array(means)


def method(name: str, smooth: bool = False, **options: Any) -> Method:
    """The filter or smoother of a named rule."""
    return lambda trial: track(trial, make_filter(name, **options), smooth)


@dataclass(frozen=True)
class Outcome:
    """What `sweep` measured. Each array has a row for each run."""

    title: str
    axis: str
    trials: dict[Level, list[Trial]]
    squared_errors: dict[str, dict[Level, Array]]  # (runs, steps, n)
    milliseconds: dict[str, dict[Level, Array]]

    def squared(self, reduce: Callable[[Array], Array]) -> dict[str, dict[Level, Array]]:
        """The squared errors, after `reduce` has chosen or averaged among them."""
        return {
            name: {level: reduce(runs) for level, runs in row.items()}
            for name, row in self.squared_errors.items()
        }

    def table(self, quantity: str, rows: dict[str, dict[Level, Figure]], **more: Any) -> Table:
        """A table over this outcome's levels."""
        runs = len(next(iter(self.trials.values())))
        return Table(f"{self.title}; {runs} runs", self.axis, quantity, rows, **more)

    def rmse(self, bounds: Mapping[str, Callable[[Any, list[Trial]], Array]]) -> Table:
        """The error over all runs, steps and states, above `bounds` on the covariance."""
        rows = summarise(self.squared(lambda runs: runs.mean(axis=(1, 2))), root_mean)
        for name, bound in bounds.items():
            rows[name] = {
                level: Figure(float(root_mean(bound(level, trials).diagonal(axis1=1, axis2=2))))
                for level, trials in self.trials.items()
            }
        return self.table("state RMSE", rows)

    def median_rmse(self, **more: Any) -> Table:
        """The middle of the papers' box plots, which a few lost tracks do not move."""
        each = self.squared(lambda runs: np.sqrt(runs.mean(axis=(1, 2))))
        return self.table("median state RMSE of a run", summarise(each, np.median), **more)

    def timing(self, **more: Any) -> Table:
        """Mean CPU time."""
        return self.table("time for a run (ms)", summarise(self.milliseconds, np.mean), **more)


def sweep(
    plan: Plan,
    title: str,
    axis: str,
    levels: Sequence[Level],
    draw: Draw,
    methods: Mapping[str, Method],
    runs: int,
) -> Outcome:
    """Run k has the same seed at every level, so that levels differ by the setting alone."""
    trials = {
        level: [draw(np.random.default_rng([plan.seed, k]), level) for k in range(runs)]
        for level in levels
    }
    # Levels take turns, so that a change in the computer's load does not show as a trend in time.
    jobs = [(trials[level][k], methods) for k in range(runs) for level in levels]
    results = plan.map(_measure, jobs, title)
    batches = {level: results[i :: len(levels)] for i, level in enumerate(levels)}
    squared_errors, milliseconds = (
        {
            name: {at: np.array([run[name][part] for run in batches[at]]) for at in levels}
            for name in methods
        }
        for part in (0, 1)
    )
    return Outcome(title, axis, trials, squared_errors, milliseconds)


def _measure(job: tuple[Trial, Mapping[str, Method]]) -> dict[str, tuple[Array, float]]:
    trial, methods = job
    results = {}
    for name, estimate in methods.items():
        estimate(replace(trial, measurements=trial.measurements[:2]))  # loads kernels, untimed
        start = time.process_time()
        errors = estimate(trial) - trial.states[1:]
        results[name] = errors**2, 1e3 * (time.process_time() - start)
    return results
