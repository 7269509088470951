"""The bank of hypotheses: each is a Gaussian over the whole state, with the modes that are in force
and a weight. They lie in arrays, a row for each, and the first is the one that leads."""

import math
from collections.abc import Sequence
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.faults import Registry
from robust_filter_ros.models.rotation import wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE, YAW
from robust_filter_ros.numerics.jit import Array, kernel

# The columns of a bank's table.
WEIGHT = 0  # log-odds against the best
RECORD = 1  # the highest that has been, and a little more each second
IDENTITY = 2  # of its latest change, for the smoother
RELOCATED = 3  # the step at which it last gave up its position
INERTIAL, PARKED = 4, 5  # whether an IMU drives it; whether it is at rest
BIRTH = 6  # its weight when it was made
MODES = 7  # from here, whether each mode is in force

# The columns of the table of modes; then for each state a variance rate, and for each a decay rate.
SOURCE, HAZARD, NOISE, IGNORED, IS_FAULT, WALKS = range(6)

CAPACITY = 16
_PLAUSIBLE = 9.0  # log-odds against the best within which a hypothesis is always kept
_SETBACK = 5.0  # how far one beyond that may fall below its record
_IMPATIENCE = 0.1  # log-odds that it must gain each second
_LOYALTY = 0.3  # log-odds by which a rival must be ahead to take the lead
_SAME_WAY = 0.4  # rad
_CROWDING = 1.0  # log-odds off a claim to a place, for each that is kept with the same modes
_ANY_HEADING = 0.45  # rad² of a yaw that is only a guess
_SAME_MEAN, _SAME_VARIANCE = 0.25, 2.0  # a squared distance in sigmas, and a ratio


class Bank(NamedTuple):
    """A step alters only a bank that it has made itself, so that older ones can be gone back to."""

    x: Array  # (k, n)
    P: Array  # (k, n, n)
    # (k, n, c): vectors that move as the state's error does. The first is the pull: how far the
    # locating sensors have lately moved the state. The smoother adds its cross-covariance.
    carried: Array
    table: Array  # (k, columns)

    def rows(self, chosen: Sequence[int] | np.ndarray) -> "Bank":
        """A new bank of these hypotheses."""
        return Bank(*(array.take(chosen, 0) for array in self))

    def modes(self) -> list[frozenset[int]]:
        """Those in force, for each hypothesis."""
        return [frozenset(compress(count(), flags)) for flags in self.table[:, MODES:].tolist()]

    def probabilities(self) -> Array:
        weights = np.exp(self.table[:, WEIGHT])
        return weights / weights.sum()


def single(x: Array, P: Array, registry: Registry, columns: int) -> Bank:
    """A bank of one hypothesis, in which every source is sound."""
    table = np.zeros((1, MODES + len(registry.modes)))
    return Bank(x[None].copy(), P[None].copy(), np.zeros((1, len(x), columns)), table)


def mode_table(registry: Registry, size: int) -> Array:
    """The registry's modes, as the kernels take them."""
    table = np.zeros((len(registry.modes), WALKS + 2 * size))
    for row, mode in zip(table, registry.modes):
        row[:WALKS] = mode.source, 1 / mode.duration, mode.noise, mode.ignored, bool(mode.cause)
        for state, walk in mode.walks.items():
            row[WALKS + state] = walk**2
        for state, time in mode.times.items():
            row[WALKS + size + state] = 1 / time
    return table


@kernel
def condition(row: Array, modes: Array, source: int) -> tuple[float, int, bool, float]:
    """What a hypothesis, given by its row of the table, holds of one source: the factor on its
    noise, the kinds of channel to ignore, whether it is at fault, and how fast that may end."""
    noise, ignored, is_faulty, hazard = 1.0, 0, False, 0.0
    for mode in range(len(modes)):
        if row[MODES + mode] and modes[mode, SOURCE] == source:
            noise *= modes[mode, NOISE]
            ignored |= int(modes[mode, IGNORED])
            is_faulty = is_faulty or modes[mode, IS_FAULT] > 0
            hazard = max(hazard, modes[mode, HAZARD])
    return noise, ignored, is_faulty, hazard


@kernel
def reduce(x: Array, P: Array, table: Array, distrusting: np.ndarray, dt: float) -> np.ndarray:
    """The rows to keep, the leader first. Merges hypotheses that have converged, and drops those
    that are unlikely and not gaining. Weights become relative to the best. Those in none of the
    `distrusting` modes also compete among themselves, so that the best of them always stays."""
    rows, best, best_follower = len(table), -math.inf, -math.inf
    follows = np.ones(rows)
    for k in range(rows):
        is_sound = math.isfinite(table[k, WEIGHT] + x[k].sum())
        for i in range(YAW + 1):
            is_sound = is_sound and P[k, i, i] >= 0
        if not is_sound:
            table[k, WEIGHT] = -math.inf
        for mode in distrusting:
            follows[k] *= 1 - table[k, MODES + mode]
        best = max(best, table[k, WEIGHT])
        best_follower = max(best_follower, table[k, WEIGHT] if follows[k] else -math.inf)
    priority, kept, size = np.empty(rows), np.zeros(rows, np.int64), 0
    for k in range(rows):
        weight = table[k, WEIGHT] = table[k, WEIGHT] - best
        table[k, RECORD] = max(table[k, RECORD] + _IMPATIENCE * dt, weight)
        if follows[k] and weight > -math.inf:
            weight = max(weight, weight + best - best_follower - 2 * _LOYALTY)
        priority[k] = _priority(table[k], weight)
    priority[0] += _LOYALTY * (table[0, WEIGHT] > -_LOYALTY)
    is_seeking = heading_spread(x, table) > _SAME_WAY**2  # then no heading may be crowded out
    while size < CAPACITY:
        k = int(priority.argmax())
        if priority[k] == -math.inf:
            break
        priority[k], twin = -math.inf, 0
        while twin < size and not _are_alike(x, P, table, kept[twin], k):
            twin += 1
        if twin == size:
            kept[size], size = k, size + 1
            for other in range(rows):
                is_rival = is_seeking and abs(turn_between(x[k], x[other])) > _SAME_WAY
                priority[other] -= _CROWDING * (_share_modes(table, k, other) and not is_rival)
        else:
            other = kept[twin]
            high, low = table[other, WEIGHT], table[k, WEIGHT]
            if low > high and twin:
                kept[twin], high, low = k, low, high
            table[kept[twin], WEIGHT] = high + math.log1p(math.exp(low - high))
    return kept[: max(size, 1)]


@kernel
def _priority(row: Array, weight: float) -> float:
    """A hypothesis's claim to a place. An unlikely one has a claim for as long as it is gaining."""
    setback = row[RECORD] - row[WEIGHT]
    if not (weight > -_PLAUSIBLE or setback < _SETBACK):
        return -math.inf
    return max(weight, 0.1 * weight - _SETBACK - setback + min(row[WEIGHT] - row[BIRTH], 3.0))


@kernel
def _share_modes(table: Array, a: int, b: int) -> bool:
    for column in range(MODES, table.shape[1]):  # noqa: SIM110 (Numba has no generators)
        if table[a, column] != table[b, column]:
            return False
    return True


@kernel
def _are_alike(x: Array, P: Array, table: Array, a: int, b: int) -> bool:
    if not _share_modes(table, a, b):
        return False
    for i in range(x.shape[1]):
        low, high = min(P[a, i, i], P[b, i, i]), max(P[a, i, i], P[b, i, i])
        if i == YAW and low > _ANY_HEADING:
            continue
        apart = 0.0 if ATTITUDE <= i <= YAW or not high else x[a, i] - x[b, i]
        if apart * apart > _SAME_MEAN * high or high > _SAME_VARIANCE * low:
            return False
    return turn_between(x[a], x[b]) ** 2 <= _SAME_MEAN * max(P[a, YAW, YAW], P[b, YAW, YAW])


@kernel
def turn_between(x: Array, origin: Array) -> float:
    return wrap(yaw_of(x[ATTITUDE:]) - yaw_of(origin[ATTITUDE:]))


@kernel
def heading_spread(x: Array, table: Array) -> float:
    """The mean square by which the hypotheses' headings differ from the leader's."""
    total, square = 0.0, 0.0
    for k in range(len(x)):
        total += math.exp(table[k, WEIGHT])
        square += math.exp(table[k, WEIGHT]) * turn_between(x[k], x[0]) ** 2
    return square / total
