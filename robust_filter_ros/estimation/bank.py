"""The belief: a sum of Gaussians over the whole state. Each is a hypothesis, with a mode for each
chain and a weight. They lie in arrays, a row for each, and the first is the one that leads."""

import math
from collections.abc import Sequence

import numpy as np

from robust_filter_ros.models.faults import Registry
from robust_filter_ros.models.rotation import triple, wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE
from robust_filter_ros.support.in_place import copy_gaussian
from robust_filter_ros.support.jit import Array, subroutine

CAPACITY = 24  # hypotheses that are kept from one step to the next
ROOM = 44  # and that there may be within a step
NONE = -1  # in place of a source or a transition

ROW = np.dtype(
    [
        ("weight", float),  # the log of its probability
        ("born", np.int64),  # the stamp at which its latest fault began or ended
        ("history", np.int64),  # the number of its latest transition, among all that were made
        ("parent", np.int64),  # that of the one before
        ("transition", np.int64),  # the one that it has taken in this step, or NONE
        ("relocated", np.int64),  # the history at which it last gave up its position
        ("felt", np.int64),  # which of speed and turning it has from an IMU
        ("steered", np.int64),  # and which from wheels
        ("parked", np.int64),
        # Of one that was just made to explain a measurement: whether it does, and its log density.
        ("explains", np.int64),
        ("score", float),
    ]
)
SOURCE = np.dtype(
    [
        ("expiry", np.int64),  # the stamp from which it counts as silent
        ("steers", np.int64),  # the kinds of channel by which it can drive a hypothesis
        ("scale", float),  # the unit of its faults
        ("spiky", float),  # the share of its recent messages that held spikes
    ]
)
_LONG_AGO = -(1 << 61)


class Bank:
    """The kernels alter its arrays in place. Only their first `count` rows are in use."""

    __slots__ = ("P", "count", "cross", "held", "made", "offered", "rows", "sources", "x")

    def __init__(self, x: Array, P: Array, registry: Registry, stamp: int, columns: int) -> None:
        """One hypothesis, in which every source is sound."""
        self.x, self.P, self.count = x[None].copy(), P[None].copy(), 1
        self.held = np.array([[chain.sound for chain in registry.chains]], np.int64)  # the modes
        self.rows = np.array([(0.0, _LONG_AGO, 0, 0, NONE, 0, 0, 0, 0, 0, math.nan)], ROW)
        self.made = 0  # transitions so far
        self.sources = np.array([(_LONG_AGO, s.steers, 1.0, 0.0) for s in registry.sources], SOURCE)
        self.sources["expiry"][0] = -_LONG_AGO  # the motion model is never silent
        # For each transition, the stamp up to which its chance has been dealt out.
        starts = [stamp - round(1e9 * each.head_start) for each in registry.transitions]
        self.offered = np.array(starts, np.int64)
        # For the smoother: the covariance of a lone hypothesis with an earlier state.
        self.cross = np.zeros((len(x), columns))

    def copy(self) -> "Bank":
        """Without the spare rows."""
        twin, count = object.__new__(Bank), self.count
        twin.x, twin.P = self.x[:count].copy(), self.P[:count].copy()
        twin.held, twin.rows = self.held[:count].copy(), _copied(self.rows[:count])
        twin.sources, twin.offered = _copied(self.sources), self.offered.copy()
        twin.count, twin.made, twin.cross = count, self.made, self.cross.copy()
        return twin

    def make_room(self) -> None:
        """Adds the spare rows, and one through which two can be swapped."""
        for name in ("x", "P", "held", "rows"):
            used = getattr(self, name)
            grown = np.empty((ROOM + 1, *used.shape[1:]), used.dtype)
            grown[: len(used)] = used
            setattr(self, name, grown)

    def agreeing(self, chains: Sequence[int]) -> np.ndarray:
        """Which hypotheses have the leader's modes in these chains."""
        held = self.held[: self.count, chains]
        return (held == held[0]).all(axis=1)

    def probabilities(self) -> Array:
        weights = np.exp(self.rows["weight"][: self.count])
        return weights / weights.sum()


def _copied(records: np.ndarray) -> np.ndarray:
    """NumPy copies records field by field, which is several times slower than as plain words."""
    return records.view(np.int64).copy().view(records.dtype)


@subroutine
def copy_row(x: Array, P: Array, held: np.ndarray, rows: np.ndarray, source: int, to: int) -> None:
    copy_gaussian(x, P, source, to)
    for chain in range(held.shape[1]):
        held[to, chain] = held[source, chain]
    rows[to] = rows[source]


@subroutine
def heading(x: Array) -> float:
    return yaw_of(triple(x, ATTITUDE))


@subroutine
def turn_between(x: Array, origin: Array) -> float:
    return wrap(heading(x) - heading(origin))


@subroutine
def log_sum(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ)"""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high
