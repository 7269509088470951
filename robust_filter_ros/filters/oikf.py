"""Outlier-insensitive Kalman filtering (Truzman, Revach, Shlezinger and Klein, 2024).

Each channel's outlier is normal with an unknown variance γ², so N = R + diag(γ²). The paper's R is
diagonal; a full one keeps its covariances, since the outliers are independent of the noise.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from robust_filter_ros.filters.kf import kalman
from robust_filter_ros.filters.residuals import has_settled, posterior, suspicion
from robust_filter_ros.filters.rule import Channels, Correction, ReweightingRule, Weights
from robust_filter_ros.numerics.jit import Array, kernel


@kernel
def _noise(r: Array, V: Array, R: Array, second_moment: bool) -> Array:
    """(31) with the residual's variance, (36) without."""
    N = R.copy()
    for i in range(len(r)):
        N[i, i] = max(r[i] * r[i] + (V[i, i] if second_moment else 0.0), R[i, i])
    return N


@kernel
def _iterate(
    e: Array, U: Array, R: Array, second_moment: bool, limit: int
) -> tuple[Array, Array, Array]:
    r, V, N = e, U, R
    for iteration in range(limit):
        previous, N = N, _noise(r, V, R, second_moment)
        if iteration and has_settled(previous, N):
            break
        if second_moment:
            w, M, r, V = posterior(e, U, N)
        else:
            w, M = kalman(e, U, N)
            r = N @ w
    return w, M, suspicion(r, R)


@dataclass(kw_only=True)
class OikfAm(ReweightingRule):
    """OIKF by alternating maximisation: a channel's variance grows to its squared residual."""

    second_moment: ClassVar[bool] = False

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        return Weights(_noise(r, V, R, self.second_moment), suspicion(r, R))

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        return Correction(*_iterate(e, U, R, self.second_moment, self.max_iterations)), None


@dataclass(kw_only=True)
class OikfEm(OikfAm):
    """OIKF by expectation-maximisation, which also counts the residual's own variance."""

    second_moment: ClassVar[bool] = True
