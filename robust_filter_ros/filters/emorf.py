"""EMORF, for correlated noise (Chughtai, Tahir and Uppal), in O(m³) a sweep."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.inliers import (
    inlier_precision,
    judge,
    rejected,
    set_inlier,
    weighted_noise,
)
from robust_filter_ros.filters.residuals import has_settled, posterior
from robust_filter_ros.filters.rule import Channels, Correction, ReweightingRule, Weights
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.support.jit import Array, kernel


def inlier_prior() -> Any:
    """Declares θ."""
    return positive(0.5, "The prior probability that a channel is good.", maximum=1)


def rejected_weight() -> Any:
    """Declares ε."""
    about = "The weight that a rejected channel keeps."
    return setting(float, 1e-6, about, minimum=1e-30, maximum=0.5)


@kernel
def _sweep(
    indicators: Array, precision: Array, r: Array, V: Array, R: Array, epsilon: float, theta: float
) -> None:
    """Decides each indicator in turn by (23), in place, and keeps Λ in step."""
    threshold = -math.log(epsilon) - 2.0 * math.log(1.0 / theta - 1.0)
    p = np.empty(len(r))
    for i in range(len(r)):
        squared = judge(precision, R, r, V, i, p)
        alone = (r[i] * r[i] + V[i, i]) / R[i, i]
        keep = squared - epsilon * alone - math.log(p[i] * R[i, i]) <= threshold  # τ ≤ 0
        set_inlier(precision, p, i, keep)
        indicators[i] = 1.0 if keep else epsilon


@kernel
def _iterate(
    e: Array, U: Array, R: Array, epsilon: float, theta: float, limit: int
) -> tuple[Array, Array, Array]:
    indicators, N = np.ones(len(e)), R
    precision = inlier_precision(R, indicators)
    w, M, r, V = posterior(e, U, N)
    for _ in range(limit):
        _sweep(indicators, precision, r, V, R, epsilon, theta)
        previous, N = N, weighted_noise(R, indicators)
        if has_settled(previous, N):
            break
        w, M, r, V = posterior(e, U, N)
    return w, M, rejected(indicators)


@dataclass(kw_only=True)
class Emorf(ReweightingRule):
    """EMORF: keeps or rejects each channel, allowing for noise that is correlated between them."""

    epsilon: float = rejected_weight()
    theta: float = inlier_prior()

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        indicators = previous.carry.copy() if previous else np.ones(len(r))
        _sweep(indicators, inlier_precision(R, indicators), r, V, R, self.epsilon, self.theta)
        return Weights(weighted_noise(R, indicators), rejected(indicators), indicators)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        return Correction(*_iterate(e, U, R, self.epsilon, self.theta, self.max_iterations)), None
