"""From the belief to the pose, the twist and their covariances."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import BASE_LADDER, Belief, Model, Reading
from robust_filter_ros.estimation.motion import INERTIAL
from robust_filter_ros.estimation.reduce import overlap
from robust_filter_ros.models import inertial
from robust_filter_ros.models.kinematic import MAX_SPEED
from robust_filter_ros.models.rotation import (
    added,
    axes,
    compose,
    dot,
    place,
    quaternion,
    triple,
    wrap,
    yaw_of,
)
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    IS_LATENCY,
    PACE,
    POSITION,
    SIGMA,
    SLIP,
    VELOCITY,
    YAW_RATE,
    ZERO,
    base_velocity,
    ground_velocity,
)
from robust_filter_ros.outputs import Estimate, make
from robust_filter_ros.support.in_place import add_product
from robust_filter_ros.support.jit import Array, kernel, routine, subroutine

Pose = tuple[float, float, float, float]  # x, y, z and yaw
NO_INCREMENT = np.zeros(inertial.INCREMENT_SIZE)

_UNSEEN_RATE_VARIANCE = 1.0  # (rad/s)², of roll and pitch rates without an IMU
_LEVEL = 3.0  # sigmas within which hypotheses count as being at one height
_FULL_SAY = 0.2  # of the leader's weight
_PUNCTUAL = 0.01  # s of latency that count as none
_GLIDE = 0.2  # the share of its motion by which a pose that no sensor locates is corrected
_EVIDENT_SLIP = 0.2, 0.15  # m/s, and a share of the speed, from which a slip is reported


@subroutine
def published(belief: Belief) -> Pose:
    x, shift = belief.x, belief.whole[0]["shift"]
    return (
        x[0, 0] + shift[0],
        x[0, 1] + shift[1],
        x[0, 2] + shift[2],
        belief.rows[0]["yaw"] + shift[3],
    )


@routine
def summarise(belief: Belief, model: Model, reading: Reading, before: Pose, dt: float) -> None:
    """The pose is the leader's, moved to the mean of the hypotheses that lie near it, among which
    a vague one has less say. Its covariance covers them all. `before` is the pose as it was
    predicted over the last `dt`."""
    x, P, rows, whole, robot = belief.x, belief.P, belief.rows, belief.whole[0], model.robot[0]
    shift, near, level, slipping = whole["shift"], 1e-300, 1e-300, 0.0
    shift.fill(0.0)
    for k in range(whole["count"]):
        weight = rows[k]["weight"] * overlap(x, P, 0, k) / (P[k, 0, 0] + P[k, 1, 1])
        near += weight
        for i in range(2):
            shift[i] += (x[k, i] - x[0, i] - shift[i]) * weight / near
        rise = x[k, HEIGHT] - x[0, HEIGHT]
        if rise**2 <= _LEVEL**2 * min(P[0, HEIGHT, HEIGHT], P[k, HEIGHT, HEIGHT]):
            level += weight
            shift[HEIGHT] += (rise - shift[HEIGHT]) * weight / level
        least = max(_EVIDENT_SLIP[0], _EVIDENT_SLIP[1] * abs(ground_velocity(x[k])))
        slipping += rows[k]["weight"] * (x[k, SLIP] ** 2 + x[k, SLIP + 1] ** 2 > least**2)
    belief.parts[BASE_LADDER]["fault"] = slipping
    if not robot["is_located"]:
        _glide(belief, model, before, dt)
    # A receiver's own velocity is no better a clock than its fixes are.
    early = reading.overrun if robot["is_reckoned"] else math.inf
    whole["clock"] = ZERO if robot["is_reckoned"] else robot["latency"]
    whole["lead"] = _lead(x[0], P[0], model.nuisances, early, model.priors[0]["punctual"])
    _pool(x, P, rows, whole, belief.spread[0])
    _spread_twist(x[0], P[0], rows[0]["felt"] == INERTIAL, belief.spread[1])
    if not math.isfinite(belief.spread.sum()):
        whole["lead"] = math.nan  # so that nothing is published


@subroutine
def _glide(belief: Belief, model: Model, before: Pose, dt: float) -> None:
    """With no sensor of position the pose must not jump, so a correction is spread over the motion
    that follows. Without an IMU, though, only the wheels' next reading tells how far it went."""
    x, shift, now = belief.x[0], belief.whole[0]["shift"], published(belief)
    most, is_felt = 1e-3 + _GLIDE * abs(ground_velocity(x)) * dt, belief.rows[0]["felt"] > 0
    most += model.motion[MAX_SPEED] * max(0.0 if is_felt else 0.03, dt - 0.2)
    step = added(now[:3], -1.0, before[:3])
    held = max(1 - most / (math.sqrt(dot(step, step)) + 1e-300), 0.0)
    for i in range(3):
        shift[i] -= held * step[i]
    if is_felt and not model.robot[0]["has_compass"]:
        turn, most = wrap(now[3] - before[3]), (0.01 + _GLIDE * abs(x[YAW_RATE])) * dt
        shift[3] = min(max(turn, -most), most) - turn


@subroutine
def _lead(x: Array, P: Array, nuisances: Array, early: float, usual: float) -> float:
    """Latencies are counted from the IMU's or the wheels' stamps. But no sensor is early, so if one
    seems to be, those are late. And as far as one may well be punctual, it is taken to be. One
    that is late by only `early` seconds counts as punctual. `usual` is the odds of that."""
    lead = -math.inf
    for i in range(len(nuisances)):
        if nuisances[i, IS_LATENCY]:
            sigma, late = math.sqrt(abs(P[i, i])) + _PUNCTUAL, max(x[i] - early, 0.0)
            # Savage and Dickey: the odds grow as the density at zero has. The ratio is squared,
            # since a sensor that is late at all is seldom late by only a few milliseconds.
            odds = (nuisances[i, SIGMA] / sigma) ** 2 * math.exp(-0.5 * (late / sigma) ** 2)
            lead = max(lead, late / (1 + usual * odds) - x[i])
    return lead if lead > -math.inf else 0.0


@subroutine
def _pool(x: Array, P: Array, rows: np.ndarray, whole: np.void, pooled: Array) -> None:
    """Writes the whole mixture's covariance about the published pose."""
    apart, shift = np.zeros(6), whole["shift"]
    pooled.fill(0.0)
    for k in range(whole["count"]):
        weight = rows[k]["weight"]
        for i in range(3):
            apart[i] = x[k, POSITION + i] - x[0, POSITION + i] - shift[i]
        apart[5] = wrap(rows[k]["yaw"] - rows[0]["yaw"] - shift[3])
        # An unlikely heading would swamp the variance of a good one, so it counts for less.
        say = math.sqrt(min(weight / rows[0]["weight"] / _FULL_SAY, 1.0))
        for i in range(6):
            for j in range(i + 1):
                share = weight * (say if i > 2 else 1.0) * (say if j > 2 else 1.0)
                at = (i + 3 * (i > 2), j + 3 * (j > 2))
                own = on_time(x[k], P[k], whole["clock"], at[0], at[1])
                pooled[i, j] += share * (own + apart[i] * apart[j])
    for i in range(6):
        for j in range(i):
            pooled[j, i] = pooled[i, j]


@subroutine
def on_time(x: Array, P: Array, latency: int, i: int, j: int) -> float:
    """P[i, j] of a pose that keeps the time of the fixes, and so has no doubt of their latency."""
    a, b = (x[PACE + i] if i < HEIGHT else 0.0), (x[PACE + j] if j < HEIGHT else 0.0)
    return P[i, j] - a * P[latency, j] - b * P[i, latency] + a * b * P[latency, latency]


@subroutine
def _spread_twist(x: Array, P: Array, is_felt: bool, covariance: Array) -> None:
    J, JP = np.zeros((3, SLIP + 3)), np.zeros((3, len(P)))
    base_velocity(x, J)
    for i in range(3):
        place(J[i], SLIP, triple(J[i], VELOCITY))
    add_product(JP, 1.0, J, P)
    covariance.fill(0.0)
    for i in range(3):
        for j in range(3):
            for b in range(VELOCITY, SLIP + 3):
                covariance[i, j] += JP[i, b] * J[j, b]
        covariance[i, 5] = covariance[5, i] = JP[i, YAW_RATE]
    covariance[5, 5] = P[YAW_RATE, YAW_RATE]
    covariance[3, 3] = covariance[4, 4] = covariance[5, 5] if is_felt else _UNSEEN_RATE_VARIANCE


def estimate_of(
    belief: Belief, stamp: int, increment: Array, ahead: float, is_flat: bool
) -> Estimate | None:
    """The published pose `ahead` seconds on, which is what `increment` spans. None if it is not
    finite."""
    pose, twist, spread = np.empty(7), np.empty(6), belief.spread.copy()
    if write_pose(belief.x, belief.rows, belief.whole, increment, ahead, is_flat, pose, twist):
        return make(Estimate, (stamp, pose, spread[0], twist, spread[1]))
    return None


@kernel
def write_pose(
    states: Array,
    rows: np.ndarray,
    whole: np.ndarray,
    increment: Array,
    ahead: float,
    is_flat: bool,
    pose: Array,
    twist: Array,
) -> bool:
    """Writes the published pose and twist `ahead` seconds on, which is what `increment` spans.
    Returns whether they are finite."""
    x, rate, lead, shift = states[0].copy(), (0.0, 0.0, 0.0), whole[0]["lead"], whole[0]["shift"]
    if rows[0]["felt"] == INERTIAL:
        if ahead:
            inertial.strapdown(x, increment, rows[0]["is_parked"] > 0)
            place(x, POSITION, added(triple(x, POSITION), ahead, triple(x, SLIP)))
        rate = inertial.in_base(x, increment, inertial.RATE, inertial.GYRO_BIAS)
        x[YAW_RATE] = 0.0 if rows[0]["is_parked"] else rate[2]
    else:
        lead += ahead
    base, velocity = axes(triple(x, ATTITUDE)), added(triple(x, VELOCITY), 1.0, triple(x, SLIP))
    attitude = compose((0.0, 0.0, lead * x[YAW_RATE] + shift[3]), triple(x, ATTITUDE))
    for i in range(3):
        pose[i], twist[i] = x[POSITION + i] + shift[i] + lead * velocity[i], dot(base[i], velocity)
    place(twist, 3, (rate[0], rate[1], x[YAW_RATE]))
    if is_flat:
        attitude = 0.0, 0.0, yaw_of(attitude)
        pose[2] = twist[2] = twist[3] = twist[4] = 0.0
    pose[3], pose[4], pose[5], pose[6] = quaternion(attitude)
    check = lead + pose[6]
    for i in range(6):
        check += pose[i] + twist[i]
    return math.isfinite(check)
