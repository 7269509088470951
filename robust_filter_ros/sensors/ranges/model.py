"""Distances to known points, and their differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION, ZERO, point_on_base
from robust_filter_ros.support.jit import Array, kernel

_DIRECTIONS = np.exp(1j * (np.arange(6) + 0.25) * math.tau / 6)  # off the axes that anchors lie on
_NO_SLOTS = np.zeros(0, np.int64)


@kernel
def linearise_ranges(
    states: Array,
    e: Array,
    H: Array,
    value: Array,
    lever: Array,
    latency: int,
    points: Array,
    scale: int,
    offset: int,
    slots: np.ndarray,
    blockages: np.ndarray,
) -> None:
    """For y = (1 + scale) × distance + offset + a point's own error, from a point on the base to
    each row of `points`. `slots` holds those errors' states, and `blockages` the faults'."""
    (count, n), m = states.shape, len(points)
    J = np.zeros((3, n))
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
            gain = (1 + x[scale]) / length
            for j in range(n):
                H[k, i, j] = gain * (dx * J[0, j] + dy * J[1, j] + dz * J[2, j])
            slot = slots[i] if len(slots) else ZERO
            blockage = blockages[i] if len(blockages) else ZERO
            e[k, i] = value[i] - (1 + x[scale]) * length - x[offset] - x[slot] - x[blockage]
            H[k, i, blockage] = 1.0
            H[k, i, scale], H[k, i, offset], H[k, i, slot] = length, 1.0, 1.0


@dataclass
class Ranges(Locating):
    """Distances from a tag to anchors."""

    ids: tuple[str, ...]
    anchors: Array  # (m, 3)
    scale: int  # the states of the tag's errors
    bias: int

    slots = _NO_SLOTS  # the state of the lasting error of each of `ids`, once the source has chosen
    blockages = _NO_SLOTS  # and that of its fault

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        model = (self.lever, self.latency, self.anchors, self.scale, self.bias, self.slots)
        linearise_ranges(states, e, H, self.value, *model, self.blockages)

    def guesses(self, x: Array) -> list[Array]:
        return _ring(x, self.anchors, float(np.median(self.value)))

    @property
    def needed(self) -> int:
        return 3

    def merged(self, others: Sequence[Locating]) -> "Ranges":
        parts = [self, *cast(Sequence[Ranges], others)]
        stamp, channels, ids = self.stamp, self.channels, self.ids
        # Lists, since NumPy is slow to join such short arrays.
        values, anchors = self.value.tolist(), self.anchors.tolist()
        variances = self.noise.diagonal().tolist()
        for part in parts[1:]:
            stamp, channels, ids = max(stamp, part.stamp), channels + part.channels, ids + part.ids
            values += part.value.tolist()
            anchors += part.anchors.tolist()
            variances += part.noise.diagonal().tolist()
        head = (self.source, stamp, channels, np.array(values), diagonal(tuple(variances)))
        tag = (self.lever, self.latency)
        whole = type(self)(*head, *tag, ids, np.array(anchors), self.scale, self.bias)
        if len(self.slots):
            whole.slots = np.concatenate([part.slots for part in parts])
        if len(self.blockages):
            whole.blockages = np.concatenate([part.blockages for part in parts])
        return whole


@dataclass
class RangeDifferences(Ranges):
    """The distance to each anchor minus the distance to its reference. `ids`, `anchors` and `slots`
    hold both for each channel, in turn."""

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        (count, n), ends = states.shape, len(self.anchors)
        short, J = np.empty((count, ends)), np.zeros((count, ends, n))
        model = (self.lever, self.latency, self.anchors, self.scale, ZERO, self.slots)
        linearise_ranges(states, short, J, np.zeros(ends), *model, self.blockages)
        e[:], H[:] = self.value + short[:, ::2] - short[:, 1::2], J[:, ::2] - J[:, 1::2]

    def guesses(self, x: Array) -> list[Array]:
        return _ring(x, self.anchors, float(self.anchors[:, :2].std(axis=0).max()))

    def merged(self, others: Sequence[Locating]) -> Ranges:
        whole = super().merged(others)
        pairs = whole.anchors[::2], whole.anchors[1::2]
        whole.noise = difference_noise(whole.noise.diagonal(), *pairs)
        return whole


@lru_cache(64)
def diagonal(variances: tuple[float, ...]) -> Array:
    """R of independent channels. It is shared, since a tag's noise seldom changes."""
    return np.diag(np.array(variances, float))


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
