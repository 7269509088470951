"""Bayesian model averaging with restricted variational Bayes (Khalid and others, 2018), Table I."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.memory import remember
from robust_filter_ros.filters.residuals import logistic, misfit, product
from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.filters.student_t import degrees_of_freedom
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import invert


@kernel
def _average(e: Array, U: Array, R: Array, dof: float, prior: float) -> tuple[Array, Array, float]:
    """w, M and the weight μ of the heavy-tailed model, whose prior probability is `prior`."""
    m = len(e)
    inflation = (dof - 2.0 + misfit(e, np.zeros((m, m)), R)) / (dof + m)  # Σ/λ over R
    M, log_det = invert(U + R)
    heavy_M, heavy_log_det = invert(U + inflation * R)
    w, heavy_w = product(M, e), product(heavy_M, e)
    evidence = 0.5 * (log_det - heavy_log_det)  # the logarithm of (39) over (38)
    for i in range(m):
        evidence += 0.5 * e[i] * (w[i] - heavy_w[i])
    mu = logistic(evidence + math.log(prior / (1.0 - prior)))
    for i in range(m):  # (41)
        for j in range(m):
            spread = mu * (1.0 - mu) * ((w[i] - heavy_w[i]) * (w[j] - heavy_w[j]))
            M[i, j] = (1.0 - mu) * M[i, j] + mu * heavy_M[i, j] - spread
    for i in range(m):
        w[i] = (1.0 - mu) * w[i] + mu * heavy_w[i]
    return w, M, mu


@dataclass(kw_only=True)
class BmaRvb(Rule):
    """BMA-RVB: averages a Gaussian and a heavy-tailed update, with no iteration."""

    dof: float = degrees_of_freedom()
    onset: float = positive(0.1, "The probability of an outlier after a good sample.", maximum=1)
    persistence: float = positive(0.1, "The probability of an outlier after another.", maximum=1)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        # The paper has one μ for a fixed set of channels. Each channel here keeps the μ of the
        # last measurement that it was part of.
        memory, m = memory or {}, len(e)
        before = sum(memory.get(channel, 0.5) for channel in channels) / m
        prior = self.onset + before * (self.persistence - self.onset)  # (36)
        w, M, mu = _average(e, U, R, self.dof, prior)
        return Correction(w, M, np.full(m, mu)), remember(memory, channels, [mu] * m)
