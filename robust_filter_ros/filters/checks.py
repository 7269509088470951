"""Validation of the arguments that users hand to a rule."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.errors import InputError
from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import PIVOT_FLOOR, cholesky

_FAULTS = (
    "",
    "innovation holds a value that is not finite",
    "predicted_cov holds a value that is not finite",
    "noise_cov holds a value that is not finite",
    "predicted_cov is not symmetric positive semi-definite",
    "noise_cov is not symmetric positive definite",
)


def checked_arguments(
    innovation: ArrayLike,
    predicted_cov: ArrayLike,
    noise_cov: ArrayLike,
    channels: Sequence[Hashable] | None,
) -> tuple[Array, Array, Array, tuple[Hashable, ...]]:
    """e, U, R and the channel ids, or an InputError that names the argument at fault."""
    e = as_array("innovation", innovation)
    U = as_array("predicted_cov", predicted_cov)
    R = as_array("noise_cov", noise_cov)
    if e.ndim != 1 or not e.size:
        raise InputError(f"innovation must be a vector of one or more values, not shape {e.shape}")
    m = len(e)
    if not U.shape == R.shape == (m, m):
        name, shape = ("noise_cov", R.shape) if U.shape == (m, m) else ("predicted_cov", U.shape)
        raise InputError(f"{name} must have shape {(m, m)}, not {shape}")
    if fault := _first_fault(e, U, R):
        raise InputError(_FAULTS[fault])
    if channels is None:
        return e, U, R, tuple(range(m))
    if not len(channels) == len(set(channels)) == m:
        raise InputError(f"channels must hold {m} different ids, not {channels!r}")
    return e, U, R, tuple(channels)


def as_array(name: str, value: ArrayLike) -> Array:
    """`value` as kernels take it."""
    try:
        return np.ascontiguousarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None


@kernel
def _first_fault(e: Array, U: Array, R: Array) -> int:
    """An index into _FAULTS."""
    if not math.isfinite(e.sum()):
        return 1
    if not math.isfinite(U.sum()):
        return 2
    if not math.isfinite(R.sum()):
        return 3
    if not is_positive_definite(R):
        return 5
    padded = U.copy()  # U may be singular, or a little indefinite by rounding
    for i in range(len(e)):
        padded[i, i] += 1e-6 * (abs(U[i, i]) + R[i, i])
    return 0 if is_positive_definite(padded) else 4


@kernel
def is_positive_definite(S: Array) -> bool:
    """Whether S is finite, symmetric and positive definite, up to rounding."""
    for i in range(len(S)):
        if not 0.0 < S[i, i] < math.inf:
            return False
        for j in range(i):
            if not abs(S[i, j] - S[j, i]) <= 1e-6 * math.sqrt(S[i, i]) * math.sqrt(S[j, j]):
                return False
    L = cholesky(S)
    for i in range(len(S)):  # noqa: SIM110 (Numba has no generators)
        if not L[i, i] ** 2 > 2.0 * PIVOT_FLOOR * S[i, i]:
            return False
    return True
