"""Predict: moves each hypothesis by the IMU if it heeds one, else by the wheels, else by the
platform's habits, and lets its errors fade."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import Belief, Model, Reading, wanders_like
from robust_filter_ros.estimation.gaussian import (
    STIRRED,
    no_drift,
    propagate,
    shrink,
    stand,
    widen,
)
from robust_filter_ros.models import inertial, kinematic
from robust_filter_ros.models.inertial import GYRO_BIAS, IMU_END
from robust_filter_ros.models.kinematic import (
    ACCELERATION_NOISE,
    NO_SIDE_SLIP,
    SIDE_SLIP_SIGMA,
    TURN_NOISE,
)
from robust_filter_ros.models.ladder import FADES, SPEED, TURNING, WALKS
from robust_filter_ros.models.rotation import triple, yaw_of
from robust_filter_ros.models.state import (
    ATTITUDE,
    CORE_SIZE,
    INTEGRATES_NEXT,
    MOVING,
    PACE,
    POSITION,
    PULL,
    SLIP,
    TIME,
    VELOCITY,
    WALK,
    YAW,
    YAW_RATE,
    ZERO,
)
from robust_filter_ros.support.in_place import GAINED, KEPT, add_scaled, shear
from robust_filter_ros.support.jit import Array, lean, routine, subroutine

INERTIAL = SPEED | TURNING  # what a hypothesis has felt, if an IMU drives it
REST_RATE = 0.02  # rad/s
_WARMING = 5e-4  # rad/s/√s; the random walk of a parked gyro's bias
_BRISK = 4.0  # times `acceleration_noise`
_PACE_TIME = 1.0  # s within which the velocity must change clearly, to show a latency
_CLEAR_SPEED = 0.25  # m/s; a smaller change of velocity may be noise
_UNDER_WAY = 0.3  # m/s or rad/s from which a base can lose its heading in full
_SHARPEST_TURN = 3.0  # rad/s of change, which any platform may manage
_LEAST_KEPT = 1e-30


class _Stride(NamedTuple):
    """What all hypotheses share of one prediction, and then room to work in."""

    dt: float
    usual: Array  # the drift of all but the errors
    fading: Array
    F: Array
    Q: Array
    drift: Array
    work: Array


@routine
def predict(belief: Belief, model: Model, reading: Reading, increment: Array) -> None:
    """Moves the belief to the reading's time. `increment` is what the IMU has felt since."""
    n, dt = belief.P.shape[1], reading.time - belief.whole[0]["time"]
    F, Q = np.empty((MOVING, IMU_END if reading.felt else CORE_SIZE)), np.empty((MOVING, MOVING))
    usual, fading = _usual_drift(model.nuisances, n, dt), _fading(model, dt)
    stride = _Stride(dt, usual, fading, F, Q, no_drift(n), np.empty((MOVING, n)))
    for k in range(belief.whole[0]["count"]):
        _predict(belief, model, reading, increment, stride, k)
    if reading.felt:  # a jolt may be a collision, so it brings the next faults of motion forward
        jolt = inertial.jolt_of(increment, model.motion[ACCELERATION_NOISE])[0]
        for c in range(len(model.ladders)):
            risk = model.ladders[c]["reckons"] * model.priors[0]["collision"]
            belief.parts[c]["dealt"] -= jolt * risk
    belief.whole[0]["time"] = reading.time
    belief.whole[0]["under_way"] += dt * under_way(belief.x[0])


@lean
def _predict(
    belief: Belief, model: Model, reading: Reading, increment: Array, stride: _Stride, k: int
) -> None:
    x, P, row, rungs = belief.x[k], belief.P[k], belief.rows[k], belief.rungs[k]
    motion, prior, robot = model.motion, model.priors[0], model.robot[0]
    dt, usual, fading, F, Q, drift, work = stride
    felt, steered, imu = int(reading.felt), int(reading.steered), robot["imu"]
    if imu >= 0 and rungs[imu] >= model.ladders[imu]["rungs"]:
        felt = 0
    if felt != INERTIAL and reading.steers:
        _swerve(P, reading, motion, prior["swerve"], felt)
    # How much the velocity may change in this step, and still show a latency.
    briskest = _moves_soundly(model, rungs) * _BRISK * motion[ACCELERATION_NOISE] * max(dt, 0.2)
    if not dt:
        _keep_pace(x, P, robot["latency"], dt, briskest)
        return
    if felt == TURNING or (felt == INERTIAL and row["felt"] != INERTIAL):
        _take_up_imu(x, P, F, Q, increment, motion, prior["quiet_gyro"], felt, work)
    is_parked = felt == INERTIAL and row["is_parked"] > 0 and _is_steady(x, increment)
    row["felt"], row["is_parked"] = felt, is_parked

    if felt == INERTIAL and not drives_ahead(model, reading):
        _take_up_slip(x, P)
    stand(F, Q)
    if felt == INERTIAL:
        quiet = prior["quiet_accel"], prior["quiet_gyro"]
        inertial.strapdown_step(x, F, Q, increment, quiet, motion[ACCELERATION_NOISE], is_parked)
    elif felt | steered:
        # Without the IMU, steady wheels must not seem much less likely than with it.
        calmed, period = int(reading.felt) & steered, reading.loosening if steered else dt
        speeding = prior["steadiness"] if calmed & SPEED else 1.0
        turning = prior["steadiness"] if calmed & TURNING else 1.0
        turning *= prior["steadiness"] if steered & TURNING else 1.0
        _loosen(x, P, period, motion, (speeding, turning), felt, steered)
        kinematic.steer(x, F, Q, dt, motion)
        kinematic.slide(x, Q, dt, prior["slide"] * motion[SIDE_SLIP_SIGMA])
    else:
        before, pivot = triple(x, ATTITUDE), triple(belief.whole[0]["pivot"], 0)
        kinematic.coast(x, F, Q, P, dt, motion)
        if pivot[0] or pivot[1] or pivot[2]:
            kinematic.about_point(before, x, F, Q, pivot)
    for line in range(len(drift)):
        drift[line].fill(0.0)
        add_scaled(drift[line], 1.0, usual[line])
    _fade(model.ladders, model.errors, belief.parts, rungs, fading, prior, dt, drift)
    slipping = _slip(x, F, Q, drift, dt, math.exp(-dt * reading.is_placed / prior["pull_time"]))
    propagate(P, F, Q, drift, work)
    _stir(x, P, drift, slipping)
    if felt:  # as a turn begins, the gyro's mean and the wheels' reading are of different instants
        P[YAW_RATE, YAW_RATE] += (0.5 * min(reading.turn_step, _SHARPEST_TURN)) ** 2
    _keep_pace(x, P, robot["latency"], dt, briskest)
    if is_parked and P[GYRO_BIAS + 2, GYRO_BIAS + 2]:
        P[GYRO_BIAS + 2, GYRO_BIAS + 2] += _WARMING**2 * dt
    row["yaw"] = yaw_of(triple(x, ATTITUDE))


@lean
def _take_up_slip(x: Array, P: Array) -> None:
    """With no wheels to hold it, the IMU's velocity could run away while a slip made up for it. So
    the velocity takes the slip over."""
    for i in range(3):
        if P[SLIP + i, SLIP + i]:
            x[VELOCITY + i] += x[SLIP + i]
            shear(P, VELOCITY + i, SLIP + i, 1.0)
            shrink(x, P, SLIP + i, 0.0)


@subroutine
def _usual_drift(nuisances: Array, n: int, dt: float) -> Array:
    """Of the biases, scales and clocks."""
    drift = no_drift(n)
    for i in range(CORE_SIZE, len(nuisances)):
        time, walk = nuisances[i, TIME], nuisances[i, WALK]
        lost = -math.expm1(-dt / time) if time < math.inf else 0.0
        drift[KEPT, i], drift[GAINED, i] = 1 - lost, nuisances[i, INTEGRATES_NEXT] * dt
        drift[STIRRED, i] = walk**2 * (0.5 * lost * (2 - lost) * time if lost else dt)
    return drift


@subroutine
def _fading(model: Model, dt: float) -> Array:
    """For each ladder, the share of an error that is kept on the lowest rung and on the others."""
    fading = np.empty((len(model.ladders), 2))
    for c in range(len(fading)):
        fading[c, 0] = max(math.exp(-dt / model.ladders[c]["lasts"]), _LEAST_KEPT)
        fading[c, 1] = max(math.exp(-dt / model.ladders[c]["fade"]), _LEAST_KEPT)
    return fading


@subroutine
def _fade(
    ladders: np.ndarray,
    errors: np.ndarray,
    parts: np.ndarray,
    rungs: np.ndarray,
    fading: Array,
    prior: np.void,
    dt: float,
    drift: Array,
) -> None:
    """Adds to `drift` what each error does on its rung. It keeps the rung's size as its spread, and
    the higher the rung, the more of its change comes by way of its rate, which lasts longer too."""
    for c in range(len(ladders)):
        ladder, rung = ladders[c], rungs[c]
        top, size = ladder["rungs"], parts[c]["sizes"][rung]
        height, course, steady = wanders_like(rung, top), 0.0, 0.0
        if errors[ladder["first"]]["has_rate"]:
            course = prior["course"] * prior["course_ratio"] ** height  # s
            steady = math.exp(-dt / course)
        # A steady error that holds wanders just as a sound sensor's does, if that wanders at all.
        is_calm = not rung or (not height and errors[ladder["first"]]["lasting"] > 0)
        time, kept = ladder["lasts"] if is_calm else ladder["fade"], fading[c, 1 - is_calm]
        for a in range(ladder["first"], ladder["last"]):
            error = errors[a]
            i, share = error["state"], error["lasting"] if is_calm else error["factor"]
            variance = (size * share) ** 2
            if error["habit"] == WALKS and rung and (rung < top or i == YAW):
                drift[STIRRED, i] += 2 * variance * dt / time
            if error["habit"] != FADES:
                continue
            smooth = error["has_rate"] * prior["smoothness"] ** height
            drift[KEPT, i] = 1.0 if rung >= top else kept
            drift[STIRRED, i] = variance * (1 - kept * kept) / (1 + smooth)
            if smooth:
                drift[GAINED, i] = course * (1 - steady) * math.sqrt(kept)
                drift[KEPT, i + 1], driven = steady, variance * smooth / (1 + smooth)
                drift[STIRRED, i + 1] = driven * (1 - steady * steady) / (time * course)


@subroutine
def _slip(x: Array, F: Array, Q: Array, drift: Array, dt: float, remembered: float) -> float:
    """Moves the position by the slip, with F and Q. Returns the seconds for which that counts."""
    kept = drift[KEPT, SLIP]
    span = dt if kept > 0.999 else dt * (kept - 1) / math.log(kept)
    for i in range(3):
        x[POSITION + i] += span * x[SLIP + i]
        F[POSITION + i, SLIP + i] = span
        Q[POSITION + i, POSITION + i] += drift[STIRRED, SLIP + i] * span * (2 * dt - 5 / 3 * span)
    for i in range(2):
        x[PULL + i] = remembered * x[PULL + i] + span * x[SLIP + i]
    return span


@subroutine
def _stir(x: Array, P: Array, drift: Array, slipping: float) -> None:
    """Moves the states beyond the moving ones, and adds their noise."""
    for i in range(MOVING, len(P)):
        x[i] = drift[KEPT, i] * x[i] + drift[GAINED, i] * x[i + 1]
        variance, span = drift[STIRRED, i], drift[GAINED, i - 1]
        P[i, i] += variance
        if span:
            P[i - 1, i - 1] += variance * span * span / 3
            P[i - 1, i] += variance * span / 2
            P[i, i - 1] = P[i - 1, i]
    for i in range(3):
        P[POSITION + i, SLIP + i] += drift[STIRRED, SLIP + i] * slipping / 2
        P[SLIP + i, POSITION + i] = P[POSITION + i, SLIP + i]
    if drift[STIRRED, YAW]:
        widen(x, P, YAW, drift[STIRRED, YAW] * under_way(x))


@subroutine
def drives_ahead(model: Model, reading: Reading) -> bool:
    """Whether wheels, or the platform's nature, tie its course to its heading."""
    return reading.steered > 0 or model.motion[NO_SIDE_SLIP] > 0


@subroutine
def under_way(x: Array) -> float:
    """From 0 for a base that stands, and so keeps its heading, to 1."""
    return min((x[VELOCITY] ** 2 + x[VELOCITY + 1] ** 2 + x[YAW_RATE] ** 2) / _UNDER_WAY**2, 1.0)


@routine
def _take_up_imu(
    x: Array,
    P: Array,
    F: Array,
    Q: Array,
    increment: Array,
    motion: Array,
    quiet: float,
    felt: int,
    work: Array,
) -> None:
    """Levels a hypothesis that begins to heed the IMU, or gives it the rate of a lone gyro."""
    stand(F, Q)
    if felt == INERTIAL:
        inertial.level(x, F, Q, increment, motion[ACCELERATION_NOISE], motion[NO_SIDE_SLIP] > 0)
    else:
        inertial.read_gyro(x, F, Q, increment, quiet)
    propagate(P, F, Q, no_drift(len(P)), work)


@subroutine
def _swerve(P: Array, reading: Reading, motion: Array, believed: float, felt: int) -> None:
    """With no IMU to say otherwise, a sharp turn or stop is believed, as far as it is possible."""
    for i in (VELOCITY, VELOCITY + 1):
        P[i, i] += min(reading.speed_step, believed * motion[ACCELERATION_NOISE]) ** 2
    if not felt:
        P[YAW_RATE, YAW_RATE] += min(reading.turn_step, _SHARPEST_TURN) ** 2


@subroutine
def _loosen(
    x: Array,
    P: Array,
    period: float,
    motion: Array,
    shares: tuple[float, float],
    felt: int,
    steered: int,
) -> None:
    """Lets velocity and yaw rate change as much as they usually do before the next wheel message.
    `_swerve` allows for more."""
    for i in (VELOCITY, VELOCITY + 1):
        P[i, i] += (shares[0] * motion[ACCELERATION_NOISE]) ** 2 * period
    if not (felt | steered) & TURNING:
        shrink(x, P, YAW_RATE, math.exp(-period / kinematic.TURN_TIME))
    if not felt:
        P[YAW_RATE, YAW_RATE] += (shares[1] * motion[TURN_NOISE]) ** 2 * period


@subroutine
def _moves_soundly(model: Model, rungs: np.ndarray) -> bool:
    """Whether a hypothesis finds no fault in the base, the wheels or the IMU."""
    is_sound = True
    for c in range(len(rungs)):
        is_sound &= not (rungs[c] and model.ladders[c]["reckons"])
    return is_sound


@subroutine
def _keep_pace(x: Array, P: Array, latency: int, dt: float, briskest: float) -> None:
    """A fix shows p − latency × PACE, so only a change of pace can separate the two. One that is
    slow, or may only be a correction or a fault, must not: the position's error follows it."""
    east, north = (x[VELOCITY] + x[SLIP] - x[PACE], x[VELOCITY + 1] + x[SLIP + 1] - x[PACE + 1])
    square = east * east + north * north
    is_large = square > _CLEAR_SPEED**2
    is_clear = is_large and square > P[VELOCITY, VELOCITY] + P[VELOCITY + 1, VELOCITY + 1]
    is_clear &= briskest > 0 and square < (_CLEAR_SPEED + briskest) ** 2
    share = 1.0 if is_large else min(dt / _PACE_TIME, 1.0)
    for i, change in ((0, share * east), (1, share * north)):
        x[PACE + i] += change
        if latency != ZERO and change and not is_clear:
            shear(P, POSITION + i, latency, change)


@subroutine
def _is_steady(x: Array, increment: Array) -> bool:
    return abs(inertial.in_base(x, increment, inertial.RATE, GYRO_BIAS)[2]) < REST_RATE
