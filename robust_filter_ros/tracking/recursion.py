"""The two halves of a Gaussian filter's step, which the tracker and the smoother share."""

from typing import NamedTuple

from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import symmetrise
from robust_filter_ros.tracking.model import Model
from robust_filter_ros.tracking.moments import Moments


class Step(NamedTuple):
    """One instant: the motion that led to it, unless it is the start, and what was measured."""

    motion: Model | None
    measurements: list[tuple[Model, Array]]


def predicted(moments: Moments, motion: Model, mean: Array, cov: Array) -> tuple[Array, ...]:
    """The next mean and covariance, and the cross-covariance of this state with the next."""
    mean, spread, cross = moments(motion, mean, cov)
    return mean, spread + motion.noise_cov, cross


def innovation(
    moments: Moments, sensor: Model, measured: Array, mean: Array, cov: Array
) -> tuple[Array, Array, Array]:
    """e, U and C. From a smoothed state, the first two are the residual r and its covariance V."""
    expected, U, C = moments(sensor, mean, cov)
    return sensor.difference(measured, expected), U, C


@kernel
def corrected(mean: Array, cov: Array, C: Array, w: Array, M: Array) -> tuple[Array, Array]:
    """x + C w and P − C M Cᵀ."""
    return mean + C @ w, symmetrise(cov - C @ M @ C.T)
