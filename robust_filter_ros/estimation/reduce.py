"""Reduce: merges the hypotheses that tell the same story, and drops those that add nothing."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import CAPACITY, ROOM, Belief, Model, copy_row
from robust_filter_ros.estimation.gaussian import merge
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.ladder import AID, IMU, MOST_RUNGS
from robust_filter_ros.models.rotation import triple, wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE, MOVING, YAW
from robust_filter_ros.support.jit import Array, lean, routine, subroutine

LIKELY = 0.01  # the probability from which any hypothesis is kept
FLOOR = 1e-4  # the same for one that has no fault
_DEEP_FLOOR, _SHALLOW_FLOOR = 1e-7, 1e-3  # and for the best one on some rung; see `floor_of`
_ANY, _ALONE = range(2)  # the best of all on a rung, and the best that has no other fault
_RARITY = 5.0  # how much more such a one is worth, when there is no room for all
SLIGHT = 0.02  # the share below which a Gaussian is not worth making, to add it to another
_LEAST = 1e-100
_SAME_WAY, _APART = 0.5, 4.0  # sigmas of heading, and of any other state, within which two merge
_SAME = 1e-3  # a difference of any state that is too small to matter
_ANY_HEADING = 0.45  # rad² of a yaw that is only a guess
_KNOWN_HEADING, _LOST_HEADING = 0.2**2, 0.5**2  # rad²; the first is not merged with the second
_NEAR = 2.0  # sigmas within which hypotheses count as being at one place


@routine
def reduce(belief: Belief, model: Model) -> None:
    """Afterwards the weights add up to one, and the leader is first."""
    count, best = belief.whole[0]["count"], np.zeros((2, len(model.ladders), MOST_RUNGS))
    _reduce(belief, model.ladders, np.empty(count, np.int64), np.zeros(count), best)


@lean
def _reduce(
    belief: Belief, ladders: np.ndarray, order: np.ndarray, claims: Array, best: Array
) -> None:
    x, P, rungs, rows, whole = belief.x, belief.P, belief.rungs, belief.rows, belief.whole[0]
    order, size = order[: _rank(x, P, rows, order)], 0
    if not len(order):  # none is finite, which the publisher will notice
        whole["count"] = 1
        return
    for k in order:
        twin = 0
        while twin < size and not (
            rows[order[twin]]["key"] == rows[k]["key"] and _are_alike(x, P, rows, order[twin], k)
        ):
            twin += 1
        if twin < size:
            absorb_row(x, P, rows, order[twin], k, rows[k]["weight"], 1e-4)
            rows[order[twin]]["has_led"] |= rows[k]["has_led"]
            rows[order[twin]]["champion"] = max(rows[order[twin]]["champion"], rows[k]["champion"])
        else:
            order[size], size = k, size + 1
    for k in order[:size]:
        note_best(best[_ANY], rungs[k], rows[k]["weight"])
        for c in range(len(ladders)):
            if rungs[k, c] and rows[k]["key"] == rungs[k, c] * ladders[c]["code"]:
                best[_ALONE, c, rungs[k, c]] = max(best[_ALONE, c, rungs[k, c]], rows[k]["weight"])
    for k in order[:size]:
        claims[k] = _claim(ladders, rungs[k], rows[k], best)
    for _ in range(size - CAPACITY):
        weakest, least = order[0], math.inf
        for k in order[:size]:
            if 0 <= claims[k] <= least:
                weakest, least = k, float(claims[k])
        claims[weakest] = -1.0
    total = 0.0
    for k in range(len(claims)):
        total += rows[k]["weight"] if claims[k] > 0 else 0.0
    for k in range(len(claims)):
        rows[k]["weight"] = max(rows[k]["weight"] / total, _LEAST) if claims[k] > 0 else 0.0
    whole["count"] = _compact(x, P, rungs, rows, len(claims), _leader(x, P, rows, len(claims)))


@subroutine
def _claim(ladders: np.ndarray, rungs: np.ndarray, row: np.void, best: Array) -> float:
    """How much a hypothesis is worth keeping; 0 if not at all."""
    if row["champion"] != NO_LADDER:
        return math.inf
    weight, is_rare = row["weight"], False
    for c in range(len(ladders)):
        is_only_fault = rungs[c] > 0 and row["key"] == rungs[c] * ladders[c]["code"]
        if weight >= best[_ALONE if is_only_fault else _ANY, c, rungs[c]]:
            if _is_vital(ladders[c], rungs[c]):
                return math.inf
            is_rare |= weight > floor_of(ladders[c])
    if not row["key"] and weight > FLOOR:  # a sound one that faces another way
        return weight * _RARITY**2
    return weight * _RARITY if is_rare else weight * (weight > LIKELY)


@subroutine
def is_worth_making(weight: float, best: float, ladder: np.void, rung: int) -> bool:
    """Whether a new hypothesis might be kept, beside the `best` one on its rung."""
    return weight > LIKELY or (
        weight > best and (weight > floor_of(ladder) or _is_vital(ladder, rung))
    )


@subroutine
def floor_of(ladder: np.void) -> float:
    """A grave fault is rare, and may take seconds to show. So its story must be kept early. But
    that of an anchor or a height shows at once, against the sensor's other channels."""
    return _SHALLOW_FLOOR if ladder["locator"] and ladder["role"] == AID else _DEEP_FLOOR


@subroutine
def _is_vital(ladder: np.void, rung: int) -> bool:
    """The stories that a source is sound, and that the IMU is not, never die out: no later
    transition could make them again."""
    return rung == 0 or (ladder["role"] == IMU and rung == ladder["rungs"])


@subroutine
def note_best(best: Array, rungs: np.ndarray, weight: float) -> None:
    """`best` holds, for each ladder and rung, the weight of the likeliest hypothesis there."""
    for c in range(len(rungs)):
        best[c, rungs[c]] = max(best[c, rungs[c]], weight)


@subroutine
def _rank(x: Array, P: Array, rows: np.ndarray, order: np.ndarray) -> int:
    """Writes the hypotheses that are finite, the likeliest first, and returns their number."""
    size = 0
    for k in range(len(order)):
        weight = total = rows[k]["weight"]
        for i in range(MOVING):
            total += x[k, i] if P[k, i, i] >= 0 else math.nan
        if math.isfinite(total) and weight > 0:
            at, size = size, size + 1
            while at and rows[order[at - 1]]["weight"] < weight:
                order[at], at = order[at - 1], at - 1
            order[at] = k
    return size


@lean
def twin_of(x: Array, P: Array, rows: np.ndarray, count: int, k: int, key: int) -> int:
    """The hypothesis that k would merge with if it had this key, or −1."""
    for other in range(count):
        if rows[other]["key"] == key and _are_alike(x, P, rows, other, k):
            return other
    return -1


@lean
def _are_alike(x: Array, P: Array, rows: np.ndarray, a: int, b: int) -> bool:
    """Whether one Gaussian can stand for two hypotheses that have the same rungs."""
    for i in range(P.shape[1]):
        is_apart = (x[a, i] - x[b, i]) ** 2 > _APART**2 * (P[a, i, i] + P[b, i, i]) + _SAME**2
        if is_apart and not ATTITUDE <= i <= YAW:
            return False
    low, high = min(P[a, YAW, YAW], P[b, YAW, YAW]), max(P[a, YAW, YAW], P[b, YAW, YAW])
    turn = wrap(rows[a]["yaw"] - rows[b]["yaw"])
    would_blur = low < _KNOWN_HEADING and high > _LOST_HEADING
    return low > _ANY_HEADING or (turn**2 <= _SAME_WAY**2 * high + 0.1**2 and not would_blur)


@subroutine
def absorb_row(
    x: Array, P: Array, rows: np.ndarray, a: int, b: int, weight: float, least: float
) -> None:
    """Adds to hypothesis a that much `weight` with b's Gaussian, unless its share is below `least`;
    then only the weight."""
    rows[a]["weight"] += weight
    share = weight / rows[a]["weight"]
    rows[a]["since"] += share * (rows[b]["since"] - rows[a]["since"])
    if share > least:
        merge(x[a], P[a], x[b], P[b], share, x[ROOM])
        rows[a]["yaw"] = yaw_of(triple(x[a], ATTITUDE))


@subroutine
def overlap(x: Array, P: Array, a: int, b: int) -> float:
    """From 1 for two hypotheses at one place, to 0 for two that are far apart."""
    variance = P[a, 0, 0] + P[a, 1, 1] + P[b, 0, 0] + P[b, 1, 1]
    square = ((x[a, 0] - x[b, 0]) ** 2 + (x[a, 1] - x[b, 1]) ** 2) / (0.5 * variance * _NEAR**2)
    return 1 / (1 + square**3)


@subroutine
def _leader(x: Array, P: Array, rows: np.ndarray, count: int) -> int:
    """The likeliest hypothesis at the likeliest place, where many that agree add up."""
    leader, best = 0, -1.0
    for a in range(count):
        weight, support = rows[a]["weight"], 0.0
        if weight > 0.5:
            return a
        for b in range(count if weight > 0.02 else 0):
            support += rows[b]["weight"] * overlap(x, P, a, b) if rows[b]["weight"] > 0.002 else 0.0
        if weight and weight * support**4 > best:
            leader, best = a, weight * support**4
    return leader


@subroutine
def _compact(x: Array, P: Array, rungs: np.ndarray, rows: np.ndarray, end: int, leader: int) -> int:
    """Moves the leader to the first row, and the last hypotheses into the gaps."""
    if leader:
        for source, to in ((0, ROOM), (leader, 0), (ROOM, leader)):
            copy_row(x, P, rungs, rows, source, to)
    for k in range(end):
        while end > k and not rows[end - 1]["weight"]:
            end -= 1
        if k < end and not rows[k]["weight"]:
            end -= 1
            copy_row(x, P, rungs, rows, end, k)
    return end
