"""Keeps the bank small: merges hypotheses that have converged, and drops those that are unlikely
and not gaining."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import (
    BIRTH,
    CAPACITY,
    MODES,
    OF_POSITION,
    RECORD,
    RELOCATED,
    WEIGHT,
    has_mode,
    heading_spread,
    turn_between,
)
from robust_filter_ros.models.state import ATTITUDE, YAW
from robust_filter_ros.numerics.jit import Array, kernel, subroutine

_PLAUSIBLE = 9.0  # log-odds against the best within which a hypothesis is always kept
_SETBACK = 4.0  # how far one beyond that may fall below its record
_HEAD_START = 5.0  # log-odds by which the claim of such a one is behind
_IMPATIENCE = 0.3  # log-odds that it must gain each second
_LOYALTY = 0.3  # log-odds by which a rival must be ahead to take the lead
_SAME_WAY = 0.4  # rad
_CROWDING = 1.0  # log-odds off a claim to a place, for each that is kept with the same modes
_ANY_HEADING = 0.45  # rad² of a yaw that is only a guess
_SAME_MEAN, _SAME_VARIANCE = 0.25, 2.0  # a squared distance in sigmas, and a ratio


@kernel
def reduce(x: Array, P: Array, table: Array, modes: Array, dt: float, kept: np.ndarray) -> int:
    """Writes the rows to keep into `kept`, the leader first, and returns how many they are; or 0
    if all stay, under the same leader. Weights become relative to the best. `dt` is the time
    that a locating measurement stands for, and 0 for any other."""
    rows, size, claims = len(table), 0, _claims(x, P, table, modes, dt)
    is_seeking = heading_spread(x, table) > _SAME_WAY**2  # then no heading may be crowded out
    while size < CAPACITY:
        k = 0
        for other in range(rows):
            k = other if claims[other] > claims[k] else k
        if claims[k] == -math.inf:
            break
        claims[k], twin = -math.inf, 0
        while twin < size and not _are_alike(x, P, table, kept[twin], k):
            twin += 1
        if twin == size:
            kept[size], size = k, size + 1
            for other in range(rows):
                if claims[other] > -math.inf and _share_modes(table, k, other):
                    is_rival = is_seeking and abs(turn_between(x[k], x[other])) > _SAME_WAY
                    claims[other] -= 0.0 if is_rival else _CROWDING
        else:
            high, low = table[kept[twin], WEIGHT], table[k, WEIGHT]
            if low > high and twin:
                kept[twin], high, low = k, low, high
            table[kept[twin], WEIGHT] = high + math.log1p(math.exp(low - high))
    if not size:  # none is finite, which the publisher will notice
        kept[0], size = 0, 1
    return 0 if size == rows and kept[0] == 0 else size


@subroutine
def _claims(x: Array, P: Array, table: Array, modes: Array, dt: float) -> Array:
    """Each hypothesis's claim to a place. An unlikely one has a claim for as long as it is gaining.
    The followers also compete among themselves, so that the best of them always stays."""
    rows, best, best_follower = len(table), -math.inf, -math.inf
    claims = np.empty(rows)
    for k in range(rows):
        if not _is_sound(x[k], P[k], table[k, WEIGHT]):
            table[k, WEIGHT] = -math.inf
        best = max(best, table[k, WEIGHT])
        if not has_mode(table[k], modes, OF_POSITION):
            best_follower = max(best_follower, table[k, WEIGHT])
    for k in range(rows):
        weight = standing = table[k, WEIGHT] = table[k, WEIGHT] - best
        table[k, RECORD] = max(table[k, RECORD] + _IMPATIENCE * dt, weight)
        if weight > -math.inf and not has_mode(table[k], modes, OF_POSITION):
            standing = max(weight, weight + best - best_follower - 2 * _LOYALTY)
        setback, gain = table[k, RECORD] - weight, min(weight - table[k, BIRTH], 3.0)
        claims[k] = -math.inf
        if standing > -_PLAUSIBLE or setback < _SETBACK:
            claims[k] = max(standing, 0.1 * standing - _HEAD_START - setback + gain)
    claims[0] += _LOYALTY * (table[0, WEIGHT] > -_LOYALTY)
    for k in range(0 if dt or claims[0] == -math.inf else rows):
        if table[k, RELOCATED] > table[0, RELOCATED]:  # only a position can make it lead
            claims[k] = min(claims[k], claims[0])
    return claims


@subroutine
def _is_sound(x: Array, P: Array, weight: float) -> bool:
    total, is_positive = weight, True
    for i in range(len(x)):
        total += x[i]
    for i in range(YAW + 1):
        is_positive &= P[i, i] >= 0
    return is_positive and math.isfinite(total)


@subroutine
def _share_modes(table: Array, a: int, b: int) -> bool:
    for column in range(MODES, table.shape[1]):  # noqa: SIM110 (Numba has no generators)
        if table[a, column] != table[b, column]:
            return False
    return True


@subroutine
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
