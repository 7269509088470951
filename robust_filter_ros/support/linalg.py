"""Factorisations of small symmetric matrices. Loops beat LAPACK's call overhead at this size."""

import math

import numpy as np

from robust_filter_ros.support.in_place import mirror
from robust_filter_ros.support.jit import Array, kernel, lean

# A pivot below this share of its diagonal entry is rounding error.
PIVOT_FLOOR = 1e-15


@lean
def factor(S: Array) -> None:
    """Turns the lower half of S into L, where L Lᵀ = S. Pivots lost to rounding are floored, so L
    is always invertible."""
    for i in range(len(S)):
        for j in range(i + 1):
            rest = S[i, j]
            for k in range(j):
                rest -= S[i, k] * S[j, k]
            if j < i:
                S[i, j] = rest / S[j, j]
            else:
                S[i, i] = math.sqrt(max(rest, PIVOT_FLOOR * S[i, i], 1e-300))


@kernel
def cholesky(S: Array) -> Array:
    """The L of `factor`, as a new matrix."""
    L = np.zeros(S.shape)
    for i in range(len(S)):
        for j in range(i + 1):
            L[i, j] = S[i, j]
    factor(L)
    return L


@lean
def whiten(e: Array, S: Array) -> tuple[float, float]:
    """Returns eᵀ S⁻¹ e, and the log density of a Gaussian at its peak. It spoils e and S."""
    m, square, volume, peak = len(e), 0.0, 1.0, 0.0
    factor(S)
    for i in range(m):
        for j in range(i):
            e[i] -= S[i, j] * e[j]
        e[i] /= S[i, i]
        square, volume = square + e[i] ** 2, volume * S[i, i]
        if i % 8 == 7 or i == m - 1:  # a logarithm is dear, and a longer product might overflow
            peak, volume = peak - math.log(volume), 1.0
    return square, peak - 0.5 * m * math.log(math.tau)


@kernel
def gaussian_update(e: Array, w: Array, M: Array) -> tuple[float, float]:
    """M holds the covariance of e. Inverts it, writes w = M e, and returns what `whiten` does."""
    m, square = len(e), 0.0
    inverse, log_volume = invert(M)
    for i in range(m):
        w[i] = 0.0
        for j in range(m):
            M[i, j] = inverse[i, j]
            w[i] += M[i, j] * e[j]
        square += w[i] * e[i]
    return square, -0.5 * (log_volume + m * math.log(math.tau))


@kernel
def invert(S: Array) -> tuple[Array, float]:
    """S⁻¹ and ln|S| of a positive definite matrix, through its Cholesky factor."""
    m = len(S)
    L = cholesky(S)
    root = np.zeros((m, m))  # L⁻ᵀ
    log_det = 0.0
    for j in range(m):
        log_det += 2.0 * math.log(L[j, j])
        root[j, j] = 1.0 / L[j, j]
        for i in range(j + 1, m):
            total = 0.0
            for k in range(j, i):
                total -= L[i, k] * root[j, k]
            root[j, i] = total / L[i, i]
    inverse = np.empty((m, m))
    for i in range(m):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, m):
                total += root[i, k] * root[j, k]
            inverse[i, j] = inverse[j, i] = total
    return inverse, log_det


@kernel
def symmetrise(P: Array) -> Array:
    """P, without the asymmetry that rounding leaves. It is changed in place."""
    mirror(P)
    return P
