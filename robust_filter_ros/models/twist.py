"""Speed and yaw rate, from wheels or any other odometry."""

from dataclasses import dataclass

import numpy as np

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import YAW_RATE, base_velocity
from robust_filter_ros.numerics.jit import Array, kernel


@dataclass(slots=True)
class Twist(Measurement):
    """One or two speeds, each off by a share that is estimated, then perhaps a biased yaw rate."""

    lever: Array
    directions: Array  # (speeds, 3), in the base frame
    errors: int  # index of the speeds' scale error; the yaw rate's bias follows

    def linearise(self, x: Array) -> tuple[Array, Array]:
        return _linearise(x, self.value, self.lever, self.directions, self.errors)


@kernel
def _linearise(
    x: Array, value: Array, lever: Array, directions: Array, errors: int
) -> tuple[Array, Array]:
    velocity, J = base_velocity(x)
    J[0, YAW_RATE], J[1, YAW_RATE] = -lever[1], lever[0]
    for i in range(2):
        velocity[i] += J[i, YAW_RATE] * x[YAW_RATE]
    speeds, by_state = directions @ velocity, directions @ J
    residual, H = value.copy(), np.zeros((len(value), len(x)))
    for i in range(len(speeds)):
        residual[i] -= (1 + x[errors]) * speeds[i]
        for j in range(len(x)):
            H[i, j] = (1 + x[errors]) * by_state[i, j]
        H[i, errors] = speeds[i]
    if len(value) > len(speeds):
        residual[-1] -= x[YAW_RATE] + x[errors + 1]
        H[-1, YAW_RATE] = H[-1, errors + 1] = 1.0
    return residual, H
