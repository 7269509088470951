"""Moves each hypothesis by the best means that it trusts: the IMU, else wheels, else kinematics."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import NONE
from robust_filter_ros.estimation.propagation import find_drift, propagate, rest, stand, stir
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.tables import DECAY, STIR, Tables, condition, laws_of
from robust_filter_ros.models import inertial, kinematic
from robust_filter_ros.models.faults import SPEED, TURNING
from robust_filter_ros.models.inertial import GYRO_BIAS, IMU_END
from robust_filter_ros.models.kinematic import (
    ACCELERATION_NOISE,
    MAX_SPEED,
    NO_SIDE_SLIP,
    TURN_NOISE,
)
from robust_filter_ros.models.rotation import triple
from robust_filter_ros.models.state import (
    ATTITUDE,
    CLEAR_SPEED,
    MOVING,
    PACE,
    POSITION,
    TIME,
    VELOCITY,
    WALK,
    YAW_RATE,
    Layout,
)
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.support.in_place import shear
from robust_filter_ros.support.jit import Array, kernel, subroutine

IMU_TIMEOUT = 500_000_000  # ns of silence after which an IMU no longer drives
PLATFORM = 0  # the motion model is the first source
INERTIAL = SPEED | TURNING  # what a hypothesis has felt, if an IMU drives it
REST_RATE = 0.02  # rad/s
_LONGEST_STEP = 1.0  # s of a silence in which the platform's habits count
_PACE_TIME = 1.0  # s within which the velocity must change clearly, to show a latency
_CREEPING = 0.15  # of `max_speed`
_NO_SWERVE = (0.0, 0.0)


class Predictor:
    """Its methods change the snapshot that they are given."""

    def __init__(self, motion: Motion, layout: Layout, tables: Tables, priors: np.ndarray) -> None:
        self.motion = kinematic.packed(motion)
        usual = np.empty((2, layout.size))
        usual[DECAY], usual[STIR] = 1 / layout.nuisances[:, TIME], layout.nuisances[:, WALK] ** 2
        latencies = np.array(layout.latencies, np.int64)
        self._model = (
            self.motion,
            layout.nuisances,
            usual,
            latencies,
            tables.modes,
            tables.laws,
            priors,
        )

    @staticmethod
    def wait(now: Snapshot, stamp: int) -> None:
        """Lets time pass, and leaves the bank behind."""
        if imu := now.imu:
            if stamp - imu.stamp > IMU_TIMEOUT:
                now.imu = None
                now.increment.fill(0.0)
            elif stamp > now.stamp:
                inertial.hold(now.increment, 1e-9 * (stamp - now.stamp), imu.device)
        now.stamp = stamp

    def advance(
        self,
        now: Snapshot,
        stamp: int,
        speaker: tuple[int, int, float] = (NONE, 0, 0.0),
        swerve: tuple[float, float] = _NO_SWERVE,
    ) -> None:
        """Brings the bank to `stamp`. `speaker` is a source that is heard then, the stamp from
        which it counts as silent, and its scale."""
        self.wait(now, stamp)
        if bank := now.bank:
            dt = 1e-9 * (stamp - now.moved)
            _predict(
                bank.x,
                bank.P,
                bank.cross,
                bank.held,
                bank.rows,
                bank.count,
                bank.sources,
                stamp,
                dt,
                speaker,
                now.imu.source if now.imu else NONE,
                now.increment,
                now.loosening,
                swerve,
                now.pivot,
                *self._model,
            )
            now.loosening = 0.0 if dt else now.loosening
        else:
            now.increment[: inertial.FORCE] = 0.0
        now.moved, now.spread = stamp, None


@kernel
def _predict(
    x: Array,
    P: Array,
    cross: Array,
    held: np.ndarray,
    rows: np.ndarray,
    count: int,
    sources: np.ndarray,
    stamp: int,
    dt: float,
    speaker: tuple[int, int, float],
    imu: int,
    increment: Array,
    loosening: float,
    swerve: tuple[float, float],
    pivot: Array,
    motion: Array,
    nuisances: Array,
    usual: Array,
    latencies: np.ndarray,
    modes: np.ndarray,
    laws: Array,
    priors: np.ndarray,
) -> None:
    """Moves the bank on by `dt`, and uses up the increment."""
    n = x.shape[1]
    F, Q = np.empty((MOVING, MOVING if imu == NONE else IMU_END)), np.empty((MOVING, MOVING))
    drift, still, law, work = (
        np.empty((3, n)),
        np.empty((3, n)),
        usual.copy(),
        np.empty((MOVING, n)),
    )
    shock = priors[0]["shock"] * motion[ACCELERATION_NOISE]
    scaling = (priors[0]["accel_scaling"], priors[0]["gyro_scaling"], shock)
    rest(drift)
    rest(still)
    if imu != NONE:
        sources[imu]["expiry"] = stamp + IMU_TIMEOUT
    has_wheels = False
    for source in sources:
        has_wheels |= source["steers"] > 0 and stamp < source["expiry"]
    for k in range(count):
        row, state, covariance = rows[k], x[k], P[k]
        noise, _, ignored, _ = condition(held, k, modes, imu)
        felt = 0 if imu == NONE or ignored & TURNING else INERTIAL & ~ignored
        steered = steering(held, k, sources, modes, stamp)
        if felt != INERTIAL:
            for i in (VELOCITY, VELOCITY + 1):
                covariance[i, i] += swerve[0] ** 2 * (steered & SPEED > 0)
            covariance[YAW_RATE, YAW_RATE] += swerve[1] ** 2 * (steered & ~felt & TURNING > 0)
        if not dt:
            _keep_pace(state, covariance, cross, latencies, dt)
            continue
        agility, _, _, is_unbound = condition(held, k, modes, PLATFORM)
        if felt == TURNING or felt == INERTIAL != row["felt"]:
            stand(F, Q)
            if felt == INERTIAL:
                inertial.level(
                    state, F, Q, increment, motion[ACCELERATION_NOISE], motion[NO_SIDE_SLIP] > 0
                )
            else:
                inertial.read_gyro(state, F, Q, increment, noise)
            propagate(covariance, cross, F, Q, still, work)
        row["felt"], row["steered"] = felt, steered
        row["parked"] = felt == INERTIAL and row["parked"] > 0 and _is_steady(state, increment)

        stand(F, Q)
        if felt == INERTIAL:
            inertial.strapdown_step(state, F, Q, increment, noise, scaling, row["parked"] > 0)
        elif felt | steered:
            period = loosening if steered else dt
            _loosen(state, covariance, period, motion, agility, felt, steered)
            kinematic.steer(state, F, Q, dt, motion)
        else:
            before = triple(state, ATTITUDE)
            kinematic.coast(state, F, Q, covariance, dt, motion, agility)
            if pivot[0] or pivot[1] or pivot[2]:
                kinematic.about_point(before, state, F, Q, triple(pivot, 0))
        # Also when the wheels are not believed, or to ignore them would seem to smooth the ride.
        if felt != INERTIAL and (felt or has_wheels):
            kinematic.slide(state, Q, dt, motion, priors[0]["slide"])
        for i in range(n):
            law[DECAY, i], law[STIR, i] = usual[DECAY, i], usual[STIR, i]
        laws_of(held, k, modes, laws, sources, law)
        find_drift(drift, law, nuisances, covariance, dt)
        propagate(covariance, cross, F, Q, drift, work)
        stir(state, covariance, drift)
        _keep_pace(state, covariance, cross, latencies, dt)
        if row["parked"] and covariance[GYRO_BIAS + 2, GYRO_BIAS + 2]:
            covariance[GYRO_BIAS + 2, GYRO_BIAS + 2] += priors[0]["warming"] ** 2 * dt
        pace = math.hypot(state[VELOCITY], state[VELOCITY + 1]) / motion[MAX_SPEED]
        rarity = _rarity(pace, is_unbound, steered & SPEED > 0, priors)
        if felt and inertial.is_frozen(increment):
            rarity += priors[0]["staleness"]
        row["weight"] -= min(dt, _LONGEST_STEP) * rarity
    if speaker[0] != NONE:
        sources[speaker[0]]["expiry"], sources[speaker[0]]["scale"] = speaker[1], speaker[2]
    for i in range(inertial.FORCE):
        increment[i] = 0.0


@subroutine
def steering(held: np.ndarray, k: int, sources: np.ndarray, modes: np.ndarray, stamp: int) -> int:
    """Which of speed and turning hypothesis k has from wheels."""
    kinds = 0
    for source in range(len(sources)):
        if sources[source]["steers"] and stamp < sources[source]["expiry"]:
            kinds |= sources[source]["steers"] & ~condition(held, k, modes, source)[2]
    return kinds


@subroutine
def _rarity(pace: float, is_unbound: bool, is_measured: bool, priors: np.ndarray) -> float:
    """That the platform keeps to its habits counts as a measurement each second. This is minus the
    log of its likelihood, at a speed of `pace` times `max_speed`."""
    prior = priors[0]
    if is_unbound:  # then it would seldom drive within the limit
        return prior["speeding"] * (_CREEPING < pace < prior["usual_speed"])
    if is_measured:  # wheels are a better witness than a setting
        return 0.0
    return prior["speeding"] * min(max(pace - prior["usual_speed"], 0.0), 20.0)


@subroutine
def _keep_pace(x: Array, P: Array, cross: Array, latencies: np.ndarray, dt: float) -> None:
    """A fix shows p − latency × PACE, so only a change of pace can separate the two. One that is
    slow, or may only be a correction of the velocity, must not: the position's error follows it."""
    east, north = x[VELOCITY] - x[PACE], x[VELOCITY + 1] - x[PACE + 1]
    square = east * east + north * north
    is_large = square > CLEAR_SPEED**2
    is_clear = is_large and square > P[VELOCITY, VELOCITY] + P[VELOCITY + 1, VELOCITY + 1]
    share = 1.0 if is_large else min(dt / _PACE_TIME, 1.0)
    for i, change in ((0, share * east), (1, share * north)):
        x[PACE + i] += change
        if len(latencies) and not is_clear:
            shear(P, POSITION + i, latencies[0], change)
            for j in range(cross.shape[1]):
                cross[POSITION + i, j] += change * cross[latencies[0], j]


@subroutine
def _is_steady(x: Array, increment: Array) -> bool:
    return abs(inertial.in_base(x, increment, inertial.RATE, GYRO_BIAS)[2]) < REST_RATE


@subroutine
def _loosen(
    x: Array, P: Array, period: float, motion: Array, agility: float, felt: int, steered: int
) -> None:
    """Lets velocity and yaw rate change as much as they can before the next wheel message."""
    for i in (VELOCITY, VELOCITY + 1):
        P[i, i] += (agility * motion[ACCELERATION_NOISE]) ** 2 * period
    if not (felt | steered) & TURNING:
        kept = math.exp(-period / kinematic.TURN_TIME)
        x[YAW_RATE] *= kept
        for i in range(len(x)):
            P[YAW_RATE, i] *= kept
            P[i, YAW_RATE] *= kept
    if not felt:
        P[YAW_RATE, YAW_RATE] += motion[TURN_NOISE] ** 2 * period
