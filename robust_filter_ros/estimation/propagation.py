"""Carries one hypothesis's covariance through a step. The moving states' rows of the transition
are F; each other state only fades or integrates the next, which a *drift* describes."""

import math

from robust_filter_ros.estimation.tables import DECAY, STIR
from robust_filter_ros.models.state import CORE_SIZE, INTEGRATES_NEXT, MOVING
from robust_filter_ros.support.in_place import GAINED, KEPT, sandwich, transform
from robust_filter_ros.support.jit import Array, subroutine

STIRRED = 2  # the row of a drift after KEPT and GAINED: the variance that a state gains


@subroutine
def stand(F: Array, Q: Array) -> None:
    """Makes them the F and Q of a step that changes nothing."""
    F.fill(0.0)
    Q.fill(0.0)
    for i in range(MOVING):
        F[i, i] = 1.0


@subroutine
def rest(drift: Array) -> None:
    """The same for a drift."""
    drift.fill(0.0)
    drift[KEPT].fill(1.0)


@subroutine
def propagate(P: Array, cross: Array, F: Array, Q: Array, drift: Array, work: Array) -> None:
    """P ← T P Tᵀ + Q and cross ← T cross, in place."""
    if cross.shape[1]:
        transform(cross, F, drift, work)
    sandwich(P, F, drift, work)
    for i in range(MOVING):
        for j in range(MOVING):
            P[i, j] += Q[i, j]


@subroutine
def find_drift(drift: Array, law: Array, nuisances: Array, P: Array, dt: float) -> None:
    """The drift over `dt` of the sensors' states, which decay and are stirred as `law` says."""
    for i in range(CORE_SIZE, len(nuisances)):
        decay = law[DECAY, i]
        if not (law[STIR, i] or P[i, i]):  # the offset of a fault that it does not have
            drift[KEPT, i], drift[GAINED, i], drift[STIRRED, i] = 1.0, 0.0, 0.0
            continue
        lost = -math.expm1(-dt * decay) if decay else 0.0
        drift[KEPT, i] = 1 - lost
        drift[STIRRED, i] = law[STIR, i] * (0.5 * lost * (2 - lost) / decay if decay else dt)
        if nuisances[i, INTEGRATES_NEXT]:
            apart = abs(law[DECAY, i + 1] - decay)
            span = -math.expm1(-apart * dt) / apart if apart else dt
            drift[GAINED, i] = span * math.exp(-dt * min(decay, law[DECAY, i + 1]))


@subroutine
def stir(x: Array, P: Array, drift: Array) -> None:
    """Moves the sensors' own states in place, and adds their noise."""
    n = len(x)
    for i in range(CORE_SIZE, n):
        x[i] = drift[KEPT, i] * x[i] + drift[GAINED, i] * x[min(i + 1, n - 1)]
        variance, span = drift[STIRRED, i], drift[GAINED, i - 1]
        P[i, i] += variance
        if span:
            P[i - 1, i - 1] += variance * span * span / 3
            P[i - 1, i] += variance * span / 2
            P[i, i - 1] = P[i - 1, i]
