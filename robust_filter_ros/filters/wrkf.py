"""The weighted robust Kalman filter (Ting, Theodorou and Schaal, 2007)."""

from dataclasses import dataclass

from robust_filter_ros.filters.residuals import misfit, suspicion
from robust_filter_ros.filters.rule import ReweightingRule, Weights
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.support.jit import Array


@dataclass(kw_only=True)
class Wrkf(ReweightingRule):
    """WRKF: one gamma-distributed weight for the whole measurement."""

    shape: float = positive(0.5, "The shape a of the weight's prior.")
    rate: float = positive(0.5, "The rate b of the weight's prior.")

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        weight = (self.shape + 0.5) / (self.rate + misfit(r, V, R))
        return Weights(R / weight, suspicion(r, R))
