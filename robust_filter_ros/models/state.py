"""The state vector. Attitude is a rotation vector, and its error is a small rotation about the
map's axes, R = exp(δ) R̂."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.rotation import (
    Triple,
    axes,
    compose,
    cross,
    dot,
    place,
    rotate,
    triple,
)
from robust_filter_ros.support.jit import Array, kernel, subroutine

POSITION, VELOCITY, ATTITUDE = 0, 3, 6  # of the base, in the map; three entries each
HEIGHT, CLIMB, YAW, YAW_RATE = 2, 5, 8, 9
MOVING = 10  # the states so far, which the motion models move
SLIP = 10  # three entries: a further velocity in the map, which no sensor of motion sees
ZERO = 13  # always exactly zero; it stands in for a calibration that is not learnt
CORE_SIZE = 14  # the sensors' own states follow

# After the states come notes, which have no variance, and are counted from the end.
ACCELERATION, YAW_ACCELERATION = -7, -5  # as the motion model last saw them; east, north; about z
# The velocity east and north when it last clearly changed. A latency shows only by such a change:
# its Jacobian is taken there, or the noise of the velocity would be learnt as a latency.
PACE = -4
PULL = -2  # east and north: how far the sensors of position have lately moved the pose
NOTES = 7  # before these come the learnt variances of white noise, over the stated ones

TILT_SIGMA = 0.1  # rad, of a roll or pitch that is assumed, or levelled while accelerating
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # of an angle spread evenly round the circle


class Nuisance(NamedTuple):
    """A sensor's own state, such as a bias or a clock: ẋ = −x / time + noise."""

    sigma: float  # at start
    walk: float = 0.0  # noise density
    time: float = math.inf
    integrates_next: bool = False  # ẋ also holds the following state
    is_calibration: bool = False
    is_latency: bool = False  # of a sensor of position
    is_misalignment: bool = False  # a compass's steady error


# The columns of `Layout.nuisances`.
SIGMA, WALK, TIME, INTEGRATES_NEXT, IS_CALIBRATION, IS_LATENCY, IS_MISALIGNMENT = range(7)


class Layout:
    """Hands out places in the state vector."""

    def __init__(self) -> None:
        self.nuisances = np.array([Nuisance(0.0)] * CORE_SIZE)  # a row for each state
        self.whites: list[tuple[float, float]] = []  # the bounds of each learnt noise
        self.remembered: dict[int, tuple[float, float]] = {}  # means and variances, by state

    def reserve(self, states: Sequence[Nuisance]) -> int:
        """Appends `states`, and returns the index of the first."""
        start = self.size
        self.nuisances = np.vstack([self.nuisances, *states])
        return start

    def reserve_white(self, least: float, most: float) -> int:
        """Adds a note for a noise's variance over the stated one, and returns its index."""
        self.whites.append((least, most))
        return -NOTES - len(self.whites)

    @property
    def size(self) -> int:
        return len(self.nuisances)

    def blank(self) -> Array:
        """States and notes, with nothing learnt."""
        return np.r_[np.zeros(self.size), np.ones(len(self.whites)), np.zeros(NOTES)]


@subroutine
def correct(x: Array, delta: Array) -> None:
    """Adds the error `delta` to the state `x`, in place."""
    attitude = compose(triple(delta, ATTITUDE), triple(x, ATTITUDE))
    for i in range(len(delta)):
        x[i] += delta[i]
    place(x, ATTITUDE, attitude)


@kernel
def correct_each(states: Array, deltas: Array) -> None:
    for k in range(len(states)):
        correct(states[k], deltas[k])


def plus(x: Array, delta: Array) -> Array:
    """The state `x` corrected by the error `delta`."""
    result = x.copy()
    correct(result, delta)
    return result


def minus(x: Array, origin: Array) -> Array:
    """The error that `plus` takes from `origin` to `x`."""
    delta = x - origin
    attitude = slice(ATTITUDE, ATTITUDE + 3)
    delta[attitude] = compose(x[attitude], -origin[attitude])
    return delta


@subroutine
def ground_velocity(x: Array) -> complex:
    """East and north, with the slip."""
    return complex(x[VELOCITY] + x[SLIP], x[VELOCITY + 1] + x[SLIP + 1])


@subroutine
def pull_of(x: Array) -> complex:
    return complex(x[PULL], x[PULL + 1])


@subroutine
def point_on_base(x: Array, lever: Triple, latency: int, J: Array) -> Triple:
    """Where a point fixed to the base was in the map, `x[latency]` seconds ago. Writes the
    Jacobian into the first three rows of J."""
    point, ago, rate = rotate(triple(x, ATTITUDE), lever), x[latency], x[YAW_RATE]
    # Plane vectors as complex numbers: a product turns one, and 1j is the derivative of a turn.
    half_turn = complex(math.cos(0.5 * rate * ago), -math.sin(0.5 * rate * ago))
    velocity, back = ground_velocity(x), half_turn * half_turn
    arm, step = complex(point[0], point[1]) * back, -ago * half_turn
    pace = complex(x[PACE], x[PACE + 1])
    for column, change in (
        (POSITION, 1 + 0j),
        (POSITION + 1, 1j),
        (VELOCITY, step),
        (VELOCITY + 1, 1j * step),
        (SLIP, step),
        (SLIP + 1, 1j * step),
        (ATTITUDE, -1j * point[2] * back),
        (ATTITUDE + 1, point[2] * back),
        (YAW, 1j * arm),
        (YAW_RATE, -1j * ago * (arm + 0.5 * step * velocity)),
        (latency, -half_turn * pace - 1j * rate * (arm + 0.5 * step * pace)),
    ):
        J[0, column], J[1, column] = change.real, change.imag
    # The height teaches no latency, since a climb that is false would teach a false one.
    J[2, HEIGHT], J[2, CLIMB], J[2, latency] = 1.0, -ago, 0.0
    J[2, ATTITUDE], J[2, ATTITUDE + 1] = point[1], -point[0]
    moved = complex(x[POSITION], x[POSITION + 1]) + arm + step * velocity
    return moved.real, moved.imag, x[HEIGHT] + point[2] - ago * x[CLIMB]


@subroutine
def base_velocity(x: Array, J: Array) -> Triple:
    """The velocity in the base frame. Writes the Jacobian into the first three rows of J."""
    base, velocity = axes(triple(x, ATTITUDE)), triple(x, VELOCITY)
    for i in range(3):
        place(J[i], VELOCITY, base[i])
        place(J[i], ATTITUDE, cross(base[i], velocity))
    return dot(base[0], velocity), dot(base[1], velocity), dot(base[2], velocity)


@subroutine
def point_velocity(x: Array, lever: Triple, latency: int, age: float, J: Array) -> Triple:
    """How fast a point fixed to the base moved in the map, `x[latency] + age` seconds ago. Writes
    the Jacobian into J."""
    arm, rate, ago = rotate(triple(x, ATTITUDE), lever), x[YAW_RATE], x[latency] + age
    swing, push = 1j * complex(arm[0], arm[1]), complex(x[ACCELERATION], x[ACCELERATION + 1])
    for column, change in (
        (VELOCITY, 1 + 0j),
        (VELOCITY + 1, 1j),
        (SLIP, 1 + 0j),
        (SLIP + 1, 1j),
        (ATTITUDE, rate * arm[2] + 0j),
        (ATTITUDE + 1, 1j * rate * arm[2]),
        (YAW, 1j * rate * swing),
        (YAW_RATE, swing),
        (latency, -push),
    ):
        J[0, column], J[1, column] = change.real, change.imag
    J[2, CLIMB] = J[2, SLIP + 2] = 1.0
    velocity = ground_velocity(x) + rate * swing - ago * push
    return velocity.real, velocity.imag, x[CLIMB] + x[SLIP + 2]
