"""Rotations as rotation vectors. Quaternions are x, y, z, w."""

import math

import numpy as np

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
    rotation = np.empty(3)
    rotation[0], rotation[1], rotation[2] = scale * x, scale * y, scale * z
    return rotation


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
def yaw_of(rotation: Array) -> float:
    """The direction of the rotated x axis, anticlockwise from east."""
    x, y, z, w = quaternion(rotation)
    return math.atan2(2 * (x * y + z * w), 1 - 2 * (y * y + z * z))


@kernel
def about_z(angle: float) -> Array:
    """The rotation vector of a turn about the vertical."""
    rotation = np.zeros(3)
    rotation[2] = angle
    return rotation


def from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """The rotation vector of turns about the fixed x, y and z axes, in that order."""
    tilt = compose(np.array([0.0, pitch, 0.0]), np.array([roll, 0.0, 0.0]))
    return compose(about_z(float(yaw)), tilt)


def from_matrix(R: Array) -> Array:
    """The rotation vector of a rotation matrix."""
    (a, b, c), (d, e, f), (g, h, i) = R.tolist()
    # Each row is the quaternion times one of its own entries; the largest is the most exact.
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    return from_quaternion(*rows[max(range(4), key=lambda k: rows[k][k])])


def wrap(angle: float) -> float:
    """The same direction, between −π and π."""
    return math.remainder(angle, math.tau)
