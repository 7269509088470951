"""Distances to known points, and their differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.models.channels import TERM
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION
from robust_filter_ros.support.jit import Array

_DIRECTIONS = np.exp(1j * (np.arange(6) + 0.25) * math.tau / 6)  # off the axes that anchors lie on


@dataclass
class Ranges(Locating):
    """Distances from a tag to anchors. Each term has one of `ids`."""

    ids: tuple[str, ...] = ()

    @property
    def anchors(self) -> Array:
        return self.terms["vector"]

    def guesses(self, x: Array) -> list[Array]:
        return _ring(x, self.anchors, float(np.median(self.value)))

    @property
    def needed(self) -> int:
        return 3

    def merged(self, others: Sequence[Locating]) -> "Ranges":
        parts = [self, *cast(Sequence[Ranges], others)]
        stamp, channels, ids = self.stamp, self.channels, self.ids
        # Lists, since NumPy is slow to join such short arrays.
        values, variances = self.value.tolist(), self.noise.diagonal().tolist()
        for part in parts[1:]:
            stamp, channels, ids = max(stamp, part.stamp), channels + part.channels, ids + part.ids
            values += part.value.tolist()
            variances += part.noise.diagonal().tolist()
        terms = np.frombuffer(bytearray().join(part.terms.tobytes() for part in parts), TERM)
        terms["channel"] = np.arange(len(ids)) * len(values) // len(ids)
        noise = diagonal(tuple(variances))
        return type(self)(self.source, stamp, channels, np.array(values), noise, terms, ids)


class RangeDifferences(Ranges):
    """The distance to each anchor minus the distance to its reference: two terms a channel."""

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
