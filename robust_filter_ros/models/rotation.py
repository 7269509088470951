"""Rotations as rotation vectors. Quaternions are x, y, z, w."""

import math

import numpy as np
from transforms3d.quaternions import mat2quat

from robust_filter_ros.numerics.jit import Array, kernel


@kernel
def skew(v: Array) -> Array:
    """The matrix [v]× with [v]× u = v × u."""
    S = np.zeros((3, 3))
    S[2, 1], S[0, 2], S[1, 0] = v[0], v[1], v[2]
    S[1, 2], S[2, 0], S[0, 1] = -v[0], -v[1], -v[2]
    return S


@kernel
def quaternion(rotation: Array) -> tuple[float, float, float, float]:
    """The unit quaternion of a rotation vector."""
    x, y, z = rotation[0], rotation[1], rotation[2]
    angle = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(0.5 * angle) / angle if angle > 1e-9 else 0.5
    return scale * x, scale * y, scale * z, math.cos(0.5 * angle)


@kernel
def from_quaternion(x: float, y: float, z: float, w: float) -> Array:
    """The rotation vector, no longer than π, of a quaternion of any length but zero."""
    length = math.sqrt(x * x + y * y + z * z)
    scale = math.copysign(2.0 * math.atan2(length, abs(w)) / max(length, 1e-300), w)
    return vector(scale * x, scale * y, scale * z)


@kernel
def compose(second: Array, first: Array) -> Array:
    """The rotation vector of exp(second) exp(first)."""
    a, b, c, d = quaternion(second)
    x, y, z, w = quaternion(first)
    return from_quaternion(
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


@kernel
def matrix(rotation: Array) -> Array:
    """The rotation matrix of a rotation vector."""
    x, y, z, w = quaternion(rotation)
    R = np.empty((3, 3))
    R[0, 0], R[0, 1], R[0, 2] = 1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)
    R[1, 0], R[1, 1], R[1, 2] = 2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)
    R[2, 0], R[2, 1], R[2, 2] = 2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)
    return R


@kernel
def rotate(rotation: Array, v: Array) -> Array:
    """The vector v, turned."""
    x, y, z, w = quaternion(rotation)
    a, b, c = 2 * (y * v[2] - z * v[1]), 2 * (z * v[0] - x * v[2]), 2 * (x * v[1] - y * v[0])
    return vector(
        v[0] + w * a + y * c - z * b, v[1] + w * b + z * a - x * c, v[2] + w * c + x * b - y * a
    )


@kernel
def yaw_of(rotation: Array) -> float:
    """The direction of the rotated x axis, anticlockwise from east."""
    x, y, z, w = quaternion(rotation)
    return math.atan2(2 * (x * y + z * w), 1 - 2 * (y * y + z * z))


@kernel
def vector(x: float, y: float, z: float) -> Array:
    """np.array([x, y, z]), which is slow to compile."""
    v = np.empty(3)
    v[0], v[1], v[2] = x, y, z
    return v


def from_matrix(R: Array) -> Array:
    """The rotation vector of a rotation matrix."""
    w, x, y, z = mat2quat(R).tolist()
    return from_quaternion(x, y, z, w)


@kernel
def wrap(angle: float) -> float:
    """The same direction, between −π and π."""
    return (angle + math.pi) % math.tau - math.pi
