"""Measurements of the state itself: an IMU's orientation, and what a platform's nature implies."""

from dataclasses import dataclass

import numpy as np

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import compose
from robust_filter_ros.models.state import ATTITUDE, base_velocity
from robust_filter_ros.numerics.jit import Array


@dataclass(slots=True)
class Orientation(Measurement):
    """The base's attitude as a rotation vector, with noise about the map's axes."""

    def linearise(self, x: Array) -> tuple[Array, Array]:
        return compose(self.value, -x[ATTITUDE : ATTITUDE + 3]), np.eye(3, len(x), ATTITUDE)


@dataclass(slots=True)
class Entries(Measurement):
    """Some entries of the state, such as the height or the velocity at rest."""

    indices: list[int]

    def linearise(self, x: Array) -> tuple[Array, Array]:
        return self.value - x[self.indices], np.eye(len(x))[self.indices]


@dataclass(slots=True)
class SideSlip(Measurement):
    """The base's velocity along its own y and z axes."""

    def linearise(self, x: Array) -> tuple[Array, Array]:
        velocity, H = base_velocity(x)
        return self.value - velocity[1:], H[1:]
