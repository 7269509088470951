"""Carries one hypothesis's covariance through a step. The core's rows of the transition are F; each
of the sensors' own states only fades or integrates the next, which a *drift* describes."""

import math

from robust_filter_ros.estimation.bank import MODES, WALKS
from robust_filter_ros.models.state import CORE_SIZE, INTEGRATES_NEXT, TIME, WALK
from robust_filter_ros.numerics.in_place import add_product, mirror, transpose
from robust_filter_ros.numerics.jit import Array, subroutine

KEPT, GAINED, STIRRED = range(3)  # the rows of a drift


@subroutine
def stand(F: Array, Q: Array) -> None:
    """Makes them the core's rows of F and Q for a step that changes nothing."""
    F.fill(0.0)
    Q.fill(0.0)
    for i in range(CORE_SIZE):
        F[i, i] = 1.0


@subroutine
def propagate(P: Array, carried: Array, F: Array, Q: Array, drift: Array) -> None:
    """P ← F P Fᵀ + Q and carried ← F carried, in place. F is spoilt."""
    for i in range(CORE_SIZE):
        F[i, i] -= 1.0  # which leaves it mostly zeros
    _multiply(carried, F, drift)
    _multiply(P, F, drift)
    transpose(P)
    _multiply(P, F, drift)
    for i in range(CORE_SIZE):
        for j in range(CORE_SIZE):
            P[i, j] += Q[i, j]
    mirror(P)


@subroutine
def _multiply(A: Array, change: Array, drift: Array) -> None:
    n, width = A.shape
    add_product(A, 1.0, change, A[: change.shape[1]].copy())
    for i in range(CORE_SIZE, n):
        kept, gained, following = drift[KEPT, i], drift[GAINED, i], min(i + 1, n - 1)
        if gained:
            for j in range(width):
                A[i, j] = kept * A[i, j] + gained * A[following, j]
        elif kept != 1.0:
            for j in range(width):
                A[i, j] *= kept


@subroutine
def find_drift(drift: Array, row: Array, nuisances: Array, modes: Array, dt: float) -> None:
    """For each of the sensors' states, under the modes in force: the share of it that is kept over
    `dt`, the share of the next that it gains, and the variance that it gains."""
    n, next_decay = len(nuisances), 0.0
    drift.fill(0.0)
    for mode in range(len(modes)):
        for i in range(CORE_SIZE, n if row[MODES + mode] else 0):
            drift[KEPT, i] += modes[mode, WALKS + n + i]
            drift[STIRRED, i] += modes[mode, WALKS + i]
    for i in range(n - 1, CORE_SIZE - 1, -1):
        decay = drift[KEPT, i] + 1 / nuisances[i, TIME]
        lost = -math.expm1(-dt * decay) if decay else 0.0
        drift[KEPT, i] = 1 - lost
        drift[STIRRED, i] += nuisances[i, WALK] ** 2
        drift[STIRRED, i] *= 0.5 * lost * (2 - lost) / decay if decay else dt
        if nuisances[i, INTEGRATES_NEXT]:
            apart = abs(next_decay - decay)
            span = -math.expm1(-apart * dt) / apart if apart else dt
            drift[GAINED, i] = span * math.exp(-dt * min(decay, next_decay))
        next_decay = decay


@subroutine
def stir(x: Array, P: Array, drift: Array) -> None:
    """Moves the sensors' own states in place, and adds their noise."""
    n = len(x)
    for i in range(CORE_SIZE, n):
        x[i] = drift[KEPT, i] * x[i] + drift[GAINED, i] * x[min(i + 1, n - 1)]
        variance, span = drift[STIRRED, i], drift[GAINED, i - 1]
        P[i, i] += variance
        P[i - 1, i - 1] += variance * span * span / 3
        P[i - 1, i] += variance * span / 2
        P[i, i - 1] = P[i - 1, i]
