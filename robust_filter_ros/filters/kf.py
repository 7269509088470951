"""The plain Kalman update, N = R: the baseline that trusts everything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import invert


@kernel
def kalman(e: Array, U: Array, N: Array) -> tuple[Array, Array]:
    """w = M e and M = (U + N)⁻¹."""
    M, _ = invert(U + N)
    return M @ e, M


@dataclass(kw_only=True)
class Kalman(Rule):
    """The plain Kalman filter, which trusts every measurement."""

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        return Correction(*kalman(e, U, R), np.zeros(len(e))), None
