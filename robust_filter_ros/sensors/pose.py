"""A pose that a user sets."""

from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.sensors.mounting import rotation_of
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, VARIANCE_RANGE
from robust_filter_ros.support.jit import Array

_DEFAULT_SIGMA = 0.1  # m or rad, where the variance is left at zero


def checked_pose(
    pose: ArrayLike, covariance: ArrayLike, current: Estimate | None
) -> tuple[Array, Array]:
    """Position and rotation vector as six numbers, and their covariance.

    RViz sets poses in the plane, so a z of 0 with no variance keeps the `current` height.
    """
    try:
        x, y, z, *quaternion = np.array(pose, float).reshape(7).tolist()
        P = np.array(covariance, float).reshape(6, 6)
    except (TypeError, ValueError):
        raise InputError("a pose needs 7 numbers, and its covariance 36") from None
    rotation = rotation_of(SimpleNamespace(**dict(zip("xyzw", quaternion))))
    if rotation is None or not np.abs([x, y, z]).max() < MAX_DISTANCE:
        raise InputError("the pose is not finite, or its quaternion is not of unit length")
    if current and not z and not P[2, 2]:
        z, P[2, 2] = current.pose[2], current.pose_covariance[2, 2]
    P += np.diag(_DEFAULT_SIGMA**2 * (P.diagonal() == 0))
    if not is_positive_definite(P) or P.max() > VARIANCE_RANGE[1]:
        raise InputError("the pose's covariance is not symmetric positive definite")
    return np.array([x, y, z, *rotation]), P
