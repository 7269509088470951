"""The state vector. It has the dimension of its covariance: attitude is a rotation vector, and its
error is a small rotation about the map's axes, R = exp(δ) R̂."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.rotation import compose, matrix, skew
from robust_filter_ros.numerics.jit import Array, kernel

POSITION, VELOCITY, ATTITUDE = 0, 3, 6  # of the base, in the map; three entries each
HEIGHT, CLIMB, YAW, YAW_RATE = 2, 5, 8, 9
CORE_SIZE = 10  # the sensors' own states follow
TILT_SIGMA = 0.1  # rad, of a roll or pitch that is assumed, or levelled while accelerating
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # of an angle spread evenly round the circle


class Nuisance(NamedTuple):
    """A sensor's own state, such as a bias or a clock: ẋ = −x / time + noise."""

    sigma: float  # at start
    walk: float  # noise density
    time: float = math.inf
    integrates_next: bool = False  # ẋ also holds the following state

    @staticmethod
    def stationary(sigma: float, time: float) -> "Nuisance":
        """A Gauss–Markov process that keeps its spread."""
        return Nuisance(sigma, sigma * math.sqrt(2 / time), time)


class Layout:
    """Hands out places in the state vector."""

    def __init__(self) -> None:
        self.nuisances = np.zeros((0, len(Nuisance._fields)))

    def reserve(self, states: Sequence[Nuisance]) -> int:
        """Appends `states`, and returns the index of the first."""
        start = self.size
        self.nuisances = np.vstack([self.nuisances, *states])
        return start

    @property
    def size(self) -> int:
        return CORE_SIZE + len(self.nuisances)


@kernel
def drift(x: Array, dt: float, nuisances: Array) -> tuple[Array, Array, Array]:
    """The moved state, F and Q after `dt`, with only the sensors' own states moved so far."""
    n = len(x)
    moved, F, Q = x.copy(), np.zeros((n, n)), np.zeros((n, n))
    for i in range(CORE_SIZE):
        F[i, i] = 1.0
    for i in range(n - 1, CORE_SIZE - 1, -1):
        walk, time = nuisances[i - CORE_SIZE, 1], nuisances[i - CORE_SIZE, 2]
        F[i, i] = math.exp(-dt / time)
        moved[i] = F[i, i] * x[i]
        Q[i, i] = walk**2 * (-0.5 * time * math.expm1(-2 * dt / time) if time < math.inf else dt)
        if nuisances[i - CORE_SIZE, 3]:
            F[i, i + 1] = dt
            moved[i] += dt * x[i + 1]
            Q[i, i] += Q[i + 1, i + 1] * dt * dt / 3
            Q[i, i + 1] = Q[i + 1, i] = Q[i + 1, i + 1] * dt / 2
    return moved, F, Q


@kernel
def plus(x: Array, delta: Array) -> Array:
    """The state `x` corrected by the error `delta`."""
    result = x + delta
    place(result, ATTITUDE, compose(delta[ATTITUDE : ATTITUDE + 3], x[ATTITUDE : ATTITUDE + 3]))
    return result


def minus(x: Array, origin: Array) -> Array:
    """The error that `plus` takes from `origin` to `x`."""
    delta = x - origin
    attitude = slice(ATTITUDE, ATTITUDE + 3)
    delta[attitude] = compose(x[attitude], -origin[attitude])
    return delta


@kernel
def point_on_base(x: Array, lever: Array) -> tuple[Array, Array]:
    """Where a point fixed to the base is in the map, and its Jacobian."""
    arm = matrix(x[ATTITUDE : ATTITUDE + 3]) @ lever
    J = np.zeros((3, len(x)))
    put(J, 0, ATTITUDE, skew(arm), -1.0)
    for i in range(3):
        J[i, POSITION + i] = 1.0
        arm[i] += x[POSITION + i]
    return arm, J


@kernel
def about_point(
    x: Array, moved: Array, F: Array, Q: Array, lever: Array
) -> tuple[Array, Array, Array]:
    """A step from `x` whose change of attitude swings the base round a point fixed to it.

    A guessed heading must not move the antenna, whose place is what was measured.
    """
    before = matrix(x[ATTITUDE : ATTITUDE + 3]) @ lever
    after = matrix(moved[ATTITUDE : ATTITUDE + 3]) @ lever
    swung, A, B = moved.copy(), np.zeros_like(F), np.zeros_like(F)
    for i in range(len(x)):
        A[i, i] = 1.0
    for i in range(3):
        swung[POSITION + i] += before[i] - after[i]
    put(A, POSITION, ATTITUDE, skew(after), 1.0)
    put(B, POSITION, ATTITUDE, skew(before), -1.0)
    return swung, A @ F + B, A @ Q @ A.T


@kernel
def base_velocity(x: Array) -> tuple[Array, Array]:
    """The velocity in the base frame, and its Jacobian."""
    to_base = matrix(x[ATTITUDE : ATTITUDE + 3]).T.copy()
    velocity = x[VELOCITY : VELOCITY + 3]
    J = np.zeros((3, len(x)))
    put(J, 0, VELOCITY, to_base, 1.0)
    put(J, 0, ATTITUDE, to_base @ skew(velocity), 1.0)
    return to_base @ velocity, J


# Numba takes seconds to compile an assignment to a slice; these two loops take none.
@kernel
def place(vector: Array, start: int, values: Array) -> None:
    """vector[start:…] = values"""
    for i in range(len(values)):
        vector[start + i] = values[i]


@kernel
def put(target: Array, row: int, column: int, block: Array, scale: float) -> None:
    """target[row:…, column:…] = scale × block"""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            target[row + i, column + j] = scale * block[i, j]
