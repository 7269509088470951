"""Positions over time: an estimate, a truth or a sensor's raw fixes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from robust_filter_ros.support.jit import Array

SAME_INSTANT = 1e-4  # s; estimates that would share a stamp are published microseconds apart


@dataclass(frozen=True)
class Track:
    """Times do not decrease. An unknown height is NaN."""

    times: Array  # (n,), s
    positions: Array  # (n, 3), m

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", np.asarray(self.times, float))
        object.__setattr__(self, "positions", np.asarray(self.positions, float).reshape(-1, 3))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> "Track":
        return Track(self.times[rows], self.positions[rows])

    def latest(self, times: Array) -> npt.NDArray[np.intp]:
        """The row in force at each time; -1 before the first."""
        return np.searchsorted(self.times, times + SAME_INSTANT) - 1

    def at(self, times: Array) -> Array:
        """Interpolated positions; NaN outside the track and inside its gaps."""
        if not len(self):
            return np.full((len(times), 3), np.nan)
        positions = np.column_stack([np.interp(times, self.times, x) for x in self.positions.T])
        before = self.latest(times)
        steps = np.diff(self.times)
        longest = max(1.0, 3 * float(np.median(steps))) if len(steps) else 0.0
        bridged = np.append(steps <= longest, False)[before]
        on_sample = np.abs(times - self.times[before]) <= SAME_INSTANT
        positions[~(bridged | on_sample)] = np.nan
        return positions
