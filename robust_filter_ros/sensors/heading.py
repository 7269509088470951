"""Headings from a dual-antenna receiver or a compass, and whole orientations from other sensors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.relocation import rate_to_win_after
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.models.faults import Chain, Onset, Transition
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import axes, compose, from_matrix, triple, wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE, YAW, YAW_RATE, Nuisance
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.mounting import Mount, rotation_of
from robust_filter_ros.sensors.sensor import Fields, Reading, Rig, Sensor, along_x
from robust_filter_ros.support.jit import Array, kernel

_SOME_TURN, _ANY_TURN = 0.55, 1.5  # rad

_WRONG = declare(
    "heading_wrong",
    "its heading contradicts the other sensors; is there iron, a current or a wrong fix?",
    "if it lasts, check {sensor}.convention and {sensor}.rotation",
)
NO_ORIENTATION = declare(
    "no_orientation",
    "use_orientation is set, but a message has none",
    "set {sensor}.use_orientation to false",
    INFO,
)


@dataclass(frozen=True, kw_only=True)
class HeadingConfig(SensorConfig):
    """The yaw of a dual-antenna receiver or a compass. `rotation` turns its x axis on the base."""

    message_types = ("sensor_msgs/msg/Imu", "geometry_msgs/msg/QuaternionStamped")
    learns = ("latency", "heading_offset")

    sigma: float = positive(0.03, "Noise, when a message has no covariance.", "rad")
    use_covariance: bool = use_covariance()
    convention: str = setting(
        str,
        "enu",
        "Yaw is anticlockwise from east (`enu`), clockwise from north (`ned`), or anticlockwise "
        "from north (`nwu`).",
        choices=("enu", "ned", "nwu"),
    )
    heading_offset: float = setting(
        float,
        0.0,
        "How much too far anticlockwise it reads, such as a compass's declination to the east. "
        "Learning starts from it.",
        "rad",
        minimum=-math.tau,
        maximum=math.tau,
    )


@dataclass
class Heading(Measurement):
    """y = yaw + offset − latency × yaw rate"""

    bias: int
    latency: int

    pools = True

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        _linearise(states, e, H, self.value[0], self.bias, self.latency, self.age)


@kernel
def _linearise(
    states: Array, e: Array, H: Array, value: float, bias: int, latency: int, age: float
) -> None:
    for k, x in enumerate(states):
        (east, north, up), ago = axes(triple(x, ATTITUDE))[0], x[latency] + age
        e[k, 0] = wrap(value - math.atan2(north, east) - x[bias] + ago * x[YAW_RATE])
        lean = -up / max(east * east + north * north, 1e-6)
        H[k, 0, ATTITUDE], H[k, 0, ATTITUDE + 1] = lean * east, lean * north
        H[k, 0, YAW] = H[k, 0, bias] = 1.0
        H[k, 0, latency], H[k, 0, YAW_RATE] = -x[YAW_RATE], -ago


@dataclass
class Orientation(Measurement):
    """The base's attitude as a rotation vector, with noise about the map's axes."""

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        e[:] = [compose(self.value, -x[ATTITUDE : ATTITUDE + 3]) for x in states]
        H[:, :, ATTITUDE : ATTITUDE + 3] = np.eye(3)


class Compass(Gated):
    """A source whose last channel is the yaw."""

    is_angle = True

    def watch(self, rig: Rig, is_screened: bool, channels: int) -> None:
        self.rig, rig.has_compass = rig, True
        if not (gated := self.gate(_WRONG(), is_screened, channels)):
            return
        # It may be right, and the heading astray.
        chain, wrong = gated
        rate = rate_to_win_after(PRIORS.unexplained * rig.recovery.delay)
        origins, cleared = [chain.sound, wrong], self._offsets.tolist()
        chain.allow(
            Transition(origins, chain.sound, rate, Onset.SUDDEN, cleared, turn_sigma=_ANY_TURN)
        )

    def _misconfigured(self, chain: Chain) -> list[int]:
        """It may have been wrong from the start, and have turned the estimate with it. Only a
        sensor of motion can show that."""
        if not self.rig.has("imu", "twist"):
            return []
        turned, yaw = chain.mode(_WRONG()), {int(self._offsets[-1]): _ANY_TURN}
        for turn in (0.0, 0.5 * math.pi, -0.5 * math.pi, math.pi):
            wrong = Transition([chain.sound], turned, PRIORS.misturn_rate / 4, widened=yaw)
            chain.allow(
                wrong._replace(turn=turn, turn_sigma=_SOME_TURN, at_start=PRIORS.misconfigured)
            )
        chain.allow(Transition([turned], chain.sound, PRIORS.misturn_rate, Onset.SUDDEN, list(yaw)))
        return [turned]


class Orientations(Compass):
    """The orientations that another sensor's messages carry."""

    def __init__(self, config: SensorConfig, rig: Rig) -> None:
        super().__init__(config.name, rig.registry)
        self.watch(rig, config.screen, 3)

    def measurement(self, stamp: int, rotation: Array, noise: Array, mount: Mount) -> Orientation:
        attitude = np.array(compose(rotation, -from_matrix(mount.rotation)))
        return Orientation(self.index, stamp, ("roll", "pitch", "yaw"), attitude, noise)


class HeadingSensor(Sensor[HeadingConfig], Compass):
    """Imu, of which only the orientation is read, or QuaternionStamped."""

    config_type = HeadingConfig

    def __init__(self, config: HeadingConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self.watch(rig, config.screen, 1)
        prior = Nuisance.stationary(PRIORS.heading_offset, PRIORS.calibration_time)
        self._bias = self.learn("heading_offset", prior, config.heading_offset)
        self._latency = self.learn_latency()

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"quaternion": {**along_x(0.0, jump / 30), "w": 1.0}}]

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        config, covariance = self.config, getattr(message, "orientation_covariance", None)
        rotation = rotation_of(message.quaternion if covariance is None else message.orientation)
        if rotation is None or (covariance is not None and covariance[0] == -1):
            raise Unusable("the message has no orientation")
        stated = covariance[8] if covariance is not None and config.use_covariance else None
        variance = self.checked_variance(stated, config.sigma)
        if variance > 1:  # u-blox's drivers say so when they have no heading
            raise Unusable("the heading is marked as unknown", outlier=0.0)
        yaw = yaw_of(rotation)
        yaw = {"enu": yaw, "ned": math.pi / 2 - yaw, "nwu": math.pi / 2 + yaw}[config.convention]
        yaw -= self.rig.datum.yaw
        yaw -= config.heading_offset + mat2euler(self.mount(message.header.frame_id).rotation)[2]
        value, noise = np.array([yaw]), np.array([[variance]], float)
        return Reading(
            Heading(self.index, stamp, ("yaw",), value, noise, self._bias, self._latency)
        )
