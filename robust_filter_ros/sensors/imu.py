"""Accelerations, rates and, when asked for, orientation."""

import math
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.direct import Orientation
from robust_filter_ros.models.inertial import GRAVITY, ImuSample
from robust_filter_ros.models.rotation import compose, from_matrix
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.parameters.sensors import ImuConfig
from robust_filter_ros.sensors.mounting import CENTRED, Mount, rotation_of
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor, block

_MAX_FORCE = 400.0  # m/s²; beyond the range of any navigation IMU
_MAX_RATE = 70.0  # rad/s
_GRAVITY_SAMPLES = 20
_GRAVITY_TOLERANCE = 0.3  # of g
_MAX_TILT = 45.0  # degrees at start, beyond which the mounting is probably wrong
_ORIENTATION_PERIOD = 200_000_000  # ns; an IMU's own filter is not news at every sample


class ImuSensor(Sensor[ImuConfig]):
    """Imu."""

    def __init__(self, config: ImuConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._force, self._samples = np.zeros(3), 0  # until gravity has been checked
        self._orientation_slot = -1

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        a, w = message.linear_acceleration, message.angular_velocity
        if -1 in (
            message.linear_acceleration_covariance[0],
            message.angular_velocity_covariance[0],
        ):
            raise Unusable("the IMU marks its acceleration or its rate as absent")
        if not (math.hypot(a.x, a.y, a.z) < _MAX_FORCE and math.hypot(w.x, w.y, w.z) < _MAX_RATE):
            raise Unusable("acceleration or rate is not finite, or beyond any IMU's range")
        mount = self.mount(message.header.frame_id)
        value = np.array((a.x, a.y, a.z, w.x, w.y, w.z), float)
        if mount.rotation is not CENTRED.rotation:
            value = (value.reshape(2, 3) @ mount.rotation.T).ravel()
        if self._samples < _GRAVITY_SAMPLES:
            self._check_gravity(value[:3])
        sample = ImuSample(self.name, stamp, value, mount.lever)
        if self.config.use_orientation and stamp // _ORIENTATION_PERIOD != self._orientation_slot:
            self._orientation_slot = stamp // _ORIENTATION_PERIOD
            sample.orientation = self._orientation(message, stamp, mount)
        return Reading(sample)

    def remount(self) -> bool:
        has_turned = super().remount()
        self._samples = 0 if has_turned else self._samples
        return has_turned

    def _check_gravity(self, force: Array) -> None:
        self._samples += 1
        self._force += (force - self._force) / self._samples
        size = math.hypot(*self._force)
        if abs(size / GRAVITY - 1) > _GRAVITY_TOLERANCE:
            self._samples = min(self._samples, _GRAVITY_SAMPLES - 1)  # keep checking
            remedy = "it must be in m/s², with gravity left in"
            raise Unusable(f"acceleration averages {size:.2f}; {remedy}", "gravity's size is wrong")
        if self._samples == _GRAVITY_SAMPLES:
            tilt = math.degrees(math.atan2(math.hypot(*self._force[:2]), self._force[2]))
            if tilt > _MAX_TILT:
                remedy = f"if the robot is level, check /tf_static or {self.name}.rotation"
                self.warn("tilt", f"gravity is {tilt:.0f}° off the base's z axis; {remedy}")
            else:
                self.warnings.pop("tilt", None)

    def _orientation(self, message: Any, stamp: int, mount: Mount) -> Orientation | None:
        rotation = rotation_of(message.orientation)
        if rotation is None or message.orientation_covariance[0] == -1:
            self.warn("orientation", "use_orientation is set, but a message has none")
            return None
        fallback = self.config.orientation_sigma**2 * np.eye(3)
        noise = self.checked_noise(block(message.orientation_covariance, range(3)), fallback)
        attitude = compose(rotation, -from_matrix(mount.rotation))
        return Orientation(self.name, stamp, ("roll", "pitch", "yaw"), attitude, noise)
