"""Other headings than a hypothesis's own. A Gaussian cannot hold "any direction", so when the
heading is unknown, several hypotheses share the circle."""

import cmath
import math

import numpy as np

from robust_filter_ros.estimation.belief import Belief, Model, Reading, copy_row
from robust_filter_ros.estimation.gaussian import turn
from robust_filter_ros.models.kinematic import NO_SIDE_SLIP
from robust_filter_ros.models.ladder import TURNING
from robust_filter_ros.models.rotation import triple, wrap
from robust_filter_ros.models.state import VELOCITY, YAW, ground_velocity
from robust_filter_ros.support.jit import Array, kernel, routine, subroutine

HEADINGS = 8
_NONLINEAR = 0.6**2  # rad² of a yaw too uncertain to linearise about
_SPLIT_SIGMA = 0.35  # rad
_LEAST_ODDS = -4.0  # the old yaw is a hint only
_GOLDEN = math.pi * (3 - math.sqrt(5))  # rad; its multiples cover the circle evenly


@subroutine
def travels_ahead(model: Model, reading: Reading) -> bool:
    """Whether the base's own velocity is tied to its heading."""
    return reading.steered > 0 or model.motion[NO_SIDE_SLIP] > 0


@subroutine
def misturn(x: Array, model: Model, reading: Reading, c: int) -> float:
    """By how much the heading would be wrong, if that is what the slip and any drift on ladder c
    really are. It is 0 if they cannot be."""
    if not (reading.felt or reading.steered):
        return 0.0
    if not travels_ahead(model, reading):  # nothing tells the angle, so each deal tries another
        return wrap(_GOLDEN * math.floor(reading.time))
    own, whole = complex(x[VELOCITY], x[VELOCITY + 1]), ground_velocity(x)
    east = model.errors[model.ladders[c]["first"]]
    if east["has_rate"]:
        whole += complex(x[east["state"] + 1], x[east["state"] + 3])
    is_as_fast = 0.5 * abs(own) < abs(whole) < 2 * abs(own)
    is_turned = abs(whole - own) > 0.4 * abs(own) > 0.04
    return cmath.phase(whole * own.conjugate()) if is_as_fast and is_turned else 0.0


@routine
def split_heading(belief: Belief, model: Model, reading: Reading) -> None:
    """Once the heading matters, a leader that does not know it is split."""
    matters = belief.rows[0]["felt"] or int(reading.steers) & TURNING or reading.has_baseline
    variance = belief.P[0, YAW, YAW]
    if matters and variance > _NONLINEAR and model.robot[0]["is_located"]:
        chances = np.empty(HEADINGS)
        for i in range(HEADINGS):
            odds = -0.5 * wrap(i * math.tau / HEADINGS) ** 2 / variance
            chances[i] = math.exp(max(odds, _LEAST_ODDS))
        share_headings(belief, chances, reading.steered > 0, True)


@kernel
def share_headings(belief: Belief, chances: Array, is_driven: bool, is_unknown: bool) -> None:
    """Deals the leader's weight out among evenly spaced headings, of which the first is its own."""
    x, P, rows, whole = belief.x, belief.P, belief.rows, belief.whole[0]
    weight, pivot = rows[0]["weight"] / chances.sum(), triple(whole["pivot"], 0)
    for i in range(len(chances) - 1, -1, -1):
        k, angle = whole["count"] if i else 0, wrap(i * math.tau / len(chances))
        if i:
            copy_row(x, P, belief.rungs, rows, 0, k)
            whole["count"] += 1
        if i or is_unknown:
            turn(x[k], P[k], angle, _SPLIT_SIGMA, pivot, is_driven)
        rows[k]["weight"], rows[k]["yaw"] = weight * chances[i], wrap(rows[k]["yaw"] + angle)
