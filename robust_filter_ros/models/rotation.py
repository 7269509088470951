"""Rotations as rotation vectors. Quaternions are x, y, z, w.

Vectors are tuples, which cost a kernel no allocation; plain Python may also pass arrays.
"""

import math

import numpy as np
from transforms3d.quaternions import mat2quat

from robust_filter_ros.support.jit import Array, subroutine

Triple = tuple[float, float, float]
Vector = Triple | Array


@subroutine
def triple(values: Array, start: int) -> Triple:
    """values[start : start + 3]"""
    return values[start], values[start + 1], values[start + 2]


@subroutine
def place(target: Array, start: int, values: Triple) -> None:
    """target[start : start + 3] = values"""
    target[start], target[start + 1], target[start + 2] = values


@subroutine
def scaled(factor: float, v: Vector) -> Triple:
    return factor * v[0], factor * v[1], factor * v[2]


@subroutine
def added(u: Vector, factor: float, v: Vector) -> Triple:
    """u + factor × v"""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2]


@subroutine
def cross(u: Vector, v: Vector) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@subroutine
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@subroutine
def quaternion(rotation: Vector) -> tuple[float, float, float, float]:
    """The unit quaternion of a rotation vector."""
    angle = math.sqrt(dot(rotation, rotation))
    if not angle > 1e-9:
        return 0.5 * rotation[0], 0.5 * rotation[1], 0.5 * rotation[2], 1.0
    scale = math.sin(0.5 * angle) / angle
    return scale * rotation[0], scale * rotation[1], scale * rotation[2], math.cos(0.5 * angle)


@subroutine
def from_quaternion(x: float, y: float, z: float, w: float) -> Triple:
    """The rotation vector, no longer than π, of a quaternion of any length but zero."""
    length = math.sqrt(x * x + y * y + z * z)
    scale = math.copysign(2.0 * math.atan2(length, abs(w)) / max(length, 1e-300), w)
    return scale * x, scale * y, scale * z


@subroutine
def compose(second: Vector, first: Vector) -> Triple:
    """The rotation vector of exp(second) exp(first)."""
    if not (second[0] or second[1] or first[0] or first[1]):
        return 0.0, 0.0, wrap(second[2] + first[2])
    a, b, c, d = quaternion(second)
    x, y, z, w = quaternion(first)
    return from_quaternion(
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


@subroutine
def axes(rotation: Vector) -> tuple[Triple, Triple, Triple]:
    """The x, y and z axes, turned: the columns of the rotation matrix."""
    x, y, z, w = quaternion(rotation)
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
        (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)),
        (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
    )


@subroutine
def along(basis: tuple[Triple, Triple, Triple], v: Vector) -> Triple:
    """The vector that has the coordinates v in `basis`."""
    return added(added(scaled(v[0], basis[0]), v[1], basis[1]), v[2], basis[2])


@subroutine
def rotate(rotation: Vector, v: Vector) -> Triple:
    """The vector v, turned."""
    return along(axes(rotation), v)


@subroutine
def yaw_of(rotation: Vector) -> float:
    """The direction of the rotated x axis, anticlockwise from east."""
    if not (rotation[0] or rotation[1]):
        return wrap(rotation[2])
    ahead = axes(rotation)[0]
    return math.atan2(ahead[1], ahead[0])


@subroutine
def wrap(angle: float) -> float:
    """The same direction, between −π and π."""
    return angle if abs(angle) < math.pi else (angle + math.pi) % math.tau - math.pi


def matrix(rotation: Vector) -> Array:
    """The rotation matrix of a rotation vector."""
    return np.array(axes(rotation), float).T.copy()


def from_matrix(R: Array) -> Array:
    """The rotation vector of a rotation matrix."""
    w, x, y, z = mat2quat(R).tolist()
    return np.array(from_quaternion(x, y, z, w))
