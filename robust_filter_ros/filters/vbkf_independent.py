"""The variational Kalman filter with independent indicators (Li and others, 2021)."""

from dataclasses import dataclass

import numpy as np

from robust_filter_ros.filters.inliers import weighted_noise
from robust_filter_ros.filters.rule import ReweightingRule, Weights
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.support.jit import Array


def dropped_weight(r: Array, V: Array, R: Array) -> Array:
    """Stands for zero: small enough that a dropped channel of any size moves nothing."""
    return 1e-8 / (1.0 + np.abs(r * r + V.diagonal()) / R.diagonal())


@dataclass(kw_only=True)
class IndependentVbkf(ReweightingRule):
    """Independent VBKF: keeps or drops each channel on its own residual."""

    prior_good: float = positive(0.9, "The beta prior's count of good measurements.")
    prior_bad: float = positive(0.1, "The beta prior's count of outliers.")

    def _prior_log_odds(self, m: int, previous: Weights | None) -> Array:
        """ψ(a) − ψ(b) for each channel, after its last indicator has been counted."""
        from scipy.special import digamma  # loaded only if this rule is used

        if previous is None:
            return np.full(m, digamma(self.prior_good) - digamma(self.prior_bad))
        bad = previous.outlier
        return digamma(self.prior_good + 1.0 - bad) - digamma(self.prior_bad + bad)

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        keep = self._prior_log_odds(len(r), previous) > 0.5 * (r * r + V.diagonal()) / R.diagonal()
        indicators = np.where(keep, 1.0, dropped_weight(r, V, R))
        return Weights(weighted_noise(R, indicators), np.where(keep, 0.0, 1.0))
