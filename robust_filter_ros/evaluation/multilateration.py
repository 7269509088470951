"""The raw position of a sensor that gives only distances: plain least squares, with no memory."""

from collections.abc import Sequence

import numpy as np

from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.sensors.pseudorange import Pseudoranges
from robust_filter_ros.sensors.ranges.model import RangeDifferences, Ranges

_LONGEST_ROUND = 1_000_000_000  # ns


class Multilateration:
    """Gathers one sensor's measurements into rounds, in which each channel comes once."""

    def __init__(self, motion: Motion) -> None:
        self._height = motion.height or 0.0, motion.height_sigma
        self._round: list[tuple[Locating, bool]] = []

    def add(self, measurement: Measurement, rejected: bool, near: Array) -> Sequence[float]:
        """If `measurement` ends a round that fixes a position: its time, x, y, z and whether any
        of it was `rejected`. The search starts `near` the estimate, to settle mirror images."""
        if not isinstance(measurement, Locating):
            return ()
        stamp, channels, ended = measurement.stamp, set(measurement.channels), []
        repeats = [i for i, (m, _) in enumerate(self._round) if channels.intersection(m.channels)]
        if repeats or (self._round and abs(stamp - self._round[0][0].stamp) > _LONGEST_ROUND):
            cut = len(self._round)
            # What shares the new stamp belongs to the new round.
            while cut - 1 > max(repeats, default=0) and self._round[cut - 1][0].stamp == stamp:
                cut -= 1
            ended, self._round = self._round[:cut], self._round[cut:]
        self._round.append((measurement, rejected))
        if not ended:
            return ()
        parts, verdicts = zip(*ended)
        whole = parts[-1].merged(parts[:-1])
        if len(whole.channels) < whole.needed:
            return ()
        return whole.stamp / 1e9, *_solve(whole, near, self._height), any(verdicts)


def _solve(measurement: Locating, near: Array, height: Sequence[float]) -> Array:
    """Levenberg–Marquardt. Anchors need the platform's height prior."""
    from scipy.optimize import leastsq  # slow to import, and most runs never come here

    whiten = np.linalg.inv(np.linalg.cholesky(measurement.noise))
    prior = np.array([0, 0, 1 / height[1]])
    if isinstance(measurement, Pseudoranges):  # each system's clock is projected out
        clocks = whiten @ np.equal.outer(measurement.offsets, np.unique(measurement.offsets))
        whiten = whiten - clocks @ np.linalg.pinv(clocks) @ whiten
        prior[2] = 0

    def misfit(position: Array) -> Array:
        residual = whiten @ (_predicted(measurement, position)[0] - measurement.value)
        return np.append(residual, prior[2] * (position[2] - height[0]))

    def jacobian(position: Array) -> Array:
        return np.vstack([whiten @ _predicted(measurement, position)[1], prior])

    return leastsq(misfit, near, Dfun=jacobian, ftol=1e-6, full_output=True)[0]


def _predicted(measurement: Locating, position: Array) -> tuple[Array, Array]:
    def towards(points: Array) -> tuple[Array, Array]:
        lengths = np.maximum(np.linalg.norm(position - points, axis=1), 1e-9)
        return lengths, (position - points) / lengths[:, None]

    if isinstance(measurement, Pseudoranges):
        return towards(measurement.satellites)
    if isinstance(measurement, RangeDifferences):
        lengths, H = towards(measurement.anchors)
        return lengths[::2] - lengths[1::2], H[::2] - H[1::2]
    assert isinstance(measurement, Ranges)
    return towards(measurement.anchors)
