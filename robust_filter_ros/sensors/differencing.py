"""A twist from successive poses in a frame of their own, as lidar or visual odometry gives them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import WAITING
from robust_filter_ros.models.rotation import from_matrix, rotate
from robust_filter_ros.sensors.mounting import Mount

POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
_LONGEST_STEP = 2.0  # s
_MAX_SPEEDING = 3.0  # times `max_speed`
_MAX_RATE = 10.0  # rad/s
_AT_ORIGIN = 1e-6  # m or rad


class Differencer:
    """Poses must arrive in order."""

    def __init__(self, max_speed: float) -> None:
        self._fastest = _MAX_SPEEDING * max_speed
        self._last: tuple[int, str, Mount] | None = None

    def twist(self, message: Any, stamp: int) -> tuple[Sequence[float], Sequence[float]]:
        """The linear and angular velocity since the last pose, in the sensor's own frame."""
        pose = getattr(message.pose, "pose", message.pose)
        p, q, last = pose.position, pose.orientation, self._last
        if not (0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2 and math.hypot(p.x, p.y, p.z) < 1e8):
            raise Unusable("the pose is not finite, or its quaternion is not of unit length")
        dt = 1e-9 * (stamp - last[0]) if last else math.inf
        if -_LONGEST_STEP < dt <= 0:
            raise Unusable("the pose is no newer than the one before")
        here = Mount(quat2mat([q.w, q.x, q.y, q.z]), np.array([p.x, p.y, p.z], float))
        self._last = (stamp, message.header.frame_id, here)
        if not last or abs(dt) >= _LONGEST_STEP:
            raise Unusable(WAITING(reason="waiting for a second pose"), outlier=0.0)
        step = last[2].inverse().then(here)
        turn = from_matrix(step.rotation)
        linear, angular = np.array(rotate(-turn / 2, step.lever / dt)), turn / dt
        is_wild = math.hypot(*linear) > self._fastest or math.hypot(*angular) > _MAX_RATE
        is_reset = _is_origin(here) and not _is_origin(last[2])
        if is_wild or is_reset or message.header.frame_id != last[1]:
            raise Unusable("the poses have jumped; their frame is taken to have started again")
        return linear.tolist(), angular.tolist()


def _is_origin(pose: Mount) -> bool:
    return max(abs(pose.lever).max(), abs(pose.rotation - np.eye(3)).max()) < _AT_ORIGIN
