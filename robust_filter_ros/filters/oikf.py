"""Outlier-insensitive Kalman filtering (Truzman, Revach, Shlezinger and Klein, 2024).

Each channel's outlier is normal with an unknown variance γ², so N = R + diag(γ²). The paper's R is
diagonal; a full one keeps its covariances, since the outliers are independent of the noise.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from robust_filter_ros.filters.residuals import TOLERANCE, kalman, posterior, product, suspicion
from robust_filter_ros.filters.rule import Channels, Correction, ReweightingRule, Weights
from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import PIVOT_FLOOR


@kernel
def _inflate(N: Array, r: Array, V: Array, R: Array, second_moment: bool) -> bool:
    """Sets N's diagonal by (31), or without V by (36). Returns whether it had settled."""
    settled = True
    for i in range(len(r)):
        variance = max(r[i] * r[i] + (V[i, i] if second_moment else 0.0), R[i, i])
        settled &= abs(variance - N[i, i]) <= TOLERANCE * N[i, i]
        N[i, i] = variance
    return settled


@kernel
def _solve(e: Array, U: Array, N: Array, S: Array, w: Array) -> None:
    """Writes (U + N)⁻¹ e to w, by elimination in S: AM iterates with no inverse."""
    m = len(e)
    for i in range(m):
        w[i] = e[i]
        for j in range(i + 1):
            S[i, j] = U[i, j] + N[i, j]
    for k in range(m):
        S[k, k] = max(S[k, k], PIVOT_FLOOR * (U[k, k] + N[k, k]))
        for i in range(k + 1, m):
            factor = S[i, k] / S[k, k]
            w[i] -= factor * w[k]
            for j in range(k + 1, i + 1):
                S[i, j] -= factor * S[j, k]
    for i in range(m - 1, -1, -1):
        w[i] /= S[i, i]
        for j in range(i):
            w[j] -= S[i, j] * w[i]


@kernel
def _iterate(
    e: Array, U: Array, R: Array, second_moment: bool, limit: int
) -> tuple[Array, Array, Array]:
    V, N, S, w = U, R.copy(), R.copy(), e.copy()
    _inflate(N, e, V, R, second_moment)
    for _ in range(limit - 1):
        if second_moment:
            w, M, r, V = posterior(e, U, N)
        else:
            _solve(e, U, N, S, w)
            r = product(N, w)
        if _inflate(N, r, V, R, second_moment):
            break
    w, M = kalman(e, U, N)
    return w, M, suspicion(product(N, w), R)


@dataclass(kw_only=True)
class OikfAm(ReweightingRule):
    """OIKF by alternating maximisation: a channel's variance grows to its squared residual."""

    second_moment: ClassVar[bool] = False

    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        N = R.copy()
        _inflate(N, r, V, R, self.second_moment)
        return Weights(N, suspicion(r, R))

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        return Correction(*_iterate(e, U, R, self.second_moment, self.max_iterations)), None


@dataclass(kw_only=True)
class OikfEm(OikfAm):
    """OIKF by expectation-maximisation, which also counts the residual's own variance."""

    second_moment: ClassVar[bool] = True
