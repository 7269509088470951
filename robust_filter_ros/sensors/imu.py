"""Accelerations, rates and, when asked for, orientation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.bank import INERTIAL
from robust_filter_ros.estimation.platform import jolt
from robust_filter_ros.estimation.snapshot import NONE, Snapshot
from robust_filter_ros.models.faults import EVERY_KIND, Change, Situation
from robust_filter_ros.models.inertial import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    MEAN_FORCE,
    MEAN_RATE,
    MOUNTING,
    ImuSample,
)
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import (
    ATTITUDE,
    CLIMB,
    UNKNOWN_YAW_VARIANCE,
    YAW,
    YAW_RATE,
    Nuisance,
)
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, Vector
from robust_filter_ros.sensors.heading import Orientations
from robust_filter_ros.sensors.imu_audit import ImuAudit
from robust_filter_ros.sensors.mounting import CENTRED, Mount, rotation_of
from robust_filter_ros.sensors.sensor import Calibration, Reading, Rig, Sensor, block

_MAX_FORCE = 400.0  # m/s²; beyond the range of any navigation IMU
_MAX_RATE = 70.0  # rad/s
_GRAVITY_SAMPLES = 20
_GRAVITY_TOLERANCE = 0.3  # of g
_MAX_TILT = 45.0  # degrees at start, beyond which the mounting is probably wrong
_ORIENTATION_PERIOD = 200_000_000  # ns; an IMU's own filter is not news at every sample
_KNOCK_TURN, _ANY_RATE = 0.05, 0.5  # rad; rad/s
_KNOWN_SPEED = 0.5  # m/s of spread; an estimate that is still settling shows no acceleration
_FAR_OFF = 5.0  # times a calibration's usual size


@dataclass(frozen=True, kw_only=True)
class ImuConfig(SensorConfig):
    """Accelerations and rates. Of several IMUs, the first that is not silent drives the filter."""

    message_types = ("sensor_msgs/msg/Imu",)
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
    use_orientation: bool = setting(bool, False, "Fuse the message's east-north-up orientation.")
    orientation_sigma: float = positive(0.05, "Its noise, when a message has no covariance.", "rad")


class ImuSensor(Sensor[ImuConfig]):
    """Imu. It drives the prediction, and is judged by what that makes of the other sensors."""

    config_type = ImuConfig
    drives = True

    def __init__(self, config: ImuConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._force, self._samples = np.zeros(3), 0  # until gravity has been checked
        self._devices: dict[str, tuple[Mount, Array]] = {}
        self._audit, self._orientation_slot = ImuAudit(self.name), -1
        self._orientations = Orientations(config, rig) if config.use_orientation else None
        self._declare_states()
        self._noisy = self._broken = None
        if config.screen:
            if self.may_learn("noise"):
                self._noisy = self.declare("", PRIORS.noisy_duration, noise=PRIORS.noisy_ratio)
            cause = "it contradicts the other sensors, and is left out; check its axes and units"
            self._broken = self.declare(cause, PRIORS.imu_duration, ignored=EVERY_KIND)

    def _declare_states(self) -> None:
        """Several IMUs take turns in the same states, with the first one's priors."""
        config, rig = self.config, self.rig
        has_wheels = rig.motion.no_side_slip or any(c.order == 1 for c in rig.configs.values())
        learns_mounting = has_wheels and self.may_learn("mounting")
        if rig.timekeeper is None:
            rig.timekeeper = config
            accel = Nuisance(config.accel_bias_sigma, config.accel_bias_walk)
            gyro = Nuisance(config.gyro_bias_sigma, config.gyro_bias_walk)
            gyro = gyro if self.may_learn("gyro_bias") else Nuisance(0.0)
            mounting = Nuisance(PRIORS.mounting * learns_mounting)
            axle = Nuisance(PRIORS.axle * rig.motion.side_slip_sigma * learns_mounting)
            first = rig.layout.reserve([accel] * 3 + [gyro] * 3 + [mounting] * 2 + [axle])
            assert first == ACCEL_BIAS
        for i, axis in enumerate("xyz" if self.may_learn("gyro_bias") else ""):
            given = config.gyro_bias[i] if config.gyro_bias else 0.0
            self._calibrations[f"gyro_bias_{axis}"] = Calibration(GYRO_BIAS + i, given)
        for i, angle in enumerate(("pitch", "yaw") if learns_mounting else ()):
            self._calibrations[f"mounting_{angle}"] = Calibration(MOUNTING + i)

    def changes(self, situation: Situation) -> Iterable[Change]:
        index, knock = self.index, jolt(self.rig.motion)
        if self._broken is None or self._broken in situation.modes:
            return
        knock |= {CLIMB: max(knock.values()) / 2} | {ATTITUDE + i: _KNOCK_TURN for i in range(3)}
        yield Change(index, PRIORS.knock_rate, widened=knock)
        # If it is the IMU, its gyro has spoilt the heading, and the wheels were blamed unjustly.
        misturn = min(
            4 * _KNOCK_TURN + abs(situation.state[YAW_RATE]) / 2, UNKNOWN_YAW_VARIANCE**0.5
        )
        registry = self.rig.registry
        others = [i for i in situation.modes if registry.sources[registry.modes[i].source].drives]
        spoilt = knock | {YAW: misturn, YAW_RATE: _ANY_RATE}
        yield Change(
            index, PRIORS.broken_rate, (self._broken,), spoilt, cleared=(YAW_RATE,), ended=others
        )
        if self._noisy is not None and self._noisy not in situation.modes:
            slight = {state: sigma / 4 for state, sigma in knock.items()}
            yield Change(index, PRIORS.noisy_rate, (self._noisy,), slight)
        if self.may_learn("gyro_bias"):
            step = {GYRO_BIAS + i: _FAR_OFF * self.config.gyro_bias_sigma for i in range(3)}
            yield Change(index, PRIORS.recalibration_rate, widened=step | {YAW: _KNOCK_TURN})

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        a, w, frame = message.linear_acceleration, message.angular_velocity, message.header.frame_id
        value: tuple[float, ...] = (
            float(a.x),
            float(a.y),
            float(a.z),
            float(w.x),
            float(w.y),
            float(w.z),
        )
        if -1 in (
            message.linear_acceleration_covariance[0],
            message.angular_velocity_covariance[0],
        ):
            hint = "for an orientation alone, set its type to 'heading'"
            raise Unusable(f"the IMU marks its acceleration or its rate as absent; {hint}")
        if not (math.hypot(a.x, a.y, a.z) < _MAX_FORCE and math.hypot(w.x, w.y, w.z) < _MAX_RATE):
            hint = "they must be in m/s² and rad/s"
            raise Unusable(f"acceleration or rate is not finite, or beyond any IMU's range; {hint}")
        mount, device = self._devices.get(frame) or self._device(frame)
        if mount.rotation is not CENTRED.rotation or self.config.gyro_bias:
            turned = np.array(value).reshape(2, 3) @ mount.rotation.T
            turned[1] -= self.config.gyro_bias or 0.0
            value = tuple(turned.ravel().tolist())
        if self._samples < _GRAVITY_SAMPLES:
            self._check_gravity(value[:3])
        sample = ImuSample(self.index, stamp, value, device)
        if self._orientations and stamp // _ORIENTATION_PERIOD != self._orientation_slot:
            self._orientation_slot = stamp // _ORIENTATION_PERIOD
            sample.rider = self._orientation(self._orientations, message, stamp, mount)
        return Reading(sample)

    def audit(self, now: Snapshot, estimate: Estimate) -> None:
        is_judged = now.steering(now.stamp) != NONE or estimate.pose_covariance[5, 5] < 0.6
        if not (
            now.imu and now.imu.source == self.index and self.rig.motion.no_side_slip and is_judged
        ):
            return
        felt, twist = now.increment.tolist(), estimate.twist.tolist()
        force = complex(felt[MEAN_FORCE], felt[MEAN_FORCE + 1])
        if estimate.twist_covariance[0, 0] < _KNOWN_SPEED**2:
            self._audit.add_force(1e-9 * now.stamp, force, twist[0], twist[5])
        if now.bank and not now.bank.table[0, INERTIAL]:  # or the estimate's turning is the gyro's
            self._audit.add_rate(felt[MEAN_RATE + 2], twist[5])
        if finding := self._audit.finding():
            self.warn("axes", finding, grave=True)
            self.warnings["axes"] = finding  # its figure improves with time
        elif self._audit.is_clean:
            self.warnings.pop("axes", None)

    def _device(self, frame: str) -> tuple[Mount, Array]:
        mount, config = self.mount(frame), self.config
        device = np.array([*mount.lever, config.accel_noise, config.gyro_noise])
        self._devices = {frame: (mount, device)}
        return mount, device

    def remount(self) -> bool:
        has_turned = super().remount()
        self._devices.clear()
        if has_turned:
            self._samples, self._audit = 0, ImuAudit(self.name)
        return has_turned

    def _check_gravity(self, force: tuple[float, ...]) -> None:
        self._samples += 1
        self._force += (np.array(force) - self._force) / self._samples
        size = math.hypot(*self._force)
        if abs(size / GRAVITY - 1) > _GRAVITY_TOLERANCE:
            self._samples = min(self._samples, _GRAVITY_SAMPLES - 1)  # keep checking
            remedy = "it must be in m/s², with gravity left in"
            raise Unusable(f"acceleration averages {size:.2f}; {remedy}", "gravity's size is wrong")
        if self._samples == _GRAVITY_SAMPLES:
            tilt = math.degrees(math.atan2(math.hypot(*self._force[:2]), self._force[2]))
            if tilt > _MAX_TILT:
                remedy = f"if the robot is level, check /tf_static or {self.name}.rotation"
                text = f"gravity is {tilt:.0f}° off the base's z axis; {remedy}"
                motion = self.rig.motion  # of the platforms, only a handheld one rests at any tilt
                self.warn("tilt", text, grave=motion.no_side_slip or not motion.rests)
            else:
                self.warnings.pop("tilt", None)

    def _orientation(
        self, source: Orientations, message: Any, stamp: int, mount: Mount
    ) -> Measurement | None:
        rotation = rotation_of(message.orientation)
        if rotation is None or message.orientation_covariance[0] == -1:
            self.warn("orientation", "use_orientation is set, but a message has none")
            return None
        fallback = self.config.orientation_sigma**2 * np.eye(3)
        noise = self.checked_noise(block(message.orientation_covariance, range(3)), fallback)
        return source.measurement(stamp, rotation, noise, mount)
