"""What an update leaves unexplained, which is what reweighting rules iterate on."""

import math

import numpy as np

from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import invert, symmetrise

TOLERANCE = 1e-4  # the relative change at which an iteration has settled


@kernel
def posterior(e: Array, U: Array, N: Array) -> tuple[Array, Array, Array, Array]:
    """w and M for the noise N, then the residual r and its covariance V after that update."""
    M, _ = invert(U + N)
    w = M @ e
    # These equal e − U w and U − U M U, but subtract nothing, so U may dwarf N.
    return w, M, N @ w, symmetrise(U @ M @ N)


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
    return max(r @ (precision @ r) + (precision * V).sum(), 0.0)


@kernel
def logistic(log_odds: float) -> float:
    """A probability from its log-odds, without overflow."""
    return 0.5 + 0.5 * math.tanh(0.5 * log_odds)
