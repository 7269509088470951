"""The selective-observations-rejecting filter (Chughtai, Tahir and Uppal, 2022).

The paper's R is diagonal. A full one keeps its covariances, but each channel is judged alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from robust_filter_ros.filters.emorf import inlier_prior, rejected_weight
from robust_filter_ros.filters.rule import ReweightingRule, Weights
from robust_filter_ros.support.jit import Array


@dataclass(kw_only=True)
class Sorf(ReweightingRule):
    """SORF: weighs each channel by its probability of being good."""

    epsilon: float = rejected_weight()
    theta: float = inlier_prior()

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        variance = R.diagonal()
        threshold = -0.5 * math.log(self.epsilon) - math.log(1.0 / self.theta - 1.0)
        log_odds = threshold - 0.5 * (1.0 - self.epsilon) * (r * r + V.diagonal()) / variance
        good = np.exp(-np.logaddexp(0.0, -log_odds))  # Ω of the EMORF paper's (88)
        N = R.copy()
        np.fill_diagonal(N, variance / (good + (1.0 - good) * self.epsilon))
        return Weights(N, 1.0 - good)
