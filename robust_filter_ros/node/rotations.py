"""Poses as x, y, z, qx, qy, qz, qw, and as mounts. Only here are quaternions w, x, y, z."""

import math

import numpy as np
from transforms3d.quaternions import axangle2quat, mat2quat, qmult, quat2axangle, quat2mat

from robust_filter_ros.sensors.mounting import Mount
from robust_filter_ros.support.jit import Array

_WXYZ, _XYZW = [3, 0, 1, 2], [1, 2, 3, 0]


def matrix_of(quaternion: Array) -> Array:
    return quat2mat(quaternion[_WXYZ].tolist())


def as_mount(pose: Array) -> Mount:
    return Mount(matrix_of(pose[3:]), pose[:3])


def as_pose(mount: Mount) -> list[float]:
    return [*mount.lever.tolist(), *mat2quat(mount.rotation)[_XYZW].tolist()]


def turned(quaternion: Array, turn: Array) -> Array:
    """After a further rotation, given as a vector in the turning body's axes."""
    angle = math.hypot(*turn.tolist())
    if angle < 1e-12:
        return quaternion
    step = axangle2quat(turn / angle, angle, is_normalized=True)
    product = np.array(qmult(quaternion[_WXYZ].tolist(), step.tolist()))[_XYZW]
    return product / math.hypot(*product.tolist())


def flattened(mount: Mount) -> Mount:
    """With its heading, and no height, roll or pitch."""
    half = math.atan2(mount.rotation[1, 0], mount.rotation[0, 0]) / 2
    return Mount(quat2mat((math.cos(half), 0.0, 0.0, math.sin(half))), mount.lever * (1, 1, 0))


def between(before: Mount, after: Mount, share: float) -> Mount:
    """`share` of the way from one to the other."""
    step = before.inverse().then(after)
    axis, angle = quat2axangle(mat2quat(step.rotation))
    return before.then(Mount(quat2mat(axangle2quat(axis, share * angle)), share * step.lever))
