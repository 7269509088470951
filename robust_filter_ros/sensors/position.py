"""Positions in the map frame, and if asked for their orientations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.heading import NO_ORIENTATION, Orientations
from robust_filter_ros.sensors.mounting import rotation_of
from robust_filter_ros.sensors.points import PointConfig, PointSensor
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Fields, Reading, Rig, along_x, block
from robust_filter_ros.support.jit import Array

_FIRST_POINTS, _TINY_STEP = 30, 2e-4  # a degree is 100 km

_DEGREES = declare(
    "position_in_degrees",
    "its x and y seem to be in degrees",
    "if so, make it a navsatfix with latitude_field and longitude_field",
    says_cure=True,
)
_OTHER_FRAME = declare(
    "other_frame",
    "positions in {frame!r} are taken as in {map_frame!r}",
    "if the two frames differ, have its driver publish in the map's",
    INFO,
)


def seem_degrees(points: Array) -> bool:
    """Whether rows of x and y are longitude and latitude, as in Septentrio's pose. Such points are
    far from the origin and never quite stand, yet take only tiny steps."""
    steps, (x, y) = np.hypot(*np.diff(points, axis=0).T), np.abs(points).max(axis=0)
    is_place = x <= 180 and y <= 90 and x + y > 1
    return bool(is_place and len(steps) and np.median(steps) > 0 and steps.max() < _TINY_STEP)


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
        self._first: list[tuple[float, float]] = []

    def _check_unit(self, x: float, y: float) -> None:
        self._first.append((x, y))
        if len(self._first) == _FIRST_POINTS and seem_degrees(np.array(self._first)):
            self.warn(_DEGREES)

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"point": along_x(jump)}]

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        frame = message.header.frame_id.lstrip("/")
        if frame and frame != self.rig.map_frame:
            self.warn(_OTHER_FRAME, frame=frame, map_frame=self.rig.map_frame)
        outer = getattr(message, "pose", None)
        pose, covariance = getattr(outer, "pose", outer), getattr(outer, "covariance", None)
        point = pose.position if pose else message.point
        if not math.hypot(point.x, point.y) < MAX_DISTANCE:
            raise Unusable("position is not finite, or absurdly far")
        if len(self._first) < _FIRST_POINTS:
            self._check_unit(point.x, point.y)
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
                self.warn(NO_ORIENTATION)
        return Reading(measurement)
