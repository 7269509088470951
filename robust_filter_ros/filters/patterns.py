"""Weighs joint explanations of a measurement, in which each channel takes one of a few noises.

There are exponentially many, so channels are added one at a time and only the likeliest partial
patterns are kept. A pattern holds the rows of L⁻¹, where L Lᵀ = S + diag(its extra variances);
adding a channel adds a row, and patterns that begin alike share theirs. The cost is O(beam m³).
"""

import math

import numpy as np

from robust_filter_ros.numerics.jit import Array, kernel

_NEGLIGIBLE = 14.0  # log-odds against the best at which a pattern is dropped


@kernel
def weigh_patterns(
    e: Array, S: Array, log_prior: Array, shift: Array, extra: Array, beam: int
) -> tuple[Array, Array, Array, Array, float]:
    """Channel i in state s has e[i] shifted by shift[i, s], with extra[i, s] added to its variance.
    A pattern lies in one regime r, and its prior is the product of exp(log_prior[r, i, s]).

    Returns the mixture's w and M; the probabilities, shaped as `log_prior`; weighted by each
    state's, the mean and mean square of what it adds to its channel; and the log density of e.
    """
    regimes, m, states = log_prior.shape
    order = _likeliest_first(e, S)
    rows, white = np.empty((m, beam, m)), np.empty((m, beam))  # by depth and slot
    parents, chosen = np.empty((m, beam), np.int64), np.empty((m, beam), np.int64)
    scores, candidates = np.zeros(beam), np.empty(beam * states)
    regression, residual, variance = np.empty((beam, m)), np.empty(beam), np.empty(beam)
    count, regime = regimes, np.empty((m + 1, beam), np.int64)
    for slot in range(regimes):
        regime[0, slot] = slot
    for depth in range(m):
        i = order[depth]
        for slot in range(count):  # channel i, given the channels before it
            residual[slot], variance[slot], node = e[i], S[i, i], slot
            for j in range(depth):
                regression[slot, j] = 0.0
            for level in range(depth - 1, -1, -1):
                link = 0.0
                for j in range(level + 1):
                    link += rows[level, node, j] * S[i, order[j]]
                for j in range(level + 1):
                    regression[slot, j] += link * rows[level, node, j]
                residual[slot] -= link * white[level, node]
                variance[slot] -= link * link
                node = parents[level, node]
            variance[slot] = max(variance[slot], 1e-15 * S[i, i])
            for s in range(states):
                total, miss = variance[slot] + extra[i, s], residual[slot] - shift[i, s]
                fit = -0.5 * (miss * miss / total + math.log(total))
                prior = log_prior[regime[depth, slot], i, s]
                candidates[slot * states + s] = scores[slot] + prior + fit
        offered, count = count * states, 0
        while count < min(beam, offered):
            best = 0
            for c in range(offered):
                best = c if candidates[c] > candidates[best] else best
            if count and not candidates[best] > scores[0] - _NEGLIGIBLE:
                break
            slot, s = best // states, best % states
            sigma = math.sqrt(variance[slot] + extra[i, s])
            for j in range(depth):
                rows[depth, count, j] = -regression[slot, j] / sigma
            rows[depth, count, depth] = 1.0 / sigma
            white[depth, count] = (residual[slot] - shift[i, s]) / sigma
            parents[depth, count], chosen[depth, count] = slot, s
            regime[depth + 1, count] = regime[depth, slot]
            scores[count], candidates[best] = candidates[best], -math.inf
            count += 1

    total, best_score = 0.0, scores[0]
    for slot in range(count):
        scores[slot] = math.exp(scores[slot] - best_score)
        total += scores[slot]
    w, M, each = np.zeros(m), np.zeros((m, m)), np.zeros((count, m))
    probability, moments = np.zeros((regimes, m, states)), np.zeros((2, m, states))
    for slot in range(count):
        weight, node, precision = scores[slot] / total, slot, np.zeros(m)
        for level in range(m - 1, -1, -1):
            for j in range(level + 1):
                entry = rows[level, node, j]
                each[slot, order[j]] += entry * white[level, node]
                precision[j] += entry * entry
                for k in range(level + 1):
                    M[order[j], order[k]] += weight * entry * rows[level, node, k]
            i, s = order[level], chosen[level, node]  # no shallower row touches this channel
            mean = shift[i, s] + extra[i, s] * each[slot, i]
            spread = max(extra[i, s] * (1.0 - extra[i, s] * precision[level]), 0.0)
            probability[regime[m, slot], i, s] += weight
            moments[0, i, s] += weight * mean
            moments[1, i, s] += weight * (mean * mean + spread)
            w[i] += weight * each[slot, i]
            node = parents[level, node]
    for slot in range(count):  # the patterns' disagreement is uncertainty too
        for i in range(m):
            for j in range(m):
                M[i, j] -= scores[slot] / total * (each[slot, i] - w[i]) * (each[slot, j] - w[j])
    return w, M, probability, moments, best_score + math.log(total) - 0.5 * m * math.log(math.tau)


@kernel
def _likeliest_first(e: Array, S: Array) -> np.ndarray:
    """Channels by their misfit, so that the good ones are there to judge the others."""
    order = np.empty(len(e), np.int64)
    for i in range(len(e)):
        at = i
        while at and e[order[at - 1]] ** 2 * S[i, i] > e[i] ** 2 * S[order[at - 1], order[at - 1]]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = i
    return order
