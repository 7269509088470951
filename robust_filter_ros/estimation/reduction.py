"""Keeps the bank small. Hypotheses with the same modes and a like age are merged by their moments,
and the least likely are dropped, though never the best one in any mode."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import CAPACITY, NONE, copy_row, log_sum, turn_between
from robust_filter_ros.models.rotation import compose, place, scaled, triple
from robust_filter_ros.models.state import ATTITUDE, CORE_SIZE, MOVING, YAW, correct
from robust_filter_ros.support.in_place import blend
from robust_filter_ros.support.jit import Array, kernel, subroutine

FLOOR = 16.0  # log-odds against a hypothesis at which it is dropped
_SPARE = 10.0  # the same for one that is not the best in any of its modes
_YOUNG, _OLD = 4_000_000_000, 25_000_000_000  # ns; the borders of the three ages
_SAME_WAY, _APART = 0.5, 4.0  # sigmas of heading, and of anything else, within which two may merge
_CONVERGED = (0.3, 1.5)  # sigmas and a ratio of variances, within which age no longer matters
_ANY_HEADING = 0.45  # rad² of a yaw that is only a guess


@kernel
def reduce(
    x: Array,
    P: Array,
    held: np.ndarray,
    rows: np.ndarray,
    count: int,
    modes: np.ndarray,
    priors: np.ndarray,
    stamp: int,
) -> tuple[int, int]:
    """Returns how many hypotheses remain, and when the leader last relocated. Their weights add up
    to one, and the leader is first."""
    order, total = _ranked(x, P, rows, count), -math.inf
    for k in order:
        total = log_sum(total, rows[k]["weight"])
    if not len(order):  # none is finite, which the publisher will notice
        return 1, 0
    size, is_kept = 0, np.zeros(count, np.bool_)
    is_held, is_best = np.zeros(len(modes), np.bool_), np.zeros(count, np.bool_)
    for k in order:
        row, twin = rows[k], 0
        row["weight"] -= total
        row["transition"], row["explains"], row["score"] = NONE, 0, math.nan
        while twin < size and not _may_merge(x, P, held, rows, order[twin], k, stamp):
            twin += 1
        if twin < size:
            merge(x, P, rows, order[twin], k)
            continue
        for mode in held[k]:
            is_best[k] |= not is_held[mode] and (
                row["weight"] > -FLOOR or modes[mode]["sound"] == mode
            )
            is_held[mode] = True
        is_new = row["relocated"] > rows[0]["relocated"] or stamp - row["born"] < _YOUNG
        if is_best[k] or row["weight"] > -(FLOOR if is_new else _SPARE):
            order[size], is_kept[k], size = k, True, size + 1
    excess = size - CAPACITY
    for spares_best in (True, False):
        for k in order[:size][::-1]:
            if excess > 0 and is_kept[k] and not (spares_best and is_best[k]):
                is_kept[k], excess = False, excess - 1
    leader = _leader(x, P, rows, is_kept, priors[0]["overlap"])
    return _compact(x, P, held, rows, is_kept, leader), rows[0]["relocated"]


@subroutine
def _ranked(x: Array, P: Array, rows: np.ndarray, count: int) -> np.ndarray:
    """The hypotheses that are finite, the likeliest first."""
    order, size = np.empty(count, np.int64), 0
    for k in range(count):
        weight = total = rows[k]["weight"]
        for i in range(YAW + 2):
            total += x[k, i] if P[k, i, i] >= 0 else math.nan
        if math.isfinite(total):
            at, size = size, size + 1
            while at and rows[order[at - 1]]["weight"] < weight:
                order[at], at = order[at - 1], at - 1
            order[at] = k
    return order[:size]


@subroutine
def _may_merge(
    x: Array, P: Array, held: np.ndarray, rows: np.ndarray, a: int, b: int, stamp: int
) -> bool:
    for chain in range(held.shape[1]):
        if held[a, chain] != held[b, chain]:
            return False
    age, other = stamp - rows[a]["born"], stamp - rows[b]["born"]
    is_like_age = (age < _YOUNG) == (other < _YOUNG) and (age < _OLD) == (other < _OLD)
    apart, ratio = (_APART, 0.0) if is_like_age else _CONVERGED
    for i in range(x.shape[1]):
        low, high = min(P[a, i, i], P[b, i, i]), max(P[a, i, i], P[b, i, i])
        is_compared = high > 0 and not ATTITUDE <= i <= YAW
        if is_compared and (x[a, i] - x[b, i]) ** 2 > apart**2 * (low + high):
            return False
        if ratio and high > ratio * low:
            return False
    low, high = min(P[a, YAW, YAW], P[b, YAW, YAW]), max(P[a, YAW, YAW], P[b, YAW, YAW])
    return low > _ANY_HEADING or turn_between(x[a], x[b]) ** 2 <= _SAME_WAY**2 * high + 0.1**2


@subroutine
def merge(x: Array, P: Array, rows: np.ndarray, a: int, b: int) -> None:
    """Gives hypothesis a the weight, the mean and the covariance of a and b together."""
    rows[a]["weight"] = log_sum(rows[a]["weight"], rows[b]["weight"])
    share, apart = math.exp(rows[b]["weight"] - rows[a]["weight"]), np.empty(x.shape[1])
    for i in range(len(apart)):
        # Some states only note what the motion did. A variance in them would keep twins apart.
        apart[i] = 0.0 if MOVING <= i < CORE_SIZE else x[b, i] - x[a, i]
    place(apart, ATTITUDE, compose(triple(x[b], ATTITUDE), scaled(-1.0, triple(x[a], ATTITUDE))))
    blend(P[a], P[b], share, apart)
    for i in range(len(apart)):
        apart[i] *= share
    correct(x[a], apart)


@subroutine
def overlap(x: Array, P: Array, a: int, b: int, width: float) -> float:
    """From 1 for two hypotheses at one place, to 0 for two that are many `width`s apart."""
    variance = P[a, 0, 0] + P[a, 1, 1] + P[b, 0, 0] + P[b, 1, 1]
    square = ((x[a, 0] - x[b, 0]) ** 2 + (x[a, 1] - x[b, 1]) ** 2) / (0.5 * variance * width**2)
    return 1 / (1 + square**3)


@subroutine
def _leader(x: Array, P: Array, rows: np.ndarray, is_kept: np.ndarray, width: float) -> int:
    """The likeliest hypothesis at the likeliest place, where many that agree add up."""
    leader, best, weights = 0, -1.0, np.zeros(len(is_kept))
    for k in range(len(is_kept)):
        weights[k] = math.exp(rows[k]["weight"]) if is_kept[k] else 0.0
    for a in range(len(weights)):
        if weights[a] > 0.5:
            return a
        support = 0.0
        for b in range(len(weights) if weights[a] > 0.02 else 0):
            support += weights[b] * overlap(x, P, a, b, width) if weights[b] > 0.002 else 0.0
        if weights[a] * support**4 > best and is_kept[a]:
            leader, best = a, weights[a] * support**4
    return leader


@subroutine
def _compact(
    x: Array, P: Array, held: np.ndarray, rows: np.ndarray, is_kept: np.ndarray, leader: int
) -> int:
    """Moves the leader to the first row, and the last hypotheses into the gaps."""
    end = len(is_kept)
    if leader:
        if is_kept[0]:
            copy_row(x, P, held, rows, 0, len(x) - 1)
        copy_row(x, P, held, rows, leader, 0)
        if is_kept[0]:
            copy_row(x, P, held, rows, len(x) - 1, leader)
        is_kept[leader], is_kept[0] = is_kept[0], True
    for k in range(end):
        while end > k and not is_kept[end - 1]:
            end -= 1
        if k < end and not is_kept[k]:
            end -= 1
            copy_row(x, P, held, rows, end, k)
    return end
