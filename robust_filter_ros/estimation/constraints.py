"""What the platform's nature says of its state, fused as measurements ten times a second."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import log_sum
from robust_filter_ros.estimation.likelihood import log_density
from robust_filter_ros.estimation.prediction import INERTIAL, REST_RATE, steering
from robust_filter_ros.estimation.projection import expect
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.update import absorb, keep_heading_unseen
from robust_filter_ros.models import inertial
from robust_filter_ros.models.faults import SPEED
from robust_filter_ros.models.kinematic import HEIGHT_SIGMA, NO_SIDE_SLIP, RESTS, SIDE_SLIP_SIGMA
from robust_filter_ros.models.rotation import dot, rotate, triple
from robust_filter_ros.models.state import ATTITUDE, HEIGHT, VELOCITY, YAW_RATE, base_velocity
from robust_filter_ros.support.jit import Array, kernel, subroutine
from robust_filter_ros.support.linalg import invert

PERIOD = (95_000_000, 125_000_000)  # ns, if the bank has just moved, and if it has not
_HEIGHT_TIME = 5.0  # s; the height prior counts once in this time, however often it is fused
_FLOOR_SIGMA = 0.1  # m
_FLAWLESS = 0.01  # the chance that a wrong IMU would seem to slip less than any sound one

# Rest: every figure must be below its limit, and the rate below REST_RATE.
_REST_VIBRATION = 0.1  # m/s²
_REST_ACCELERATION = 0.1  # m/s²
_REST_SPEED = 0.2  # m/s; without this a smooth cruise would pass for rest
_UNKNOWN_SPEED = 0.7  # m/s of spread
_REST_SIGMA = 0.02  # m/s
_LOCATED = 1_200_000_000  # ns for which a position holds the velocity


class Constraints:
    """No side-slip, zero velocity at rest, and a usual `height` and a `floor` if there are any."""

    def __init__(
        self,
        motion: Array,
        modes: np.ndarray,
        priors: np.ndarray,
        height: float | None,
        floor: float,
        unturned: Array,
    ) -> None:
        """`unturned` is 1 for the states that side-slip must not correct, and else 0."""
        usual = math.nan if height is None else height
        self._model = (modes, priors, motion, usual, floor, unturned)
        self.bind_without_an_imu = height is not None or math.isfinite(floor)

    def apply(self, now: Snapshot, begins_to_steer: bool) -> None:
        """Changes the bank in place. The kinematic models hold most constraints by themselves."""
        bank, now.spread = now.bank, None
        assert bank
        _constrain(
            bank.x,
            bank.P,
            bank.held,
            bank.rows,
            bank.count,
            bank.sources,
            *self._model,
            now.increment,
            now.stamp,
            min(1e-9 * (now.stamp - now.constrained), _HEIGHT_TIME),
            now.is_still,
            now.stamp - now.supported < _LOCATED,
            begins_to_steer,
        )


@kernel
def _constrain(
    x: Array,
    P: Array,
    held: np.ndarray,
    rows: np.ndarray,
    count: int,
    sources: np.ndarray,
    modes: np.ndarray,
    priors: np.ndarray,
    motion: Array,
    height: float,
    floor: float,
    unturned: Array,
    increment: Array,
    stamp: int,
    dt: float,
    is_still: bool,
    is_located: bool,
    begins_to_steer: bool,
) -> None:
    n = x.shape[1]
    e, H, sigma = np.empty(8), np.empty((8, n)), np.empty(8)
    work, kept = np.empty((3, 8, n)), np.zeros(n)
    is_judged, before, after, peak = np.zeros(count, np.bool_), -math.inf, -math.inf, 0.0
    for k in range(count):
        state, row = x[k], rows[k]
        is_inertial = row["felt"] == INERTIAL
        is_steered = steering(held, k, sources, modes, stamp) & SPEED > 0
        if motion[NO_SIDE_SLIP] and (is_inertial or begins_to_steer):
            _side_slip(state, e, H, sigma, motion[SIDE_SLIP_SIGMA])
            if is_inertial:
                _away_from_axle(state, e, H, sigma, priors)
            density, shortfall = _fuse(state, P[k], e, H, sigma, 2, priors, work, unturned)
            if is_inertial:
                keep_heading_unseen(P[k], work[2, 0])
            peak = density + shortfall if row["weight"] > before else peak
            before, after = log_sum(before, row["weight"]), log_sum(after, row["weight"] + density)
            row["weight"], is_judged[k] = row["weight"] + density, True
        if motion[NO_SIDE_SLIP] and row["felt"] and not is_steered:
            # At a steady speed an IMU cannot tell forward from reverse, but one is likelier.
            speed = base_velocity(state, H)[0]
            row["weight"] -= priors[0]["reversing"] * dt * (speed < -_REST_SPEED)
        m, may_rest = 0, is_inertial and motion[RESTS] and (is_still or not is_steered)
        row["parked"] = may_rest and _seems_at_rest(state, P[k], increment, is_steered)
        if row["parked"]:
            m = _pin(state, e, H, sigma, m, YAW_RATE, 0.0, 0.5 * REST_RATE)
            # A creeping robot feels just the same, so positions have the last word on velocity.
            for i in range(3 if is_steered or not is_located else 0):
                m = _pin(state, e, H, sigma, m, VELOCITY + i, 0.0, _REST_SIGMA)
            _fuse(state, P[k], e, H, sigma, m, priors, work, kept)
        if dt and not math.isnan(height):
            spread = motion[HEIGHT_SIGMA] * math.sqrt(_HEIGHT_TIME / dt)
            _pin(state, e, H, sigma, 0, HEIGHT, height, spread)
            row["weight"] += _fuse(state, P[k], e, H, sigma, 1, priors, work, kept)[0]
        if state[HEIGHT] < floor:
            _pin(state, e, H, sigma, 0, HEIGHT, floor, _FLOOR_SIGMA)
            row["weight"] -= _fuse(state, P[k], e, H, sigma, 1, priors, work, kept)[1]
    if before > -math.inf:
        # A hypothesis that leaves the IMU out expects it to slip as the others do, or not at all.
        neutral = log_sum(math.log(1 - _FLAWLESS) + after - before, math.log(_FLAWLESS) + peak)
        for k in range(count):
            rows[k]["weight"] += 0.0 if is_judged[k] else neutral


@subroutine
def _side_slip(x: Array, e: Array, H: Array, sigma: Array, spread: float) -> None:
    """Makes two channels say that the base moves neither sideways nor up."""
    H[:3].fill(0.0)
    velocity = base_velocity(x, H)
    for m in range(2):
        e[m], sigma[m] = -velocity[m + 1], spread
        for j in range(VELOCITY, ATTITUDE + 3):
            H[m, j] = H[m + 1, j]


@subroutine
def _away_from_axle(x: Array, e: Array, H: Array, sigma: Array, priors: np.ndarray) -> None:
    """An IMU swings about the axle. In a turn the wheels skid too, which moves the point that does
    not slip, and on rough ground the body heaves."""
    e[0] += x[inertial.AXLE] * x[YAW_RATE]
    H[0, inertial.AXLE] = -x[YAW_RATE]
    sigma[0] *= math.hypot(1.0, priors[0]["skidding"] * x[YAW_RATE])
    sigma[1] *= priors[0]["heaving"]


@subroutine
def _fuse(
    x: Array,
    P: Array,
    e: Array,
    H: Array,
    sigma: Array,
    m: int,
    priors: np.ndarray,
    work: Array,
    kept: Array,
) -> tuple[float, float]:
    """A plain Kalman update by the first m channels. Returns their `log_density`, and leaves
    the correction in work[2, 0]."""
    cross, S, w = work[0, :m], np.empty((m, m)), np.zeros(m)
    expect(P, H[:m], cross, S)
    for i in range(m):
        S[i, i] += sigma[i] ** 2
    M = invert(S)[0]
    for i in range(m):
        for j in range(m):
            w[i] += M[i, j] * e[j]
    absorb(x, P, cross, w, M, kept, work[1, :m], work[2, 0])
    return log_density(e, S, m, 1, 0.0, priors)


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
