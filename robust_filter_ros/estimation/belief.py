"""One Gaussian belief about the state. Every operation returns a new one."""

import math
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.filters.rule import Correction, Rule
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import about_point, plus
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import cholesky, symmetrise

# R is kept above this share of U, so that P − C M Cᵀ cannot cancel to less than nothing.
_NOISE_FLOOR = 1e-10


class Verdict(NamedTuple):
    """How one measurement compared with the prediction, and what its rule made of it."""

    residual: list[float]
    sigma: list[float]
    correction: Correction
    log_likelihood: float


class Frame(NamedTuple):
    """One update, as the smoother needs it. F and Q lead here from the update before."""

    before: "Frame | None"
    stamp: int
    F: Array
    Q: Array
    predicted: Array
    corrected: Array
    measurement: Measurement | None


class Tape(NamedTuple):
    """A belief's past, and its motion since the last frame."""

    last: Frame | None
    F: Array
    Q: Array

    def extended(
        self, stamp: int, predicted: Array, corrected: Array, measurement: Measurement | None
    ) -> "Tape":
        frame = Frame(self.last, stamp, self.F, self.Q, predicted, corrected, measurement)
        return Tape(frame, np.eye(len(self.F)), np.zeros_like(self.Q))


class Belief(NamedTuple):
    """Mean and covariance, with what the rules remember of each sensor."""

    x: Array
    P: Array
    memory: dict[str, Any]
    log_weight: float  # against the other beliefs
    tape: Tape | None  # only while recording for the smoother

    def moved(self, x: Array, F: Array, Q: Array) -> "Belief":
        """The belief at `x`, whose error is F times the old one plus noise Q."""
        tape = self.tape and Tape(self.tape.last, F @ self.tape.F, spread(self.tape.Q, F, Q))
        return Belief(x, spread(self.P, F, Q), self.memory, self.log_weight, tape)

    def widened(self, Q: Array) -> "Belief":
        """The belief where it is, with noise Q added."""
        return self.moved(self.x, np.eye(len(Q)), Q)

    def turned(self, x: Array, F: Array, Q: Array, pivot: Array | None) -> "Belief":
        """`moved`, for a change of attitude that is a guess and so leaves `pivot` in place."""
        if pivot is not None:
            x, F, Q = about_point(self.x, x, F, Q, pivot)
        return self.moved(x, F, Q)

    def redrawn(self, x: Array, indices: list[int], variances: list[float]) -> "Belief":
        """The belief at `x`, with all that it knew of some entries forgotten."""
        F, Q = np.eye(len(x)), np.zeros_like(self.P)
        F[indices, indices], Q[indices, indices] = 0.0, variances
        return self.moved(x, F, Q)

    def marked(self, stamp: int) -> "Belief":
        """The same belief, with a frame at `stamp` on its tape."""
        if not self.tape or (self.tape.last and self.tape.last.stamp == stamp):
            return self
        return self._replace(tape=self.tape.extended(stamp, self.x, self.x, None))

    def fused(
        self, measurement: Measurement, rule: Rule, novelty: float = 1.0
    ) -> tuple["Belief", Verdict]:
        """The belief after `measurement`, as weighed by `rule`. A `novelty` below 1 is the share
        of an independent measurement that it is worth, when it repeats the last one's errors."""
        e, H = measurement.linearise(self.x)
        C, U, R, sigma, log_likelihood = project(self.P, e, H, measurement.noise)
        sensor = measurement.sensor
        correction, memory = rule.step(e, U, R, measurement.channels, self.memory.get(sensor))
        w, M = correction.score, correction.information
        if novelty < 1:
            # The rule judges by the true noise N; only the update takes N / novelty.
            gain = novelty * np.linalg.inv(np.eye(len(e)) - (1 - novelty) * M @ U)
            w, M, log_likelihood = gain @ w, gain @ M, novelty * log_likelihood
        x, P = _absorb(self.x, self.P, C, w, M)
        memories = self.memory if memory is None else {**self.memory, sensor: memory}
        tape = self.tape and self.tape.extended(measurement.stamp, self.x, x, measurement)
        verdict = Verdict(e.tolist(), sigma.tolist(), correction, log_likelihood)
        return Belief(x, P, memories, self.log_weight + log_likelihood, tape), verdict


@kernel
def spread(P: Array, F: Array, Q: Array) -> Array:
    """F P Fᵀ + Q"""
    return symmetrise(F @ P @ F.T + Q)


@kernel
def project(P: Array, e: Array, H: Array, noise: Array) -> tuple[Array, Array, Array, Array, float]:
    """C, U, R, the spread of each channel of e, and a log density of e that outliers cannot
    dominate: Student's t, with four degrees of freedom, on each whitened channel."""
    C = P @ H.T
    U, R = symmetrise(H @ C), noise.copy()
    sigma, white = np.empty(len(e)), e.copy()
    for i in range(len(e)):
        U[i, i] = max(U[i, i], 0.0)
        R[i, i] += _NOISE_FLOOR * U[i, i]
        sigma[i] = math.sqrt(U[i, i] + R[i, i])
    L, log_likelihood = cholesky(U + R), 0.0
    for i in range(len(e)):
        for j in range(i):
            white[i] -= L[i, j] * white[j]
        white[i] /= L[i, i]
        log_likelihood += math.log(0.375 / L[i, i]) - 2.5 * math.log1p(white[i] * white[i] / 4)
    return C, U, R, sigma, log_likelihood


@kernel
def _absorb(x: Array, P: Array, C: Array, w: Array, M: Array) -> tuple[Array, Array]:
    return plus(x, C @ w), symmetrise(P - C @ M @ C.T)
