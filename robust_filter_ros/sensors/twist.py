"""Speed and yaw rate, from wheels or any other odometry."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.platform import jolt
from robust_filter_ros.estimation.prediction import SPEED, TURNING
from robust_filter_ros.models.faults import Change, Situation
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import added, dot, triple
from robust_filter_ros.models.state import (
    ACCELERATION,
    ATTITUDE,
    POSITION,
    VELOCITY,
    YAW,
    YAW_RATE,
    ZERO,
    Nuisance,
    base_velocity,
)
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.outputs import Channel
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, scale, use_covariance
from robust_filter_ros.sensors.differencing import POSE_TYPES, Differencer
from robust_filter_ros.sensors.gated import ALLOWANCE
from robust_filter_ros.sensors.mounting import CENTRED, Mount
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor, block

_CHANNELS = {0: "speed", 1: "lateral_speed", 5: "yaw_rate"}  # by place in a twist
_MAX_VALUE = 1e3  # m/s or rad/s
# Below these a yaw rate or an acceleration is mostly noise, which would be learnt as a scale or a
# latency.
_CLEAR_TURN, _CLEAR_PUSH = 0.15, 0.3  # rad/s; m/s²
_SIDEWAYS_SPEED, _SIDEWAYS_MESSAGES = 0.5, 5  # m/s
_FAR_OFF = 0.2, 0.5  # of the scales of speed and yaw rate
_SHARPEST_TURN = 15.0  # rad/s
_MISTURN = 0.2  # rad, by the time that a wrong yaw rate shows


@dataclass(frozen=True, kw_only=True)
class TwistConfig(SensorConfig):
    """Speed and yaw rate, from wheels or any other odometry."""

    message_types = (
        "geometry_msgs/msg/TwistStamped",
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        "nav_msgs/msg/Odometry",
    )
    order = 1
    learns = ("latency", "speed_scale", "yaw_rate_scale", "yaw_rate_bias", "noise")
    # Nothing could tell a sudden stop from a lasting bias, and the robot would drive on for ever.
    # And each doubt of a yaw rate would cost the heading dearly; slip is the estimator's to find.
    filter_defaults: ClassVar = {
        "auto": {
            "track_bias": False,
            "fault_rate": 1e-5,
            "learn_faults": False,
            "joint_faults": False,
        }
    }

    speed_sigma: float = positive(0.1, "Noise, when a message has no covariance.", "m/s")
    yaw_rate_sigma: float = positive(0.03, "Noise, when a message has no covariance.", "rad/s")
    use_covariance: bool = use_covariance()
    use_yaw_rate: bool = setting(bool, True, "Fuse `angular.z`.")
    use_lateral_speed: bool = setting(bool, False, "Fuse `linear.y`, as for a holonomic base.")
    differential: bool = setting(
        bool, False, "Difference the message's poses, as for lidar or visual odometry."
    )
    speed_scale: float = scale("Its speed over the true one.")
    yaw_rate_scale: float = scale("Its yaw rate over the true one; above 1 for skid steering.")

    @property
    def readable_types(self) -> tuple[str, ...]:
        return POSE_TYPES if self.differential else self.message_types


@dataclass
class Twist(Measurement):
    """One or two speeds, then perhaps a yaw rate; each is off by a share that is estimated."""

    lever: Array
    directions: Array  # (speeds, 3), in the base frame
    errors: tuple[int, int, int, int]  # the states of both scales, the rate's bias and the latency

    steers = True

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        _linearise(states, e, H, self.value, self.lever, self.directions, *self.errors)


@kernel
def _linearise(
    states: Array,
    e: Array,
    H: Array,
    value: Array,
    lever: Array,
    directions: Array,
    speed_scale: int,
    rate_scale: int,
    rate_bias: int,
    latency: int,
) -> None:
    m, J = len(value), np.zeros((3, YAW + 1))
    for k, x in enumerate(states):
        gain, push = 1 + x[speed_scale], x[ACCELERATION]
        swing = (-lever[1] * x[YAW_RATE] - push * x[latency], lever[0] * x[YAW_RATE], 0.0)
        velocity = added(base_velocity(x, J), 1.0, swing)
        for i in range(len(directions)):
            along = triple(directions[i], 0)
            speed = dot(along, velocity)
            e[k, i] = value[i] - gain * speed
            for j in range(VELOCITY, ATTITUDE + 3):
                H[k, i, j] = gain * (along[0] * J[0, j] + along[1] * J[1, j] + along[2] * J[2, j])
            H[k, i, YAW_RATE] = gain * (along[1] * lever[0] - along[0] * lever[1])
            H[k, i, latency] = -gain * along[0] * push if abs(push) > _CLEAR_PUSH else 0.0
            H[k, i, speed_scale] = speed
        if m > len(directions):
            e[k, m - 1] = value[m - 1] - (1 + x[rate_scale]) * x[YAW_RATE] - x[rate_bias]
            H[k, m - 1, YAW_RATE], H[k, m - 1, rate_bias] = 1 + x[rate_scale], 1.0
            H[k, m - 1, rate_scale] = x[YAW_RATE]


class _Shape(NamedTuple):
    """What all messages with the same frame and the same good channels share."""

    mount: Mount
    channels: tuple[str, ...]
    kinds: np.ndarray
    directions: Array
    noise: Array


class TwistSensor(Sensor[TwistConfig]):
    """TwistStamped, TwistWithCovarianceStamped or Odometry; or poses, differenced."""

    config_type = TwistConfig
    drives, allowance = True, ALLOWANCE

    def __init__(self, config: TwistConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._wanted = (0,) + (1,) * config.use_lateral_speed + (5,) * config.use_yaw_rate
        self._differencer = Differencer(rig.motion.max_speed) if config.differential else None
        self._shapes: dict[tuple[int, ...], _Shape] = {}
        self._sideways = 0
        self._declare_states()
        self._slips: dict[tuple[int, ...], dict[int, float]] = {}  # modes, and what they widen
        self._noisy: int | None = None
        self._broken: int | None = None
        if config.screen:
            self._declare_faults()

    def _declare_states(self) -> None:
        config = self.config

        def learn(name: str, sigma: float, given: float, gain: float) -> int:
            if name != "speed_scale" and not config.use_yaw_rate:
                return ZERO
            return self.learn(
                name, Nuisance(sigma, sigma / PRIORS.calibration_time**0.5), given, gain
            )

        speed = learn("speed_scale", PRIORS.speed_scale, config.speed_scale, config.speed_scale)
        turn = config.yaw_rate_scale
        rate = learn("yaw_rate_scale", PRIORS.yaw_rate_scale * config.yaw_rate_sigma, turn, turn)
        bias = learn("yaw_rate_bias", PRIORS.yaw_rate_bias, 0.0, turn)
        self._errors = (speed, rate, bias, self.learn_latency())
        self.rig.timekeeper = self.rig.timekeeper or config
        # Against the motion model alone, wheels would learn the scale that smooths the ride most.
        self._holds = [np.array([(speed, 1, 0), (rate, 1, held)], float) for held in (1, 0)]

    def _declare_faults(self) -> None:
        cause = "its speed contradicts the other sensors; the wheels may spin, stall or lack a sign"
        speed = self.declare(cause, PRIORS.slip_duration, ignored=SPEED)
        self._slips[speed,] = jolt(self.rig.motion)
        if self.config.use_yaw_rate:
            cause = "its yaw rate contradicts the other sensors; the wheels may skid, or be swapped"
            turning = self.declare(cause, PRIORS.slip_duration, ignored=TURNING)
            self._slips[turning,] = {YAW: _MISTURN}
            self._slips[speed, turning] = jolt(self.rig.motion) | {YAW: _MISTURN}
        cause = "it keeps contradicting the other sensors, and is left out; check signs and units"
        self._broken = self.declare(cause, PRIORS.broken_duration, ignored=SPEED | TURNING)
        if (
            self.may_learn("noise") and self.rig.timekeeper and not self.rig.timekeeper.order
        ):  # only an IMU can show it
            self._noisy = self.declare("", PRIORS.noisy_duration, noise=PRIORS.noisy_ratio)

    def changes(self, situation: Situation) -> Iterable[Change]:
        is_own = situation.observation.measurement.source == self.index
        for modes, widened in self._slips.items():
            if not situation.modes.issuperset(modes):
                yield Change(self.index, PRIORS.slip_rate / len(modes) ** 2, modes, widened)
        if self._broken is not None and self._broken not in situation.modes:
            lost = jolt(self.rig.motion) | ({} if situation.is_inertial else {YAW: 5 * _MISTURN})
            # A wrong sign or unit shows from the start; wheels that have served seldom fail.
            unproven = math.exp(-situation.moving / PRIORS.serving_time)
            rate = PRIORS.misread_rate * (unproven + PRIORS.worn_share)
            yield Change(self.index, rate, (self._broken,), lost)
        if is_own and self._noisy is not None and self._noisy not in situation.modes:
            yield Change(self.index, PRIORS.noisy_rate, (self._noisy,))
        if is_own and situation.is_sudden and not situation.is_inertial:
            yield from self._manoeuvre(situation.observation.measurement, situation)
        for state, sigma, widened in zip(self._errors, _FAR_OFF, self._slips.values()):
            if state != ZERO:
                slight = {other: sigma * size for other, size in widened.items()}
                yield Change(self.index, PRIORS.recalibration_rate, (), slight | {state: sigma})

    def _manoeuvre(self, twist: Measurement, situation: Situation) -> Iterable[Change]:
        """With no IMU to say otherwise, a sharp turn or stop since the last message is believed."""
        values, misses = (
            dict(zip(twist.channels, each)) for each in (twist.value, situation.residual)
        )
        speed, rate = misses.get("speed", 0.0), misses.get("yaw_rate", 0.0)
        if abs(values.get("speed", 0.0)) < self.rig.motion.max_speed and abs(rate) < _SHARPEST_TURN:
            dt, x = min(situation.gap, 1.0), situation.state
            east, north, sway = speed * math.cos(x[YAW]), speed * math.sin(x[YAW]), rate * dt
            push = {
                VELOCITY: east,
                VELOCITY + 1: north,
                POSITION: east * dt,
                POSITION + 1: north * dt,
            }
            turn = {
                YAW_RATE: rate,
                YAW: sway,
                VELOCITY: -x[VELOCITY + 1] * sway,
                VELOCITY + 1: x[VELOCITY] * sway,
            }
            yield Change(self.index, PRIORS.manoeuvre_rate, together=(push, turn))

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        config, covariance = self.config, None
        if self._differencer:
            mount = self.mount(getattr(message, "child_frame_id", ""))
            linear, angular = self._differencer.twist(message, stamp)
        else:
            mount = self.mount(getattr(message, "child_frame_id", message.header.frame_id))
            twist = getattr(message.twist, "twist", message.twist)
            v, w = twist.linear, twist.angular
            linear, angular = (v.x, v.y), (w.x, w.y, w.z)
            covariance = (
                getattr(message.twist, "covariance", None) if config.use_covariance else None
            )
        forward, sideways = linear[0] / config.speed_scale, linear[1] / config.speed_scale
        rate = angular[2]
        if mount.rotation is not CENTRED.rotation:
            about_z = zip(mount.rotation[2].tolist(), angular)
            rate = sum(share * part for share, part in about_z if abs(share) > 1e-9)
        if rate:
            self._sideways = 0
        else:
            self._check_frame(linear[1])
        values = {0: forward, 1: sideways, 5: rate / config.yaw_rate_scale}
        good, skipped = self._wanted, []
        if not abs(forward) + abs(sideways) + abs(values[5]) < _MAX_VALUE:
            good = tuple(i for i in good if abs(values[i]) < _MAX_VALUE)
            bad = "not finite, or absurdly large"
            skipped = [
                Channel(_CHANNELS[i], 1.0, skipped=bad) for i in self._wanted if i not in good
            ]
            if not good:
                return Reading(None, skipped)
        shape = self._shapes.get(good)
        if shape is None or shape.mount is not mount:
            shape = self._shapes[good] = self._shape(good, mount)
        _, channels, kinds, directions, noise = shape
        if covariance is not None:
            noise = self.checked_noise(block(covariance, good), noise)
        value = [values[i] for i in good]
        head = (self.index, stamp, channels, np.array(value, float), noise)
        measurement = Twist(*head, mount.lever, directions, self._errors)
        measurement.kinds, measurement.is_still = kinds, not any(value[: len(directions)])
        measurement.holds = self._holds[1 if abs(values[5]) > _CLEAR_TURN else 0]
        return Reading(measurement, skipped)

    def _shape(self, good: tuple[int, ...], mount: Mount) -> _Shape:
        sigmas = [self.config.speed_sigma if i < 3 else self.config.yaw_rate_sigma for i in good]
        return _Shape(
            mount,
            tuple(_CHANNELS[i] for i in good),
            np.array([SPEED if i < 3 else TURNING for i in good], np.int64),
            mount.rotation.T.take([i for i in good if i < 3], 0),
            np.diag(sigmas) ** 2,
        )

    def _check_frame(self, sideways: float) -> None:
        """A receiver's velocity has the wheels' type, but moves in y and never turns."""
        if self.config.use_lateral_speed or not self.rig.motion.no_side_slip:
            return
        self._sideways += abs(sideways) > _SIDEWAYS_SPEED
        if self._sideways >= _SIDEWAYS_MESSAGES:
            remedy = f"if it is east, north, up, set {self.name}.type to 'velocity'"
            raise Unusable(f"its velocity is not along the base; {remedy}")
