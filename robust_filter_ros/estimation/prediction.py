"""Moves each hypothesis by the best means that it trusts: the IMU, else wheels, else kinematics."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import (
    INERTIAL,
    MODES,
    PARKED,
    WALKS,
    WEIGHT,
    Bank,
    condition,
    mode_table,
)
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models import inertial, kinematic
from robust_filter_ros.models.faults import Registry
from robust_filter_ros.models.inertial import GYRO_BIAS, ImuSample
from robust_filter_ros.models.kinematic import ACCELERATION_NOISE, MAX_SPEED, TURN_NOISE
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import (
    ATTITUDE,
    CORE_SIZE,
    INTEGRATES_NEXT,
    TIME,
    VELOCITY,
    WALK,
    YAW_RATE,
    Layout,
)
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import symmetrise
from robust_filter_ros.schema.motion import Motion

IMU_TIMEOUT = 500_000_000  # ns of silence after which an IMU no longer drives
PLATFORM = 0  # the motion model is the first source
SPEED, TURNING = 1, 2  # the kinds of channel of a measurement that steers
REST_RATE = 0.02  # rad/s
_NONE = -1
_LONGEST_AGEING = 2.0  # s of a silence that count against a mode
_SPEEDING, _WARMING, _PULL_TIME = range(3)  # the priors that the kernel takes


class Predictor:
    """Its methods change the snapshot that they are given."""

    def __init__(self, motion: Motion, layout: Layout, registry: Registry) -> None:
        self.motion, self.modes = kinematic.packed(motion), mode_table(registry, layout.size)
        self._nuisances = layout.nuisances
        self._priors = np.array([PRIORS.speeding, PRIORS.warming, PRIORS.pull_time])

    @staticmethod
    def take(now: Snapshot, sample: ImuSample) -> None:
        """Adds a sample of the driving IMU. The bank stays behind until `advance`."""
        dt = 1e-9 * (sample.stamp - now.stamp)
        now.increment = inertial.with_sample(now.increment, dt, sample.value, sample.device)
        now.imu, now.stamp = sample, sample.stamp

    def advance(self, now: Snapshot, stamp: int, speaker: int = _NONE, gap: float = 0.0) -> None:
        """Brings the bank to `stamp`. It is a new one afterwards, which the caller may alter.

        A sensor's modes age only while it speaks, so `speaker` is the one that does, after `gap`.
        """
        imu = now.imu if now.imu and stamp - now.imu.stamp <= IMU_TIMEOUT else None
        increment = now.increment
        if imu and stamp > now.stamp:
            increment = inertial.held(increment, 1e-9 * (stamp - now.stamp), imu.device)
        if now.bank:
            dt, steering = 1e-9 * (stamp - now.moved), now.steering(stamp)
            now.bank = Bank(
                *_predict(
                    *now.bank,
                    dt,
                    speaker,
                    gap,
                    _NONE if imu is None else imu.source,
                    increment,
                    _NONE if steering is None else steering,
                    now.loosening,
                    now.pivot,
                    self.motion,
                    self._nuisances,
                    self.modes,
                    self._priors,
                )
            )
            now.loosening = 0.0 if dt else now.loosening
        if imu:
            now.increment = increment.copy()
            now.increment[: inertial.FORCE] = 0.0
        elif now.imu:
            now.imu, now.increment = None, np.zeros(inertial.INCREMENT_SIZE)
        now.stamp = now.moved = stamp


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
) -> tuple[Array, Array, Array, Array]:
    """The bank `dt` later. `imu` and `wheels` are the sources that are live."""
    x, P, carried, table = x.copy(), P.copy(), carried.copy(), table.copy()
    n = x.shape[1]
    for k in range(len(x)):
        row, state = table[k], x[k]
        row[WEIGHT] -= min(gap, _LONGEST_AGEING) * condition(row, modes, speaker)[3]
        if not dt:
            continue
        agility, _, is_unbound, hazard = condition(row, modes, PLATFORM)
        noise, ignored, _, imu_hazard = condition(row, modes, imu)
        is_inertial, unheeded = imu != _NONE and not ignored, condition(row, modes, wheels)[1]
        if is_inertial and not row[INERTIAL]:
            F, Q = _standing(n)
            inertial.level(state, F, Q, increment)
            _propagate(P[k], carried[k], F, Q, _drift(row, nuisances, modes, 0.0))
        F, Q = _standing(n)
        rate = (
            inertial.in_base(state, increment, inertial.RATE, GYRO_BIAS, 1.0)[2]
            if row[PARKED]
            else 0.0
        )
        row[INERTIAL], row[PARKED] = (
            is_inertial,
            is_inertial and row[PARKED] and abs(rate) < REST_RATE,
        )
        if is_inertial:
            inertial.strapdown_step(state, F, Q, increment, noise, row[PARKED] > 0)
        elif wheels != _NONE and unheeded != SPEED | TURNING:
            _loosen(state, P[k], loosening, motion, agility, unheeded)
            kinematic.steer(state, F, Q, dt, motion)
        else:
            before = state[ATTITUDE : ATTITUDE + 3].copy()
            kinematic.coast(state, F, Q, P[k], dt, motion, agility)
            if pivot[0] or pivot[1] or pivot[2]:
                kinematic.about_point(before, state, F, Q, pivot)
        drift = _drift(row, nuisances, modes, dt)
        _propagate(P[k], carried[k], F, Q, drift)
        _stir(state, P[k], drift)
        if row[PARKED] and P[k, GYRO_BIAS + 2, GYRO_BIAS + 2]:
            P[k, GYRO_BIAS + 2, GYRO_BIAS + 2] += priors[_WARMING] ** 2 * dt

        excess = math.hypot(state[VELOCITY], state[VELOCITY + 1]) / motion[MAX_SPEED] - 1
        speeding = 0.0 if is_unbound else priors[_SPEEDING] * max(excess, 0.0)
        row[WEIGHT] -= min(dt, _LONGEST_AGEING) * (hazard + imu_hazard + speeding)
        remembered = math.exp(-dt / priors[_PULL_TIME])
        for i in range(n):
            carried[k, i, 0] *= remembered
    return x, P, carried, table


_KEPT, _GAINED, _STIRRED = range(3)  # the rows of a drift


@kernel
def _drift(row: Array, nuisances: Array, modes: Array, dt: float) -> Array:
    """For each of the sensors' states, under the modes in force: the share of it that is kept over
    `dt`, the share of the next that it gains, and the variance that it gains."""
    n, next_decay = len(nuisances), 0.0
    drift = np.zeros((3, n))
    for mode in range(len(modes)):
        for i in range(CORE_SIZE, n if row[MODES + mode] else 0):
            drift[_KEPT, i] += modes[mode, WALKS + n + i]
            drift[_STIRRED, i] += modes[mode, WALKS + i]
    for i in range(n - 1, CORE_SIZE - 1, -1):
        decay = drift[_KEPT, i] + 1 / nuisances[i, TIME]
        lost = -math.expm1(-dt * decay) if decay else 0.0
        drift[_KEPT, i] = 1 - lost
        drift[_STIRRED, i] += nuisances[i, WALK] ** 2
        drift[_STIRRED, i] *= 0.5 * lost * (2 - lost) / decay if decay else dt
        if nuisances[i, INTEGRATES_NEXT]:
            apart = abs(next_decay - decay)
            span = -math.expm1(-apart * dt) / apart if apart else dt
            drift[_GAINED, i] = span * math.exp(-dt * min(decay, next_decay))
        next_decay = decay
    return drift


@kernel
def _stir(x: Array, P: Array, drift: Array) -> None:
    """Moves the sensors' own states in place, and adds their noise."""
    n = len(x)
    for i in range(CORE_SIZE, n):
        x[i] = drift[_KEPT, i] * x[i] + drift[_GAINED, i] * x[min(i + 1, n - 1)]
        variance, span = drift[_STIRRED, i], drift[_GAINED, i - 1]
        P[i, i] += variance
        P[i - 1, i - 1] += variance * span * span / 3
        P[i - 1, i] += variance * span / 2
        P[i, i - 1] = P[i - 1, i]


@kernel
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


@kernel
def _standing(n: int) -> tuple[Array, Array]:
    """The core's rows of F and Q for a step that changes nothing."""
    F = np.zeros((CORE_SIZE, n))
    for i in range(CORE_SIZE):
        F[i, i] = 1.0
    return F, np.zeros((CORE_SIZE, CORE_SIZE))


@kernel
def _propagate(P: Array, carried: Array, F: Array, Q: Array, drift: Array) -> None:
    """P ← F P Fᵀ + Q and carried ← F carried, in place. Below the core, F is `drift`."""
    _multiply(carried, F, drift)
    _multiply(P, F, drift)
    for i in range(len(P)):
        for j in range(i):
            P[i, j], P[j, i] = P[j, i], P[i, j]
    _multiply(P, F, drift)
    for i in range(CORE_SIZE):
        for j in range(CORE_SIZE):
            P[i, j] += Q[i, j]
    symmetrise(P)


@kernel
def _multiply(A: Array, F: Array, drift: Array) -> None:
    core, (n, width) = F @ A, A.shape
    for i in range(CORE_SIZE):
        for j in range(width):
            A[i, j] = core[i, j]
    for i in range(CORE_SIZE, n):
        kept, gained, following = drift[_KEPT, i], drift[_GAINED, i], min(i + 1, n - 1)
        if kept != 1.0 or gained:
            for j in range(width):
                A[i, j] = kept * A[i, j] + gained * A[following, j]
