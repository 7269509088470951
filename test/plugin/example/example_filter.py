from dataclasses import dataclass

import numpy as np

from robust_filter_ros.plugin import Correction, Rule, kalman, positive


@dataclass(kw_only=True)
class Huber(Rule):
    """Raises the noise of each channel that is further off than `width`."""

    width: float = positive(2.0, "The sigmas within which a channel is believed.")

    def step(self, e, U, R, channels, memory):
        sigmas_off = abs(e) / np.sqrt(np.diag(U + R))
        belief = self.width / np.maximum(sigmas_off, self.width)
        w, M = kalman(e, U, R + np.diag(np.diag(U + R) * (1 / belief - 1)))
        return Correction(w, M, 1 - belief), None
