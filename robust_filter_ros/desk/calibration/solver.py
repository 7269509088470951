"""Robust sparse least squares over a long track and a few constants.

SciPy's `least_squares` solves sparse steps iteratively, which takes thousands of passes on a chain
of poses, and it gives no covariance. So the steps here use its sparse factorisation directly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from robust_filter_ros.support.jit import Array

_KNEE = 2.5  # sigmas from which a residual counts for less
_NUDGE = 1e-5  # for finite differences
_MOST_STEPS, _SETTLED = 25, 0.05  # a fall of the cost, which is a chi-square
_STRETCHES = 12  # of the recording, whose disagreement adds to the covariance
_MAD_TO_SIGMA = 1.4826
_LONGEST_MEMORY = 500  # rows


@dataclass
class Factor:
    """Rows of residuals, each a function of a few unknowns."""

    times: Array  # (n,)
    columns: np.ndarray  # (n, k): which unknowns each row takes
    function: Callable[[Array], Array]  # from their values to (n, m) residuals in stated sigmas
    streams: np.ndarray | None = None  # (n,): rows with one label may share their error
    scale: float = 1.0  # the real noise over the stated
    least_scale: float = 1.0
    worth: float = 1.0  # the share of an independent measurement that a row is
    most_worth: float = 1.0

    def residuals(self, x: Array) -> Array:
        return self.function(x[self.columns]) / self.scale

    def jacobian(self, x: Array, residuals: Array) -> Any:
        values, (n, m), k = x[self.columns], residuals.shape, self.columns.shape[1]
        nudged = [self.function(values + step) for step in _NUDGE * np.eye(k)]
        slopes = (np.stack(nudged, axis=2) / self.scale - residuals[..., None]) / _NUDGE
        places = np.repeat(np.arange(n * m), k), np.repeat(self.columns, m, axis=0).ravel()
        return sparse.csr_matrix((slopes.ravel(), places), (n * m, len(x)))

    def learn_noise(self, x: Array) -> None:
        """Takes the size of the residuals, and how long they last, for the noise's."""
        residuals = self.residuals(x) * self.scale
        self.scale = max(_MAD_TO_SIGMA * float(np.median(np.abs(residuals))), self.least_scale)
        if self.streams is not None:
            clipped = np.clip(residuals, -_KNEE * self.scale, _KNEE * self.scale)
            series = [clipped[self.streams == label] for label in np.unique(self.streams)]
            memory = np.average([_memory(s) for s in series], weights=[len(s) for s in series])
            self.worth = min(1 / float(memory), self.most_worth)


def _memory(series: Array) -> float:
    """The integrated autocorrelation: how many rows are worth one independent row."""
    total, power = 1.0, float(np.sum(series**2)) + 1e-12
    for lag in range(1, min(len(series) // 4, _LONGEST_MEMORY)):
        if (correlation := float(np.sum(series[lag:] * series[:-lag])) / power) < 0.05:
            break
        total += 2 * correlation
    return total


class Problem:
    """Unknowns with Gaussian priors, and factors. An unknown whose `sigma` is 0 is held."""

    def __init__(self) -> None:
        self.x, self.mean, self.sigma = np.zeros(0), np.zeros(0), np.zeros(0)
        self.factors: list[Factor] = []
        self.until = np.inf  # later rows are left out

    def add(self, mean: ArrayLike, sigma: ArrayLike) -> np.ndarray:
        """New unknowns. Returns their indices, in the shape of `mean`."""
        values, first = np.asarray(mean, float), len(self.x)
        self.x, self.mean = np.append(self.x, values), np.append(self.mean, values)
        self.sigma = np.append(self.sigma, np.broadcast_to(sigma, values.shape))
        return np.arange(first, len(self.x)).reshape(values.shape)

    def hold(self, indices: Any) -> None:
        """Puts unknowns back to their prior's mean, for good."""
        self.x[indices], self.sigma[indices] = self.mean[indices], 0.0

    def solve(self, from_afar: bool = False) -> float:
        """Returns the cost. `from_afar` begins with a convex loss, which gives up on no row."""
        for loss in (_huber, _cauchy) if from_afar else (_cauchy,):
            cost = self._cost(self.x, loss)
            for _ in range(_MOST_STEPS):
                J, r, _, free = self._linearised(loss)
                step, before = np.zeros(len(self.x)), cost
                step[free] = -_factorised(J).solve(J.T @ r)
                for share in 0.4 ** np.arange(8):
                    if (tried := self._cost(self.x + share * step, loss)) < cost:
                        self.x, cost = self.x + share * step, tried
                        break
                if before - cost < _SETTLED + 1e-4 * cost:
                    break
        return cost

    def settle(self) -> None:
        """Solves with the noise that the residuals show."""
        for _ in range(2):
            for factor in self.factors:
                factor.learn_noise(self.x)
            self.solve()

    def covariance(self, indices: Sequence[int] | np.ndarray) -> Array:
        """That of the model, plus what the disagreement between stretches of time shows."""
        J, r, times, free = self._linearised(_cauchy)
        picks = (np.flatnonzero(free)[:, None] == np.asarray(indices)).astype(float)
        columns = _factorised(J).solve(picks)
        rows = np.flatnonzero(np.isfinite(times))
        shares = (times[rows] - times[rows].min()) / (np.ptp(times[rows]) + 1e-6)
        places = (shares * _STRETCHES).astype(int), rows
        pulls = (sparse.csr_matrix((r[rows], places), (_STRETCHES, len(r))) @ J) @ columns
        return picks.T @ columns + pulls.T @ pulls

    def _cost(self, x: Array, loss: Callable[[Array], tuple[Array, Array]]) -> float:
        free = self.sigma > 0
        cost = np.sum(((x - self.mean)[free] / self.sigma[free]) ** 2)
        for factor in self.factors:
            squares = np.sum(factor.residuals(x) ** 2, axis=1)
            cost += factor.worth * loss(squares[factor.times <= self.until])[0].sum()
        return float(cost)

    def _linearised(
        self, loss: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Any, Array, Array, np.ndarray]:
        """The weighted Jacobian by the free unknowns, the residuals, their times, and which are
        free."""
        free = self.sigma > 0
        blocks = [sparse.diags(1 / np.where(free, self.sigma, np.inf), format="csr")]
        parts, times = [blocks[0] @ (self.x - self.mean)], [np.full(len(free), np.nan)]
        for factor in self.factors:
            r = factor.residuals(self.x)
            weights = factor.worth * loss(np.sum(r**2, axis=1))[1] * (factor.times <= self.until)
            roots = np.repeat(np.sqrt(weights), r.shape[1])
            blocks.append(sparse.diags(roots) @ factor.jacobian(self.x, r))
            parts.append(roots * r.ravel())
            times.append(np.repeat(factor.times, r.shape[1]))
        J = sparse.vstack(blocks, format="csr")[:, np.flatnonzero(free)]
        return J, np.concatenate(parts), np.concatenate(times), free


def _factorised(J: Any) -> Any:
    """The track comes first and is banded, so the given order fills in least."""
    return splu((J.T @ J).tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)


def _cauchy(squares: Array) -> tuple[Array, Array]:
    """The cost of each row, and its weight."""
    return _KNEE**2 * np.log1p(squares / _KNEE**2), 1 / (1 + squares / _KNEE**2)


def _huber(squares: Array) -> tuple[Array, Array]:
    size = np.maximum(np.sqrt(squares), _KNEE)
    return np.where(size > _KNEE, _KNEE * (2 * size - _KNEE), squares), _KNEE / size
