"""EMORF-II: EMORF with a gamma-distributed weight for outliers, whose rate b is learnt.

Equation numbers are those of the paper's supplement.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters import inliers
from robust_filter_ros.filters.emorf import inlier_prior
from robust_filter_ros.filters.residuals import has_settled, posterior
from robust_filter_ros.filters.rule import Channels, Correction, ReweightingRule, Weights
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.support.jit import Array, kernel

Priors = tuple[float, float, float, float]  # θ, a, A, B


@kernel
def _sweep(
    indicators: Array, precision: Array, r: Array, V: Array, R: Array, priors: Priors
) -> None:
    """Estimates b by (28), then decides each indicator by (23), in place, keeping Λ in step."""
    theta, a, shape, rate = priors
    for indicator in indicators:
        if indicator != 1.0:
            shape, rate = shape + a, rate + indicator
    b = (shape - 1.0) / rate
    alpha = a + 0.5  # (26)
    offset = math.log(theta / (1.0 - theta)) + math.lgamma(a) - math.lgamma(alpha) - a * math.log(b)
    p = np.empty(len(r))
    for i in range(len(r)):
        squared = inliers.judge(precision, R, r, V, i, p)
        beta = b + 0.5 * max(r[i] * r[i] + V[i, i], 0.0) / R[i, i]  # (27)
        keep = offset + alpha * math.log(beta) + 0.5 * (math.log(p[i] * R[i, i]) - squared) >= 0.0
        inliers.set_inlier(precision, p, i, keep)
        indicators[i] = 1.0 if keep else (alpha - 1.0) / beta


@kernel
def _iterate(e: Array, U: Array, R: Array, priors: Priors, limit: int) -> tuple[Array, ...]:
    indicators, N = np.ones(len(e)), R
    precision = inliers.inlier_precision(R, indicators)
    w, M, r, V = posterior(e, U, N)
    for _ in range(limit):
        _sweep(indicators, precision, r, V, R, priors)
        previous, N = N, inliers.weighted_noise(R, indicators)
        if has_settled(previous, N):
            break
        w, M, r, V = posterior(e, U, N)
    return w, M, inliers.rejected(indicators)


@dataclass(kw_only=True)
class Emorf2(ReweightingRule):
    """EMORF-II: as EMORF, but an outlier keeps a weight that falls with its size."""

    theta: float = inlier_prior()
    shape: float = setting(
        float, 1.0, "The shape a of an outlier's weight.", minimum=0.5, maximum=1e3, exclusive=True
    )
    prior_shape: float = setting(
        float, 1e4, "The shape A of the prior on b.", minimum=1, maximum=1e9, exclusive=True
    )
    prior_rate: float = positive(1e3, "The rate B of the prior on b.")

    @property
    def _priors(self) -> Priors:
        return self.theta, self.shape, self.prior_shape, self.prior_rate

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        indicators = previous.carry.copy() if previous else np.ones(len(r))
        _sweep(indicators, inliers.inlier_precision(R, indicators), r, V, R, self._priors)
        noise = inliers.weighted_noise(R, indicators)
        return Weights(noise, inliers.rejected(indicators), indicators)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        w, M, outlier = _iterate(e, U, R, self._priors, self.max_iterations)
        return Correction(w, M, outlier), None
