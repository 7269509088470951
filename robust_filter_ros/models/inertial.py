"""Strapdown motion, driven by an IMU. The Earth is taken as flat and still.

Samples are summed into one increment, which moves the covariances far less often than a fast IMU
ticks, and serves every hypothesis.
"""

import math
from dataclasses import dataclass

import numpy as np

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import compose, matrix, rotate, skew, vector, yaw_of
from robust_filter_ros.models.state import (
    ACCELERATION,
    ATTITUDE,
    CORE_SIZE,
    POSITION,
    TILT_SIGMA,
    VELOCITY,
    YAW,
    YAW_RATE,
    place,
    put,
)
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import times

GRAVITY = 9.80665
# The IMU's states, which come before any other sensor's. MOUNTING is a pitch, then a yaw. AXLE is
# how far the IMU really is ahead of the point that does not slip sideways.
ACCEL_BIAS, GYRO_BIAS, MOUNTING, AXLE, IMU_END = (CORE_SIZE + i for i in (0, 3, 6, 8, 9))

# An increment. The motion since the bank last moved, in the IMU's axes as they were then:
SPAN, TURN, PUSH, SHIFT = 0, 1, 4, 7
# The latest sample; running means of force and rate; their variances from sample to sample:
FORCE, RATE, MEAN_FORCE, MEAN_RATE, FORCE_SCATTER, RATE_SCATTER = 10, 13, 16, 19, 22, 23
# The force's variance about its mean; the weight of the means; the time between samples; the age
# of the latest; the stated noise densities:
VIBRATION, WEIGHT, PERIOD, AGE, ACCEL_NOISE, GYRO_NOISE = range(24, 30)
# The last step of force and of rate, squared; how long they have not changed; how often they do:
FORCE_STEP, RATE_STEP, STALE, FRESHNESS, INCREMENT_SIZE = range(30, 35)

_MEAN_TIME, _FRESHNESS_TIME, _LONGEST_STALE = 0.3, 20.0, 0.5  # s
_SAME_STEP = 0.02  # a share
_SMOOTH_TIME = 0.05  # s over which one sample stands for the motion


@dataclass(slots=True)
class ImuSample:
    """One IMU message, turned into the base frame."""

    source: int
    stamp: int
    value: tuple[float, ...]  # specific force, then angular rate
    device: Array  # its lever arm, then its two noise densities
    rider: Measurement | None = None


@kernel
def with_sample(before: Array, dt: float, sample: tuple[float, ...], device: Array) -> Array:
    """The increment `dt` later, when `sample` was taken."""
    after, period = before.copy(), before[AGE] + dt
    for i in range(6):
        after[FORCE + i] = sample[i]
    if before[WEIGHT]:
        _integrate(before, after, dt, device)
    after[WEIGHT] = 1.0 + before[WEIGHT] * math.exp(-period / _MEAN_TIME)
    gain, deviation, force_step, rate_step = 1.0 / after[WEIGHT], 0.0, 0.0, 0.0
    for i in range(6):
        after[MEAN_FORCE + i] += gain * (sample[i] - before[MEAN_FORCE + i])
    for i in range(3):
        deviation += (sample[i] - after[MEAN_FORCE + i]) ** 2 / 3
        force_step += (sample[i] - before[FORCE + i]) ** 2 / 6
        rate_step += (sample[3 + i] - before[RATE + i]) ** 2 / 6
    after[VIBRATION] += gain * (deviation - before[VIBRATION])
    if before[WEIGHT]:
        after[FORCE_SCATTER] += gain * (force_step - before[FORCE_SCATTER])
        after[RATE_SCATTER] += gain * (rate_step - before[RATE_SCATTER])
        after[PERIOD] += gain * (period - before[PERIOD])
    _note_staleness(after, force_step, rate_step, period)
    _state_noise(after, max(period, after[STALE]) if before[WEIGHT] else 0.0, device)
    after[AGE] = 0.0
    return after


@kernel
def _note_staleness(increment: Array, force_step: float, rate_step: float, period: float) -> None:
    """A driver that repeats its last sample, or interpolates over a gap, shows no noise. A
    simulated IMU may never show any, and is not suspected."""
    is_stale = abs(force_step - increment[FORCE_STEP]) <= _SAME_STEP * force_step
    is_stale = is_stale and abs(rate_step - increment[RATE_STEP]) <= _SAME_STEP * rate_step
    increment[FRESHNESS] += min(period / _FRESHNESS_TIME, 1.0) * (
        1 - is_stale - increment[FRESHNESS]
    )
    stale = min(increment[STALE] + period, _LONGEST_STALE)
    increment[STALE] = stale if is_stale and increment[FRESHNESS] > 0.7 else 0.0
    increment[FORCE_STEP], increment[RATE_STEP] = force_step, rate_step


@kernel
def held(before: Array, dt: float, device: Array) -> Array:
    """The increment `dt` later, if the latest sample still holds."""
    after = before.copy()
    _integrate(before, after, dt, device)
    after[AGE] += dt
    _state_noise(after, after[AGE], device)
    return after


@kernel
def _state_noise(increment: Array, age: float, device: Array) -> None:
    """The longer one sample has to stand for the motion, the more of that is a guess."""
    blur = math.sqrt(1 + (age / _SMOOTH_TIME) ** 2)
    increment[ACCEL_NOISE], increment[GYRO_NOISE] = blur * device[3], blur * device[4]


@kernel
def _integrate(before: Array, after: Array, dt: float, lever: Array) -> None:
    """Adds to `after` the motion between the two increments' samples."""
    half_turn, push = np.empty(3), np.empty(3)
    for i in range(3):
        half_turn[i] = 0.25 * dt * (before[RATE + i] + after[RATE + i])
    midway = compose(before[TURN : TURN + 3], half_turn)
    place(after, TURN, compose(midway, half_turn))
    for i in range(3):
        push[i] = 0.5 * dt * (before[FORCE + i] + after[FORCE + i])
    push = rotate(midway, push)
    if lever[0] or lever[1] or lever[2]:  # what the IMU gains by swinging about the base
        then, now = _swing(before, lever), _swing(after, lever)
        for i in range(3):
            push[i] -= now[i] - then[i]
    for i in range(3):
        after[SHIFT + i] += (before[PUSH + i] + 0.5 * push[i]) * dt
        after[PUSH + i] += push[i]
    after[SPAN] += dt


@kernel
def _swing(increment: Array, r: Array) -> Array:
    x, y, z = increment[RATE], increment[RATE + 1], increment[RATE + 2]
    swing = vector(y * r[2] - z * r[1], z * r[0] - x * r[2], x * r[1] - y * r[0])
    return rotate(increment[TURN : TURN + 3], swing)


@kernel
def in_base(x: Array, increment: Array, start: int, bias: int, span: float) -> Array:
    """Three entries of `increment`, less `span` times their bias, with the mounting undone."""
    v = np.empty(3)
    for i in range(3):
        v[i] = increment[start + i] - span * x[bias + i]
    return rotate(vector(0.0, x[MOUNTING], x[MOUNTING + 1]), v)


@kernel
def strapdown(x: Array, increment: Array, is_parked: bool) -> tuple[Array, Array]:
    """Moves the state in place. Returns the gain of velocity from the force, and the turn, both in
    the map. A parked base does not turn, whatever its gyro says."""
    dt, attitude = increment[SPAN], x[ATTITUDE : ATTITUDE + 3]
    push = in_base(x, increment, PUSH, ACCEL_BIAS, dt)
    gain = rotate(attitude, push)
    shift = rotate(attitude, in_base(x, increment, SHIFT, ACCEL_BIAS, 0.5 * dt * dt))
    turn = rotate(attitude, in_base(x, increment, TURN, GYRO_BIAS, dt))
    if is_parked:
        turn[2] = 0.0
    for i in range(3):
        x[POSITION + i] += x[VELOCITY + i] * dt + shift[i]
        x[VELOCITY + i] += gain[i]
    x[POSITION + 2] -= 0.5 * GRAVITY * dt * dt
    x[VELOCITY + 2] -= GRAVITY * dt
    forward = push[0] - GRAVITY * dt * rotate(attitude, vector(1.0, 0.0, 0.0))[2]
    x[ACCELERATION] += (forward - dt * x[ACCELERATION]) / (dt + _SMOOTH_TIME)
    place(x, ATTITUDE, compose(turn, attitude))
    x[YAW_RATE] = in_base(x, increment, RATE, GYRO_BIAS, 1.0)[2]
    return gain, turn


@kernel
def strapdown_step(
    x: Array, F: Array, Q: Array, increment: Array, noise: float, is_parked: bool
) -> None:
    """`strapdown`, and the core's rows of F and Q. `noise` multiplies the IMU's."""
    dt, base = increment[SPAN], matrix(x[ATTITUDE : ATTITUDE + 3])
    gain, turn = strapdown(x, increment, is_parked)
    R = times(base, matrix(vector(0.0, x[MOUNTING], x[MOUNTING + 1])))
    tilting = skew(gain)
    put(F, VELOCITY, ATTITUDE, tilting, -1.0)
    put(F, VELOCITY, ACCEL_BIAS, R, -dt)
    put(F, VELOCITY, MOUNTING, times(tilting, base)[:, 1:], -1.0)
    put(F, ATTITUDE, GYRO_BIAS, R, -dt)
    put(F, ATTITUDE, MOUNTING, times(skew(turn), base)[:, 1:], -1.0)
    # The scatter from sample to sample shows when there is more vibration than was stated.
    accel = max((noise * increment[ACCEL_NOISE]) ** 2, increment[FORCE_SCATTER] * increment[PERIOD])
    gyro = max((noise * increment[GYRO_NOISE]) ** 2, increment[RATE_SCATTER] * increment[PERIOD])
    for i in range(3):
        p, v = POSITION + i, VELOCITY + i
        for j in range(ATTITUDE, IMU_END):
            F[p, j] = 0.5 * dt * F[v, j]
        F[p, v] = dt
        Q[v, v] = accel * dt
        Q[p, v] = Q[v, p] = accel * dt * dt / 2
        Q[p, p] = accel * dt**3 / 3
        Q[ATTITUDE + i, ATTITUDE + i] = gyro * dt
    if is_parked:
        Q[YAW, YAW] = 0.0
        for j in range(GYRO_BIAS, IMU_END):
            F[YAW, j] = 0.0
    F[YAW_RATE, YAW_RATE], F[YAW_RATE, GYRO_BIAS + 2] = 0.0, -1.0
    Q[YAW_RATE, YAW_RATE] = gyro / min(max(increment[PERIOD], 0.005), 0.02)


@kernel
def level(x: Array, F: Array, Q: Array, increment: Array) -> None:
    """Takes roll and pitch from gravity, in place, with the core's rows of F and Q."""
    force, yaw = in_base(x, increment, MEAN_FORCE, ACCEL_BIAS, 1.0), yaw_of(x[ATTITUDE:])
    roll = math.atan2(force[1], force[2])
    pitch = math.atan2(-force[0], math.hypot(force[1], force[2]))
    tilt = compose(vector(0.0, pitch, 0.0), vector(roll, 0.0, 0.0))
    place(x, ATTITUDE, compose(vector(0.0, 0.0, yaw), tilt))
    for i in (ATTITUDE, ATTITUDE + 1):
        F[i, i], Q[i, i] = 0.0, TILT_SIGMA**2
    # It is the IMU that was levelled: the base is off by the error of the mounting's pitch.
    F[ATTITUDE, MOUNTING], F[ATTITUDE + 1, MOUNTING] = math.sin(yaw), -math.cos(yaw)
