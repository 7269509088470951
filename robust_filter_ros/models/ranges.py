"""Distances to known points: ranges, their differences (TDoA), and GNSS pseudoranges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION, point_on_base
from robust_filter_ros.numerics.jit import Array, kernel

EARTH_RATE = 7.2921151467e-5  # rad/s
LIGHT_SPEED = 299_792_458.0  # m/s
_DIRECTIONS = np.exp(1j * (np.arange(6) + 0.25) * math.tau / 6)  # off the axes that anchors lie on


@kernel
def distances(x: Array, lever: Array, points: Array) -> tuple[Array, Array]:
    """From a point on the base to each row of `points`, and the Jacobian."""
    antenna, J = point_on_base(x, lever)
    lengths, away = np.empty(len(points)), np.empty((len(points), 3))
    for i in range(len(points)):
        dx, dy, dz = antenna[0] - points[i, 0], antenna[1] - points[i, 1], antenna[2] - points[i, 2]
        lengths[i] = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
        away[i, 0], away[i, 1], away[i, 2] = dx / lengths[i], dy / lengths[i], dz / lengths[i]
    return lengths, away @ J


@dataclass(slots=True)
class Ranges(Locating):
    """Distances from a tag to anchors."""

    anchors: Array  # (m, 3)

    def linearise(self, x: Array) -> tuple[Array, Array]:
        predicted, H = distances(x, self.lever, self.anchors)
        return self.value - predicted, H

    def guesses(self, x: Array) -> list[Array]:
        return _ring(x, self.anchors, float(np.median(self.value)))

    @property
    def needed(self) -> int:
        return 3

    def merged(self, others: Sequence[Locating]) -> Locating:
        parts = [self, *cast(Sequence[Ranges], others)]
        stamp, channels, value, variance = _joined(parts)
        anchors = np.concatenate([part.anchors for part in parts])
        return Ranges(self.sensor, stamp, channels, value, np.diag(variance), self.lever, anchors)


@dataclass(slots=True)
class RangeDifferences(Locating):
    """The distance to each anchor minus the distance to its reference."""

    anchors: Array  # (m, 3)
    references: Array  # (m, 3)

    def linearise(self, x: Array) -> tuple[Array, Array]:
        to_anchors, H = distances(x, self.lever, self.anchors)
        to_references, G = distances(x, self.lever, self.references)
        return self.value - to_anchors + to_references, H - G

    def guesses(self, x: Array) -> list[Array]:
        points = np.concatenate([self.anchors, self.references])
        return _ring(x, points, float(points[:, :2].std(axis=0).max()))

    @property
    def needed(self) -> int:
        return 3

    def merged(self, others: Sequence[Locating]) -> Locating:
        parts = [self, *cast(Sequence[RangeDifferences], others)]
        stamp, channels, value, variance = _joined(parts)
        anchors = np.concatenate([part.anchors for part in parts])
        references = np.concatenate([part.references for part in parts])
        noise = difference_noise(variance, anchors, references)
        return RangeDifferences(
            self.sensor, stamp, channels, value, noise, self.lever, anchors, references
        )


def difference_noise(variance: Array, anchors: Array, references: Array) -> Array:
    """R of differences with these variances: two that share an anchor share half their noise."""

    def same(first: Array, second: Array) -> Array:
        return (first[:, None] == second).all(axis=2).astype(float)

    crossed = same(anchors, references)
    shared = 0.5 * (same(anchors, anchors) + same(references, references) - crossed - crossed.T)
    if not is_positive_definite(shared):  # pairs that close a loop sum to zero but for their own
        shared = 0.9 * shared + 0.1 * np.eye(len(shared))
    return shared * np.sqrt(np.outer(variance, variance))


@dataclass(slots=True)
class Pseudoranges(Locating):
    """y = distance + receiver clock + the offset of the satellite's system, all in metres."""

    satellites: Array  # (m, 3) in the map, where they are in the Earth's frame at reception
    clock: int  # index of the clock's state
    offsets: list[int]  # index of each row's system offset
    correlation_time: float = 0.0  # s for which reflections and the atmosphere stay the same

    def linearise(self, x: Array) -> tuple[Array, Array]:
        predicted, H = distances(x, self.lever, self.satellites)
        H[:, self.clock] = H[range(len(H)), self.offsets] = 1.0
        return self.value - predicted - x[self.clock] - x[self.offsets], H

    def novelty(self, dt: float) -> float:
        return dt / self.correlation_time if dt < self.correlation_time else 1.0

    def guesses(self, x: Array) -> list[Array]:
        guess = x.copy()
        guess[self.clock] += np.median(self.linearise(x)[0])
        return [guess]

    @property
    def needed(self) -> int:
        return 4 + len(set(self.offsets))


def earth_turned(satellites: Array, receiver: Array) -> Array:
    """ECEF positions at transmission, in the ECEF frame of reception: the Sagnac effect."""
    angle = EARTH_RATE * np.linalg.norm(satellites - receiver, axis=1) / LIGHT_SPEED
    x, y, z = satellites.T
    return np.column_stack([x + angle * y, y - angle * x, z])


def _joined(parts: Sequence[Locating]) -> tuple[int, tuple[str, ...], Array, Array]:
    return (
        max(part.stamp for part in parts),
        tuple(channel for part in parts for channel in part.channels),
        np.concatenate([part.value for part in parts]),
        np.concatenate([part.noise.diagonal() for part in parts]),
    )


def _ring(x: Array, points: Array, radius: float) -> list[Array]:
    """States at the middle of `points`, and on a circle round it."""
    guesses = []
    for offset in (0j, *(radius * _DIRECTIONS)):
        guess = x.copy()
        guess[POSITION : POSITION + 2] = points[:, :2].mean(axis=0)
        # In the plane of the anchors no range says anything of height, so start above it.
        guess[POSITION : POSITION + 3] += offset.real, offset.imag, 0.5
        guesses.append(guess)
    return guesses
