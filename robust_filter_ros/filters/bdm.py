"""The bias detecting and mitigating filter (Chughtai, Majal, Tahir and Uppal, 2022), Algorithm 1.

Ω is a channel's probability of being biased, Θ the bias and Σ its variance. The paper's R is
diagonal. A full one is used whole for the state, while each bias is judged on Rᵢᵢ alone.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.memory import remember
from robust_filter_ros.filters.residuals import TOLERANCE, kalman, logistic, product
from robust_filter_ros.filters.rule import Channels, Correction, Rule, iteration_limit
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.support.jit import Array, kernel

_UNBIASED = (0.0, 0.0, 0.0)  # Ω, Θ and Σ of a new channel; with Ω = 0, (21) ignores the rest


@kernel
def _predict(beliefs: Array, R: Array, onset: float, drift: float) -> tuple[Array, Array]:
    """Θ⁻ and Σ⁻, by (20) and (21)."""
    mean, variance = np.empty(len(R)), np.empty(len(R))
    for i in range(len(R)):
        omega, bias, spread = beliefs[i, 0], beliefs[i, 1], beliefs[i, 2]
        mean[i] = omega * bias
        variance[i] = (1.0 - omega) * (onset * R[i, i] + omega * bias * bias)
        variance[i] += omega * (drift * R[i, i] + spread)
    return mean, variance


@kernel
def _start(e: Array, U: Array, R: Array, mean: Array, variance: Array) -> Array:
    """Beliefs to iterate from, which the paper leaves open: each channel takes the likelier of
    biased and unbiased, and the biases are then fitted to the innovation."""
    m = len(e)
    beliefs, gap, S = np.zeros((m, 3)), e.copy(), R.copy()
    for i in range(m):
        clean = U[i, i] + R[i, i]
        wide = clean + variance[i]
        if (e[i] - mean[i]) ** 2 / wide + math.log(wide / clean) < e[i] ** 2 / clean:
            beliefs[i, 0] = 1.0
            gap[i] -= mean[i]
            S[i, i] += variance[i]
    w, _ = kalman(gap, U, S)
    for i in range(m):
        omega = beliefs[i, 0]
        beliefs[i, 1] = mean[i] + omega * variance[i] * w[i]
        beliefs[i, 2] = 1.0 / (1.0 / variance[i] + omega / R[i, i])
    return beliefs


@kernel
def _iterate(
    e: Array, U: Array, R: Array, previous: Array, priors: tuple[float, float, float], limit: int
) -> tuple[Array, Array, Array]:
    """w, M and the new beliefs: a row of Ω, Θ and Σ for each channel."""
    theta, onset, drift = priors
    mean, variance = _predict(previous, R, onset, drift)
    beliefs = _start(e, U, R, mean, variance)
    unbiased = e.copy()
    for i in range(len(e)):
        unbiased[i] -= beliefs[i, 0] * beliefs[i, 1]
    w, M = kalman(unbiased, U, R)  # (22)
    for _ in range(limit):
        noise = product(R, w)
        change = 0.0
        for i in range(len(e)):
            bias, spread = beliefs[i, 1], beliefs[i, 2]
            offset = beliefs[i, 0] * bias
            r = noise[i] + offset  # y − ν = e − U w
            evidence = (bias * (2.0 * r - bias) - spread) / (2.0 * R[i, i])
            omega = logistic(evidence + math.log(theta / (1.0 - theta)))  # (28) to (30)
            spread = 1.0 / (1.0 / variance[i] + omega / R[i, i])  # (34) to (40), as information
            bias = spread * (mean[i] / variance[i] + omega * r / R[i, i])
            moved = abs(omega * bias - offset) / math.sqrt(R[i, i])
            change = max(change, moved, abs(omega - beliefs[i, 0]))
            beliefs[i, 0], beliefs[i, 1], beliefs[i, 2] = omega, bias, spread
            unbiased[i] = e[i] - omega * bias
        w = product(M, unbiased)
        if change <= TOLERANCE:
            break
    return w, M, beliefs


@dataclass(kw_only=True)
class Bdm(Rule):
    """BDM: detects a lasting bias on each channel, estimates it and subtracts it."""

    remembers_only_biases = True

    theta: float = positive(0.5, "The prior probability that a channel is biased.", maximum=1)
    onset_variance: float = positive(1000.0, "The variance of a new bias, as a multiple of R.")
    drift_variance: float = positive(0.1, "A bias's change in one step, as a multiple of R.")
    max_iterations: int = iteration_limit()

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        memory = memory or {}
        previous = np.array([memory.get(channel, _UNBIASED) for channel in channels])
        priors = self.theta, self.onset_variance, self.drift_variance
        w, M, beliefs = _iterate(e, U, R, previous, priors, self.max_iterations)
        omega = beliefs[:, 0].copy()
        correction = Correction(w, M, omega, omega * beliefs[:, 1])
        return correction, remember(memory, channels, map(tuple, beliefs.tolist()))
