"""What the platform's nature says of its state, fused as measurements ten times a second."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import Belief
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.models.direct import Entries, SideSlip
from robust_filter_ros.models.inertial import ACCEL_BIAS, GYRO_BIAS
from robust_filter_ros.models.rotation import matrix
from robust_filter_ros.models.state import ATTITUDE, HEIGHT, VELOCITY, YAW_RATE, base_velocity
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema.motion import Motion

PERIOD = 100_000_000  # ns
_HEIGHT_TIME = 5.0  # s; the height prior counts once in this time, however often it is fused
_REVERSING_COST = 0.02  # log-odds each period
_FEEL_TIME = 0.3  # s over which the IMU is averaged
_VIBRATION, _WEIGHT = 6, 7  # places in a feel, after the mean force and rate

# Rest: every figure must be below its limit.
_REST_VIBRATION = 0.1  # m/s²
_REST_ACCELERATION = 0.1  # m/s²
_REST_RATE = 0.02  # rad/s
_REST_SPEED = 0.2  # m/s; without this a smooth cruise would pass for rest
_UNKNOWN_SPEED = 0.7  # m/s of spread
_AT_REST = np.array([VELOCITY, VELOCITY + 1, VELOCITY + 2, YAW_RATE])
_REST_SIGMAS = np.array([0.02, 0.02, 0.02, 0.01])
_LOCATED = 1_200_000_000  # ns for which a position holds the velocity


@kernel
def felt(feel: Array, sample: Array, dt: float) -> Array:
    """Running means of force and rate, the force's variance, and the weight of what they hold."""
    result = feel.copy()
    result[_WEIGHT] = 1.0 + feel[_WEIGHT] * math.exp(-dt / _FEEL_TIME)
    deviation = 0.0
    for i in range(6):
        result[i] += (sample[i] - feel[i]) / result[_WEIGHT]
        deviation += (sample[i] - result[i]) ** 2 if i < 3 else 0.0
    result[_VIBRATION] += (deviation / 3 - feel[_VIBRATION]) / result[_WEIGHT]
    return result


class Constraints:
    """No side-slip, zero velocity at rest, and the height prior if `height` is not None."""

    def __init__(self, motion: Motion, height: float | None) -> None:
        self._motion, self._height, self._rule = motion, height, Kalman()
        self._slip_noise = motion.side_slip_sigma**2 * np.eye(2)

    def apply(self, now: Snapshot, belief: Belief) -> Belief:
        """`belief` under every constraint that holds at present."""
        if self._height is not None:
            elapsed = min(1e-9 * (now.stamp - now.constrained), _HEIGHT_TIME)
            noise = np.array([[self._motion.height_sigma**2 * _HEIGHT_TIME / elapsed]])
            prior = Entries("", now.stamp, (), np.array([self._height]), noise, [HEIGHT])
            belief, _ = belief.fused(prior, self._rule)
        if not now.inertial:
            return belief  # the kinematic models hold the rest by themselves
        if self._motion.rests and _seems_at_rest(now, belief):
            # A creeping robot feels just the same, so positions have the last word on velocity.
            support = now.watch.support
            is_located = support and now.stamp - support[1] < _LOCATED
            held = [3] if is_located and not now.is_steered(now.stamp) else [0, 1, 2, 3]
            zero, noise = np.zeros(len(held)), np.diag(_REST_SIGMAS[held] ** 2)
            rest = Entries("", now.stamp, (), zero, noise, _AT_REST[held].tolist())
            belief, _ = belief.fused(rest, self._rule)
        if self._motion.no_side_slip:
            slip = SideSlip("", now.stamp, (), np.zeros(2), self._slip_noise)
            belief, _ = belief.fused(slip, self._rule)
            if len(now.beliefs) > 1 and not now.is_steered(now.stamp):
                # At a steady speed an IMU cannot tell forward from reverse, but one is likelier.
                reversing = base_velocity(belief.x)[0][0] < -_REST_SPEED
                return belief._replace(log_weight=belief.log_weight - _REVERSING_COST * reversing)
        return belief


def _seems_at_rest(now: Snapshot, belief: Belief) -> bool:
    x, feel, moving = belief.x, now.feel, slice(VELOCITY, VELOCITY + 2)
    if feel[_VIBRATION] > _REST_VIBRATION**2 or math.hypot(*x[moving]) > _REST_SPEED:
        return False
    if now.is_steered(now.stamp):
        if now.wheel_speed:
            return False
    else:  # a speed that is unknown, or known not to be zero, is not rest
        variance = np.trace(belief.P[moving, moving])
        if variance > _UNKNOWN_SPEED**2 or x[moving] @ x[moving] > 4 * variance + 0.05**2:
            return False
    force = matrix(x[ATTITUDE : ATTITUDE + 3]) @ (feel[:3] - x[ACCEL_BIAS : ACCEL_BIAS + 3])
    rate = feel[3:6] - x[GYRO_BIAS : GYRO_BIAS + 3]
    return math.hypot(*force[:2]) < _REST_ACCELERATION and math.hypot(*rate) < _REST_RATE
