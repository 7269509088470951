"""The protection level: the radius that holds all but a small share of a sum of Gaussians."""

import math

import numpy as np

from robust_filter_ros.support.jit import Array, kernel

RISK = 1e-3  # the chance that the true position lies beyond it
_HALVINGS = 14


def protection_radius(weights: Array, centres: Array, covariances: Array) -> float:
    """About the origin, for Gaussians in the plane whose `weights` add up to one."""
    east, north, both = covariances[:, 0, 0], covariances[:, 1, 1], covariances[:, 0, 1]
    widest = 0.5 * (east + north) + np.hypot(0.5 * (east - north), both)
    return _radius(weights, np.hypot(centres[:, 0], centres[:, 1]), widest + 1e-12)


@kernel
def _radius(weights: Array, distances: Array, variances: Array) -> float:
    """Each Gaussian is taken to be as wide as its widest axis, and to have all of its spread
    outward. So the share beyond a radius is never understated."""
    low, high = 1e-4, 1e8
    for _ in range(_HALVINGS):
        radius, beyond = math.sqrt(low * high), 0.0
        for k in range(len(weights)):
            beyond += weights[k] * math.exp(
                -0.5 * max(radius - distances[k], 0.0) ** 2 / variances[k]
            )
        low, high = (radius, high) if beyond > RISK else (low, radius)
    return high
