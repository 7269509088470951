"""A position in the map: a GNSS fix, or the output of any other positioning system."""

import math
from dataclasses import dataclass

import numpy as np

from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION, point_on_base
from robust_filter_ros.numerics.jit import Array, kernel


@dataclass(slots=True)
class Position(Locating):
    """y = antenna + lasting error + white noise, on two or three axes.

    The lasting error is three states of unit variance, scaled to a multiple of the white noise's
    sigma. Without it a filter would take many fixes for many independent ones.
    """

    wander: int  # index of those states; 0 if the sensor has none
    wander_scale: float = 0.0

    def linearise(self, x: Array) -> tuple[Array, Array]:
        return _linearise(x, self.value, self.noise, self.lever, self.wander, self.wander_scale)

    def guesses(self, x: Array) -> list[Array]:
        guess = x.copy()
        guess[POSITION : POSITION + len(self.value)] = self.value
        return [guess]

    @property
    def needed(self) -> int:
        return 2

    @property
    def placing(self) -> int:
        return 2


@kernel
def _linearise(
    x: Array, value: Array, noise: Array, lever: Array, wander: int, wander_scale: float
) -> tuple[Array, Array]:
    antenna, H = point_on_base(x, lever)
    residual = np.empty(len(value))
    for i in range(len(value)):
        sigma = wander_scale * math.sqrt(noise[i, i])
        residual[i] = value[i] - antenna[i] - sigma * x[wander + i]
        H[i, wander + i] += sigma
    return residual, H[: len(value)]
