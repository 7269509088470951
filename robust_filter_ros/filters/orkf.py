"""The outlier-robust Kalman filter (Agamennoni, Nieto and Nebot, 2011)."""

from dataclasses import dataclass

from robust_filter_ros.filters.residuals import suspicion
from robust_filter_ros.filters.rule import ReweightingRule, Weights
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.support.jit import Array


@dataclass(kw_only=True)
class Orkf(ReweightingRule):
    """ORKF: the noise covariance stretches along the residual."""

    dof: float = positive(3.0, "The weight s of the nominal noise against one residual.")

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        N = (self.dof * R + r[:, None] * r + V) / (self.dof + 1.0)
        N.flat[:: len(r) + 1] *= 1.0 + 1e-9  # or a huge r rᵀ would round R away and leave rank one
        return Weights(N, suspicion(r, R))
