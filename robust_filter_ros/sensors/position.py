"""Positions in the map frame, and if asked for their orientations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.heading import Orientations
from robust_filter_ros.sensors.mounting import rotation_of
from robust_filter_ros.sensors.points import PointConfig, PointSensor
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Reading, Rig, block


@dataclass(frozen=True, kw_only=True)
class PositionConfig(PointConfig):
    """Positions in the map frame."""

    message_types = (
        "geometry_msgs/msg/PointStamped",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "nav_msgs/msg/Odometry",
    )

    use_orientation: bool = setting(bool, False, "Fuse the pose's orientation too.")
    orientation_sigma: float = positive(0.05, "Its noise, when a message has no covariance.", "rad")


class PositionSensor(PointSensor[PositionConfig]):
    """PointStamped, or any stamped pose."""

    config_type = PositionConfig

    def __init__(self, config: PositionConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._orientations = Orientations(config, rig) if config.use_orientation else None

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        frame = message.header.frame_id.lstrip("/")
        if frame and frame != self.rig.map_frame:
            self.warn("frame", f"positions in {frame!r} are taken as in {self.rig.map_frame!r}")
        outer = getattr(message, "pose", None)
        pose, covariance = getattr(outer, "pose", outer), getattr(outer, "covariance", None)
        point = pose.position if pose else message.point
        if not math.hypot(point.x, point.y) < MAX_DISTANCE:
            raise Unusable("position is not finite, or absurdly far")
        value = [point.x, point.y, point.z] if abs(point.z) < MAX_DISTANCE else [point.x, point.y]
        measurement = self.measurement(stamp, value, covariance, self.mount().lever)
        if self._orientations:
            if pose and (rotation := rotation_of(pose.orientation)) is not None:
                noise = self.config.orientation_sigma**2 * np.eye(3)
                if covariance is not None and self.config.use_covariance:
                    noise = self.checked_noise(block(covariance, range(3, 6)), noise)
                measurement.rider = self._orientations.measurement(
                    stamp, rotation, noise, self.mount()
                )
            else:
                self.warn("orientation", "use_orientation is set, but a message has none")
        return Reading(measurement)
