"""Velocity over ground, east, north and up, as a GNSS receiver gives it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.euler import euler2mat

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import declare
from robust_filter_ros.models.channels import GROUND_SPEED
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.sensor import Fields, Reading, Rig, Sensor, along_x, block

_AXES = ("east", "north", "up")
_MAX_SPEED = 1e3  # m/s

_WRONG = declare(
    "velocity_wrong",
    "its velocity contradicts the other sensors",
    "check that it is east, north, up",
    says_cure=True,
)


@dataclass(frozen=True, kw_only=True)
class VelocityConfig(SensorConfig):
    """Velocity over ground, east, north and up, whatever the message's `frame_id`."""

    message_types = (
        "geometry_msgs/msg/TwistStamped",
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        "geometry_msgs/msg/Vector3Stamped",
    )
    order = 2
    learns = ("latency",)

    sigma: float = positive(0.2, "Noise on each axis, when a message has no covariance.", "m/s")
    use_covariance: bool = use_covariance()


class Velocity(Measurement):
    """The antenna's velocity on the first two or three axes of the map."""

    pools = True


class VelocitySensor(Sensor[VelocityConfig], Gated):
    """TwistStamped, TwistWithCovarianceStamped or Vector3Stamped."""

    config_type = VelocityConfig

    def __init__(self, config: VelocityConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        highest = rig.motion.max_speed / 2
        self.gate(_WRONG(), config.screen, 3, highest, lasting=PRIORS.velocity_lasting)
        self._latency = self.learn_latency()
        # With no sensor of motion, the fixes' latency is counted from the velocity's stamps.
        rig.timekeeper = rig.timekeeper or config

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"vector": along_x(jump)}]

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        twist = getattr(message, "twist", None)
        v = getattr(twist, "twist", twist).linear if twist else message.vector
        if not abs(v.x) + abs(v.y) < _MAX_SPEED:
            raise Unusable("the velocity is not finite, or absurdly large")
        size = 3 if v.z and abs(v.z) < _MAX_SPEED else 2  # NMEA has no climb, and leaves it at 0
        noise = self.config.sigma**2 * np.eye(size)
        if self.config.use_covariance and hasattr(twist, "covariance"):
            noise = self.checked_noise(block(message.twist.covariance, range(size)), noise)
        value, lever = np.array([v.x, v.y, v.z][:size], float), self.mount().lever
        if yaw := self.rig.datum.yaw:
            turn = euler2mat(0, 0, -yaw)[:size, :size]
            value, noise = turn @ value, turn @ noise @ turn.T
        model = {"vector": np.eye(3)[:size], "lever": lever, "latency": self._latency}
        terms = self.terms(size, kind=GROUND_SPEED, **model)
        return Reading(Velocity(self.index, stamp, _AXES[:size], value, noise, terms))
