"""The Kalman update for a given noise, and what it leaves unexplained."""

import math

import numpy as np

from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import invert, symmetrise

TOLERANCE = 1e-4  # the relative change at which an iteration has settled


@kernel
def product(A: Array, x: Array) -> Array:
    """A x. At this size a loop is quicker than a call to BLAS."""
    y = np.empty(len(A))
    for i in range(len(A)):
        total = 0.0
        for j in range(len(x)):
            total += A[i, j] * x[j]
        y[i] = total
    return y


@kernel
def kalman(e: Array, U: Array, N: Array) -> tuple[Array, Array]:
    """w = M e and M = (U + N)⁻¹."""
    M, _ = invert(U + N)
    return product(M, e), M


@kernel
def posterior(e: Array, U: Array, N: Array) -> tuple[Array, Array, Array, Array]:
    """w and M for the noise N, then the residual r and its covariance V after that update."""
    w, M = kalman(e, U, N)
    # These equal e − U w and U − U M U, but subtract nothing, so U may dwarf N.
    return w, M, product(N, w), symmetrise(U @ M @ N)


@kernel
def has_settled(before: Array, after: Array) -> bool:
    """Whether two successive noise matrices agree."""
    for i in range(len(after)):
        if abs(after[i, i] - before[i, i]) > TOLERANCE * before[i, i]:
            return False
    return True


@kernel
def suspicion(r: Array, R: Array) -> Array:
    """An outlier indicator for rules that have none: a half at a residual of three sigmas."""
    outlier = np.empty(len(r))
    for i in range(len(r)):
        ratio = r[i] * r[i] / (9.0 * R[i, i])
        outlier[i] = 1.0 - 1.0 / (1.0 + ratio * ratio)
    return outlier


@kernel
def misfit(r: Array, V: Array, R: Array) -> float:
    """tr(R⁻¹ W): the expected squared length of the residual, in sigmas."""
    precision, _ = invert(R)
    total = 0.0
    for i in range(len(r)):
        for j in range(len(r)):
            total += precision[i, j] * (r[i] * r[j] + V[i, j])
    return max(total, 0.0)


@kernel
def logistic(log_odds: float) -> float:
    """A probability from its log-odds, without overflow."""
    return 0.5 + 0.5 * math.tanh(0.5 * log_odds)
