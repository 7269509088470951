"""Velocity over ground, east, north and up, as a GNSS receiver gives it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import ZERO, point_velocity
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor, block

_AXES = ("east", "north", "up")
_MAX_SPEED = 1e3  # m/s


@dataclass(frozen=True, kw_only=True)
class VelocityConfig(SensorConfig):
    """Velocity over ground, east, north and up, whatever the message's `frame_id`."""

    message_types = (
        "geometry_msgs/msg/TwistStamped",
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        "geometry_msgs/msg/Vector3Stamped",
    )
    learns = ("latency",)
    filter_defaults = {"auto": {"track_bias": False}}  # noqa: RUF012

    sigma: float = positive(0.2, "Noise on each axis, when a message has no covariance.", "m/s")
    use_covariance: bool = use_covariance()


@dataclass
class Velocity(Measurement):
    """The antenna's velocity on the first two or three axes of the map."""

    lever: Array
    latency: int

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        _linearise(states, e, H, self.value, self.lever, self.latency)


@kernel
def _linearise(states: Array, e: Array, H: Array, value: Array, lever: Array, latency: int) -> None:
    J = np.zeros((3, states.shape[1]))
    for k, x in enumerate(states):
        velocity = point_velocity(x, lever, latency, J)
        for i in range(len(value)):
            e[k, i] = value[i] - velocity[i]
            for j in range(len(x)):
                H[k, i, j] = J[i, j]


class VelocitySensor(Sensor[VelocityConfig], Gated):
    """TwistStamped, TwistWithCovarianceStamped or Vector3Stamped."""

    config_type = VelocityConfig
    drives = True

    def __init__(self, config: VelocityConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self.gate(
            "its velocity contradicts the other sensors; is it east, north, up?", config.screen
        )
        has_imu = rig.timekeeper is not None and not rig.timekeeper.order
        self._latency = self.learn_latency() if has_imu else ZERO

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
        return Reading(
            Velocity(self.index, stamp, _AXES[:size], value, noise, lever, self._latency)
        )
