"""Moves each hypothesis by the best means that it trusts: the IMU, else wheels, else kinematics."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import (
    INERTIAL,
    OF_POSITION,
    PARKED,
    WEIGHT,
    condition,
    has_mode,
    mode_table,
)
from robust_filter_ros.estimation.propagation import find_drift, propagate, stand, stir
from robust_filter_ros.estimation.snapshot import NONE, Snapshot
from robust_filter_ros.models import inertial, kinematic
from robust_filter_ros.models.faults import Registry
from robust_filter_ros.models.inertial import GYRO_BIAS, IMU_END
from robust_filter_ros.models.kinematic import ACCELERATION_NOISE, MAX_SPEED, TURN_NOISE
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import triple
from robust_filter_ros.models.state import (
    ATTITUDE,
    CORE_SIZE,
    VELOCITY,
    YAW_RATE,
    Layout,
    correct,
)
from robust_filter_ros.numerics.jit import Array, kernel, subroutine
from robust_filter_ros.schema.motion import Motion

IMU_TIMEOUT = 500_000_000  # ns of silence after which an IMU no longer drives
PLATFORM = 0  # the motion model is the first source
SPEED, TURNING = 1, 2  # the kinds of channel of a measurement that steers
REST_RATE = 0.02  # rad/s
_LONGEST_AGEING = 2.0  # s of a silence that count against a mode
_SPEEDING, _WARMING, _PULL_TIME, _BLIND_SPEED = range(4)  # the priors that the kernel takes


class Predictor:
    """Its methods change the snapshot that they are given."""

    def __init__(self, motion: Motion, layout: Layout, registry: Registry) -> None:
        self.motion, self.modes = kinematic.packed(motion), mode_table(registry, layout.size)
        self._nuisances = layout.nuisances
        self._priors = np.array(
            [PRIORS.speeding, PRIORS.warming, PRIORS.pull_time, PRIORS.blind_speed]
        )

    def advance(self, now: Snapshot, stamp: int, speaker: int = NONE, gap: float = 0.0) -> None:
        """Brings the bank to `stamp`.

        A sensor's modes age only while it speaks, so `speaker` is the one that does, after `gap`.
        """
        if imu := now.imu:
            if stamp - imu.stamp > IMU_TIMEOUT:
                imu = now.imu = None
                now.increment.fill(0.0)
            elif stamp > now.stamp:
                inertial.hold(now.increment, 1e-9 * (stamp - now.stamp), imu.device)
        if now.bank:
            x, P, carried, table = now.bank
            dt = 1e-9 * (stamp - now.moved)
            _predict(
                x,
                P,
                carried,
                table,
                dt,
                speaker,
                gap,
                imu.source if imu else NONE,
                now.increment,
                now.steering(stamp),
                now.loosening,
                now.pivot,
                self.motion,
                self._nuisances,
                self.modes,
                self._priors,
            )
            now.loosening = 0.0 if dt else now.loosening
        else:
            now.increment[: inertial.FORCE] = 0.0
        now.stamp = now.moved = stamp
        now.spread = None


@kernel
def _predict(
    x: Array,
    P: Array,
    carried: Array,
    table: Array,
    dt: float,
    speaker: int,
    gap: float,
    imu: int,
    increment: Array,
    wheels: int,
    loosening: float,
    pivot: Array,
    motion: Array,
    nuisances: Array,
    modes: Array,
    priors: Array,
) -> None:
    """Moves the bank on by `dt`, and uses up the increment. `imu` and `wheels` are live sources."""
    F = np.empty((CORE_SIZE, CORE_SIZE if imu == NONE else IMU_END))
    Q, drift = np.empty((CORE_SIZE, CORE_SIZE)), np.empty((3, x.shape[1]))
    remembered = math.exp(-dt / priors[_PULL_TIME])
    for k in range(len(x)):
        row, state, covariance, vectors = table[k], x[k], P[k], carried[k]
        row[WEIGHT] -= min(gap, _LONGEST_AGEING) * condition(row, modes, speaker)[3]
        if not dt:
            continue
        agility, _, is_unbound, hazard = condition(row, modes, PLATFORM)
        noise, ignored, _, imu_hazard = condition(row, modes, imu)
        is_inertial, unheeded = imu != NONE and not ignored, condition(row, modes, wheels)[1]
        if is_inertial and not row[INERTIAL]:
            stand(F, Q)
            inertial.level(state, F, Q, increment)
            find_drift(drift, row, nuisances, modes, 0.0)
            propagate(covariance, vectors, F, Q, drift)
        row[INERTIAL] = is_inertial
        row[PARKED] = is_inertial and _stays_parked(state, row, increment)

        stand(F, Q)
        if is_inertial:
            inertial.strapdown_step(state, F, Q, increment, noise, row[PARKED] > 0)
        elif wheels != NONE and unheeded != SPEED | TURNING:
            _loosen(state, covariance, loosening, motion, agility, unheeded)
            kinematic.steer(state, F, Q, dt, motion)
        else:
            before = triple(state, ATTITUDE)
            kinematic.coast(state, F, Q, covariance, dt, motion, agility)
            if pivot[0] or pivot[1] or pivot[2]:
                kinematic.about_point(before, state, F, Q, triple(pivot, 0))
        find_drift(drift, row, nuisances, modes, dt)
        propagate(covariance, vectors, F, Q, drift)
        stir(state, covariance, drift)
        if row[PARKED] and covariance[GYRO_BIAS + 2, GYRO_BIAS + 2]:
            covariance[GYRO_BIAS + 2, GYRO_BIAS + 2] += priors[_WARMING] ** 2 * dt

        if not is_unbound:
            is_blind = not is_inertial and wheels == NONE and has_mode(row, modes, OF_POSITION)
            hazard += _restrain(state, covariance, motion[MAX_SPEED], is_blind, priors)
        row[WEIGHT] -= min(dt, _LONGEST_AGEING) * (hazard + imu_hazard)
        for i in range(len(state)):
            vectors[i, 0] *= remembered
    for i in range(inertial.FORCE):
        increment[i] = 0.0


@subroutine
def _restrain(x: Array, P: Array, max_speed: float, is_blind: bool, priors: Array) -> float:
    """The log-odds that a hypothesis loses each second by speeding. One that blames its only sensor
    has its speed from that sensor, and would race on with it; so it is also slowed down."""
    speed, limit = (
        math.sqrt(x[VELOCITY] ** 2 + x[VELOCITY + 1] ** 2),
        priors[_BLIND_SPEED] * max_speed,
    )
    if is_blind and speed > limit:
        east, north, shift = x[VELOCITY] / speed, x[VELOCITY + 1] / speed, np.empty(len(x))
        for i in range(len(x)):
            shift[i] = east * P[VELOCITY, i] + north * P[VELOCITY + 1, i]
        variance = east * shift[VELOCITY] + north * shift[VELOCITY + 1] + (0.1 * limit) ** 2
        for i in range(len(x)):
            shift[i] *= (limit - speed) / variance
        correct(x, shift)
    return priors[_SPEEDING] * max(speed / max_speed - 1, 0.0)


@subroutine
def _stays_parked(x: Array, row: Array, increment: Array) -> bool:
    if not row[PARKED]:
        return False
    return abs(inertial.in_base(x, increment, inertial.RATE, GYRO_BIAS)[2]) < REST_RATE


@subroutine
def _loosen(x: Array, P: Array, period: float, motion: Array, agility: float, ignored: int) -> None:
    """Lets velocity and yaw rate change as much as they can before the next wheel message."""
    for i in (VELOCITY, VELOCITY + 1):
        P[i, i] += (agility * motion[ACCELERATION_NOISE]) ** 2 * period
    if ignored & TURNING:
        kept = math.exp(-period / kinematic.TURN_TIME)
        x[YAW_RATE] *= kept
        for i in range(len(x)):
            P[YAW_RATE, i] *= kept
            P[i, YAW_RATE] *= kept
    P[YAW_RATE, YAW_RATE] += motion[TURN_NOISE] ** 2 * period
