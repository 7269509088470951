"""A Gaussian cannot hold "any direction", so several hypotheses share the circle."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import Belief, Model, Reading, copy_row
from robust_filter_ros.estimation.gaussian import turn
from robust_filter_ros.models.ladder import TURNING
from robust_filter_ros.models.rotation import triple, wrap
from robust_filter_ros.models.state import YAW
from robust_filter_ros.support.jit import Array, kernel, routine

HEADINGS = 8
_NONLINEAR = 0.6**2  # rad² of a yaw too uncertain to linearise about
_SPLIT_SIGMA = 0.35  # rad
_LEAST_ODDS = -4.0  # the old yaw is a hint only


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
