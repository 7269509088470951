"""Where sensors sit on the base, from the tree of static transforms."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.models.rotation import from_quaternion, matrix
from robust_filter_ros.support.jit import Array

MAX_FRAMES = 4096


class Mount(NamedTuple):
    """A child frame in its parent: a point p of the child is at rotation p + lever."""

    rotation: Array
    lever: Array

    def then(self, child: "Mount") -> "Mount":
        return Mount(self.rotation @ child.rotation, self.rotation @ child.lever + self.lever)

    def inverse(self) -> "Mount":
        return Mount(self.rotation.T, -self.rotation.T @ self.lever)


CENTRED = Mount(np.eye(3), np.zeros(3))


def rotation_of(q: Any) -> Array | None:
    """The rotation vector of a geometry_msgs/Quaternion, unless it is far from unit length."""
    is_unit = 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2.0
    return np.array(from_quaternion(q.x, q.y, q.z, q.w), float) if is_unit else None


def mount_of(transform: Any) -> Mount | None:
    """A geometry_msgs/Transform, unless it is not finite or not a rotation."""
    rotation, shift = rotation_of(transform.rotation), transform.translation
    if rotation is None or not math.hypot(shift.x, shift.y, shift.z) < 1e8:
        return None
    return Mount(matrix(rotation), np.array([shift.x, shift.y, shift.z], float))


class StaticFrames:
    """Leading slashes, which ROS 1 allowed, are ignored."""

    def __init__(self, base: str) -> None:
        self.base = base
        self._parents: dict[str, tuple[str, Mount]] = {}

    def add(self, transforms: Iterable[Any]) -> list[str]:
        """Takes geometry_msgs/TransformStamped. Returns the frames whose transform was refused."""
        refused = []
        for stamped in transforms:
            child, mount = stamped.child_frame_id.lstrip("/"), mount_of(stamped.transform)
            if mount and (child in self._parents or len(self._parents) < MAX_FRAMES):
                self._parents[child] = (stamped.header.frame_id.lstrip("/"), mount)
            else:
                refused.append(child)
        return refused

    def find(self, frame: str) -> Mount | None:
        """`frame` in the base's frame, if static transforms join them."""
        above_base = self.ancestors(self.base)
        for ancestor, mount in self.ancestors(frame.lstrip("/")).items():
            if ancestor in above_base:
                return above_base[ancestor].inverse().then(mount)
        return None

    def ancestors(self, frame: str) -> dict[str, Mount]:
        """`frame` in itself and in each frame above it, the nearest first."""
        found, mount = {}, CENTRED
        while frame not in found:  # a loop ends it too
            found[frame] = mount
            if frame in self._parents:
                frame, step = self._parents[frame]
                mount = step.then(mount)
        return found
