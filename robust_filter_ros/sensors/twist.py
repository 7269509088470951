"""Speed and yaw rate, from wheels or any other odometry."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.own_past import BREADTH, LEVEL, PAST_SIZE, STRIDE
from robust_filter_ros.estimation.platform import jolt
from robust_filter_ros.findings import declare
from robust_filter_ros.models.faults import IGNORED, NO_CUE, SPEED, TURNING, Observation
from robust_filter_ros.models.inertial import GYRO_BIAS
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
from robust_filter_ros.outputs import Channel
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, scale, use_covariance
from robust_filter_ros.sensors.differencing import POSE_TYPES, Differencer
from robust_filter_ros.sensors.mounting import CENTRED, Mount
from robust_filter_ros.sensors.sensor import Fields, Reading, Rig, Sensor, along_x, block
from robust_filter_ros.sensors.wheel_faults import ANY_RATE, MISTURN, WheelFaults
from robust_filter_ros.support.jit import Array, kernel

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
_LATERAL_SCALE = 0.1
_SHARPEST_TURN = 15.0  # rad/s
_ABRUPT = 20.0  # squared sigmas of a step, beyond which it makes a fault no likelier

_OVER_GROUND = declare(
    "velocity_over_ground",
    "its velocity is not along the base",
    "if it is east, north, up, set {sensor}.type to 'velocity'",
    says_cure=True,
)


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
    swap = ZERO  # the state that is 1 if the yaw rate has the wrong sign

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
            self.swap,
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
    swap: int,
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
            H[k, m - 1, swap], sign = -2 * gain * rate, 1 - 2 * x[swap]
            gain *= sign
            e[k, m - 1] = value[m - 1] - gain * rate - x[rate_bias]
            H[k, m - 1, YAW_RATE], H[k, m - 1, rate_bias] = gain, 1.0
            H[k, m - 1, rate_scale] = sign * rate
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
        self.steers = SPEED | TURNING * config.use_yaw_rate
        self._faults = WheelFaults(self, rig) if config.screen else None
        if config.screen:
            self._allow_miscalibration()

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
        is_unchecked = self.rig.timekeeper.type == "imu" and not self.rig.is_located
        self._holds = [self._held_back(is_turning, is_unchecked) for is_turning in (False, True)]

    def _held_back(self, is_turning: bool, is_unchecked: bool) -> Array:
        """The `Measurement.holds` of a reading. Only positions teach the scale of speed: against an
        accelerometer or the motion model, it would shrink to smooth the ride. A gyro teaches that
        of the yaw rate in a turn. With no sensor of position, the wheels teach the gyro's bias
        only on a straight, since they skid in turns."""
        speed, lateral, rate = self._errors[:3]
        holds = [(scale, 1, 1, 0) for scale in sorted({speed, lateral})]
        holds.append((rate, 1, not is_turning, TURNING))
        if is_unchecked:
            is_blind = is_turning or not self.config.use_yaw_rate
            holds.append((GYRO_BIAS + 2, is_blind, 1, IGNORED * TURNING))
        return np.array(holds, float)

    def _allow_miscalibration(self) -> None:
        if self.may_learn("noise") and self.rig.timekeeper is not self.config:
            self.allow_more_noise()  # only another sensor of motion can show it
        speed, _, turn, *_ = self._errors
        slight = {state: _FAR_OFF[0] * sigma for state, sigma in jolt(self.rig.motion, 1.0).items()}
        steps = [slight | {speed: _FAR_OFF[0]}] * self.rig.is_located  # an IMU is no ruler
        self.allow_recalibration(*steps, {turn: _FAR_OFF[1], YAW: MISTURN})

    def is_evident(self, mode: int, x: Array) -> bool:
        """Swapped wheels show only in a turn."""
        return not self.rig.registry.modes[mode].is_wiring or abs(x[YAW_RATE]) > _CLEAR_TURN

    def observe(self, twist: Twist, memory: Array | None, gap: float) -> Observation:
        """`memory` is the channels' own past."""
        motion, values = self.rig.motion, twist.value.tolist()
        if memory is None or len(memory) != len(values):
            memory = np.zeros((len(values), PAST_SIZE))
            memory[:, LEVEL] = values
        swerve, upheaval = [0.0, 0.0], 0.0
        for i, (value, channel) in enumerate(zip(values, twist.channels)):
            is_turn = channel == "yaw_rate"
            noise = max(motion.turn_noise, _LIVELY_TURN) if is_turn else motion.acceleration_noise
            memory[i, STRIDE] = noise**2 * min(gap, 1.0)
            memory[i, BREADTH] = ANY_RATE**2 if is_turn else (motion.max_speed / 3) ** 2
            # A step that the platform could well have made is seldom the onset of a fault.
            usual = memory.item(i, STRIDE) + twist.noise.item(i, i)
            upheaval = max(upheaval, min((value - memory.item(i, LEVEL)) ** 2 / usual, _ABRUPT) - 1)
            # With no IMU to say otherwise, a sharp turn or stop that is possible is believed.
            if self.config.screen and abs(value) < (
                _SHARPEST_TURN if is_turn else motion.max_speed
            ):
                swerve[is_turn] += abs(value - memory.item(i, LEVEL))
        cue = self._faults.cue_of_standing(gap) if self._faults and twist.is_still else NO_CUE
        if twist.is_still and twist.channels[-1] == "yaw_rate":
            # Wheels that stand count no ticks, so they have no noise and no bias to turn them.
            still, errors = twist.pooled(()), twist.errors
            factors = np.array([1.0] * (len(values) - 1) + [_RESTING_NOISE])
            still.noise = twist.noise * np.outer(factors, factors)
            twist = cast(Twist, still)
            twist.errors = (*errors[:3], ZERO, errors[4])
        return Observation(
            twist, memory, cue=cue, past=memory, upheaval=upheaval, swerve=(swerve[0], swerve[1])
        )

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"twist": {"linear": along_x(jump), "angular": along_x(0.0)}}]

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
        measurement.offsets, measurement.swap = offsets, self._faults.swap if self._faults else ZERO
        measurement.holds = self._holds[bool(abs(values[5]) > _CLEAR_TURN)]
        return Reading(measurement, skipped)

    def _shape(self, good: tuple[int, ...], mount: Mount) -> _Shape:
        sigmas = [self.config.speed_sigma if i < 3 else self.config.yaw_rate_sigma for i in good]
        kinds = [SPEED if i < 3 else TURNING for i in good]
        faults = self._faults.offsets if self._faults else {}
        offsets = [ZERO if i == 1 else faults.get(kind, ZERO) for i, kind in zip(good, kinds)]
        return _Shape(
            mount,
            tuple(_CHANNELS[i] for i in good),
            np.array(kinds, np.int64),
            np.array(offsets, np.int64),
            mount.rotation.T.take([i for i in good if i < 3], 0),
            np.diag(sigmas) ** 2,
        )

    def _check_frame(self, sideways: float) -> None:
        """A receiver's velocity has the wheels' type, but moves in y and never turns."""
        if self.config.use_lateral_speed or not self.rig.motion.no_side_slip:
            return
        self._sideways += abs(sideways) > _SIDEWAYS_SPEED
        if self._sideways >= _SIDEWAYS_MESSAGES:
            raise Unusable(_OVER_GROUND(self.name))
