"""Strapdown motion, driven by an IMU. The Earth is taken as flat and still.

Samples are summed into one increment, which moves the covariances far less often than a fast IMU
ticks, and serves every hypothesis.
"""

import math
from dataclasses import dataclass
from typing import Any

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import (
    Triple,
    added,
    along,
    axes,
    compose,
    cross,
    dot,
    place,
    rotate,
    scaled,
    triple,
    yaw_of,
)
from robust_filter_ros.models.state import (
    ACCELERATION,
    ATTITUDE,
    CORE_SIZE,
    POSITION,
    TILT_SIGMA,
    VELOCITY,
    YAW,
    YAW_ACCELERATION,
    YAW_RATE,
)
from robust_filter_ros.support.jit import Array, kernel, subroutine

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
FORCE_STEP, RATE_STEP, STALE, FRESHNESS = range(30, 34)
USUAL_VIBRATION = 34  # over the last few seconds
INCREMENT_SIZE = 35

_MEAN_TIME, _HABIT_TIME, _FROZEN, _LONGEST_STALE = 0.3, 5.0, 0.5, 1.5  # s
_SHORTEST_MEAN = 0.01  # s; a shorter step still has a whole sample's noise, and no more
_RARE_BUMP = 10.0  # times the usual vibration
_SHOCK = 5.0  # times the platform's usual acceleration
# Errors of scale and alignment: the noise density that they add, over the acceleration or the rate.
_ACCEL_SCALING, _GYRO_SCALING = 0.02, 0.004  # √s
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

    def key(self) -> tuple[Any, ...]:
        """As for a `Measurement`."""
        return self.stamp, self.source, self.value


@kernel
def add_sample(increment: Array, dt: float, sample: tuple[float, ...], device: Array) -> None:
    """Takes in a sample that comes `dt` after the increment's end."""
    force, rate = (sample[0], sample[1], sample[2]), (sample[3], sample[4], sample[5])
    period, is_first = increment[AGE] + dt, not increment[WEIGHT]
    force_step = _square(force, triple(increment, FORCE)) / 6
    rate_step = _square(rate, triple(increment, RATE)) / 6
    increment[WEIGHT] = 1.0 + increment[WEIGHT] * math.exp(-period / _MEAN_TIME)
    gain = 1.0 / increment[WEIGHT]
    if not is_first:
        _integrate(increment, dt, force, rate, triple(device, 0))
        increment[FORCE_SCATTER] += gain * (force_step - increment[FORCE_SCATTER])
        increment[RATE_SCATTER] += gain * (rate_step - increment[RATE_SCATTER])
        increment[PERIOD] += gain * (period - increment[PERIOD])
    for i in range(6):
        increment[FORCE + i] = sample[i]
        increment[MEAN_FORCE + i] += gain * (sample[i] - increment[MEAN_FORCE + i])
    deviation = _square(force, triple(increment, MEAN_FORCE)) / 3
    increment[VIBRATION] += gain * (deviation - increment[VIBRATION])
    usual = increment[USUAL_VIBRATION]
    increment[USUAL_VIBRATION] += min(period / _HABIT_TIME, 1.0) * (deviation - usual)
    _note_staleness(increment, force_step, rate_step, period)
    _state_noise(increment, 0.0 if is_first else max(period, increment[STALE]), device)
    increment[AGE] = 0.0


@subroutine
def _square(u: Triple, v: Triple) -> float:
    """Of the distance between two vectors."""
    apart = added(u, -1.0, v)
    return dot(apart, apart)


@subroutine
def _note_staleness(increment: Array, force_step: float, rate_step: float, period: float) -> None:
    """A driver that repeats its last sample, or interpolates over a gap, shows no noise. A
    simulated IMU may never show any, and is not suspected."""
    is_stale = abs(force_step - increment[FORCE_STEP]) <= _SAME_STEP * force_step
    is_stale = is_stale and abs(rate_step - increment[RATE_STEP]) <= _SAME_STEP * rate_step
    if not increment[STALE]:
        gain = min(period / _HABIT_TIME, 1.0)
        increment[FRESHNESS] += gain * (1 - is_stale - increment[FRESHNESS])
    stale = min(increment[STALE] + period, _LONGEST_STALE)
    increment[STALE] = stale if is_stale and increment[FRESHNESS] > 0.7 else 0.0
    increment[FORCE_STEP], increment[RATE_STEP] = force_step, rate_step


@subroutine
def is_frozen(increment: Array) -> bool:
    """Whether every reading has stayed exactly the same for a while, as no live sensor's do."""
    return increment[STALE] >= _FROZEN and increment[FORCE_STEP] + increment[RATE_STEP] == 0


@kernel
def hold(increment: Array, dt: float, device: Array) -> None:
    """Extends the increment by `dt`, over which the latest sample still holds."""
    _integrate(increment, dt, triple(increment, FORCE), triple(increment, RATE), triple(device, 0))
    increment[AGE] += dt
    _state_noise(increment, increment[AGE], device)


@subroutine
def _state_noise(increment: Array, age: float, device: Array) -> None:
    """The longer one sample has to stand for the motion, the more of that is a guess."""
    blur = math.sqrt(1 + (age / _SMOOTH_TIME) ** 2)
    increment[ACCEL_NOISE], increment[GYRO_NOISE] = blur * device[3], blur * device[4]


@subroutine
def _integrate(increment: Array, dt: float, force: Triple, rate: Triple, lever: Triple) -> None:
    """Adds the motion from the increment's latest sample to this one."""
    start, last_rate = triple(increment, TURN), triple(increment, RATE)
    half_turn = scaled(0.25 * dt, added(last_rate, 1.0, rate))
    midway = compose(start, half_turn)
    turn = compose(midway, half_turn)
    push = rotate(midway, scaled(0.5 * dt, added(triple(increment, FORCE), 1.0, force)))
    if lever[0] or lever[1] or lever[2]:  # what the IMU gains by swinging about the base
        push = added(push, -1.0, rotate(turn, cross(rate, lever)))
        push = added(push, 1.0, rotate(start, cross(last_rate, lever)))
    place(increment, TURN, turn)
    for i in range(3):
        increment[SHIFT + i] += (increment[PUSH + i] + 0.5 * push[i]) * dt
        increment[PUSH + i] += push[i]
    increment[SPAN] += dt


@subroutine
def mounting(x: Array) -> tuple[Triple, Triple, Triple]:
    """The IMU's axes in the base frame."""
    return axes((0.0, x[MOUNTING], x[MOUNTING + 1]))


@subroutine
def unbiased(x: Array, increment: Array, start: int, bias: int, span: float) -> Triple:
    """Three entries of `increment`, less `span` times their bias."""
    return added(triple(increment, start), -span, triple(x, bias))


@subroutine
def in_base(x: Array, increment: Array, start: int, bias: int) -> Triple:
    """A force or a rate of `increment`, without its bias and with the mounting undone."""
    return along(mounting(x), unbiased(x, increment, start, bias, 1.0))


@subroutine
def strapdown(x: Array, increment: Array, is_parked: bool) -> tuple[Triple, Triple]:
    """Moves the state in place. Returns the gain of velocity from the force, and the turn, both in
    the map. A parked base does not turn, whatever its gyro says."""
    dt, attitude = increment[SPAN], triple(x, ATTITUDE)
    base, imu = axes(attitude), mounting(x)
    push = along(imu, unbiased(x, increment, PUSH, ACCEL_BIAS, dt))
    gain = along(base, push)
    shift = along(base, along(imu, unbiased(x, increment, SHIFT, ACCEL_BIAS, 0.5 * dt * dt)))
    turn = along(base, along(imu, unbiased(x, increment, TURN, GYRO_BIAS, dt)))
    if is_parked:
        turn = turn[0], turn[1], 0.0
    for i in range(3):
        x[POSITION + i] += x[VELOCITY + i] * dt + shift[i]
        x[VELOCITY + i] += gain[i]
    x[POSITION + 2] -= 0.5 * GRAVITY * dt * dt
    x[VELOCITY + 2] -= GRAVITY * dt
    place(x, ATTITUDE, compose(turn, attitude))
    # The rate is the step's mean carried on to its end, which is less noisy than one sample.
    spin = x[YAW_ACCELERATION]
    mean = dot(base[2], turn) / dt if dt else x[YAW_RATE]
    spin += (mean - x[YAW_RATE] - 0.5 * dt * spin) / (dt + _SMOOTH_TIME)
    x[YAW_RATE], x[YAW_ACCELERATION] = mean + 0.5 * dt * spin, spin
    for i in range(2):
        x[ACCELERATION + i] += (gain[i] - dt * x[ACCELERATION + i]) / (dt + _SMOOTH_TIME)
    return gain, turn


@subroutine
def strapdown_step(
    x: Array,
    F: Array,
    Q: Array,
    increment: Array,
    quiet: tuple[float, float],
    acceleration: float,
    is_parked: bool,
) -> None:
    """`strapdown`, and F and Q. `quiet` multiplies the stated noises of force and rate. In a jolt,
    the IMU may ring or clip."""
    dt, base, imu = increment[SPAN], axes(triple(x, ATTITUDE)), mounting(x)
    gain, turn = strapdown(x, increment, is_parked)
    for j, axis in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        by_bias = scaled(-dt, along(base, imu[j]))
        _put(F, VELOCITY, ATTITUDE + j, cross(axis, gain))
        _put(F, VELOCITY, ACCEL_BIAS + j, by_bias)
        _put(F, ATTITUDE, GYRO_BIAS + j, by_bias)
    for j in range(2):
        _put(F, VELOCITY, MOUNTING + j, cross(base[1 + j], gain))
        _put(F, ATTITUDE, MOUNTING + j, cross(base[1 + j], turn))
    # The scatter from sample to sample shows when there is more vibration than was stated.
    vibration = increment[FORCE_SCATTER] * increment[PERIOD]
    accel = max((quiet[0] * increment[ACCEL_NOISE]) ** 2, vibration)
    swift = (gain[0], gain[1], gain[2] - GRAVITY * dt)
    accel += dot(swift, swift) * (_ACCEL_SCALING / max(dt, 1e-9)) ** 2
    gyro = gyro_density(increment, quiet[1])
    gyro += dot(turn, turn) * (_GYRO_SCALING / max(dt, 1e-9)) ** 2
    doubt, sudden = jolt_of(increment, acceleration)
    accel += doubt * sudden
    for i in range(3):
        p, v = POSITION + i, VELOCITY + i
        for j in range(ATTITUDE, IMU_END):
            F[p, j] = 0.5 * dt * F[v, j]
        F[p, v] = dt
        Q[v, v] = accel * dt
        Q[p, v] = Q[v, p] = accel * dt * dt / 2
        Q[p, p] = accel * dt**3 / 3
        Q[ATTITUDE + i, ATTITUDE + i] = gyro * dt
    Q[YAW, YAW] += doubt * (increment[TURN + 2] - dt * increment[MEAN_RATE + 2]) ** 2
    if is_parked:
        Q[YAW, YAW] = 0.0
        for j in range(GYRO_BIAS, IMU_END):
            F[YAW, j] = 0.0
    F[YAW_RATE, YAW_RATE], F[YAW_RATE, GYRO_BIAS + 2] = 0.0, -1.0
    Q[YAW_RATE, YAW_RATE] = gyro / max(dt, _SHORTEST_MEAN)


@subroutine
def jolt_of(increment: Array, acceleration: float) -> tuple[float, float]:
    """How surely the increment holds a jolt, from 0 to 1, and that jolt's size as a noise density.
    A jolt is far beyond both the platform's usual `acceleration` and its usual vibration."""
    span = max(increment[SPAN], _SMOOTH_TIME)
    jolt = added(triple(increment, PUSH), -increment[SPAN], triple(increment, MEAN_FORCE))
    sudden = (jolt[0] ** 2 + jolt[1] ** 2) / span
    shock = (_SHOCK * acceleration) ** 2 + _RARE_BUMP**2 * increment[USUAL_VIBRATION]
    return min(sudden / (span * shock), 1.0) ** 2, sudden


@subroutine
def gyro_density(increment: Array, noise: float) -> float:
    """The variance that a second adds to an angle. `noise` multiplies the stated."""
    return max((noise * increment[GYRO_NOISE]) ** 2, increment[RATE_SCATTER] * increment[PERIOD])


@subroutine
def read_gyro(x: Array, F: Array, Q: Array, increment: Array, noise: float) -> None:
    """Sets the yaw rate to the gyro's mean, with F and Q. The base is taken to be level."""
    dt = max(increment[SPAN], 1e-9)
    x[YAW_RATE] = increment[TURN + 2] / dt - x[GYRO_BIAS + 2]
    F[YAW_RATE, YAW_RATE], F[YAW_RATE, GYRO_BIAS + 2] = 0.0, -1.0
    Q[YAW_RATE, YAW_RATE] = gyro_density(increment, noise) / max(dt, _SHORTEST_MEAN)


@subroutine
def _put(F: Array, row: int, column: int, values: Triple) -> None:
    F[row, column], F[row + 1, column], F[row + 2, column] = values


@subroutine
def level(
    x: Array, F: Array, Q: Array, increment: Array, acceleration: float, is_grounded: bool
) -> None:
    """Takes roll and pitch from gravity, in place, with F and Q. They are wrong by as much as the
    platform is accelerating, which may be by about `acceleration`. So one that `is_grounded` is
    taken to be more level than it feels."""
    force, yaw = in_base(x, increment, MEAN_FORCE, ACCEL_BIAS), yaw_of(triple(x, ATTITUDE))
    roll = math.atan2(force[1], force[2])
    pitch = math.atan2(-force[0], math.hypot(force[1], force[2]))
    felt = acceleration / GRAVITY
    share = is_grounded * felt**2 / (felt**2 + TILT_SIGMA**2)
    roll -= min(max(share * roll, -2 * felt), 2 * felt)
    pitch -= min(max(share * pitch, -2 * felt), 2 * felt)
    tilt = compose((0.0, pitch, 0.0), (roll, 0.0, 0.0))
    place(x, ATTITUDE, compose((0.0, 0.0, yaw), tilt))
    for i in (ATTITUDE, ATTITUDE + 1):
        F[i, i], Q[i, i] = 0.0, TILT_SIGMA**2 + felt**2
    # It is the IMU that was levelled: the base is off by the error of the mounting's pitch.
    F[ATTITUDE, MOUNTING], F[ATTITUDE + 1, MOUNTING] = math.sin(yaw), -math.cos(yaw)
