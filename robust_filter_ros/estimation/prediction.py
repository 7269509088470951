"""Moves each hypothesis by the best means that it trusts: the IMU, else wheels, else kinematics."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import (
    INERTIAL,
    MODES,
    OF_POSITION,
    PARKED,
    WALKS,
    WEIGHT,
    condition,
    has_mode,
    mode_table,
)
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
    INTEGRATES_NEXT,
    TIME,
    VELOCITY,
    WALK,
    YAW_RATE,
    Layout,
    correct,
)
from robust_filter_ros.numerics.in_place import add_product, mirror, transpose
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
            _stand(F, Q)
            inertial.level(state, F, Q, increment)
            _drift(drift, row, nuisances, modes, 0.0)
            propagate(covariance, vectors, F, Q, drift)
        row[INERTIAL], row[PARKED] = (
            is_inertial,
            is_inertial and _stays_parked(state, row, increment),
        )

        _stand(F, Q)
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
        _drift(drift, row, nuisances, modes, dt)
        propagate(covariance, vectors, F, Q, drift)
        _stir(state, covariance, drift)
        if row[PARKED] and covariance[GYRO_BIAS + 2, GYRO_BIAS + 2]:
            covariance[GYRO_BIAS + 2, GYRO_BIAS + 2] += priors[_WARMING] ** 2 * dt

        speed = math.sqrt(state[VELOCITY] ** 2 + state[VELOCITY + 1] ** 2)
        limit = priors[_BLIND_SPEED] * motion[MAX_SPEED]
        is_blind = not is_inertial and wheels == NONE and has_mode(row, modes, OF_POSITION)
        if is_blind and speed > limit and not is_unbound:
            _slow_down(state, covariance, speed, limit)
        speeding = (
            0.0 if is_unbound else priors[_SPEEDING] * max(speed / motion[MAX_SPEED] - 1, 0.0)
        )
        row[WEIGHT] -= min(dt, _LONGEST_AGEING) * (hazard + imu_hazard + speeding)
        for i in range(len(state)):
            vectors[i, 0] *= remembered
    for i in range(inertial.FORCE):
        increment[i] = 0.0


@subroutine
def _slow_down(x: Array, P: Array, speed: float, limit: float) -> None:
    """Moves the state to the likeliest one that is about as slow as `limit`. A hypothesis that
    blames its only sensor has its speed from that sensor, and would race on with it."""
    east, north, shift = x[VELOCITY] / speed, x[VELOCITY + 1] / speed, np.empty(len(x))
    for i in range(len(x)):
        shift[i] = east * P[VELOCITY, i] + north * P[VELOCITY + 1, i]
    gain = (limit - speed) / (
        east * shift[VELOCITY] + north * shift[VELOCITY + 1] + (0.1 * limit) ** 2
    )
    for i in range(len(x)):
        shift[i] *= gain
    correct(x, shift)


@subroutine
def _stays_parked(x: Array, row: Array, increment: Array) -> bool:
    if not row[PARKED]:
        return False
    return abs(inertial.in_base(x, increment, inertial.RATE, GYRO_BIAS)[2]) < REST_RATE


KEPT, GAINED, STIRRED = range(3)  # the rows of a drift


@subroutine
def _drift(drift: Array, row: Array, nuisances: Array, modes: Array, dt: float) -> None:
    """For each of the sensors' states, under the modes in force: the share of it that is kept over
    `dt`, the share of the next that it gains, and the variance that it gains."""
    n, next_decay = len(nuisances), 0.0
    drift.fill(0.0)
    for mode in range(len(modes)):
        for i in range(CORE_SIZE, n if row[MODES + mode] else 0):
            drift[KEPT, i] += modes[mode, WALKS + n + i]
            drift[STIRRED, i] += modes[mode, WALKS + i]
    for i in range(n - 1, CORE_SIZE - 1, -1):
        decay = drift[KEPT, i] + 1 / nuisances[i, TIME]
        lost = -math.expm1(-dt * decay) if decay else 0.0
        drift[KEPT, i] = 1 - lost
        drift[STIRRED, i] += nuisances[i, WALK] ** 2
        drift[STIRRED, i] *= 0.5 * lost * (2 - lost) / decay if decay else dt
        if nuisances[i, INTEGRATES_NEXT]:
            apart = abs(next_decay - decay)
            span = -math.expm1(-apart * dt) / apart if apart else dt
            drift[GAINED, i] = span * math.exp(-dt * min(decay, next_decay))
        next_decay = decay


@subroutine
def _stir(x: Array, P: Array, drift: Array) -> None:
    """Moves the sensors' own states in place, and adds their noise."""
    n = len(x)
    for i in range(CORE_SIZE, n):
        x[i] = drift[KEPT, i] * x[i] + drift[GAINED, i] * x[min(i + 1, n - 1)]
        variance, span = drift[STIRRED, i], drift[GAINED, i - 1]
        P[i, i] += variance
        P[i - 1, i - 1] += variance * span * span / 3
        P[i - 1, i] += variance * span / 2
        P[i, i - 1] = P[i - 1, i]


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


@subroutine
def _stand(F: Array, Q: Array) -> None:
    """Makes them the core's rows of F and Q for a step that changes nothing."""
    F.fill(0.0)
    Q.fill(0.0)
    for i in range(CORE_SIZE):
        F[i, i] = 1.0


@subroutine
def propagate(P: Array, carried: Array, F: Array, Q: Array, drift: Array) -> None:
    """P ← F P Fᵀ + Q and carried ← F carried, in place. Below the core, F is `drift`."""
    for i in range(CORE_SIZE):
        F[i, i] -= 1.0  # which leaves it mostly zeros
    _multiply(carried, F, drift)
    _multiply(P, F, drift)
    transpose(P)
    _multiply(P, F, drift)
    for i in range(CORE_SIZE):
        for j in range(CORE_SIZE):
            P[i, j] += Q[i, j]
    mirror(P)


@subroutine
def _multiply(A: Array, change: Array, drift: Array) -> None:
    n, width = A.shape
    add_product(A, 1.0, change, A[: change.shape[1]].copy())
    for i in range(CORE_SIZE, n):
        kept, gained, following = drift[KEPT, i], drift[GAINED, i], min(i + 1, n - 1)
        if gained:
            for j in range(width):
                A[i, j] = kept * A[i, j] + gained * A[following, j]
        elif kept != 1.0:
            for j in range(width):
                A[i, j] *= kept
