"""Accelerations, rates and, when asked for, orientation."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.bank import NONE
from robust_filter_ros.estimation.platform import jolt
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.models.faults import SPEED, STAY, TURNING, Transition
from robust_filter_ros.models.inertial import (
    ACCEL_BIAS,
    FORCE_SCATTER,
    GRAVITY,
    GYRO_BIAS,
    IMU_END,
    MEAN_FORCE,
    MEAN_RATE,
    MOUNTING,
    PERIOD,
    ImuSample,
)
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import compose
from robust_filter_ros.models.state import (
    ATTITUDE,
    YAW,
    YAW_RATE,
    Nuisance,
)
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, Vector
from robust_filter_ros.sensors.heading import NO_ORIENTATION, Orientations
from robust_filter_ros.sensors.imu_audit import ImuAudit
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
_KNOCK_TURN, _ANY_RATE = 0.05, 0.5  # rad; rad/s
_UNSEEN = 1.0  # s for which a step has gone on, on average, when it is first tried
_KNOWN_SPEED = 0.5  # m/s of spread; an estimate that is still settling shows no acceleration
_FAR_OFF = 2.0  # times a calibration's usual size

_STEPPED = declare(
    "bias_step",
    "its {part}'s bias has stepped; is it warm, clipping or damaged?",
    "the new bias is learnt; if it recurs, check its temperature, its mounting and its range",
    subject="part",
)
_NUMB = declare(
    "acceleration_wrong",
    "its acceleration contradicts the other sensors, and is left out",
    "check its axes, and whether vibration clips it",
    says_cure=True,
)
_BROKEN = declare(
    "imu_wrong",
    "it contradicts the other sensors, and is left out",
    "check its axes and units",
    says_cure=True,
)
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
        self._audit, self._orientation_slot = ImuAudit(self.name), -1
        self._declare_states()
        self._orientations = Orientations(config, rig) if config.use_orientation else None
        self._stepped: dict[int, tuple[range, float]] = {}  # by mode: the states, and a large size
        if not config.use_acceleration:
            self.chain(ignored=SPEED)
        if config.screen:
            self._declare_faults()
            if self.may_learn("noise"):
                self.allow_more_noise()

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
            mounting = Nuisance(PRIORS.mounting * learns_mounting)
            axle = Nuisance(PRIORS.axle * rig.motion.side_slip_sigma * learns_mounting)
            first = rig.layout.reserve([accel] * 3 + [gyro] * 3 + [mounting] * 2 + [axle])
            assert first == ACCEL_BIAS
            rig.layout.calibrations += range(MOUNTING, IMU_END)
        for i, axis in enumerate("xyz" if self.may_learn("gyro_bias") else ""):
            given = config.gyro_bias[i] if config.gyro_bias else 0.0
            self._calibrations[f"gyro_bias_{axis}"] = Calibration(GYRO_BIAS + i, given)
        for i, angle in enumerate(("pitch", "yaw") if learns_mounting else ()):
            self._calibrations[f"mounting_{angle}"] = Calibration(MOUNTING + i)

    def _declare_faults(self) -> None:
        config, chain, shove = self.config, self.chain(), jolt(self.rig.motion)
        biases = [(ACCEL_BIAS, PRIORS.accel_step, config.accel_bias_sigma, "accelerometer")]
        biases = biases if config.use_acceleration else []
        if self.may_learn("gyro_bias"):
            biases.append((GYRO_BIAS, PRIORS.gyro_step, config.gyro_bias_sigma, "gyro"))
        steps = []
        for first, size, usual, name in biases:
            mode = chain.mode(_STEPPED(part=name))
            self._stepped[mode] = range(first, first + 3), _FAR_OFF * usual
            step = dict.fromkeys(range(first, first + 3), size)
            again = step.copy()
            if first == GYRO_BIAS:
                # Gravity soon shows a step in roll or pitch, which can then be taken as a second
                # one. The yaw's takes long to prove, and cannot afford to pay for all three.
                step = {first + 2: size, YAW_RATE: size, YAW: size * _UNSEEN}
            begins = Transition([chain.sound], mode, PRIORS.bias_step_rate, widened=step)
            chain.allow(begins)
            if first == GYRO_BIAS:
                large = {state: PRIORS.noisy_ratio * sigma for state, sigma in step.items()}
                chain.allow(begins._replace(rate=begins.rate / PRIORS.noisy_ratio, widened=large))
            chain.allow(Transition([mode], mode, PRIORS.jump_again_rate, widened=again))
            steps.append(mode)
        heeded = [chain.sound, *steps]
        knock = shove | dict.fromkeys(range(ATTITUDE, ATTITUDE + 3), _KNOCK_TURN)
        chain.allow(Transition(heeded, STAY, PRIORS.knock_rate, widened=knock))

        numb = chain.mode(_NUMB(), ignored=SPEED)
        broken = chain.mode(_BROKEN(), ignored=SPEED | TURNING)
        if config.use_acceleration:
            chain.allow(Transition(heeded, numb, PRIORS.broken_rate, widened=shove))
        spoilt = shove | {YAW: 4 * _KNOCK_TURN, YAW_RATE: _ANY_RATE}
        breaks = Transition([*heeded, numb], broken, PRIORS.broken_rate, widened=spoilt)
        if self.rig.is_located:  # with wheels alone against it, a gyro is the likelier to be right
            chain.allow(breaks._replace(cleared=(YAW_RATE,)))
        chain.allow(Transition([broken], chain.sound, 1 / PRIORS.broken_duration))
        chain.allow(Transition([*steps, numb], chain.sound, 1 / PRIORS.noisy_duration))

    def measured_noise(self, now: Snapshot) -> float:
        vibration = now.increment[FORCE_SCATTER] * now.increment[PERIOD]
        return max(math.sqrt(vibration) / self.config.accel_noise, 1.0)

    def is_evident(self, mode: int, x: Array) -> bool:
        states, large = self._stepped.get(mode, (range(0), 0.0))
        return not states or math.hypot(*x[states.start : states.stop].tolist()) > large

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

    def audit(self, now: Snapshot, estimate: Estimate) -> None:
        is_judged = now.steering(now.stamp) != NONE or estimate.pose_covariance[5, 5] < 0.6
        if not (
            now.imu and now.imu.source == self.index and self.rig.motion.no_side_slip and is_judged
        ):
            return
        felt, twist = now.increment.tolist(), estimate.twist.tolist()
        force = complex(felt[MEAN_FORCE], felt[MEAN_FORCE + 1])
        if self.config.use_acceleration and estimate.twist_covariance[0, 0] < _KNOWN_SPEED**2:
            self._audit.add_force(1e-9 * now.stamp, force, twist[0], twist[5])
        if now.bank and not now.bank.rows["felt"][0]:  # or the estimate's turning is the gyro's
            self._audit.add_rate(felt[MEAN_RATE + 2], twist[5])
        if finding := self._audit.finding():
            if "axes" not in self.warnings:
                self.rig.notices.append(finding.signed())
            self.warnings["axes"] = finding  # its figure improves with time
        elif self._audit.is_clean:
            self.warnings.pop("axes", None)

    def _device(self, frame: str) -> tuple[Mount, Array]:
        mount, config = self.mount(frame), self.config
        noises = config.accel_noise * PRIORS.quiet_accel, config.gyro_noise * PRIORS.quiet_gyro
        device = np.array([*mount.lever, *noises])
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
            raise Unusable(_WEIGHT(self.name, size=size), "gravity's size is wrong")
        if self._samples == _GRAVITY_SAMPLES:
            tilt = math.degrees(math.atan2(math.hypot(*self._force[:2]), self._force[2]))
            if tilt > _MAX_TILT:
                motion = self.rig.motion  # of the platforms, only a handheld one rests at any tilt
                is_grave = motion.no_side_slip or not motion.rests
                self.warn(_TILTED if is_grave else _TILTED._replace(severity=INFO), degrees=tilt)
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
