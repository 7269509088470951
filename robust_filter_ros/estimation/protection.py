"""Protection levels: how far from the published pose the true one can be."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import Belief
from robust_filter_ros.estimation.output import on_time
from robust_filter_ros.estimation.reduce import overlap
from robust_filter_ros.models.rotation import wrap
from robust_filter_ros.models.state import YAW, ZERO, ground_velocity
from robust_filter_ros.support.jit import Array, kernel, lean

RISK = 1e-3  # the chance that the true position lies beyond its protection level
_HEADING_RISK, _LIKELY_RISK = 0.01, 0.05
_HALVINGS = 14
_TAILS = 12.0  # degrees of freedom of Student's t, since a variance is itself only an estimate


class Levels(NamedTuple):
    position: float  # m
    heading: float  # rad
    likely: float  # m; at a greater risk, and if the hypotheses that lie elsewhere are all wrong


def levels_of(belief: Belief) -> Levels:
    return Levels(*protection_levels(belief.x, belief.P, belief.rows, belief.whole))


@kernel
def protection_levels(
    x: Array, P: Array, rows: np.ndarray, whole: np.ndarray
) -> tuple[float, float, float]:
    """The `Levels`. Each hypothesis is taken to be as wide as its widest axis.

    The pose is published some way ahead of the state. That rests on a latency which may be false,
    unless it only keeps the time of the fixes, which is no error."""
    count, shift, clock = whole[0]["count"], whole[0]["shift"], whole[0]["clock"]
    centre = complex(x[0, 0] + shift[0], x[0, 1] + shift[1])
    yaw = rows[0]["yaw"] + shift[3]
    centre += (clock == ZERO) * whole[0]["lead"] * ground_velocity(x[0])
    work = np.empty((7, count))
    weights, near, facing, distances, widest = work[0], work[1], work[2], work[3], work[4]
    turns, yaw_variances = work[5], work[6]
    for k in range(count):
        east, north = on_time(x[k], P[k], clock, 0, 0), on_time(x[k], P[k], clock, 1, 1)
        both, weights[k] = on_time(x[k], P[k], clock, 0, 1), rows[k]["weight"]
        widest[k] = 0.5 * (east + north) + math.hypot(0.5 * (east - north), both)
        distances[k] = abs(complex(x[k, 0], x[k, 1]) - centre)
        near[k] = weights[k] * overlap(x, P, 0, k)
        turns[k], yaw_variances[k] = abs(wrap(rows[k]["yaw"] - yaw)), P[k, YAW, YAW]
        # Every sharp turn is a little like a skid, so stories of other faults count for less.
        is_alike = rows[k]["key"] == rows[0]["key"]
        facing[k] = weights[k] * (1.0 if is_alike else _HEADING_RISK / _LIKELY_RISK)
    return (
        _radius(weights, distances, widest, RISK, False),
        min(_radius(facing, turns, yaw_variances, _HEADING_RISK, True), math.pi),
        _radius(near, distances, widest, _LIKELY_RISK, False),
    )


@lean
def _radius(
    weights: Array, distances: Array, variances: Array, risk: float, is_line: bool
) -> float:
    """That holds a mixture, but for the `risk`. Each part has all of its spread outward, and
    heavier tails than a Gaussian. Those on a line are a close bound."""
    low, high = 1e-4, 1e8
    for _ in range(_HALVINGS):
        radius, excess = math.sqrt(low * high), 0.0
        for k in range(len(weights)):
            square = max(radius - distances[k], 0.0) ** 2 / (variances[k] + 1e-12)
            beyond = (1 + square / _TAILS) ** (-0.5 * _TAILS)  # in the plane
            excess += weights[k] * (beyond / math.sqrt(1 + is_line * square) - risk)
        low, high = (radius, high) if excess > 0 else (low, radius)
    return high
