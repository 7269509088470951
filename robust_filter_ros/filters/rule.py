"""The interface of every filter: an update rule in measurement space.

Given the innovation e, the predicted measurement's covariance U and the nominal noise R, a rule
returns a score w and an information matrix M. Whoever holds the state and its cross-covariance C
with the measurement applies x += C w and P −= C M Cᵀ.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.filters.checks import checked_arguments
from robust_filter_ros.filters.residuals import TOLERANCE, has_settled, posterior
from robust_filter_ros.schema.settings import setting
from robust_filter_ros.support.jit import Array

Channels = tuple[Hashable, ...]


class Correction(NamedTuple):
    """A rule's answer to one measurement of m channels."""

    score: Array  # w, (m,)
    information: Array  # M, (m, m)
    outlier: Array  # (m,), from 0 (trusted) to 1 (rejected)
    bias: Array | None = None  # (m,), from the rules that estimate one
    log_likelihood: float | None = None  # of e, from the rules that have a density of their own


class Corrections(NamedTuple):
    """Where a rule writes its answers to one measurement under k hypotheses."""

    score: Array  # (k, m)
    information: Array  # (k, m, m)
    outlier: Array  # (k, m)
    bias: Array  # (m,), under the first; NaN from a rule that estimates none
    log_likelihood: Array  # (k,); NaN from a rule that has no density


@dataclass(kw_only=True)
class Rule(ABC):
    """Subclasses declare their options with `schema.setting` and implement `step`."""

    remembers_only_biases: ClassVar[bool] = False  # and so nothing that outlasts a fault

    _memory: Any = field(default=None, init=False, repr=False, compare=False)

    def correct(
        self,
        innovation: ArrayLike,
        predicted_cov: ArrayLike,
        noise_cov: ArrayLike,
        channels: Sequence[Hashable] | None = None,
    ) -> Correction:
        """Weighs one measurement. A rule's memory is keyed by `channels`, or else by position."""
        e, U, R, ids = checked_arguments(innovation, predicted_cov, noise_cov, channels)
        correction, self._memory = self.step(e, U, R, ids, self._memory)
        return correction

    @abstractmethod
    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        """`correct` as a pure function of checked arguments; `memory` is None at first.

        It returns new memory and never alters the old, so that an estimator can rewind.
        """

    def step_each(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any, answers: Corrections
    ) -> Any:
        """`step` for each row of e, U and R, all from the same memory. Returns that as the first
        leaves it. It may be altered in place if it has a `copy`."""
        for k in reversed(range(len(e))):
            correction, left = self.step(e[k], U[k], R[k], channels, memory)
            answers.score[k], answers.information[k], answers.outlier[k], bias, density = correction
            answers.log_likelihood[k] = np.nan if density is None else density
        answers.bias[:] = np.nan if bias is None else bias
        return left


class Weights(NamedTuple):
    """What a reweighting rule currently believes of one measurement."""

    noise: Array  # the effective noise N, (m, m), finite and positive definite
    outlier: Array  # (m,)
    carry: Any = None  # whatever else the rule's next iteration needs

    def close_to(self, other: "Weights") -> bool:
        """Whether an iteration that led from `other` to these weights may be the last."""
        return has_settled(other.noise, self.noise) and (
            abs(self.outlier - other.outlier).max() <= TOLERANCE
        )


def iteration_limit() -> Any:
    """Declares the option that bounds a rule's time."""
    return setting(int, 50, "The most iterations for one measurement.", minimum=1, maximum=10_000)


@dataclass(kw_only=True)
class ReweightingRule(Rule):
    """A rule that iterates an effective noise N, which a smoother can iterate too (EMORS).

    Subclasses implement `reweigh`. Those that must be fast also compile the loop of `step`.
    """

    max_iterations: int = iteration_limit()

    @abstractmethod
    def reweigh(self, r: Array, V: Array, R: Array, previous: Weights | None) -> Weights:
        """One iteration, from the residual r and its covariance V: the papers' W = r rᵀ + V."""

    def first_noise(self, R: Array) -> Array:
        """The N that the iteration starts from."""
        return R

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        w, M, r, V = posterior(e, U, self.first_noise(R))
        previous = None
        for _ in range(self.max_iterations):
            weights = self.reweigh(r, V, R, previous)
            if previous is not None and weights.close_to(previous):
                break
            w, M, r, V = posterior(e, U, weights.noise)
            previous = weights
        return Correction(w, M, weights.outlier), None
