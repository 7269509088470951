"""The estimator's doubt of itself: a fix that misses may show its drift, not the sensor's fault."""

import math

import numpy as np

from robust_filter_ros.estimation.locate import GATE
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.state import CLIMB, HEIGHT, YAW_RATE

_NEAR_MISS = (3.0, 12.0)  # sigmas
_DOUBT_RATE = 2.0  # e-foldings of variance a second


def reconsider(now: Snapshot, dt: float, delay: float) -> None:
    """Widens the beliefs of `now` in the light of the fix just fused, `dt` after the last."""
    if not now.verdict:
        return
    east, north, *up = [abs(e) / sigma for e, sigma in zip(*now.verdict[:2])]
    planar, (near, far) = max(east, north), _NEAR_MISS
    # A sensor's fault mostly begins with a jump, but an IMU's drift creeps out of the gate, and
    # would then have every later fix rejected. Wheels keep it from drifting.
    if now.inertial and not now.is_steered(now.stamp):
        if near < planar < far:
            _widen(now, list(range(YAW_RATE)), dt)
        elif up and near < up[0] < far:
            _widen(now, [HEIGHT, CLIMB], dt)

    # Recovery looks at the plane only, so that a receiver's poor altitude cannot cause a reset.
    if up and up[0] < GATE:
        now.height_missed = None
    elif up and planar < GATE:
        now.height_missed = now.stamp if now.height_missed is None else now.height_missed
        if 1e-9 * (now.stamp - now.height_missed) >= delay:
            miss, now.height_missed = now.verdict.residual[HEIGHT], None
            variances = [miss**2, (miss / delay) ** 2]
            now.beliefs = tuple(b.redrawn(b.x, [HEIGHT, CLIMB], variances) for b in now.beliefs)


def _widen(now: Snapshot, entries: list[int], dt: float) -> None:
    """Off the tape: the smoother can spread a drift over the time in which it grew."""
    chosen = np.eye(len(now.beliefs[0].x))[entries].sum(axis=0)
    growth = 1 + math.expm1(_DOUBT_RATE * min(dt, 1.0)) * np.outer(chosen, chosen)
    now.beliefs = tuple(belief._replace(P=growth * belief.P) for belief in now.beliefs)
