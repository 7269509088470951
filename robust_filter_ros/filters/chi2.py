"""The classical gate: a Kalman update, or none."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from robust_filter_ros.filters.residuals import kalman
from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.support.jit import Array


@lru_cache(1024)
def _quantile(m: int, confidence: float) -> float:
    from scipy.special import chdtri  # 15 MB that a node with another filter need not load

    return float(chdtri(m, 1.0 - confidence))


@dataclass(kw_only=True)
class ChiSquareGate(Rule):
    """Rejects a whole measurement whose innovation fails a chi-square test."""

    confidence: float = positive(0.95, "The share of good measurements that pass.", maximum=1)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        m = len(e)
        w, M = kalman(e, U, R)
        if e @ w <= _quantile(m, self.confidence):
            return Correction(w, M, np.zeros(m)), None
        return Correction(np.zeros(m), np.zeros((m, m)), np.ones(m)), None
