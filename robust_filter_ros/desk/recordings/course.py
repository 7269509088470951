"""The true motion of a simulated robot."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from robust_filter_ros.support.jit import Array

TICK = 0.01  # s
GRAVITY = 9.807


class Course:
    """From a row for each tick of the velocity along the base's axes, and of its yaw, pitch and
    roll. It starts at the origin."""

    def __init__(self, own_velocity: Array, angles: Array) -> None:
        self.times, self.angles = TICK * np.arange(len(angles)), angles
        self.own_velocity, self.attitude = own_velocity, Rotation.from_euler("ZYX", angles)
        self.velocity = self.attitude.apply(own_velocity)
        self.position = cumulative_trapezoid(self.velocity, dx=TICK, axis=0, initial=0)
        acceleration = np.gradient(self.velocity, TICK, axis=0)
        self.force = self.attitude.inv().apply(acceleration + np.array([0, 0, GRAVITY]))
        turns = (self.attitude[:-2].inv() * self.attitude[2:]).as_rotvec() / (2 * TICK)
        self.rate = np.pad(turns, ((1, 1), (0, 0)), mode="edge")

    def every(self, rate: float, phase: float = 0.0) -> Array:
        """The times of a sensor with this rate."""
        return np.arange(phase, self.times[-1], 1 / rate)

    def at(self, times: Array, values: Array) -> Array:
        """Columns that have a row for each tick, at other times."""
        return np.stack([np.interp(times, self.times, column) for column in values.T], axis=-1)

    def poses(self, times: Array) -> Array:
        """Rows of x, y, z, qx, qy, qz, qw."""
        turns = Rotation.from_euler("ZYX", self.at(times, self.angles)).as_quat()
        return np.concatenate([self.at(times, self.position), turns], axis=-1)
