"""Factorisations of small symmetric matrices. Loops beat LAPACK's call overhead at this size."""

import math

import numpy as np

from robust_filter_ros.support.in_place import mirror
from robust_filter_ros.support.jit import Array, kernel

# A pivot below this share of its diagonal entry is rounding error.
PIVOT_FLOOR = 1e-15


@kernel
def cholesky(S: Array) -> Array:
    """Lower L with L Lᵀ = S. Pivots lost to rounding are floored, so L is always invertible."""
    m = len(S)
    L = np.zeros((m, m))
    for i in range(m):
        for j in range(i + 1):
            rest = S[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            if j < i:
                L[i, j] = rest / L[j, j]
            else:
                L[i, i] = math.sqrt(max(rest, PIVOT_FLOOR * S[i, i], 1e-300))
    return L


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
