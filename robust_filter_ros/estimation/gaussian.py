"""What can be done to one hypothesis's mean x and covariance P, in place."""

import math

import numpy as np

from robust_filter_ros.models.rotation import Triple, compose, place, rotate, scaled, triple
from robust_filter_ros.models.state import (
    ATTITUDE,
    MOVING,
    POSITION,
    VELOCITY,
    YAW,
    correct,
)
from robust_filter_ros.support.in_place import (
    KEPT,
    add_product,
    add_scaled,
    blend,
    downdate,
    sandwich,
    shear,
)
from robust_filter_ros.support.jit import Array, lean, routine, subroutine

STIRRED = 2  # the row of a drift after KEPT and GAINED: the variance that a state gains


@subroutine
def stand(F: Array, Q: Array) -> None:
    """Makes them the F and Q of a step that changes nothing."""
    F.fill(0.0)
    Q.fill(0.0)
    for i in range(MOVING):
        F[i, i] = 1.0


@routine
def no_drift(n: int) -> Array:
    """A *drift* says how each state beyond the moving ones fades, and integrates the next."""
    drift = np.zeros((3, n))
    drift[KEPT].fill(1.0)
    return drift


@lean
def propagate(P: Array, F: Array, Q: Array, drift: Array, work: Array) -> None:
    """P ← T P Tᵀ + Q, where the moving states' rows of T are F."""
    sandwich(P, F, drift, work)
    for i in range(MOVING):
        for j in range(MOVING):
            P[i, j] += Q[i, j]


@lean
def shrink(x: Array, P: Array, state: int, kept: float) -> None:
    """Multiplies a state by `kept`."""
    x[state] *= kept
    for j in range(len(P)):
        P[state, j] *= kept
        P[j, state] *= kept


@lean
def widen(x: Array, P: Array, state: int, variance: float) -> None:
    """A doubt of the yaw turns the velocity with it, so that no sensor of motion sees it."""
    P[state, state] += variance
    if state == YAW:
        east, north = -x[VELOCITY + 1], x[VELOCITY]
        for i, share in ((VELOCITY, east), (VELOCITY + 1, north)):
            P[i, VELOCITY] += variance * share * east
            P[i, VELOCITY + 1] += variance * share * north
            P[i, YAW] += variance * share
            P[YAW, i] += variance * share


@routine
def turn(x: Array, P: Array, angle: float, sigma: float, pivot: Triple, is_driven: bool) -> None:
    """Turns the base about `pivot`, and forgets all but `sigma` of its heading. If wheels or an
    IMU have driven it, its velocity turns too."""
    F, Q, J = np.empty((MOVING, MOVING)), np.empty((MOVING, MOVING)), np.zeros(MOVING)
    stand(F, Q)
    before, rotation = _by_yaw(x, pivot, is_driven, J), (0.0, 0.0, angle)
    for i in range(MOVING):
        F[i, YAW] -= J[i]
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(VELOCITY if is_driven else ATTITUDE, ATTITUDE + 1, 3):
        for j in range(MOVING):
            F[i, j], F[i + 1, j] = (
                cos * F[i, j] - sin * F[i + 1, j],
                sin * F[i, j] + cos * F[i + 1, j],
            )
    place(x, ATTITUDE, compose(rotation, triple(x, ATTITUDE)))
    if is_driven:
        place(x, VELOCITY, rotate(rotation, triple(x, VELOCITY)))
    after = _by_yaw(x, pivot, is_driven, J)
    for i in range(3):
        x[POSITION + i] += before[i] - after[i]
    for i in range(MOVING):
        for j in range(MOVING):
            Q[i, j] = sigma**2 * J[i] * J[j]
    propagate(P, F, Q, no_drift(len(P)), np.empty((MOVING, len(P))))


@subroutine
def _by_yaw(x: Array, lever: Triple, is_driven: bool, J: Array) -> Triple:
    """Writes how the state moves when the base turns about `lever`. Returns that, in the map."""
    arm = rotate(triple(x, ATTITUDE), lever)
    J[YAW], J[POSITION], J[POSITION + 1] = 1.0, arm[1], -arm[0]
    if is_driven:
        J[VELOCITY], J[VELOCITY + 1] = -x[VELOCITY + 1], x[VELOCITY]
    return arm


@lean
def merge(x: Array, P: Array, other: Array, covariance: Array, share: float, apart: Array) -> None:
    """Makes x and P the moments of a sum in which another Gaussian has this `share`. `apart` is for
    its own use."""
    for i in range(len(x)):
        apart[i] = other[i] - x[i]
    place(apart, ATTITUDE, compose(triple(other, ATTITUDE), scaled(-1.0, triple(x, ATTITUDE))))
    blend(P, covariance, share, apart)
    for i in range(len(x)):
        apart[i] *= share
    correct(x, apart)


@lean
def project(P: Array, H: Array, C: Array, U: Array) -> None:
    """Writes C = H P and U = H P Hᵀ."""
    m = len(H)
    C.fill(0.0)
    U.fill(0.0)
    add_product(C, 1.0, H, P)
    add_product(U, 1.0, H, C.T)
    for i in range(m):
        U[i, i] = max(U[i, i], 0.0)
        for j in range(i):
            U[j, i] = U[i, j]


@lean
def absorb(
    x: Array, P: Array, C: Array, w: Array, M: Array, D: Array, is_felt: bool, work: Array
) -> None:
    """x += Cᵀ w and P −= Cᵀ M C. D is the part of C that is held back, or has no rows. The
    covariance is then Joseph's for the gain (C − D)ᵀ M, which comes to adding Dᵀ M D."""
    m, has_informed = len(C), True
    gain, delta = work[:m], work[m]
    gain.fill(0.0)
    add_product(gain, 1.0, M, C)
    downdate(P, C, gain)
    delta.fill(0.0)
    for i in range(m):
        add_scaled(delta, w[i], C[i])
    if len(D):
        for i in range(m):
            add_scaled(delta, -w[i], D[i])
        for i in range(m):  # a doubt widens P, and holding that back could make P indefinite
            has_informed &= M[i, i] >= 0
        gain.fill(0.0)
        add_product(gain, -1.0 * has_informed, M, D)
        downdate(P, D, gain)
    correct(x, delta)
    if is_felt:
        # An error of heading turns the velocity with it. That must go on holding for the corrected
        # velocity, or the next constraint would seem to show the heading.
        shear(P, VELOCITY, YAW, -delta[VELOCITY + 1])
        shear(P, VELOCITY + 1, YAW, delta[VELOCITY])


@lean
def spare(P: Array, C: Array, states: np.ndarray, D: Array, rest: Array) -> None:
    """Writes the part of C that comes by way of some states, D = C[:, s] P[s, s]⁻¹ P[s]. To hold
    back only the wheels' scale itself would still stretch the path that was driven by it."""
    D.fill(0.0)
    for a in range(len(states)):  # `rest` gets each one's row of P, given those before it
        state = states[a]
        rest[a].fill(0.0)
        add_scaled(rest[a], 1.0, P[state])
        for b in range(a):
            add_scaled(rest[a], -rest[b, state] / rest[b, states[b]], rest[b])
        if not rest[a, state] > 1e-9 * P[state, state]:  # it is known, or follows from those
            rest[a].fill(0.0)
            rest[a, state] = 1.0
            continue
        for i in range(len(C)):
            add_scaled(D[i], (C[i, state] - D[i, state]) / rest[a, state], rest[a])
