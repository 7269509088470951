"""The moments of a model's output when its input is Gaussian."""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import cholesky, symmetrise
from robust_filter_ros.support.rounding import padded
from robust_filter_ros.tracking.model import Model

# From a model, a mean and a covariance: the output's mean, its covariance U without noise, and
# the cross-covariance C of input and output.
Moments = Callable[[Model, Array, Array], tuple[Array, Array, Array]]
# Points of a standard normal, one a row, then their weights for means and for covariances.
Quadrature = tuple[Array, Array, Array]

MAX_GAUSS_HERMITE_STATES = 10  # 59,049 points


def cubature(n: int) -> Quadrature:
    """The third-degree spherical rule: 2n points."""
    weights = np.full(2 * n, 0.5 / n)
    return math.sqrt(n) * np.vstack([np.eye(n), -np.eye(n)]), weights, weights


def unscented(n: int) -> Quadrature:
    """The unscented transform with the papers' α = 1, β = 2 and κ = 0: no weight is negative."""
    points, weights, _ = cubature(n)
    return np.vstack([np.zeros(n), points]), np.r_[0.0, weights], np.r_[2.0, weights]


def gauss_hermite(n: int) -> Quadrature:
    """Three points along each axis, 3ⁿ in all: exact up to the fifth degree."""
    if n > MAX_GAUSS_HERMITE_STATES:
        raise InputError(
            f"moments 'gauss_hermite' takes at most {MAX_GAUSS_HERMITE_STATES} states, not {n}"
        )
    points = np.array(list(itertools.product([0.0, -math.sqrt(3), math.sqrt(3)], repeat=n)))
    weights = np.where(points == 0.0, 2 / 3, 1 / 6).prod(axis=1)
    return points, weights, weights


_QUADRATURES = {rule.__name__: rule for rule in (unscented, cubature, gauss_hermite)}
METHODS = ("jacobian", *_QUADRATURES)


def make_moments(name: str, n: int) -> Moments:
    """The method called `name`, for a state of n values."""
    if name not in METHODS:
        raise unknown("moments", name, METHODS)
    return _linearised if name == "jacobian" else partial(_integrated, _QUADRATURES[name](n))


def _linearised(model: Model, mean: Array, cov: Array) -> tuple[Array, Array, Array]:
    H = model.jacobians(mean[None], np.sqrt(np.abs(cov.diagonal())))[0]
    expected, C = model(mean[None].copy())[0], cov @ H.T
    _require_finite(expected.sum() + H.sum())
    return expected, symmetrise(H @ C), C


def _integrated(
    rule: Quadrature, model: Model, mean: Array, cov: Array
) -> tuple[Array, Array, Array]:
    points, mean_weights, cov_weights = rule
    offsets, states = _spread(points, mean, cov)
    values = model(states)
    if model.angles:  # onto one branch, so that a mean across ±π is right
        values = values[0] + model.difference(values, values[0])
    expected, U, C, total = _weighted_moments(offsets, values, mean_weights, cov_weights)
    _require_finite(total)
    return expected, U, C


def _require_finite(total: float) -> None:
    if not math.isfinite(total):
        raise InputError("function or its jacobian returned a value that is not finite")


@kernel
def _spread(points: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
    """The sigma points' offsets from the mean, and the points themselves."""
    offsets = points @ cholesky(padded(cov)).T
    states = offsets.copy()
    for k in range(len(states)):
        for i in range(len(mean)):
            states[k, i] += mean[i]
    return offsets, states


@kernel
def _weighted_moments(
    offsets: Array, values: Array, mean_weights: Array, cov_weights: Array
) -> tuple[Array, Array, Array, float]:
    """The moments, and a sum that is finite only if they are."""
    expected = mean_weights @ values
    deviations, weighted = np.empty(values.shape), np.empty(values.shape)
    for k in range(len(values)):
        for i in range(len(expected)):
            deviations[k, i] = values[k, i] - expected[i]
            weighted[k, i] = cov_weights[k] * deviations[k, i]
    U = symmetrise(deviations.T @ weighted)
    return expected, U, offsets.T @ weighted, U.sum()
