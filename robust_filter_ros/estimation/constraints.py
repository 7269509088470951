"""What the platform's nature says of its state, fused as measurements ten times a second."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import INERTIAL, PARKED, WEIGHT, Bank, condition
from robust_filter_ros.estimation.prediction import REST_RATE, SPEED
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.update import absorb, expect, score
from robust_filter_ros.models import inertial
from robust_filter_ros.models.kinematic import HEIGHT_SIGMA, NO_SIDE_SLIP, RESTS, SIDE_SLIP_SIGMA
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import dot, rotate, triple
from robust_filter_ros.models.state import ATTITUDE, HEIGHT, VELOCITY, YAW_RATE, base_velocity
from robust_filter_ros.numerics.jit import Array, kernel, subroutine
from robust_filter_ros.numerics.linalg import invert

PERIOD = 100_000_000  # ns
_HEIGHT_TIME = 5.0  # s; the height prior counts once in this time, however often it is fused
_FLOOR_SIGMA = 0.1  # m
_ALLOWANCE = 2.0  # squared sigmas of a constraint's residual that cost a hypothesis nothing

# Rest: every figure must be below its limit, and the rate below REST_RATE.
_REST_VIBRATION = 0.1  # m/s²
_REST_ACCELERATION = 0.1  # m/s²
_REST_SPEED = 0.2  # m/s; without this a smooth cruise would pass for rest
_UNKNOWN_SPEED = 0.7  # m/s of spread
_REST_SIGMA = 0.02  # m/s
_LOCATED = 1_200_000_000  # ns for which a position holds the velocity
_NO_HOLDS = np.zeros((0, 3))


class Constraints:
    """No side-slip, zero velocity at rest, and a usual `height` and a `floor` if there are any."""

    def __init__(self, motion: Array, modes: Array, height: float | None, floor: float) -> None:
        self._motion, self._modes, self._floor = motion, modes, floor
        self._height = math.nan if height is None else height
        self.bind_without_an_imu = height is not None or math.isfinite(floor)

    def apply(self, now: Snapshot, bank: Bank, begins_to_steer: bool) -> None:
        """Changes `bank` in place. The kinematic models hold most constraints by themselves."""
        now.spread = None
        _constrain(
            *bank,
            self._modes,
            self._motion,
            now.increment,
            min(1e-9 * (now.stamp - now.constrained), _HEIGHT_TIME),
            self._height,
            self._floor,
            now.steering(now.stamp),
            now.is_still,
            now.stamp - now.supported < _LOCATED,
            begins_to_steer,
            PRIORS.reversing,
            _NO_HOLDS,
        )


@kernel
def _constrain(
    x: Array,
    P: Array,
    carried: Array,
    table: Array,
    modes: Array,
    motion: Array,
    increment: Array,
    dt: float,
    height: float,
    floor: float,
    wheels: int,
    is_still: bool,
    is_located: bool,
    begins_to_steer: bool,
    reversing: float,
    no_holds: Array,
) -> None:
    e, H, sigma = np.empty(8), np.empty((8, x.shape[1])), np.empty(8)
    for k in range(len(x)):
        state, row, m = x[k], table[k], 0
        H.fill(0.0)
        is_steered = wheels >= 0 and not condition(row, modes, wheels)[1] & SPEED
        if motion[NO_SIDE_SLIP] and (row[INERTIAL] or begins_to_steer):
            velocity = base_velocity(state, H)
            for m in range(2):
                e[m], sigma[m] = -velocity[m + 1], motion[SIDE_SLIP_SIGMA]
                for j in range(VELOCITY, ATTITUDE + 3):
                    H[m, j], H[m + 1, j] = H[m + 1, j], 0.0
            m = 2
            if row[INERTIAL]:
                e[0] += state[inertial.AXLE] * state[YAW_RATE]
                H[0, inertial.AXLE] = -state[YAW_RATE]
            if velocity[0] < -_REST_SPEED and not is_steered:
                # At a steady speed an IMU cannot tell forward from reverse, but one is likelier.
                row[WEIGHT] -= reversing * dt
        may_rest = row[INERTIAL] and motion[RESTS] and (is_still or not is_steered)
        row[PARKED] = may_rest and _seems_at_rest(state, P[k], increment, is_steered)
        if row[PARKED]:
            m = _pin(state, e, H, sigma, m, YAW_RATE, 0.0, 0.5 * REST_RATE)
            # A creeping robot feels just the same, so positions have the last word on velocity.
            for i in range(3 if is_steered or not is_located else 0):
                m = _pin(state, e, H, sigma, m, VELOCITY + i, 0.0, _REST_SIGMA)
        if dt and not math.isnan(height):
            spread = motion[HEIGHT_SIGMA] * math.sqrt(_HEIGHT_TIME / dt)
            m = _pin(state, e, H, sigma, m, HEIGHT, height, spread)
        if state[HEIGHT] < floor:
            m = _pin(state, e, H, sigma, m, HEIGHT, floor, _FLOOR_SIGMA)
        if m:
            row[WEIGHT] += _fuse(state, P[k], carried[k], e[:m], H[:m], sigma, no_holds)


@subroutine
def _fuse(
    x: Array, P: Array, carried: Array, e: Array, H: Array, sigma: Array, holds: Array
) -> float:
    """A plain Kalman update. Returns what it does to the hypothesis's weight."""
    m = len(e)
    cross, U, R, w = np.empty(H.shape), np.empty((m, m)), np.zeros((m, m)), np.zeros(m)
    expect(P, H, cross, U)
    for i in range(m):
        R[i, i] = sigma[i] ** 2
    odds = score(e, U, R, 1, _ALLOWANCE)[0]
    for i in range(m):
        U[i, i] += R[i, i]
    M = invert(U)[0]
    for i in range(m):
        for j in range(m):
            w[i] += M[i, j] * e[j]
    absorb(x, P, carried, True, H, cross, w, M, holds, False)
    return odds


@subroutine
def _pin(
    x: Array, e: Array, H: Array, sigma: Array, m: int, i: int, value: float, spread: float
) -> int:
    """Makes channel m say that x[i] is `value`. Returns the next channel."""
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
