"""Speed and yaw rate, from wheels or any other odometry."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import UNUSABLE, declare
from robust_filter_ros.models.channels import BASE_SPEED, NO_LADDER, TURN_RATE, terms_of
from robust_filter_ros.models.inertial import GYRO_BIAS
from robust_filter_ros.models.ladder import SPEED, TURNING, Cues, Error, Ladder, Observation
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import ZERO, Nuisance
from robust_filter_ros.outputs import Channel, make
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, scale, use_covariance
from robust_filter_ros.sensors.differencing import POSE_TYPES, Differencer
from robust_filter_ros.sensors.mounting import CENTRED, Mount
from robust_filter_ros.sensors.sensor import (
    CALIBRATION_TIME,
    Fields,
    Reading,
    Rig,
    Sensor,
    along_x,
    block,
)
from robust_filter_ros.support.jit import Array

_CHANNELS = {0: "speed", 1: "lateral_speed", 5: "yaw_rate"}  # by place in a twist
_MAX_VALUE = 1e3  # m/s or rad/s
_CLEAR_TURN = 0.15  # rad/s; a lower yaw rate is mostly noise, which would be learnt as a scale
_SIDEWAYS_SPEED, _SIDEWAYS_MESSAGES = 0.5, 5  # m/s
_AT_REST = 1e-6  # m/s or rad/s; controllers leave a residue of rounding
_RESTING_NOISE = 0.05  # of the yaw rate of wheels that stand, over the stated
# The sigmas of what is learnt. That of the yaw rate's scale is in `yaw_rate_sigma`s.
_SPEED_SCALE, _LATERAL_SCALE, _TURN_SCALE, _TURN_BIAS = 0.035, 0.1, 1.0, 0.003
_FAR_OFF = 0.1, 0.4  # of the scales of speed and yaw rate, if they are misconfigured
_BRIEF = 1.0  # s
_ANY_RATE = 0.8  # rad/s; the highest rung of the yaw rate's error

WRONG_SPEED = declare(
    "wheel_speed",
    "its speed contradicts the other sensors; the wheels may spin, stall or lack a sign",
    "if they did not slip, check their radius, their sign in reverse and any IMU's rotation",
)
WRONG_TURNING = declare(
    "wheel_yaw_rate",
    "its yaw rate contradicts the other sensors; the wheels may skid",
    "if it lasts, set {sensor}.yaw_rate_scale, or {sensor}.use_yaw_rate to false",
)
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


class Twist(Measurement):
    """One or two speeds, then perhaps a yaw rate; each is off by a share that is estimated."""

    pools = True


class _Shape(NamedTuple):
    """What all messages with the same frame and the same good channels share."""

    mount: Mount
    channels: tuple[str, ...]
    noise: Array
    terms: tuple[np.ndarray, ...]  # for a base that stands, goes straight, and turns


class TwistSensor(Sensor[TwistConfig]):
    """TwistStamped, TwistWithCovarianceStamped or Odometry; or poses, differenced."""

    config_type = TwistConfig

    def __init__(self, config: TwistConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._wanted = (0,) + (1,) * config.use_lateral_speed + (5,) * config.use_yaw_rate
        self._differencer = Differencer(rig.motion.max_speed) if config.differential else None
        self._shapes: dict[tuple[int, ...], _Shape] = {}
        self._sideways = 0
        self.steers = SPEED | TURNING * config.use_yaw_rate
        self._declare_states()

    def _declare_states(self) -> None:
        """`_columns` holds the terms of speed, lateral speed and yaw rate, by place in a twist."""
        config, rig = self.config, self.rig

        def learn(name: str, sigma: float, given: float, gain: float) -> int:
            if "yaw" in name and not config.use_yaw_rate:
                return ZERO
            return self.learn(name, Nuisance(sigma, sigma / CALIBRATION_TIME**0.5), given, gain)

        ahead = lateral = learn("speed_scale", _SPEED_SCALE, config.speed_scale, config.speed_scale)
        given = config.yaw_rate_scale
        turn = learn("yaw_rate_scale", _TURN_SCALE * config.yaw_rate_sigma, given, given)
        bias = learn("yaw_rate_bias", _TURN_BIAS, 0.0, given)
        if config.use_lateral_speed and ahead != ZERO:  # rollers slip more sideways than ahead
            lateral = rig.layout.reserve([Nuisance(_LATERAL_SCALE, is_calibration=True)])
            known = self._calibrations
            known["lateral_scale"] = known["speed_scale"]._replace(state=lateral)
        self._latency, is_checked = self.learn_latency(), rig.timekeeper is not None
        rig.timekeeper = rig.timekeeper or config
        speeds = self._errors(1 + config.use_lateral_speed, is_checked, SPEED)
        # Only positions teach the scale of speed: against an accelerometer or the motion model, it
        # would shrink to smooth the ride.
        self._columns = {
            i: {"kind": BASE_SPEED, "gain": scale, "untaught": scale, "bias": ZERO, **errors}
            for i, (scale, errors) in enumerate(zip((ahead, lateral), speeds))
        }
        if config.use_yaw_rate:
            (errors,) = self._errors(1, is_checked, TURNING)
            self._columns[5] = {"kind": TURN_RATE, "gain": turn, "untaught": turn, "bias": bias}
            self._columns[5] |= errors
        if is_checked or rig.is_located:  # but an IMU is no ruler
            self.allow_recalibration({ahead: _FAR_OFF[0]} if rig.is_located else {})
            self.allow_recalibration({turn: _FAR_OFF[1]})

    def _errors(self, count: int, is_checked: bool, kind: int) -> list[dict[str, int]]:
        """The columns for the errors of `count` channels, which share a ladder. Only another sensor
        of motion can show their noise."""
        config, rig, white = self.config, self.rig, self.learn_noise() if is_checked else 0
        if not (config.screen and (is_checked or rig.is_located)):
            return [{"offset": ZERO, "ladder": NO_LADDER, "white": white}] * count
        first = rig.layout.reserve([Nuisance(0.0)] * count)
        lowest, highest, rungs, cause = {
            SPEED: (config.speed_sigma, rig.motion.max_speed / 2, 4, WRONG_SPEED()),
            TURNING: (config.yaw_rate_sigma, _ANY_RATE, 3, WRONG_TURNING()),
        }[kind]
        errors = [Error(state) for state in range(first, first + count)]
        shape = PRIORS.shape("aid")
        if kind == SPEED and not rig.is_located:  # an accelerometer can judge only what is brief
            shape = shape._replace(fade=_BRIEF, hold=0.0)
        ladder = Ladder(errors, shape, highest, rungs, PRIORS.wheel_onset)
        index = self.add_ladder(ladder._replace(lowest=lowest, cause=cause))
        return [{"offset": error.state, "ladder": index, "white": white} for error in errors]

    def observe(self, twist: Twist, last: tuple[float, float] | None, gap: float) -> Observation:
        """Notes by how much its speed and its yaw rate have changed."""
        values, names = twist.value.tolist(), twist.channels
        speed, rate = values[0] * (names[0] == "speed"), values[-1] * (names[-1] == "yaw_rate")
        steps = (abs(speed - last[0]), abs(rate - last[1])) if last else (0.0, 0.0)
        if twist.is_still and names[-1] == "yaw_rate":
            # Wheels that stand count no ticks, so they have no noise and no bias to turn them.
            factors = np.array([1.0] * (len(values) - 1) + [_RESTING_NOISE])
            twist = twist.but(noise=twist.noise * np.outer(factors, factors))
        return make(Observation, (twist, (speed, rate), make(Cues, (0.0, -1.0, 0.0, *steps)), ()))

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
            bad = UNUSABLE(reason="not finite, or absurdly large")
            skipped = [
                Channel(_CHANNELS[i], 1.0, skipped=bad) for i in self._wanted if i not in good
            ]
            if not good:
                return Reading(None, skipped)
        shape = self._shapes.get(good)
        if shape is None or shape.mount is not mount:
            shape = self._shapes[good] = self._shape(good, mount)
        _, channels, noise, terms = shape
        if covariance is not None:
            noise = self.checked_noise(block(covariance, good), noise)
        value = [values[i] for i in good]
        is_still = max(map(abs, value)) < _AT_REST
        chosen = terms[0 if is_still else 1 + bool(abs(values[5]) > _CLEAR_TURN)]
        measurement = Twist(self.index, stamp, channels, np.array(value, float), noise, chosen)
        measurement.is_still = is_still
        return Reading(measurement, skipped)

    def _shape(self, good: tuple[int, ...], mount: Mount) -> _Shape:
        sigmas = [self.config.speed_sigma if i < 3 else self.config.yaw_rate_sigma for i in good]
        columns = {name: [self._columns[i][name] for i in good] for name in self._columns[0]}
        ways = mount.rotation.T[[min(i, 2) for i in good]]
        straight = terms_of(
            len(good), vector=ways, lever=mount.lever, latency=self._latency, **columns
        )
        standing, turning = straight.copy(), straight.copy()
        standing["bias"] = ZERO
        if good[-1] == 5:
            # A gyro teaches the yaw rate's scale in a turn. With no sensor of position, the wheels
            # teach the gyro's bias only on a straight, since they skid in turns.
            is_unchecked = self.rig.has("imu") and not self.rig.is_located
            turning["untaught"][-1] = GYRO_BIAS + 2 if is_unchecked else ZERO
            turning["needs_gyro"][-1] = True
        names = tuple(_CHANNELS[i] for i in good)
        return _Shape(mount, names, np.diag(sigmas) ** 2, (standing, straight, turning))

    def _check_frame(self, sideways: float) -> None:
        """A receiver's velocity has the wheels' type, but moves in y and never turns."""
        if self.config.use_lateral_speed or not self.rig.motion.no_side_slip:
            return
        self._sideways += abs(sideways) > _SIDEWAYS_SPEED
        if self._sideways >= _SIDEWAYS_MESSAGES:
            raise Unusable(_OVER_GROUND(self.name))
