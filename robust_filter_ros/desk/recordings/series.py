"""Arithmetic on sensors' values over time, for comparing one sensor with another."""

from typing import NamedTuple

import numpy as np

from robust_filter_ros.support.jit import Array

MOVING = 0.3  # m/s, above which a direction of travel means something


class Series(NamedTuple):
    """Finite rows in order of time."""

    times: Array  # (n,), s
    rows: Array  # (n, m)

    @classmethod
    def of(cls, times: Array, rows: Array) -> "Series":
        """Without the rows that are not finite or absurdly large."""
        rows = rows[:, None] if rows.ndim == 1 else rows
        good = np.flatnonzero((np.abs(rows) < 1e9).all(axis=1))
        order = good[np.argsort(times[good], kind="stable")]
        return cls(times[order], rows[order])

    def mean_about(self, times: Array, width: float) -> Array:
        """The mean over `width` seconds about each time; NaN where there is no row."""
        first, last = np.searchsorted(self.times, (times - width / 2, times + width / 2))
        sums = np.vstack([np.zeros(self.rows.shape[1]), np.cumsum(self.rows, axis=0)])
        return (sums[last] - sums[first]) / np.where(last > first, last - first, np.nan)[:, None]

    def slope(self, span: float) -> "Series":
        """The rate of change, over `span` seconds or the next row after that."""
        later = np.searchsorted(self.times, self.times + span)
        early = np.flatnonzero(later < len(self.times))
        steps = self.times[later[early]] - self.times[early]
        rates = (self.rows[later[early]] - self.rows[early]) / steps[:, None]
        unbroken = steps < 3 * span
        return Series.of((self.times[early] + steps / 2)[unbroken], rates[unbroken])

    def paired(self, other: "Series", width: float) -> tuple[Array, Array]:
        """These rows, and the other's means about their times, where it has any."""
        theirs = other.mean_about(self.times, width)
        known = np.isfinite(theirs).all(axis=1)
        return self.rows[known], theirs[known]

    def moving(self) -> "Series":
        """Of velocities, those at which the platform travels."""
        travels = np.hypot(*self.rows[:, :2].T) > MOVING
        return Series(self.times[travels], self.rows[travels])


def misfit(values: Array, reference: Array) -> float:
    """The usual size of the difference, as a share of the reference's."""
    sizes = (np.linalg.norm(r.reshape(len(r), -1), axis=1) for r in (values - reference, reference))
    difference, size = map(np.median, sizes)
    return float(difference / max(size, 1e-9))
