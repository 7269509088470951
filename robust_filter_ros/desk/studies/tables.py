"""A study's results: figures with confidence intervals, beside the published ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.support.jit import Array

Level = float | str  # a value of whatever a table varies
Statistic = Callable[[Array], Any]  # one number, from an array with a row for each run

_RESAMPLES = 400


class Figure(NamedTuple):
    """A value and, unless it is a bound, its 95% confidence interval."""

    value: float
    interval: tuple[float, float] | None = None
    settings: str = ""  # those that a search chose


@dataclass
class Table:
    """One quantity for each method and level."""

    title: str
    axis: str  # what the levels are
    quantity: str
    rows: dict[str, dict[Level, Figure]]
    published: Mapping[str, Mapping[Level, float]] = field(default_factory=dict)
    note: str = ""

    @property
    def levels(self) -> list[Level]:
        return list(next(iter(self.rows.values())))


def bootstrap(samples: Array, statistic: Statistic) -> Figure:
    """`statistic` of the samples, with a percentile interval from resampling their rows."""
    picks = np.random.default_rng(0).integers(len(samples), size=(_RESAMPLES, len(samples)))
    low, high = np.percentile([statistic(samples[rows]) for rows in picks], [2.5, 97.5])
    return Figure(float(statistic(samples)), (float(low), float(high)))


def summarise(
    samples: Mapping[str, Mapping[Level, Array]], statistic: Statistic
) -> dict[str, dict[Level, Figure]]:
    """The rows of a table, from the samples of each method and level."""
    return {
        method: {level: bootstrap(runs, statistic) for level, runs in row.items()}
        for method, row in samples.items()
    }


def root_mean(squares: Array) -> Any:
    """The RMSE of all runs together. This is what a Cramér–Rao bound limits."""
    return np.sqrt(squares.mean())
