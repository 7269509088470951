"""From beliefs to the pose and twist that are published."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import Belief, spread
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.inertial import GYRO_BIAS
from robust_filter_ros.models.rotation import quaternion
from robust_filter_ros.models.state import (
    ATTITUDE,
    POSITION,
    YAW_RATE,
    base_velocity,
    minus,
    place,
    put,
)
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.outputs import Estimate

NO_GYRO = np.zeros(0)
_UNSEEN_RATE_VARIANCE = 1.0  # (rad/s)², of roll and pitch rates without an IMU


def estimate_of(now: Snapshot, stamp: int) -> Estimate | None:
    """The best belief, as uncertain as all of them together."""
    best = now.beliefs[0]
    P = best.P if len(now.beliefs) == 1 else _pooled(now.beliefs)
    return as_estimate(stamp, best.x, P, now.imu.value if now.inertial and now.imu else NO_GYRO)


def as_estimate(stamp: int, x: Array, P: Array, imu: Array) -> Estimate | None:
    """None if the state is no longer finite. `imu` is a sample, or `NO_GYRO`."""
    pose, pose_covariance, twist, twist_covariance, is_sound = _odometry(x, P, imu)
    return Estimate(stamp, pose, pose_covariance, twist, twist_covariance) if is_sound else None


def _pooled(beliefs: tuple[Belief, ...]) -> Array:
    best = beliefs[0]
    weights = np.exp([belief.log_weight - best.log_weight for belief in beliefs])
    apart = np.array([minus(belief.x, best.x) for belief in beliefs])
    return best.P + (apart.T * (weights / weights.sum())) @ apart


@kernel
def _odometry(x: Array, P: Array, imu: Array) -> tuple[Array, Array, Array, Array, bool]:
    pose, twist = np.empty(7), np.zeros(6)
    place(pose, 0, x[POSITION : POSITION + 3])
    pose[3], pose[4], pose[5], pose[6] = quaternion(x[ATTITUDE : ATTITUDE + 3])
    pose_covariance = np.empty((6, 6))
    for i in range(6):
        for j in range(6):
            pose_covariance[i, j] = P[i + (ATTITUDE - 3) * (i // 3), j + (ATTITUDE - 3) * (j // 3)]

    velocity, by_state = base_velocity(x)
    J, noise = np.zeros((6, len(x))), np.zeros((6, 6))
    place(twist, 0, velocity)
    put(J, 0, 0, by_state, 1.0)
    twist[5], J[5, YAW_RATE] = x[YAW_RATE], 1.0
    for i in range(2):
        twist[3 + i] = imu[3 + i] - x[GYRO_BIAS + i] if len(imu) else 0.0
        noise[3 + i, 3 + i] = P[YAW_RATE, YAW_RATE] if len(imu) else _UNSEEN_RATE_VARIANCE
    twist_covariance = spread(P, J, noise)

    is_sound = math.isfinite(x.sum() + P.sum() + twist_covariance.sum())
    for i in range(len(x)):
        is_sound = is_sound and P[i, i] >= 0.0
    return pose, pose_covariance, twist, twist_covariance, is_sound
