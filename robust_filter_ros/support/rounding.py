"""Covariances that are singular in theory come out slightly indefinite in practice."""

from robust_filter_ros.support.jit import Array, kernel


@kernel
def padded(cov: Array) -> Array:
    """A copy that is safe to factorise: each variance grows by more than rounding can take."""
    result = cov.copy()
    for i in range(len(cov)):
        result[i, i] *= 1.0 + 1e-10
    return result
