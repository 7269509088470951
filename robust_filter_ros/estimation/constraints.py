"""What the platform's nature says of its state, fused as measurements five times a second."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import Belief, Model, Reading
from robust_filter_ros.estimation.gaussian import absorb, project
from robust_filter_ros.estimation.motion import INERTIAL, REST_RATE
from robust_filter_ros.models import inertial
from robust_filter_ros.models.kinematic import (
    HEIGHT_SIGMA,
    MAX_SPEED,
    NO_SIDE_SLIP,
    RESTS,
    SIDE_SLIP_SIGMA,
)
from robust_filter_ros.models.rotation import dot, rotate, triple, yaw_of
from robust_filter_ros.models.state import (
    ATTITUDE,
    CLIMB,
    HEIGHT,
    SLIP,
    VELOCITY,
    YAW_RATE,
    ZERO,
    base_velocity,
    ground_velocity,
)
from robust_filter_ros.support.jit import Array, lean, routine, subroutine
from robust_filter_ros.support.linalg import gaussian_update

PERIOD = 0.19  # s
_SLIP_TIME, _HEIGHT_TIME = 0.1, 5.0  # s in which no side-slip and the usual height each count once
_SKIDDING = 2.0  # s/rad; further side-slip in a turn, in `side_slip_sigma`s
_HEAVING = 2.0  # the base's speed along its own z axis, in the same unit
_TAILS = 6.0  # degrees of freedom of Student's t
_FLAWLESS = 0.01  # the chance that a wrong IMU would seem to slip less than any sound one
_FLOOR_SIGMA = 0.1  # m
_REVERSING = 0.25  # 1/s; log-odds against reversing, when no wheels show it
_CREEPING, _USUAL_SPEED = 0.1, 0.7  # of `max_speed`
_HABIT_TIME = 30.0  # s
_FASTEST_CLIMB = 2.0  # m/s, of anything that stands on the ground

# Rest: every figure must be below its limit, and the rate below REST_RATE.
_REST_VIBRATION = 0.1  # m/s²
_REST_ACCELERATION = 0.1  # m/s²
_REST_SPEED = 0.2  # m/s; without this a smooth cruise would pass for rest
_UNKNOWN_SPEED = 0.7  # m/s of spread
_REST_SIGMA = 0.02  # m/s


@routine
def constrain(
    belief: Belief, model: Model, reading: Reading, increment: Array, density: Array
) -> None:
    """Corrects each hypothesis, and writes the log `density` that it gives to all this. The
    kinematic models hold most constraints by themselves."""
    whole, n = belief.whole[0], belief.P.shape[1]
    dt = reading.time - whole["constrained"]
    if dt >= PERIOD or (reading.steers and not reading.steered):
        whole["constrained"], dt = reading.time, min(max(dt, _SLIP_TIME), 1.0)
        room = (np.empty(4), np.empty((4, n)), np.empty(4), np.empty((3, 5, n)))
        slips = np.empty(whole["count"])
        for k in range(len(slips)):
            slips[k], density[k] = _constrain(belief, model, reading, increment, dt, room, k)
        _add_slips(belief.rows, slips, density)


@subroutine
def _add_slips(rows: np.ndarray, slips: Array, density: Array) -> None:
    """`slips` are log densities over the highest possible, and NaN for a hypothesis that leaves the
    IMU out. That one expects the IMU to slip as the others do, or now and then not at all."""
    judged, expected = 1e-300, 0.0
    for k in range(len(slips)):
        if not math.isnan(slips[k]):
            judged += rows[k]["weight"]
            expected += rows[k]["weight"] * math.exp(slips[k])
    neutral = math.log((1 - _FLAWLESS) * expected / judged + _FLAWLESS)
    for k in range(len(slips)):
        density[k] += neutral if math.isnan(slips[k]) else slips[k]


@lean
def _constrain(
    belief: Belief,
    model: Model,
    reading: Reading,
    increment: Array,
    dt: float,
    room: tuple[Array, Array, Array, Array],
    k: int,
) -> tuple[float, float]:
    """Returns the log densities of no side-slip, and of the rest."""
    x, P, row, (e, H, sigma, work) = belief.x[k], belief.P[k], belief.rows[k], room
    robot, prior, motion, total = model.robot[0], model.priors[0], model.motion, 0.0
    slip = math.nan
    slip_sigma = motion[SIDE_SLIP_SIGMA] * math.sqrt(_SLIP_TIME / min(dt, PERIOD))
    is_inertial, begins_to_steer = row["felt"] == INERTIAL, reading.steers and not reading.steered
    if motion[NO_SIDE_SLIP] and (is_inertial or begins_to_steer):  # arcs drop what is sideways
        # An accelerometer on a slope would teach a gyro a bias that nothing could correct.
        untaught = ZERO if robot["is_located"] or not is_inertial else inertial.GYRO_BIAS + 2
        _side_slip(x, e, H, sigma, slip_sigma, is_inertial)
        slip = math.log(math.tau * sigma[0] * sigma[1])
        slip += _fuse(x, P, e, H, sigma, 2, untaught, is_inertial, work)
    if motion[NO_SIDE_SLIP] and row["felt"] and not reading.steered:
        # At a steady speed an IMU cannot tell forward from reverse, but one is likelier.
        total -= _REVERSING * dt * (base_velocity(x, H)[0] < -_REST_SPEED)
    speed = math.hypot(x[SLIP], x[SLIP + 1]) if reading.steered else abs(ground_velocity(x))
    pace, whole = speed / motion[MAX_SPEED], belief.whole[0]
    # `max_speed` may be set too low, so it is believed as far as the platform has kept to it.
    whole["driven"] += dt * (k == 0 and _CREEPING < pace < _USUAL_SPEED)
    habit = 1.0 if reading.steered else min(whole["driven"] / _HABIT_TIME, 1.0) ** 2
    total -= habit * prior["speeding"] * dt * min(max(pace - _USUAL_SPEED, 0.0), 20.0)
    # Or else a wrong IMU could be excused by a dive, with the fixes' height to blame.
    diving = motion[RESTS] * max(abs(x[CLIMB]) - _FASTEST_CLIMB, 0.0)
    total -= prior["speeding"] * dt * min(diving, 20.0)
    may_rest = is_inertial and motion[RESTS] and (reading.is_still or not reading.steered)
    row["is_parked"] = may_rest and _seems_at_rest(x, P, increment, reading.steered > 0)
    if row["is_parked"]:
        m = _pin(x, e, H, sigma, 0, YAW_RATE, 0.0, 0.5 * REST_RATE)
        # A creeping robot feels just the same, so positions have the last word on velocity.
        for i in range(3 if reading.steered or not reading.is_placed else 0):
            m = _pin(x, e, H, sigma, m, VELOCITY + i, 0.0, _REST_SIGMA)
        _fuse(x, P, e, H, sigma, m, ZERO, False, work)
    if not math.isnan(robot["height"]):
        spread = motion[HEIGHT_SIGMA] * math.sqrt(_HEIGHT_TIME / dt)
        _pin(x, e, H, sigma, 0, HEIGHT, robot["height"], spread)
        total += _fuse(x, P, e, H, sigma, 1, ZERO, False, work)
    if x[HEIGHT] < robot["floor"]:
        total -= 0.5 * (robot["floor"] - x[HEIGHT]) ** 2 / (P[HEIGHT, HEIGHT] + _FLOOR_SIGMA**2)
        _pin(x, e, H, sigma, 0, HEIGHT, robot["floor"], _FLOOR_SIGMA)
        _fuse(x, P, e, H, sigma, 1, ZERO, False, work)
    row["yaw"] = yaw_of(triple(x, ATTITUDE))
    return slip, total


@subroutine
def _skid(x: Array) -> float:
    return math.hypot(1.0, _SKIDDING * x[YAW_RATE])


@subroutine
def _side_slip(x: Array, e: Array, H: Array, sigma: Array, spread: float, is_felt: bool) -> None:
    """Makes two channels say that the base moves neither sideways nor up. An IMU swings about the
    axle. In a turn the wheels skid, and on rough ground the body heaves."""
    H.fill(0.0)
    velocity = base_velocity(x, H)
    for m in range(2):
        e[m], sigma[m] = -velocity[m + 1], spread * (_HEAVING if m else _skid(x))
        for j in range(VELOCITY, ATTITUDE + 3):
            H[m, j] = H[m + 1, j]
    if is_felt:
        e[0] += x[inertial.AXLE] * x[YAW_RATE]
        H[0, inertial.AXLE] = -x[YAW_RATE]


@routine
def _fuse(
    x: Array,
    P: Array,
    e: Array,
    H: Array,
    sigma: Array,
    m: int,
    untaught: int,
    is_felt: bool,
    work: Array,
) -> float:
    """An update by the first m channels, under Student's t. Returns their log density."""
    C, D, M, w = work[0, :m], work[1, : m * (untaught != ZERO)], np.empty((m, m)), np.empty(m)
    project(P, H[:m], C, M)
    D.fill(0.0)
    for i in range(m):
        M[i, i] += sigma[i] ** 2
    for i in range(len(D)):
        D[i, untaught] = C[i, untaught]
    square, peak = gaussian_update(e[:m], w, M)
    trust = min((_TAILS + m) / (_TAILS + square), 1.0)
    for i in range(m):
        w[i] *= trust
        for j in range(m):
            M[i, j] *= trust
    absorb(x, P, C, w, M, D, is_felt, work[2])
    return peak - 0.5 * (_TAILS + m) * math.log1p(square / _TAILS)


@subroutine
def _pin(
    x: Array, e: Array, H: Array, sigma: Array, m: int, i: int, value: float, spread: float
) -> int:
    """Makes channel m say that x[i] is `value`. Returns the next channel."""
    H[m].fill(0.0)
    e[m], H[m, i], sigma[m] = value - x[i], 1.0, spread
    return m + 1


@subroutine
def _seems_at_rest(x: Array, P: Array, increment: Array, is_steered: bool) -> bool:
    speed = math.hypot(x[VELOCITY], x[VELOCITY + 1])
    if increment[inertial.VIBRATION] > _REST_VIBRATION**2 or speed > _REST_SPEED:
        return False
    variance = P[VELOCITY, VELOCITY] + P[VELOCITY + 1, VELOCITY + 1]
    if not is_steered and (variance > _UNKNOWN_SPEED**2 or speed**2 > 4 * variance + 0.05**2):
        return False  # a speed that is unknown, or known not to be zero, is not rest
    force = inertial.in_base(x, increment, inertial.MEAN_FORCE, inertial.ACCEL_BIAS)
    rate = inertial.in_base(x, increment, inertial.MEAN_RATE, inertial.GYRO_BIAS)
    force = rotate(triple(x, ATTITUDE), force)
    return math.hypot(force[0], force[1]) < _REST_ACCELERATION and dot(rate, rate) < REST_RATE**2
