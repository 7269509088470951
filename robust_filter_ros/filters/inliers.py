"""Judging one channel against the trusted others, under correlated noise, in O(m²).

Λ is the inverse of R restricted to the inliers, with zeros elsewhere. Its column p for a channel
gives all that a test needs, and the rank-one change of Λ as that channel leaves or joins.
"""

import numpy as np

from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import PIVOT_FLOOR, invert


@kernel
def weighted_noise(R: Array, indicators: Array) -> Array:
    """EMORF's (5): a channel whose indicator is not 1 has variance Rᵢᵢ/Iᵢ and no covariances."""
    N = R.copy()
    for i in range(len(R)):
        if indicators[i] != 1.0:
            for j in range(len(R)):
                N[i, j] = N[j, i] = 0.0
            N[i, i] = R[i, i] / indicators[i]
    return N


@kernel
def inlier_precision(R: Array, indicators: Array) -> Array:
    """Λ for the channels whose indicator is 1."""
    precision, _ = invert(weighted_noise(R, indicators))
    for i in range(len(R)):
        if indicators[i] != 1.0:
            precision[i, i] = 0.0
    return precision


@kernel
def judge(precision: Array, R: Array, r: Array, V: Array, i: int, p: Array) -> float:
    """Writes to p column i of Λ with channel i among the inliers. Returns pᵀWp/Λᵢᵢ: the channel's
    expected squared error, in sigmas, given the errors of the other inliers."""
    m = len(r)
    if precision[i, i] > 0.0:
        for j in range(m):
            p[j] = precision[i, j]
    else:
        variance = R[i, i]
        for j in range(m):
            gain = 0.0
            for k in range(m):
                gain += precision[j, k] * R[i, k]
            variance -= R[i, j] * gain
            p[j] = -gain
        p[i] = 1.0
        for j in range(m):
            p[j] /= max(variance, PIVOT_FLOOR * R[i, i])
    mean, spread = 0.0, 0.0
    for j in range(m):
        if p[j] != 0.0:
            mean += p[j] * r[j]
            row = 0.5 * V[j, j] * p[j]
            for k in range(j):
                row += V[j, k] * p[k]
            spread += 2.0 * p[j] * row
    return (mean * mean + spread) / p[i]


@kernel
def set_inlier(precision: Array, p: Array, i: int, keep: bool) -> None:
    """Lets channel i join or leave Λ, in place; `p` is from `judge`."""
    if keep == (precision[i, i] > 0.0):
        return
    scale = (1.0 if keep else -1.0) / p[i]
    for j in range(len(p)):
        for k in range(len(p)):
            precision[j, k] += scale * p[j] * p[k]
    if not keep:  # exactly, since a rejected channel's residual may be huge
        for j in range(len(p)):
            precision[i, j] = precision[j, i] = 0.0


@kernel
def rejected(indicators: Array) -> Array:
    """1 for each channel that is not an inlier, else 0."""
    outlier = np.empty(len(indicators))
    for i in range(len(indicators)):
        outlier[i] = indicators[i] != 1.0
    return outlier
