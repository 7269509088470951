"""Distances to known points, and their differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION, ZERO, point_on_base
from robust_filter_ros.numerics.jit import Array, kernel

_DIRECTIONS = np.exp(1j * (np.arange(6) + 0.25) * math.tau / 6)  # off the axes that anchors lie on
_NO_SLOTS = np.zeros(0, np.int64)


@kernel
def distances(
    states: Array,
    lever: Array,
    latency: int,
    points: Array,
    scale: int,
    offset: int,
    slots: np.ndarray,
) -> tuple[Array, Array]:
    """For each state: (1 + scale) × distance + offset + a point's own error, from a point on the
    base to each row of `points`; and the Jacobians. `slots` holds the states of those errors."""
    (count, n), m = states.shape, len(points)
    lengths, H, J = np.empty((count, m)), np.empty((count, m, n)), np.zeros((3, n))
    for k in range(count):
        x = states[k]
        antenna = point_on_base(x, lever, latency, J)
        for i in range(m):
            dx, dy, dz = (
                antenna[0] - points[i, 0],
                antenna[1] - points[i, 1],
                antenna[2] - points[i, 2],
            )
            length = max(math.sqrt(dx * dx + dy * dy + dz * dz), 1e-9)
            for j in range(n):
                H[k, i, j] = (1 + x[scale]) * (dx * J[0, j] + dy * J[1, j] + dz * J[2, j]) / length
            slot = slots[i] if len(slots) else ZERO
            lengths[k, i] = (1 + x[scale]) * length + x[offset] + x[slot]
            H[k, i, scale], H[k, i, offset], H[k, i, slot] = length, 1.0, 1.0
    return lengths, H


@dataclass
class Ranges(Locating):
    """Distances from a tag to anchors."""

    ids: tuple[str, ...]
    anchors: Array  # (m, 3)
    scale: int  # the states of the tag's errors
    bias: int

    slots = _NO_SLOTS  # the state of the lasting error of each of `ids`, once the source has chosen

    def linearise(self, states: Array) -> tuple[Array, Array]:
        tag = (states, self.lever, self.latency)
        predicted, H = distances(*tag, self.anchors, self.scale, self.bias, self.slots)
        return self.value - predicted, H

    def guesses(self, x: Array) -> list[Array]:
        return _ring(x, self.anchors, float(np.median(self.value)))

    @property
    def needed(self) -> int:
        return 3

    def merged(self, others: Sequence[Locating]) -> "Ranges":
        parts = [self, *cast(Sequence[Ranges], others)]
        whole = replace(
            self,
            stamp=max(part.stamp for part in parts),
            channels=tuple(channel for part in parts for channel in part.channels),
            value=np.concatenate([part.value for part in parts]),
            noise=np.diag(np.concatenate([part.noise.diagonal() for part in parts])),
            ids=tuple(name for part in parts for name in part.ids),
            anchors=np.concatenate([part.anchors for part in parts]),
        )
        whole.slots = np.concatenate([part.slots for part in parts])
        return whole


@dataclass
class RangeDifferences(Ranges):
    """The distance to each anchor minus the distance to its reference. `ids`, `anchors` and `slots`
    hold both for each channel, in turn."""

    def linearise(self, states: Array) -> tuple[Array, Array]:
        tag = (states, self.lever, self.latency)
        lengths, H = distances(*tag, self.anchors, self.scale, ZERO, self.slots)
        return self.value - lengths[:, ::2] + lengths[:, 1::2], H[:, ::2] - H[:, 1::2]

    def guesses(self, x: Array) -> list[Array]:
        return _ring(x, self.anchors, float(self.anchors[:, :2].std(axis=0).max()))

    def merged(self, others: Sequence[Locating]) -> Ranges:
        whole = super().merged(others)
        pairs = whole.anchors[::2], whole.anchors[1::2]
        whole.noise = difference_noise(whole.noise.diagonal(), *pairs)
        return whole


def difference_noise(variance: Array, anchors: Array, references: Array) -> Array:
    """R of differences with these variances: two that share an anchor share half their noise."""

    def same(first: Array, second: Array) -> Array:
        return (first[:, None] == second).all(axis=2).astype(float)

    crossed = same(anchors, references)
    shared = 0.5 * (same(anchors, anchors) + same(references, references) - crossed - crossed.T)
    if not is_positive_definite(shared):  # pairs that close a loop sum to zero but for their own
        shared = 0.9 * shared + 0.1 * np.eye(len(shared))
    return shared * np.sqrt(np.outer(variance, variance))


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
