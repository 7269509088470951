"""Positions in the map frame."""

import math
from typing import Any, TypeVar

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.position import Position
from robust_filter_ros.models.state import Nuisance
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.parameters.sensors import PositionConfig
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Reading, Rig, Sensor, block

Settings = TypeVar("Settings", bound=PositionConfig)


class PositionSensor(Sensor[Settings]):
    """PointStamped, PoseStamped or PoseWithCovarianceStamped."""

    axes: tuple[str, ...] = ("x", "y", "z")
    vertical_factor = 1.0  # the default `vertical_sigma`, in `sigma`s

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config, rig)
        vertical = config.vertical_sigma or self.vertical_factor * config.sigma
        noise = np.diag([config.sigma, config.sigma, vertical]) ** 2
        self._configured = {2: noise[:2, :2].copy(), 3: noise}
        self._wander = 0
        if config.correlation_time:
            self._wander = rig.layout.reserve([Nuisance.stationary(1, config.correlation_time)] * 3)

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        frame = message.header.frame_id.lstrip("/")
        if frame and frame != self.rig.map_frame:
            self.warn("frame", f"positions in {frame!r} are taken as in {self.rig.map_frame!r}")
        pose = getattr(message, "pose", None)
        point = getattr(pose, "pose", pose).position if pose else message.point
        if not math.hypot(point.x, point.y) < MAX_DISTANCE:
            raise Unusable("position is not finite, or absurdly far")
        value = [point.x, point.y, point.z] if abs(point.z) < MAX_DISTANCE else [point.x, point.y]
        covariance = getattr(pose, "covariance", None)
        return Reading(self.position(stamp, value, covariance, self.mount().lever))

    def position(self, stamp: int, value: list[float], covariance: Any, lever: Array) -> Position:
        """The measurement of two or three axes; `covariance` is a message's, or None."""
        size = len(value)
        noise = self._configured[size]
        if covariance is not None and self.config.use_covariance:
            noise = self.checked_noise(block(covariance, range(size)), noise)
        y = np.array(value, np.float64)
        return Position(self.name, stamp, self.axes[:size], y, noise, lever, self._wander)
