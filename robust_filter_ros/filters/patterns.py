"""Weighs joint explanations of a measurement, in which each channel takes one of a few noises.

There are exponentially many, so channels are added one at a time and only the likeliest partial
patterns are kept. A pattern holds the rows of L⁻¹, where L Lᵀ = S + diag(its extra variances);
adding a channel adds a row, and patterns that begin alike share theirs. The cost is O(beam m³).
"""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.support.jit import Array, subroutine

_NEGLIGIBLE = 14.0  # log-odds against the best at which a pattern is dropped

# What is known of each state of each channel. The caller gives the first four: how it shifts the
# residual, the variance that it adds, and its prior in an ordinary and in a spoilt message.
SHIFT, EXTRA, PRIOR, SPOILT_PRIOR = range(4)
# Its probability, and the part of that in a spoilt message. Weighted by its probability, the mean
# and the mean square of what it adds to its channel.
CHANCE, SPOILT_CHANCE, MEAN, SQUARE, FIELDS = range(4, 9)

# A node of the tree is a partial pattern: its parent, its last channel's state, that channel's
# whitened residual, its log density, the chance that the message is spoilt, then its row of L⁻¹.
_PARENT, _STATE, _WHITE, _SCORE, _SPOILT, _ROW = range(6)


class Room(NamedTuple):
    """The arrays in which the patterns of m channels are weighed."""

    order: np.ndarray
    tree: Array  # by depth and slot
    given: Array
    offers: Array
    sums: Array


@subroutine
def room_for(m: int, kinds: int, beam: int) -> Room:
    tree, given = np.empty((m + 1, beam, _ROW + m)), np.empty((beam, 2 + m))
    return Room(np.empty(m, np.int64), tree, given, np.empty(beam * kinds), np.empty((2, beam, m)))


@subroutine
def weigh_patterns(
    e: Array, S: Array, states: Array, spoilt: float, room: Room, w: Array, M: Array
) -> float:
    """Writes the mixture's w and M, and completes `states`, which is (m, states, FIELDS). `spoilt`
    is the prior of a spoilt message. Returns the log density of e."""
    m, (order, tree, given, offers, sums) = len(e), room
    _likeliest_first(e, S, order)
    tree[0, 0, _SCORE], tree[0, 0, _SPOILT], count = 0.0, spoilt, 1
    for depth in range(m):
        _condition(e, S, order, tree, depth, count, given)
        count = _extend(states, order[depth], tree, depth, count, given, offers)
    return _mix(states, order, tree, count, sums, w, M) - 0.5 * m * math.log(math.tau)


@subroutine
def _likeliest_first(e: Array, S: Array, order: np.ndarray) -> None:
    """Orders channels by their misfit, so that the good ones are there to judge the others."""
    for i in range(len(e)):
        at = i
        while at and e[order[at - 1]] ** 2 * S[i, i] > e[i] ** 2 * S[order[at - 1], order[at - 1]]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = i


@subroutine
def _condition(
    e: Array, S: Array, order: np.ndarray, tree: Array, depth: int, count: int, given: Array
) -> None:
    """Under each pattern: the next channel's residual and variance given the channels before it,
    and then its regression on them."""
    i = order[depth]
    for slot in range(count):
        residual, variance, node = e[i], S[i, i], slot
        for j in range(depth):
            given[slot, 2 + j] = 0.0
        for level in range(depth, 0, -1):
            link = 0.0
            for j in range(level):
                link += tree[level, node, _ROW + j] * S[i, order[j]]
            for j in range(level):
                given[slot, 2 + j] += link * tree[level, node, _ROW + j]
            residual -= link * tree[level, node, _WHITE]
            variance -= link * link
            node = int(tree[level, node, _PARENT])
        given[slot, 0], given[slot, 1] = residual, max(variance, 1e-15 * S[i, i])


@subroutine
def _extend(
    states: Array, i: int, tree: Array, depth: int, count: int, given: Array, offers: Array
) -> int:
    """Adds channel i, in each of its states, to the patterns. Returns how many it keeps."""
    kinds, kept = states.shape[1], 0
    for slot in range(count):
        for s in range(kinds):
            prior = _prior(states, i, s, tree[depth, slot, _SPOILT])
            total, miss = given[slot, 1] + states[i, s, EXTRA], given[slot, 0] - states[i, s, SHIFT]
            fit = math.log(prior / math.sqrt(total)) if prior > 1e-200 else -math.inf
            offers[slot * kinds + s] = tree[depth, slot, _SCORE] + fit - 0.5 * miss * miss / total
    while kept < tree.shape[1]:
        best = 0
        for offer in range(count * kinds):
            best = offer if offers[offer] > offers[best] else best
        if kept and not offers[best] > tree[depth + 1, 0, _SCORE] - _NEGLIGIBLE:
            break
        slot, s = best // kinds, best % kinds
        spoilt, root = tree[depth, slot, _SPOILT], math.sqrt(given[slot, 1] + states[i, s, EXTRA])
        node = tree[depth + 1, kept]
        node[_PARENT], node[_STATE], node[_SCORE] = slot, s, offers[best]
        node[_WHITE] = (given[slot, 0] - states[i, s, SHIFT]) / root
        node[_SPOILT] = spoilt * states[i, s, SPOILT_PRIOR] / _prior(states, i, s, spoilt)
        for j in range(depth):
            node[_ROW + j] = -given[slot, 2 + j] / root
        node[_ROW + depth] = 1.0 / root
        offers[best], kept = -math.inf, kept + 1
    return kept


@subroutine
def _prior(states: Array, i: int, s: int, spoilt: float) -> float:
    return (1 - spoilt) * states[i, s, PRIOR] + spoilt * states[i, s, SPOILT_PRIOR]


@subroutine
def _mix(
    states: Array, order: np.ndarray, tree: Array, count: int, sums: Array, w: Array, M: Array
) -> float:
    """Averages the whole patterns. Returns the logarithm of their summed densities."""
    m, best, total = len(w), tree[-1, 0, _SCORE], 0.0
    each, precision = sums[0, :count], sums[1, :count]  # w, and M's diagonal
    each.fill(0.0)
    precision.fill(0.0)
    for slot in range(count):
        tree[m, slot, _SCORE] = math.exp(tree[m, slot, _SCORE] - best)
        total += tree[m, slot, _SCORE]
    w.fill(0.0)
    M.fill(0.0)
    for slot in range(count):
        weight, spoilt, node = tree[m, slot, _SCORE] / total, tree[m, slot, _SPOILT], slot
        for level in range(m, 0, -1):
            for j in range(level):
                entry = tree[level, node, _ROW + j]
                each[slot, order[j]] += entry * tree[level, node, _WHITE]
                precision[slot, order[j]] += entry * entry
                for k in range(level):
                    M[order[j], order[k]] += weight * entry * tree[level, node, _ROW + k]
            # No shallower row touches this channel.
            i, s = order[level - 1], int(tree[level, node, _STATE])
            extra = states[i, s, EXTRA]
            mean = states[i, s, SHIFT] + extra * each[slot, i]
            spread = max(extra * (1.0 - extra * precision[slot, i]), 0.0)
            states[i, s, CHANCE] += weight
            states[i, s, SPOILT_CHANCE] += weight * spoilt
            states[i, s, MEAN] += weight * mean
            states[i, s, SQUARE] += weight * (mean * mean + spread)
            w[i] += weight * each[slot, i]
            node = int(tree[level, node, _PARENT])
    for slot in range(count):  # the patterns' disagreement is uncertainty too
        for i in range(m):
            apart = tree[m, slot, _SCORE] / total * (each[slot, i] - w[i])
            for j in range(m):
                M[i, j] -= apart * (each[slot, j] - w[j])
    return best + math.log(total)
