"""Accelerations, rates and, when asked for, orientation."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.models.inertial import ACCEL_BIAS, GRAVITY, GYRO_BIAS, MOUNTING, ImuSample
from robust_filter_ros.models.ladder import FOLLOWS, IMU, SPEED, TURNING, WALKS, Error, Ladder
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import compose
from robust_filter_ros.models.state import VELOCITY, YAW, YAW_RATE, Nuisance
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, Vector
from robust_filter_ros.sensors.heading import NO_ORIENTATION, Orientations
from robust_filter_ros.sensors.mounting import CENTRED, Mount, rotation_of
from robust_filter_ros.sensors.sensor import (
    Calibration,
    Fields,
    Reading,
    Rig,
    Sensor,
    along_x,
    block,
)
from robust_filter_ros.support.jit import Array

_MAX_FORCE = 400.0  # m/s²; beyond the range of any navigation IMU
_MAX_RATE = 70.0  # rad/s
_GRAVITY_SAMPLES = 20
_GRAVITY_TOLERANCE = 0.3  # of g
_MAX_TILT = 45.0  # degrees at start, beyond which the mounting is probably wrong
_ORIENTATION_PERIOD = 200_000_000  # ns; an IMU's own filter is not news at every sample
_MOUNTING = 0.05  # rad; the sigma of its pitch and yaw on a wheeled base
_AXLE = 2.5  # s; that of its distance from the axle, over `side_slip_sigma`
_RUNGS, _SPAN = 3, 40.0  # of its ladder; the highest over the lowest
_GYRO_SHARE = 0.12  # rad/s of the gyro's error for each m/s² of the accelerometer's

_WEIGHT = declare(
    "gravity_size",
    "acceleration averages {size:.2f}",
    "it must be in m/s², with gravity left in, or set {sensor}.use_acceleration to false",
    says_cure=True,
)
_TILTED = declare(
    "imu_tilted",
    "gravity is {degrees:.0f}° off the base's z axis",
    "if the robot is level, check /tf_static or {sensor}.rotation",
    says_cure=True,
)


@dataclass(frozen=True, kw_only=True)
class ImuConfig(SensorConfig):
    """Accelerations and rates. Of several IMUs, the first that is not silent drives the filter."""

    message_types = ("sensor_msgs/msg/Imu", "px4_msgs/msg/SensorCombined")
    order = 0
    learns = ("mounting", "gyro_bias", "noise")

    accel_noise: float = positive(0.1, "Noise density, vibration included.", "m/s²/√Hz")
    gyro_noise: float = positive(0.005, "Noise density, vibration included.", "rad/s/√Hz")
    gyro_bias: Vector | None = setting(
        float,
        None,
        "The gyro's bias, in the base's axes. Learning starts from it.",
        "rad/s",
        length=3,
    )
    accel_bias_sigma: float = positive(0.2, "Size of the bias at start.", "m/s²")
    gyro_bias_sigma: float = positive(0.01, "Size of the bias at start.", "rad/s")
    accel_bias_walk: float = positive(1e-3, "Random walk of the bias.", "m/s²/√s")
    gyro_bias_walk: float = positive(5e-5, "Random walk of the bias.", "rad/s/√s")
    use_acceleration: bool = setting(
        bool, True, "If false, only the gyro is used, as when the driver takes gravity out."
    )
    use_orientation: bool = setting(bool, False, "Fuse the message's east-north-up orientation.")
    orientation_sigma: float = positive(0.05, "Its noise, when a message has no covariance.", "rad")


def readings_of(message: Any) -> tuple[tuple[float, ...], str, bool, bool]:
    """Force and rate; their frame; and whether the message claims to hold each of them."""
    if hasattr(message, "gyro_rad"):  # PX4's axes are forward, right and down
        (ax, ay, az), (p, q, r) = (
            map(float, message.accelerometer_m_s2),
            map(float, message.gyro_rad),
        )
        return (ax, -ay, -az, p, -q, -r), "", True, True
    a, w = message.linear_acceleration, message.angular_velocity
    return (
        (float(a.x), float(a.y), float(a.z), float(w.x), float(w.y), float(w.z)),
        message.header.frame_id,
        message.linear_acceleration_covariance[0] != -1,
        message.angular_velocity_covariance[0] != -1,
    )


class ImuSensor(Sensor[ImuConfig]):
    """Imu, or PX4's SensorCombined. It drives the prediction, and is judged by what that makes of
    the other sensors."""

    config_type = ImuConfig

    def __init__(self, config: ImuConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._force, self._samples = np.zeros(3), 0  # until gravity has been checked
        self._devices: dict[str, tuple[Mount, Array]] = {}
        self._orientation_slot, self.feels = -1, TURNING | SPEED * config.use_acceleration
        self._declare_states()
        self._orientations = None
        if config.use_orientation:
            self.misalignment = rig.layout.reserve([Nuisance(0.0, is_misalignment=True)])
            self._orientations = Orientations(config, rig, self.misalignment)

    def _declare_states(self) -> None:
        """Several IMUs take turns in the same states, with the first one's priors."""
        config, rig = self.config, self.rig
        has_wheels = rig.motion.no_side_slip or any(c.order == 1 for c in rig.configs.values())
        learns_mounting = has_wheels and config.use_acceleration and self.may_learn("mounting")
        if rig.timekeeper is None:
            rig.timekeeper = config
            accel = Nuisance(config.accel_bias_sigma, config.accel_bias_walk)
            gyro = Nuisance(config.gyro_bias_sigma, config.gyro_bias_walk)
            gyro = gyro if self.may_learn("gyro_bias") else Nuisance(0.0)
            mounting = Nuisance(_MOUNTING * learns_mounting, is_calibration=True)
            axle = mounting._replace(sigma=_AXLE * rig.motion.side_slip_sigma * learns_mounting)
            first = rig.layout.reserve([accel] * 3 + [gyro] * 3 + [mounting] * 2 + [axle])
            assert first == ACCEL_BIAS
            if config.screen:
                self._declare_ladder()
        for i, axis in enumerate("xyz" if self.may_learn("gyro_bias") else ""):
            given = config.gyro_bias[i] if config.gyro_bias else 0.0
            self._calibrations[f"gyro_bias_{axis}"] = Calibration(GYRO_BIAS + i, given)
        for i, angle in enumerate(("pitch", "yaw") if learns_mounting else ()):
            self._calibrations[f"mounting_{angle}"] = Calibration(MOUNTING + i)

    def _declare_ladder(self) -> None:
        """Its error is its two biases. On the held rung it is left out."""
        errors = [Error(YAW, _GYRO_SHARE, FOLLOWS), Error(YAW_RATE, 2 * _GYRO_SHARE, FOLLOWS)]
        for axis in range(3):
            if self.config.use_acceleration:
                errors += [Error(ACCEL_BIAS + axis, 1, WALKS), Error(VELOCITY + axis, 1, FOLLOWS)]
            if self.may_learn("gyro_bias"):
                errors.append(Error(GYRO_BIAS + axis, _GYRO_SHARE, WALKS))
        shape, lowest = PRIORS.shape("aid"), PRIORS.imu_error
        if not self.rig.is_located:  # nothing can judge, and wheels skid more often than IMUs fail
            shape = shape._replace(hold=0.0)
        self.add_ladder(
            Ladder(errors, shape, _SPAN * lowest, _RUNGS, PRIORS.imu_onset, IMU, lowest)
        )

    def header_stamp(self, message: Any) -> int | None:
        if hasattr(message, "gyro_rad"):
            return 1000 * message.timestamp
        return super().header_stamp(message)

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        values = {"linear_acceleration": along_x(jump, GRAVITY), "angular_velocity": along_x(0.0)}
        return [values | {f"{name}_covariance": [0.0] for name in values}]

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        value, frame, has_force, has_rate = readings_of(message)
        is_felt = self.config.use_acceleration
        if not has_rate or (is_felt and not has_force):
            hint = "for an orientation alone, set its type to 'heading'"
            hint += f", and for rates alone {self.name}.use_acceleration to false" * bool(has_rate)
            raise Unusable(f"the IMU marks its acceleration or its rate as absent; {hint}")
        is_force_sane = not is_felt or math.hypot(value[0], value[1], value[2]) < _MAX_FORCE
        if not (is_force_sane and math.hypot(value[3], value[4], value[5]) < _MAX_RATE):
            hint = "they must be in m/s² and rad/s"
            raise Unusable(f"acceleration or rate is not finite, or beyond any IMU's range; {hint}")
        mount, device = self._devices.get(frame) or self._device(frame)
        if mount.rotation is not CENTRED.rotation or self.config.gyro_bias:
            turned = np.array(value).reshape(2, 3) @ mount.rotation.T
            turned[1] -= self.config.gyro_bias or 0.0
            value = tuple(turned.ravel().tolist())
        if not is_felt:
            value = (0.0, 0.0, GRAVITY, *value[3:])
        elif self._samples < _GRAVITY_SAMPLES:
            self._check_gravity(value[:3])
        sample = ImuSample(self.index, stamp, value, device)
        if self._orientations and stamp // _ORIENTATION_PERIOD != self._orientation_slot:
            self._orientation_slot = stamp // _ORIENTATION_PERIOD
            sample.rider = self._orientation(self._orientations, message, stamp, mount)
        return Reading(sample)

    def _device(self, frame: str) -> tuple[Mount, Array]:
        mount, config = self.mount(frame), self.config
        device = np.array([*mount.lever, config.accel_noise, config.gyro_noise])
        self._devices = {frame: (mount, device)}
        return mount, device

    def remount(self) -> bool:
        has_turned = super().remount()
        self._devices.clear()
        if has_turned:
            self._samples = 0
        return has_turned

    def _check_gravity(self, force: tuple[float, ...]) -> None:
        self._samples += 1
        self._force += (np.array(force) - self._force) / self._samples
        size = math.hypot(*self._force)
        tilt = math.degrees(math.atan2(math.hypot(*self._force[:2]), self._force[2]))
        motion, is_weighed = self.rig.motion, abs(size / GRAVITY - 1) <= _GRAVITY_TOLERANCE
        if not is_weighed or (tilt > _MAX_TILT and motion.no_side_slip):  # it cannot drive so
            self._samples = min(self._samples, _GRAVITY_SAMPLES - 1)  # keep checking
            if is_weighed:
                raise Unusable(_TILTED(self.name, degrees=tilt), "gravity's direction is wrong")
            raise Unusable(_WEIGHT(self.name, size=size), "gravity's size is wrong")
        if self._samples == _GRAVITY_SAMPLES:
            if tilt > _MAX_TILT:  # of the platforms, only a handheld one rests at any tilt
                self.warn(
                    _TILTED._replace(severity=INFO) if motion.rests else _TILTED, degrees=tilt
                )
            else:
                self.warnings.pop(_TILTED.code, None)

    def _orientation(
        self, source: Orientations, message: Any, stamp: int, mount: Mount
    ) -> Measurement | None:
        rotation = rotation_of(message.orientation) if hasattr(message, "orientation") else None
        if rotation is None or message.orientation_covariance[0] == -1:
            self.warn(NO_ORIENTATION)
            return None
        fallback = self.config.orientation_sigma**2 * np.eye(3)
        noise = self.checked_noise(block(message.orientation_covariance, range(3)), fallback)
        try:
            in_map = compose((0.0, 0.0, -self.rig.datum.yaw), rotation)
        except Unusable:  # the rates are of use all the same
            return None
        return source.measurement(stamp, np.array(in_map), noise, mount)
