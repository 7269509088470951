"""The measurement update of a bank: weigh each hypothesis, then correct it as its rule says."""

import math

import numpy as np

from robust_filter_ros.estimation.bank import (
    INERTIAL,
    MODES,
    OF_MOTION,
    RELOCATED,
    WEIGHT,
    condition,
    has_mode,
)
from robust_filter_ros.estimation.verdict import (
    BIAS,
    GATE,
    RESIDUAL,
    SIGMA,
    count_misses,
    summarise,
)
from robust_filter_ros.filters.rule import Corrections
from robust_filter_ros.models.rotation import Triple, dot, triple
from robust_filter_ros.models.state import POSITION, PREDICTIVE, VELOCITY, ZERO, correct
from robust_filter_ros.numerics.in_place import add_product
from robust_filter_ros.numerics.jit import Array, kernel, subroutine

_ABSURD = 300.0  # sigmas
_SPIKE_SHARE, _SPIKE_WIDTH = 0.05, 4.0  # of the Cauchy part of the density; in sigmas
_USUAL_COST = 0.9  # log-odds of each channel; above the mean of a Gaussian's, which is 0.5
_REFUTED = 5.0  # log-odds
_CLEAR_SPEED = 0.2  # m/s; a slower speed may be noise, and then teaches no latency
_UNHEEDED = 1e6  # times the variance of a channel that is ignored
# R is kept above this share of U, so that P − C M Cᵀ cannot cancel to less than nothing.
_NOISE_FLOOR = 1e-5


class Projection:
    """One measurement of m channels, as each of k hypotheses expects it, and what its rule makes of
    that. The kernels fill these arrays, which serve one measurement after another."""

    def __init__(self, k: int, m: int, n: int) -> None:
        self.e, self.H = np.empty((k, m)), np.empty((k, m, n))
        self.cross = np.empty((k, m, n))  # Cᵀ = H P
        self.U, self.R = np.empty((k, m, m)), np.empty((k, m, m))
        self.scores = np.empty(k)  # the log-odds that e gives the hypothesis
        self.surprise = 0.0  # how much worse than usual e fits the leader
        self.spread = 0.0  # the least variance that any of them expects of the first channel
        self.is_disputed = False  # whether the leader is in a mode, or motion is on trial
        self.is_absurd = False  # whether a channel is beyond all reason for some of them
        self.summary = np.empty((BIAS + 1, m))
        each = np.empty((k, m)), np.empty((k, m, m)), np.empty((k, m))
        self.answers = Corrections(*each, self.summary[BIAS], np.empty(k))


@kernel
def project(
    P: Array,
    table: Array,
    modes: Array,
    source: int,
    locates: bool,
    noise: Array,
    kinds: np.ndarray,
    joint: int,
    allowance: float,
    e: Array,
    H: Array,
    cross: Array,
    U: Array,
    R: Array,
    scores: Array,
) -> tuple[float, float, bool, bool]:
    """From e and H, fills the arrays that follow them. Returns the rest of a `Projection`."""
    (count, m), surprise, spread = e.shape, 0.0, math.inf
    is_disputed = is_absurd = False
    for k in range(count):
        factor, ignored, _, _ = condition(table[k], modes, source)
        expect(P[k], H[k], cross[k], U[k])
        for i in range(m):
            for j in range(m):
                R[k, i, j] = factor * factor * noise[i, j]
            R[k, i, i] += _NOISE_FLOOR * U[k, i, i]
            if ignored & kinds[i]:
                R[k, i, i] = _UNHEEDED * (R[k, i, i] + U[k, i, i] + e[k, i] ** 2)
            is_absurd |= e[k, i] ** 2 > _ABSURD**2 * (U[k, i, i] + R[k, i, i])
        scores[k], cost = score(e[k], U[k], R[k], joint, allowance)
        spread = min(spread, U[k, 0, 0] + R[k, 0, 0])
        surprise = surprise if k else cost - _USUAL_COST * m
        is_disputed |= locates and count > 1 and has_mode(table[k], modes, OF_MOTION)
    for mode in range(len(modes)):
        is_disputed |= table[0, MODES + mode] > 0
    return surprise, spread, is_disputed, is_absurd


@subroutine
def expect(P: Array, H: Array, cross: Array, U: Array) -> None:
    """Writes Cᵀ = H P and U = H P Hᵀ."""
    cross.fill(0.0)
    U.fill(0.0)
    add_product(cross, 1.0, H, P)
    add_product(U, 1.0, H, cross.T)
    for i in range(len(U)):
        U[i, i] = max(U[i, i], 0.0)
        for j in range(i):
            U[j, i] = U[i, j]


@subroutine
def score(e: Array, U: Array, R: Array, joint: int, allowance: float) -> tuple[float, float]:
    """The log density of e, or with an allowance what its excess costs; and the cost of all of it.

    Channels are whitened in turn, and each is Gaussian or else a spike. A spike says little of the
    channels that follow it.
    """
    m, total, misfit, square = len(e), 0.0, 0.0, 0.0
    L, white = np.zeros((m, m)), e.copy()
    for i in range(m):
        for j in range(i + 1):
            rest = U[i, j] + R[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            if j < i:
                L[i, j] = rest / L[j, j]
                white[i] -= L[i, j] * white[j]
            else:
                L[i, i] = math.sqrt(max(rest, 1e-15 * (U[i, i] + R[i, i])))
        white[i] /= L[i, i]
        square += white[i] ** 2
        if allowance == PREDICTIVE:
            total -= math.log(L[i, i]) + 0.5 * math.log(math.tau)
        if i + 1 >= joint:
            size = joint if i + 1 == joint else 1
            cost = _cost(square, size)
            total -= cost if allowance == PREDICTIVE else max(cost - 0.5 * allowance, 0.0)
            misfit += cost
            if square > GATE**2:
                white[i] *= GATE**2 / square
                L[i, i] *= math.sqrt(square) / GATE
            square = 0.0
    return total, misfit


@subroutine
def _cost(square: float, size: int) -> float:
    """Minus the log density of one or two whitened channels, over that of a Gaussian at zero."""
    peak = math.sqrt(2 / math.pi) / _SPIKE_WIDTH if size == 1 else 1 / _SPIKE_WIDTH**2
    fall = 1 / (1 + square / _SPIKE_WIDTH**2)
    spike = _SPIKE_SHARE * peak * fall * (1.0 if size == 1 else math.sqrt(fall))
    return -math.log((1 - _SPIKE_SHARE) * math.exp(-0.5 * square) + spike + 1e-300)


@subroutine
def absorb(
    x: Array,
    P: Array,
    pull: Array,
    is_inertial: bool,
    H: Array,
    cross: Array,
    w: Array,
    M: Array,
    holds: Array,
    locates: bool,
) -> None:
    """x += C w and P −= C M Cᵀ for one hypothesis, in place."""
    m, n = cross.shape
    gain, delta = np.zeros((m, n)), np.zeros(n)  # Kᵀ
    add_product(gain, 1.0, M, cross)
    add_product(P, -1.0, cross.T, gain)
    for i in range(m):
        seen = 0.0
        for j in range(n):
            delta[j] += cross[i, j] * w[i]
        for j in range(0 if locates else n):  # what another sensor has checked is no longer a pull
            seen += H[i, j] * pull[j, 0]
        for j in range(0 if locates else n):
            pull[j, 0] -= gain[i, j] * seen
    _hold_back(P, delta, cross, gain, M, holds, 1 + is_inertial)
    for i in range(n if locates else 0):
        pull[i, 0] += delta[i]
    correct(x, delta)


@subroutine
def _hold_back(
    P: Array, delta: Array, cross: Array, gain: Array, M: Array, holds: Array, column: int
) -> None:
    """A state that is held keeps that share of its mean and variance, as in Brink's partial-update
    Schmidt filter."""
    has_informed = True
    for i in range(len(M)):  # a doubt widens P, and holding that back could make P indefinite
        has_informed &= M[i, i] >= 0
    for a in range(len(holds)):
        i, held = int(holds[a, 0]), holds[a, column]
        delta[i] *= 1 - held
        for b in range(len(holds) if has_informed else 0):
            j, loss = int(holds[b, 0]), 0.0
            for c in range(len(M)):
                loss += cross[c, i] * gain[c, j]
            P[i, j] += held * holds[b, column] * loss


@kernel
def update(
    x: Array,
    P: Array,
    carried: Array,
    table: Array,
    modes: Array,
    source: int,
    e: Array,
    H: Array,
    cross: Array,
    U: Array,
    scores: Array,
    w: Array,
    M: Array,
    outlier: Array,
    summary: Array,
    noise: Array,
    novelty: float,
    holds: Array,
    kinds: np.ndarray,
    offset: int,
    tolerance: float,
    latency: int,
    placing: int,
) -> tuple[float, float, int, float, float]:
    """Corrects and weighs every hypothesis in place, and fills `summary`. `placing` is 0 unless the
    measurement locates. Returns the leader's score, the chance of a fault, the misses, and the
    leader's speed."""
    for i in range(len(noise)):  # as the leader saw it, but for the offset that it blames
        summary[RESIDUAL, i] = e[0, i] + (x[0, offset + 2 * i] if offset != ZERO else 0.0)
        summary[SIGMA, i] = math.sqrt(U[0, i, i] + noise[i, i])
    fit, locates = -math.inf, placing > 0
    for k in range(len(x)):
        fit = max(fit, scores[k] if table[k, RELOCATED] <= table[0, RELOCATED] else -math.inf)
    for k in range(len(x)):
        if table[k, RELOCATED] > table[0, RELOCATED] and scores[k] < fit - _REFUTED:
            table[k, WEIGHT] -= 3 * _REFUTED  # the sensor does not insist on that place after all
        table[k, WEIGHT] += novelty * scores[k]
        state, is_inertial = x[k], table[k, INERTIAL] > 0
        before, known = triple(state, VELOCITY), (state[latency], P[k, latency, latency])
        absorb(state, P[k], carried[k], is_inertial, H[k], cross[k], w[k], M[k], holds, locates)
        if latency != ZERO:
            if dot(before, before) < _CLEAR_SPEED**2:
                state[latency], P[k, latency, latency] = known
            _keep_latency_unseen(state, P[k], before, latency)
    fault = summarise(x, table, modes, source, kinds, offset, tolerance, outlier, summary)
    misses, miss = count_misses(summary, placing)
    return scores[0], fault, misses, miss, math.sqrt(x[0, VELOCITY] ** 2 + x[0, VELOCITY + 1] ** 2)


@subroutine
def _keep_latency_unseen(x: Array, P: Array, velocity: Triple, latency: int) -> None:
    """A fix shows p − latency × v. Correcting v from `velocity` is no acceleration, so it must not
    separate the two, or noise would be learnt as latency."""
    for i in range(3):
        change = x[VELOCITY + i] - velocity[i]
        for j in range(len(x)):
            P[POSITION + i, j] += change * P[latency, j]
        for j in range(len(x)):
            P[j, POSITION + i] += change * P[j, latency]


def without_absurdities(e: Array, U: Array, R: Array) -> tuple[np.ndarray, Array, Array]:
    """Which channels are so far off that no rule may see them, and e and R without them. A rule
    whose outliers are Gaussian, as BDM's are, would follow a share of any error."""
    spread = np.einsum("kii->ki", U + R)
    absurd = e * e > _ABSURD**2 * spread
    silenced = (_UNHEEDED * absurd * spread)[..., None] * np.eye(e.shape[1])
    return absurd, np.where(absurd, 0.0, e), R + silenced


def discount(w: Array, M: Array, U: Array, novelty: float) -> None:
    """The rule has judged by the true noise N; the update takes N / novelty. In place."""
    gain = novelty * np.linalg.inv(np.eye(w.shape[1]) - (1 - novelty) * M @ U)
    w[:], M[:] = (gain @ w[..., None])[..., 0], gain @ M
