"""The plain Kalman update, N = R: the baseline that trusts everything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.residuals import kalman
from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.support.jit import Array


@dataclass(kw_only=True)
class Kalman(Rule):
    """The plain Kalman filter, which trusts every measurement."""

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        return Correction(*kalman(e, U, R), np.zeros(len(e))), None
