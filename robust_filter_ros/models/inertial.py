"""Strapdown motion, driven by an IMU. The Earth is taken as flat and still."""

import math
from dataclasses import dataclass

import numpy as np

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import compose, from_euler, matrix, skew
from robust_filter_ros.models.state import (
    ATTITUDE,
    CORE_SIZE,
    POSITION,
    VELOCITY,
    YAW_RATE,
    Nuisance,
    drift,
    place,
    put,
)
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.parameters.sensors import ImuConfig

GRAVITY = 9.80665
ACCEL_BIAS, GYRO_BIAS = CORE_SIZE, CORE_SIZE + 3  # in the base frame; reserved before all others
_SAMPLE_RATE = 100.0  # Hz; turns the gyro's noise density into the variance of one sample


@dataclass(slots=True)
class ImuSample:
    """One IMU message, turned into the base frame."""

    sensor: str
    stamp: int
    value: Array  # specific force, then angular rate
    lever: Array
    orientation: Measurement | None = None


def bias_states(imu: ImuConfig) -> list[Nuisance]:
    """The accelerometer's three biases, then the gyro's."""
    accel = Nuisance(imu.accel_bias_sigma, imu.accel_bias_walk)
    gyro = Nuisance(imu.gyro_bias_sigma, imu.gyro_bias_walk)
    return [accel] * 3 + [gyro] * 3


def level(force: Array, yaw: float) -> Array:
    """The attitude with this yaw at which an IMU at rest feels `force`."""
    x, y, z = force.tolist()
    return from_euler(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), yaw)


@kernel
def strapdown(
    x: Array,
    dt: float,
    nuisances: Array,
    before: Array,
    after: Array,
    lever: Array,
    accel_noise: float,
    gyro_noise: float,
) -> tuple[Array, Array, Array]:
    """The moved state, F and Q over the `dt` between two samples."""
    moved, F, Q = drift(x, dt, nuisances)
    force, rate, half_turn, spin_up = np.empty(3), np.empty(3), np.empty(3), np.empty(3)
    for i in range(3):
        force[i] = 0.5 * (before[i] + after[i]) - x[ACCEL_BIAS + i]
        rate[i] = 0.5 * (before[3 + i] + after[3 + i]) - x[GYRO_BIAS + i]
        half_turn[i] = 0.5 * dt * rate[i]
        spin_up[i] = after[3 + i] - before[3 + i]
    midway = compose(x[ATTITUDE : ATTITUDE + 3], half_turn)
    place(moved, ATTITUDE, compose(midway, half_turn))

    # An IMU away from the base's origin also feels centripetal and tangential acceleration.
    turning = skew(rate)
    swing = turning @ lever
    centripetal, tangential = turning @ swing, skew(spin_up) @ lever
    for i in range(3):
        force[i] = (force[i] - centripetal[i]) * dt - tangential[i]
    R = matrix(midway)
    gain = R @ force
    tilting = skew(gain)
    gain[2] -= GRAVITY * dt

    put(F, VELOCITY, ATTITUDE, tilting, -1.0)
    put(F, POSITION, ATTITUDE, tilting, -0.5 * dt)
    put(F, VELOCITY, ACCEL_BIAS, R, -dt)
    put(F, POSITION, ACCEL_BIAS, R, -0.5 * dt * dt)
    put(F, ATTITUDE, GYRO_BIAS, R, -dt)
    by_gyro = 0.5 * (tilting @ R) - R @ (skew(swing) + turning @ skew(lever))
    put(F, VELOCITY, GYRO_BIAS, by_gyro, dt)
    put(F, POSITION, GYRO_BIAS, by_gyro, 0.5 * dt * dt)
    for i in range(3):
        p, v = POSITION + i, VELOCITY + i
        moved[p] += (x[v] + 0.5 * gain[i]) * dt
        moved[v] += gain[i]
        F[p, v] = dt
        Q[v, v] = accel_noise**2 * dt
        Q[p, v] = Q[v, p] = Q[v, v] * dt / 2
        Q[p, p] = Q[v, v] * dt * dt / 3
        Q[ATTITUDE + i, ATTITUDE + i] = gyro_noise**2 * dt

    moved[YAW_RATE] = after[5] - x[GYRO_BIAS + 2]
    F[YAW_RATE, YAW_RATE], F[YAW_RATE, GYRO_BIAS + 2] = 0.0, -1.0
    Q[YAW_RATE, YAW_RATE] = gyro_noise**2 * _SAMPLE_RATE
    return moved, F, Q
