"""What is fixed in the map, as it looks from the base."""

import numpy as np

from robust_filter_ros.models.rotation import added, axes, compose, cross, dot, triple
from robust_filter_ros.models.state import ATTITUDE, YAW_RATE, ZERO, point_on_base
from robust_filter_ros.support.jit import Array, kernel

_NOWHERE = np.zeros(3)


def points_in_base(
    states: Array, points: Array, lever: Array, latency: int = ZERO, misalignment: int = ZERO
) -> tuple[Array, Array]:
    """Where m points of the map lie from a sensor at `lever`, in the base's axes, under k states.
    Returns that as (k, m, 3), and its Jacobian as (k, m, 3, states).

    The state `latency` says how long ago the sensor looked, and the state `misalignment` how much
    further anticlockwise it faces than it is said to."""
    points = np.ascontiguousarray(points, float)
    return _seen(states, points, np.ascontiguousarray(lever), True, latency, misalignment, 0.0)


def directions_in_base(
    states: Array, vectors: Array, latency: int = ZERO, misalignment: int = ZERO, age: float = 0.0
) -> tuple[Array, Array]:
    """The same for vectors that are alike everywhere, such as a field, a further `age` ago."""
    vectors = np.ascontiguousarray(vectors, float)
    return _seen(states, vectors, _NOWHERE, False, latency, misalignment, float(age))


@kernel
def _seen(
    states: Array,
    vectors: Array,
    lever: Array,
    are_points: bool,
    latency: int,
    misalignment: int,
    age: float,
) -> tuple[Array, Array]:
    (count, n), m, origin = states.shape, len(vectors), (0.0, 0.0, 0.0)
    seen, J, of_origin = np.empty((count, m, 3)), np.zeros((count, m, 3, n)), np.zeros((3, n))
    for k in range(count):
        x = states[k]
        ago, rate = x[latency] + age, x[YAW_RATE]
        base = axes(compose((0.0, 0.0, x[misalignment] - rate * ago), triple(x, ATTITUDE)))
        if are_points:
            origin = point_on_base(x, triple(lever, 0), latency, of_origin)
        for v in range(m):
            way = added(triple(vectors[v], 0), -1.0, origin)
            for i in range(3):
                row, by_turn = J[k, v, i], cross(base[i], way)
                seen[k, v, i] = dot(base[i], way)
                for j in range(n if are_points else 0):
                    row[j] = -dot(base[i], (of_origin[0, j], of_origin[1, j], of_origin[2, j]))
                for j in range(3):
                    row[ATTITUDE + j] += by_turn[j]
                row[misalignment] += by_turn[2]
                row[latency] -= rate * by_turn[2]
                row[YAW_RATE] -= ago * by_turn[2]
                row[ZERO] = 0.0
    return seen, J
