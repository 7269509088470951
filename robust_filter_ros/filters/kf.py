"""The plain Kalman update, N = R: the baseline that trusts everything."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.linalg import invert


@dataclass(kw_only=True)
class Kalman(Rule):
    """The plain Kalman filter, which trusts every measurement."""

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        M, log_volume = invert(U + R)
        w = M @ e
        density = -0.5 * (float(w @ e) + log_volume + len(e) * math.log(math.tau))
        return Correction(w, M, np.zeros(len(e)), None, density), None
