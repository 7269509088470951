"""The iterative variational filter for Student's t noise (Piché, Särkkä and Hartikainen, 2012)."""

from dataclasses import dataclass
from typing import Any

from robust_filter_ros.filters.residuals import misfit, suspicion
from robust_filter_ros.filters.rule import ReweightingRule, Weights
from robust_filter_ros.schema.settings import setting
from robust_filter_ros.support.jit import Array


def degrees_of_freedom() -> Any:
    """Declares η, which must exceed 2 for the noise to have the covariance R."""
    about = "The degrees of freedom of the t distribution; fewer give heavier tails."
    return setting(float, 4.0, about, minimum=2, maximum=1e9, exclusive=True)


@dataclass(kw_only=True)
class StudentT(ReweightingRule):
    """Heavy-tailed noise: one weight for the whole measurement."""

    dof: float = degrees_of_freedom()

    def first_noise(self, R: Array) -> Array:
        return R * (1.0 - 2.0 / self.dof)  # the scale matrix Σ

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        # Σ/λ, with λ = (η + m)/(η + tr(Σ⁻¹W))
        inflation = (self.dof - 2.0 + misfit(r, V, R)) / (self.dof + len(r))
        return Weights(R * inflation, suspicion(r, R))
