"""A differential-drive robot on level ground, and what its sensors read. It has no ROS in it."""

import cmath
import math

import numpy as np

from robust_filter_ros.errors import unknown
from robust_filter_ros.node.closed_loop import FAULTS
from robust_filter_ros.support.jit import Array

# The sigmas that the sensors state: m, m/s, rad/s, rad, m/s² and rad/s.
FIX, SPEED, TURN, YAW, FORCE, RATE = 0.03, 0.03, 0.02, 0.03, 0.1, 0.005
_ACCELERATION, _TURN_ACCELERATION = 1.5, 3.0  # the most that the motors manage
_GRAVITY = 9.807
_JUMP, _SPIKES, _SPIKE_SHARE = 8.0, (5.0, 20.0), 0.1  # m; m; of the fixes
_SPELLS = {"jump": 15.0, "spikes": math.inf, "outage": 15.0, "blocked": 8.0}  # s
_ONSET = 3.0  # m that it has driven when the fault begins


class World:
    """The robot starts at the origin, and faces any way. Points are complex numbers."""

    def __init__(self, fault: str, seed: int) -> None:
        if fault not in FAULTS:
            raise unknown("fault", fault, FAULTS)
        self._fault, self._random = fault, np.random.default_rng(seed)
        self.place, self.yaw = 0j, self._random.uniform(-math.pi, math.pi)
        self._aside = self._anywhere()
        self._wheel_scale, self._gyro_bias = self._random.normal([1, 0], [0.01, 0.003])
        self._wheels = np.zeros(2)  # their speed and yaw rate,
        self.speed = self.rate = self._push = 0.0  # and the base's
        self._driven = self._faulty_for = 0.0

    def move(self, command: tuple[float, float], dt: float) -> None:
        """`command` is a speed and a yaw rate."""
        most = dt * np.array([_ACCELERATION, _TURN_ACCELERATION])
        self._wheels += np.clip(command - self._wheels, -most, most)
        speed, rate = (self._wheels * (not self._has("blocked"))).tolist()
        self._push, self.speed, self.rate = (speed - self.speed) / dt, speed, rate
        self.place += speed * dt * cmath.exp(1j * (self.yaw + rate * dt / 2))
        self.yaw += rate * dt
        self._driven += abs(speed) * dt
        self._faulty_for += dt * (self._driven > _ONSET)

    def fix(self) -> Array | None:
        """East, north and up; None in an outage."""
        place = self.place + _JUMP * self._aside * self._has("jump")
        if self._has("spikes") and self._random.random() < _SPIKE_SHARE:
            place += self._random.uniform(*_SPIKES) * self._anywhere()
        if self._has("outage"):
            return None
        return self._random.normal([place.real, place.imag, 0], FIX)

    def wheels(self) -> Array:
        """Their speed and yaw rate. At rest they read exactly 0."""
        read = self._random.normal(self._wheels * [self._wheel_scale, 1], [SPEED, TURN])
        return read * self._wheels.any()

    def imu(self) -> tuple[Array, Array, float]:
        """Force, rate and yaw."""
        force = self._random.normal([self._push, self.speed * self.rate, _GRAVITY], FORCE)
        rate = self._random.normal([0, 0, self.rate + self._gyro_bias], RATE)
        return force, rate, self._random.normal(self.yaw, YAW)

    def _has(self, fault: str) -> bool:
        return fault == self._fault and 0 < self._faulty_for < _SPELLS[fault]

    def _anywhere(self) -> complex:
        return cmath.exp(1j * self._random.uniform(0, math.tau))
