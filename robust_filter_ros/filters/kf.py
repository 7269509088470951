"""The plain Kalman update, N = R: the baseline that trusts everything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.linalg import gaussian_update


@dataclass(kw_only=True)
class Kalman(Rule):
    """The plain Kalman filter, which trusts every measurement."""

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        w, M = np.empty(len(e)), U + R
        square, peak = gaussian_update(e, w, M)
        return Correction(w, M, np.zeros(len(e)), None, peak - 0.5 * square), None
