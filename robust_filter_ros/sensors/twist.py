"""Speed and yaw rate, from wheels or any other odometry."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.own_past import BREADTH, LEVEL, PAST_SIZE, STRIDE
from robust_filter_ros.estimation.platform import jolt
from robust_filter_ros.models.faults import SPEED, TURNING, Observation, Onset, Transition
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import added, axes, cross, dot, triple
from robust_filter_ros.models.rotation import along as along_axes
from robust_filter_ros.models.state import (
    ACCELERATION,
    ATTITUDE,
    VELOCITY,
    YAW,
    YAW_ACCELERATION,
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
from robust_filter_ros.sensors.mounting import CENTRED, Mount
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor, block

_CHANNELS = {0: "speed", 1: "lateral_speed", 5: "yaw_rate"}  # by place in a twist
_MAX_VALUE = 1e3  # m/s or rad/s
# Below these a yaw rate or an acceleration is mostly noise, which would be learnt as a scale or a
# latency.
_CLEAR_TURN, _CLEAR_PUSH = 0.15, 0.3  # rad/s; m/s²
_SIDEWAYS_SPEED, _SIDEWAYS_MESSAGES = 0.5, 5  # m/s
_LEAST_GAIN = 0.4  # of the yaw rate; a wrong sign or unit is a fault, and no scale to learn
_LIVELY_TURN = 1.0  # rad/s in a second, that any platform may manage
_FAR_OFF = 0.2, 0.5  # of the scales of speed and yaw rate
_AT_REST = 1e-6  # m/s or rad/s; controllers leave a residue of rounding
_RESTING_NOISE = 0.05  # of the yaw rate of wheels that stand, over the stated
_LATERAL_SCALE, _SKIDDING = 0.1, 3.0
_ANY_RATE, _SHARPEST_TURN = 0.5, 15.0  # rad/s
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
    errors: tuple[int, int, int, int, int]  # the states of the three scales, a bias, the latency

    steers = pools = True

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        _linearise(
            states,
            e,
            H,
            self.value,
            self.lever,
            self.directions,
            self.age,
            *self.errors,
            self.offsets,
        )


@kernel
def _linearise(
    states: Array,
    e: Array,
    H: Array,
    value: Array,
    lever: Array,
    directions: Array,
    age: float,
    speed_scale: int,
    lateral_scale: int,
    rate_scale: int,
    rate_bias: int,
    latency: int,
    offsets: np.ndarray,
) -> None:
    m, J = len(value), np.zeros((3, YAW + 1))
    for k, x in enumerate(states):
        base, rate, ago = axes(triple(x, ATTITUDE)), x[YAW_RATE], x[latency] + age
        moving, push = base_velocity(x, J), (x[ACCELERATION], x[ACCELERATION + 1], 0.0)
        velocity = added(moving, rate, (-lever[1], lever[0], 0.0))
        # How fast that velocity changes in the base's own, turning, frame.
        change = (dot(base[0], push) + rate * moving[1], dot(base[1], push) - rate * moving[0], 0.0)
        for i in range(len(directions)):
            along, scale = triple(directions[i], 0), lateral_scale if i else speed_scale
            gain, speed = 1 + x[scale], dot(along, velocity) - ago * dot(along, change)
            e[k, i] = value[i] - gain * speed
            by_velocity = (
                along[0] + ago * rate * along[1],
                along[1] - ago * rate * along[0],
                along[2],
            )
            for j in range(VELOCITY, ATTITUDE + 3):
                H[k, i, j] = gain * dot(by_velocity, (J[0, j], J[1, j], J[2, j]))
            by_attitude = cross(along_axes(base, (along[0], along[1], 0.0)), push)
            for j in range(3):
                H[k, i, ATTITUDE + j] -= gain * ago * by_attitude[j]
            swing = along[1] * (lever[0] + ago * moving[0]) - along[0] * (
                lever[1] + ago * moving[1]
            )
            H[k, i, YAW_RATE], H[k, i, scale] = gain * swing, speed
            is_clear = abs(dot(along, change)) > _CLEAR_PUSH
            H[k, i, latency] = -gain * dot(along, change) * is_clear
        if m > len(directions):
            gain, rate = max(1 + x[rate_scale], _LEAST_GAIN), rate - ago * x[YAW_ACCELERATION]
            e[k, m - 1] = value[m - 1] - gain * rate - x[rate_bias]
            H[k, m - 1, YAW_RATE], H[k, m - 1, rate_bias], H[k, m - 1, rate_scale] = gain, 1.0, rate
            is_clear = abs(x[YAW_ACCELERATION]) > _CLEAR_PUSH
            H[k, m - 1, latency] = -gain * x[YAW_ACCELERATION] * is_clear
        for i, offset in enumerate(offsets):
            e[k, i], H[k, i, offset] = e[k, i] - x[offset], 1.0


class _Shape(NamedTuple):
    """What all messages with the same frame and the same good channels share."""

    mount: Mount
    channels: tuple[str, ...]
    kinds: np.ndarray
    offsets: np.ndarray
    directions: Array
    noise: Array


class TwistSensor(Sensor[TwistConfig]):
    """TwistStamped, TwistWithCovarianceStamped or Odometry; or poses, differenced."""

    config_type = TwistConfig

    def __init__(self, config: TwistConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._wanted = (0,) + (1,) * config.use_lateral_speed + (5,) * config.use_yaw_rate
        self._differencer = Differencer(rig.motion.max_speed) if config.differential else None
        self._shapes: dict[tuple[int, ...], _Shape] = {}
        self._sideways = 0
        self._declare_states()
        self._offsets: dict[int, int] = {}  # the states of a fault, by place in a twist
        self.steers = SPEED | TURNING * config.use_yaw_rate
        if config.screen:
            self._declare_faults()

    def _declare_states(self) -> None:
        config = self.config

        def learn(name: str, sigma: float, given: float, gain: float) -> int:
            if "yaw" in name and not config.use_yaw_rate:
                return ZERO
            return self.learn(
                name, Nuisance(sigma, sigma / PRIORS.calibration_time**0.5), given, gain
            )

        speed = learn("speed_scale", PRIORS.speed_scale, config.speed_scale, config.speed_scale)
        turn = config.yaw_rate_scale
        rate = learn("yaw_rate_scale", PRIORS.yaw_rate_scale * config.yaw_rate_sigma, turn, turn)
        bias = learn("yaw_rate_bias", PRIORS.yaw_rate_bias, 0.0, turn)
        lateral = speed
        if config.use_lateral_speed and speed != ZERO:  # rollers slip more sideways than ahead
            lateral = self.rig.layout.reserve([Nuisance(_LATERAL_SCALE)])
            self.rig.layout.calibrations.append(lateral)
            self._calibrations["lateral_scale"] = self._calibrations["speed_scale"]._replace(
                state=lateral
            )
        self._errors = (speed, lateral, rate, bias, self.learn_latency())
        self.rig.timekeeper = self.rig.timekeeper or config
        # Against the motion model alone, wheels would learn the scale that smooths the ride most.
        speeds = [(speed, 1, 0, SPEED), (lateral, 1, 0, SPEED)]
        self._holds = [np.array([*speeds, (rate, 1, held, TURNING)], float) for held in (1, 0)]

    def _declare_faults(self) -> None:
        """Speed and yaw rate can each be off by a steady amount, or say nothing at all."""
        chain, shove = self.chain(), jolt(self.rig.motion, 1.0)
        cause = "its speed contradicts the other sensors; the wheels may spin, stall or lack a sign"
        parts = [(0, SPEED, cause, shove, self.rig.motion.max_speed / 4)]
        if self.config.use_yaw_rate:
            cause = "its yaw rate contradicts the other sensors; the wheels may skid, or be swapped"
            parts.append((5, TURNING, cause, {YAW: _MISTURN}, _ANY_RATE))
        ignoring = []
        for place, kind, cause, widened, size in parts:
            state = self._offsets[place] = self.rig.layout.reserve([Nuisance(0.0)])
            off = chain.mode(cause, walks={state: PRIORS.slip_walk * size})
            begins = Transition(
                [chain.sound], off, PRIORS.step_rate, Onset.SUDDEN, (), {state: size}, steps=kind
            )
            chain.allow(begins)
            chain.allow(
                Transition(
                    [off], chain.sound, 1 / PRIORS.step_duration, Onset.SUDDEN, [state], steps=kind
                )
            )
            ignoring.append((chain.mode(cause, ignored=kind), kind, widened))
            worsens = Transition([off], ignoring[-1][0], PRIORS.jump_again_rate, cleared=[state])
            if kind == TURNING or self.rig.is_located:
                chain.allow(worsens._replace(keeps_age=True))
        if not self.rig.is_located:  # an IMU alone soon loses the speed, so the wheels' is kept
            del ignoring[0]
        elif self.config.use_yaw_rate:
            cause = (
                "its speed contradicts the other sensors, and so does its yaw rate; is it stuck?"
            )
            both = chain.mode(cause, ignored=SPEED | TURNING)
            single = [mode for mode, _, _ in ignoring]
            ignoring.append((both, SPEED | TURNING, shove | {YAW: _MISTURN}))
            chain.allow(
                Transition(single, both, PRIORS.slip_rate, widened=ignoring[-1][2], keeps_age=True)
            )
        for mode, kind, widened in ignoring:
            is_skid = kind == TURNING and any(c.type == "imu" for c in self.rig.configs.values())
            rate = PRIORS.skid_rate if is_skid else PRIORS.slip_rate
            chain.allow(Transition([chain.sound], mode, rate, widened={} if is_skid else widened))
            chain.allow(Transition([chain.sound], mode, PRIORS.step_rate, Onset.SUDDEN, steps=kind))
            # If a gyro and wheels go on disagreeing on the turn, the wheels more probably lie.
            lasts = _SKIDDING * PRIORS.broken_duration if is_skid else PRIORS.slip_duration
            chain.allow(Transition([mode], chain.sound, 1 / lasts, Onset.SUDDEN, steps=kind))
        if self.may_learn("noise") and self.rig.timekeeper is not self.config:
            self.allow_more_noise()  # only another sensor of motion can show it
        speed, _, turn, *_ = self._errors
        slight = {state: _FAR_OFF[0] * sigma for state, sigma in shove.items()}
        self.allow_recalibration(slight | {speed: _FAR_OFF[0]}, {turn: _FAR_OFF[1], YAW: _MISTURN})

    def observe(self, twist: Twist, memory: Array | None, gap: float) -> Observation:
        """`memory` is the channels' own past."""
        motion, values = self.rig.motion, twist.value.tolist()
        if memory is None or len(memory) != len(values):
            memory = np.zeros((len(values), PAST_SIZE))
            memory[:, LEVEL] = values
        swerve = [0.0, 0.0]
        for i, (value, channel) in enumerate(zip(values, twist.channels)):
            is_turn = channel == "yaw_rate"
            noise = max(motion.turn_noise, _LIVELY_TURN) if is_turn else motion.acceleration_noise
            memory[i, STRIDE] = noise**2 * min(gap, 1.0)
            memory[i, BREADTH] = _ANY_RATE**2 if is_turn else (motion.max_speed / 3) ** 2
            # With no IMU to say otherwise, a sharp turn or stop that is possible is believed.
            if self.config.screen and abs(value) < (
                _SHARPEST_TURN if is_turn else motion.max_speed
            ):
                swerve[is_turn] += abs(value - memory.item(i, LEVEL))
        if twist.is_still and twist.channels[-1] == "yaw_rate":
            # Wheels that stand count no ticks, so they have no noise and no bias to turn them.
            still, errors = twist.pooled(()), twist.errors
            factors = np.array([1.0] * (len(values) - 1) + [_RESTING_NOISE])
            still.noise = twist.noise * np.outer(factors, factors)
            twist = cast(Twist, still)
            twist.errors = (*errors[:3], ZERO, errors[4])
        return Observation(twist, memory, past=memory, swerve=(swerve[0], swerve[1]))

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
        _, channels, kinds, offsets, directions, noise = shape
        if covariance is not None:
            noise = self.checked_noise(block(covariance, good), noise)
        value = [values[i] for i in good]
        head = (self.index, stamp, channels, np.array(value, float), noise)
        measurement = Twist(*head, mount.lever, directions, self._errors)
        measurement.kinds, measurement.is_still = kinds, max(map(abs, value)) < _AT_REST
        measurement.offsets = offsets
        measurement.holds = self._holds[1 if abs(values[5]) > _CLEAR_TURN else 0]
        return Reading(measurement, skipped)

    def _shape(self, good: tuple[int, ...], mount: Mount) -> _Shape:
        sigmas = [self.config.speed_sigma if i < 3 else self.config.yaw_rate_sigma for i in good]
        return _Shape(
            mount,
            tuple(_CHANNELS[i] for i in good),
            np.array([SPEED if i < 3 else TURNING for i in good], np.int64),
            np.array([self._offsets.get(i, ZERO) for i in good], np.int64),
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
