"""A position in the map: a GNSS fix, or the output of any other positioning system."""

from dataclasses import dataclass

import numpy as np

from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import POSITION, point_on_base
from robust_filter_ros.numerics.jit import Array, kernel


@dataclass(slots=True)
class Position(Locating):
    """y = antenna + wander_sigma × wander + noise, on two or three axes.

    `wander` is three states of unit variance for the part of the error that lasts from one fix
    to the next. Without them a filter would take many fixes for many independent ones.
    """

    lever: Array
    wander: int  # index of those states
    wander_sigma: Array  # (3,), or empty if the errors are independent

    def linearise(self, x: Array) -> tuple[Array, Array]:
        return _linearise(x, self.value, self.lever, self.wander, self.wander_sigma)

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
    x: Array, value: Array, lever: Array, wander: int, wander_sigma: Array
) -> tuple[Array, Array]:
    antenna, H = point_on_base(x, lever)
    for i in range(len(wander_sigma)):
        antenna[i] += wander_sigma[i] * x[wander + i]
        H[i, wander + i] = wander_sigma[i]
    residual = np.empty(len(value))
    for i in range(len(value)):
        residual[i] = value[i] - antenna[i]
    return residual, H[: len(value)]
