"""Headings from a dual-antenna receiver or a compass, and whole orientations from other sensors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.models.channels import HEADING, ROTATION
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import compose, from_matrix, yaw_of
from robust_filter_ros.models.state import YAW, ZERO, Nuisance
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.mounting import Mount, rotation_of
from robust_filter_ros.sensors.sensor import CALIBRATION_TIME, Fields, Reading, Rig, Sensor, along_x
from robust_filter_ros.support.jit import Array

_OFFSET, _ANY_TURN = 0.02, 1.5  # rad; the sigma of a steady error, and the largest error

WRONG_HEADING = declare(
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
    gives_heading = True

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


class Heading(Measurement):
    """y = yaw + offset − latency × yaw rate"""

    pools = True


class Orientations(Gated):
    """The orientations that another sensor's messages carry. Each is the base's attitude as a
    rotation vector, with noise about the map's axes. The state `bias` is its yaw's offset."""

    def __init__(self, config: SensorConfig, rig: Rig, bias: int = ZERO) -> None:
        super().__init__(config.name, rig.registry)
        self.rig, rig.has_compass = rig, True
        self.gate(WRONG_HEADING(), config.screen, 3, _ANY_TURN, YAW)
        self._terms = self.terms(3, kind=ROTATION, bias=(ZERO, ZERO, bias))

    def measurement(self, stamp: int, rotation: Array, noise: Array, mount: Mount) -> Measurement:
        attitude = np.array(compose(rotation, -from_matrix(mount.rotation)))
        names = ("roll", "pitch", "yaw")
        return Measurement(self.index, stamp, names, attitude, noise, self._terms)


class HeadingSensor(Sensor[HeadingConfig], Gated):
    """Imu, of which only the orientation is read, or QuaternionStamped."""

    config_type = HeadingConfig

    def __init__(self, config: HeadingConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self.gate(WRONG_HEADING(), config.screen, 1, _ANY_TURN, YAW)
        prior = Nuisance(_OFFSET, _OFFSET / CALIBRATION_TIME**0.5, is_misalignment=True)
        bias = self.misalignment = self.learn("heading_offset", prior, config.heading_offset)
        self._terms = self.terms(1, kind=HEADING, bias=bias, latency=self.learn_latency())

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
        return Reading(Heading(self.index, stamp, ("yaw",), value, noise, self._terms))
