"""The generalised variational Kalman filter (Li, Medina, Vilà-Valls and Closas, 2021).

Expectations over the other channels' indicators are means over drawn indicator vectors.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from robust_filter_ros.filters.inliers import inlier_precision, judge, set_inlier
from robust_filter_ros.filters.residuals import logistic
from robust_filter_ros.filters.rule import Weights
from robust_filter_ros.filters.vbkf_independent import IndependentVbkf, dropped_weight
from robust_filter_ros.schema.settings import setting
from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import invert


@kernel
def _sweep(
    r: Array, V: Array, R: Array, outlier: Array, log_odds: Array, draws: Array
) -> tuple[Array, Array]:
    """Each channel's outlier probability, renewed in turn, and the mean noise precision.

    Vector s holds channel i while `draws[s, i]` is at least that channel's outlier probability.
    """
    samples, m = draws.shape
    precisions = []
    for s in range(samples):
        indicators = np.ones(m)
        for i in range(m):
            if draws[s, i] < outlier[i]:
                indicators[i] = 0.5  # any value but 1
        precisions.append(inlier_precision(R, indicators))
    renewed, columns = np.empty(m), np.empty((samples, m))
    for i in range(m):
        log_likelihood = 0.0
        for s in range(samples):
            squared = judge(precisions[s], R, r, V, i, columns[s])
            log_likelihood -= 0.5 * (squared + math.log(2.0 * math.pi / columns[s, i])) / samples
        renewed[i] = logistic(-log_odds[i] - log_likelihood)
        for s in range(samples):
            set_inlier(precisions[s], columns[s], i, draws[s, i] >= renewed[i])
    total = precisions[0]
    for s in range(1, samples):
        total = total + precisions[s]
    return renewed, total / samples


@dataclass(kw_only=True)
class Vbkf(IndependentVbkf):
    """Generalised VBKF: drops channels under correlated noise, by sampling their indicators."""

    samples: int = setting(int, 1, "How many indicator vectors are drawn.", minimum=1, maximum=100)
    seed: int = setting(int, 0, "The seed of those draws.", minimum=0)
    scale_free: bool = setting(
        bool, True, "Measure likelihoods in sigmas. As published, they depend on the units."
    )

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        m, variance = len(r), R.diagonal()
        if previous is None:
            # Seeding by the residual gives each measurement its own draws, with nothing to rewind.
            key = zlib.crc32((np.abs(r) / np.sqrt(variance)).round(2).astype(np.float32).tobytes())
            outlier = np.zeros(m)
            draws = np.random.default_rng([self.seed, key]).random((self.samples, m))
        else:
            outlier, draws = previous.outlier, previous.carry
        log_odds = self._prior_log_odds(m, previous)
        if self.scale_free:
            log_odds += 0.5 * np.log(variance)
        outlier, precision = _sweep(r, V, R, outlier, log_odds, draws)
        precision.flat[:: m + 1] += dropped_weight(r, V, R) / variance
        return Weights(invert(precision)[0], outlier, draws)
