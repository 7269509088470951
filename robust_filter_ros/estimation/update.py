"""The measurement update of a bank: weigh each hypothesis, then correct it as its rule says."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import INERTIAL, RELOCATED, WEIGHT, condition
from robust_filter_ros.models.state import HEIGHT, POSITION, PREDICTIVE, VELOCITY, ZERO, correct
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import symmetrise

GATE = 4.0  # sigmas beyond which a channel disagrees
_ABSURD = 300.0  # sigmas
_SPIKE_SHARE, _SPIKE_WIDTH = 0.05, 4.0  # of the Cauchy part of the density; in sigmas
_USUAL_COST = 0.9  # log-odds of each channel; above the mean of a Gaussian's, which is 0.5
_REFUTED = 5.0  # log-odds
_CLEAR_SPEED = 0.2  # m/s; a slower speed may be noise, and then teaches no latency
_UNHEEDED = 1e6  # times the variance of a channel that is ignored
# R is kept above this share of U, so that P − C M Cᵀ cannot cancel to less than nothing.
_NOISE_FLOOR = 1e-5
# The rows of a summary, which has a column for each channel.
RESIDUAL, SIGMA, OUTLIER, FAULT = range(4)


class Projection(NamedTuple):
    """One measurement, as each hypothesis expects it. Every array has a row for each."""

    e: Array
    H: Array
    cross: Array  # Cᵀ = H P
    U: Array
    R: Array
    scores: Array  # the log-odds that e gives the hypothesis
    surprise: float  # how much worse than usual e fits the leader
    spread: float  # the least variance that any of them expects of the first channel


@kernel
def project(
    P: Array,
    table: Array,
    modes: Array,
    source: int,
    e: Array,
    H: Array,
    noise: Array,
    kinds: np.ndarray,
    joint: int,
    allowance: float,
) -> tuple[Array, Array, Array, Array, float, float]:
    """The rest of a `Projection`."""
    count, m, n = H.shape
    cross, U, R = np.empty((count, m, n)), np.empty((count, m, m)), np.empty((count, m, m))
    scores, surprise, spread = np.empty(count), 0.0, math.inf
    for k in range(count):
        factor, ignored, _, _ = condition(table[k], modes, source)
        np.dot(H[k], P[k], cross[k])
        np.dot(cross[k], H[k].T, U[k])
        symmetrise(U[k])
        for i in range(m):
            U[k, i, i] = max(U[k, i, i], 0.0)
            for j in range(m):
                R[k, i, j] = factor * factor * noise[i, j]
            R[k, i, i] += _NOISE_FLOOR * U[k, i, i]
            if ignored & kinds[i]:
                R[k, i, i] = _UNHEEDED * (R[k, i, i] + U[k, i, i] + e[k, i] ** 2)
        scores[k], cost = score(e[k], U[k], R[k], joint, allowance)
        spread = min(spread, U[k, 0, 0] + R[k, 0, 0])
        if k == 0:
            surprise = cost - _USUAL_COST * m
    return cross, U, R, scores, surprise, spread


@kernel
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


@kernel
def _cost(square: float, size: int) -> float:
    """Minus the log density of one or two whitened channels, over that of a Gaussian at zero."""
    peak = math.sqrt(2 / math.pi) / _SPIKE_WIDTH if size == 1 else 1 / _SPIKE_WIDTH**2
    spike = _SPIKE_SHARE * peak * (1 + square / _SPIKE_WIDTH**2) ** (-0.5 * (size + 1))
    return -math.log((1 - _SPIKE_SHARE) * math.exp(-0.5 * square) + spike + 1e-300)


@kernel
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
    """x += C w and P −= C M Cᵀ for one hypothesis, in place. A state that is held keeps that share
    of its mean and variance, as in Brink's partial-update Schmidt filter."""
    m, n = cross.shape
    gain = M @ cross  # Kᵀ
    loss, delta = cross.T @ gain, np.zeros(n)
    for i in range(m):
        seen = 0.0
        for j in range(n):
            delta[j] += cross[i, j] * w[i]
            seen += H[i, j] * pull[j, 0]
        for j in range(0 if locates else n):  # what another sensor has checked is no longer a pull
            pull[j, 0] -= gain[i, j] * seen
    has_informed = True
    for i in range(m):  # a doubt widens P, and holding that back could make P indefinite
        has_informed = has_informed and M[i, i] >= 0
    for a in range(len(holds)):
        i, held = int(holds[a, 0]), holds[a, 1 + is_inertial]
        delta[i] *= 1 - held
        for b in range(len(holds) if has_informed else 0):
            loss[i, int(holds[b, 0])] *= 1 - held * holds[b, 1 + is_inertial]
    for i in range(n):
        pull[i, 0] += delta[i] * locates
        for j in range(n):
            P[i, j] -= loss[i, j]
    correct(x, delta)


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
    noise: Array,
    scores: Array,
    w: Array,
    M: Array,
    outlier: Array,
    novelty: float,
    holds: Array,
    kinds: np.ndarray,
    offset: int,
    tolerance: float,
    latency: int,
    locates: bool,
) -> Array:
    """Corrects and weighs every hypothesis in place. Returns the summary."""
    count, m = e.shape
    summary, best, first, total = np.zeros((4, m)), -math.inf, 0, 0.0
    for i in range(m):  # as the leader saw it, but for the offset that it blames on the source
        summary[RESIDUAL, i] = e[0, i] + (x[0, offset + 2 * i] if offset != ZERO else 0.0)
        summary[SIGMA, i] = math.sqrt(U[0, i, i] + noise[i, i])
    fit = -math.inf
    for k in range(count):
        fit = max(fit, scores[k] if table[k, RELOCATED] <= table[0, RELOCATED] else -math.inf)
    for k in range(count):
        if table[k, RELOCATED] > table[0, RELOCATED] and scores[k] < fit - _REFUTED:
            table[k, WEIGHT] -= 3 * _REFUTED  # the sensor does not insist on that place after all
        is_inertial = table[k, INERTIAL] > 0
        before, known = (
            x[k, VELOCITY : VELOCITY + 3].copy(),
            (x[k, latency], P[k, latency, latency]),
        )
        absorb(x[k], P[k], carried[k], is_inertial, H[k], cross[k], w[k], M[k], holds, locates)
        if latency != ZERO:
            if math.hypot(math.hypot(before[0], before[1]), before[2]) < _CLEAR_SPEED:
                x[k, latency], P[k, latency, latency] = known
            _keep_latency_unseen(x[k], P[k], before, latency)
        table[k, WEIGHT] += novelty * scores[k]
        if table[k, WEIGHT] > best:
            best, first = table[k, WEIGHT], k
    for k in range(count):
        weight = math.exp(table[k, WEIGHT] - best)
        # Until a relocation has won, the measurement that it explains is an outlier.
        if not weight > 0 or (k != first and table[k, RELOCATED] > table[0, RELOCATED]):
            continue
        total += weight
        blamed = blame(x[k], table[k], modes, source, kinds, offset, tolerance, m)
        for i in range(m):
            summary[FAULT, i] += weight * blamed[i]
            summary[OUTLIER, i] += weight * max(blamed[i], outlier[k, i])
    for i in range(m):
        for row in (FAULT, OUTLIER):
            summary[row, i] = min(summary[row, i] / total, 1.0)
    return summary


@kernel
def _keep_latency_unseen(x: Array, P: Array, velocity: Array, latency: int) -> None:
    """A fix shows p − latency × v. Correcting v from `velocity` is no acceleration, so it must not
    separate the two, or noise would be learnt as latency."""
    for i in range(3):
        change = x[VELOCITY + i] - velocity[i]
        for j in range(len(x)):
            P[POSITION + i, j] += change * P[latency, j]
        for j in range(len(x)):
            P[j, POSITION + i] += change * P[j, latency]


@kernel
def blame(
    x: Array,
    row: Array,
    modes: Array,
    source: int,
    kinds: np.ndarray,
    offset: int,
    tolerance: float,
    m: int,
) -> Array:
    """1 for each channel that a hypothesis holds to have a lasting fault, else 0."""
    _, ignored, is_faulty, _ = condition(row, modes, source)
    blamed = np.zeros(m)
    for i in range(m if is_faulty else 0):
        if ignored:
            blamed[i] = ignored & kinds[i] > 0
        elif offset != ZERO:
            blamed[i] = abs(x[offset + 2 * i]) > tolerance * (2 if i == HEIGHT else 1)
        else:
            blamed[i] = 1.0
    return blamed


def without_absurdities(e: Array, U: Array, R: Array) -> tuple[Array, Array, Array]:
    """Which channels are so far off that no rule may see them, and e and R without them. A rule
    whose outliers are Gaussian, as BDM's are, would follow a share of any error."""
    spread = np.einsum("kii->ki", U + R)
    absurd = e * e > _ABSURD**2 * spread
    silenced = (_UNHEEDED * absurd * spread)[..., None] * np.eye(e.shape[1])
    return absurd, np.where(absurd, 0.0, e), R + silenced


def discounted(w: Array, M: Array, U: Array, novelty: float) -> tuple[Array, Array]:
    """The rule has judged by the true noise N; the update takes N / novelty."""
    gain = novelty * np.linalg.inv(np.eye(w.shape[1]) - (1 - novelty) * M @ U)
    return (gain @ w[..., None])[..., 0].copy(), gain @ M
