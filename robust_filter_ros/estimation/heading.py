"""Yaw without a compass. A Gaussian cannot hold "any direction", so several beliefs, each facing
another way, compete until motion has shown which one is right."""

import numpy as np

from robust_filter_ros.estimation.belief import Belief
from robust_filter_ros.models.rotation import about_z, compose, matrix, wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE, YAW
from robust_filter_ros.numerics.jit import Array

LOST_VARIANCE = 0.6**2  # of a yaw too uncertain to linearise about
_COUNT = 8
_SIGMA = 0.35  # rad; half the spacing, nearly
_SAME_YAW = 0.15  # rad
_BEATEN = 15.0  # log-odds against the best at which a belief is dropped
_LEAST_PRIOR = -4.0  # the old yaw is a hint only


def fan_out(belief: Belief, pivot: Array | None) -> tuple[Belief, ...]:
    """Beliefs whose yaws share the circle evenly; the first keeps the old one."""
    attitude, fan = slice(ATTITUDE, ATTITUDE + 3), []
    for turn in np.arange(_COUNT) * 2 * np.pi / _COUNT:
        x, F, Q = belief.x.copy(), np.eye(len(belief.x)), np.zeros_like(belief.P)
        x[attitude] = compose(about_z(turn), x[attitude])
        F[attitude, attitude] = matrix(about_z(turn))
        F[YAW, YAW], Q[YAW, YAW] = 0.0, _SIGMA**2
        prior = max(-0.5 * wrap(turn) ** 2 / belief.P[YAW, YAW], _LEAST_PRIOR)
        fan.append(belief.turned(x, F, Q, pivot)._replace(log_weight=prior))
    return tuple(fan)


def prune(beliefs: list[Belief]) -> tuple[Belief, ...]:
    """The best first, without those that are beaten or have come to face as a better one does."""
    ranked = sorted(beliefs, key=lambda belief: -belief.log_weight)
    kept: dict[float, Belief] = {}
    for belief in ranked:
        yaw = yaw_of(belief.x[ATTITUDE : ATTITUDE + 3])
        distinct = all(abs(wrap(yaw - other)) > _SAME_YAW for other in kept)
        if not kept or (distinct and belief.log_weight > ranked[0].log_weight - _BEATEN):
            kept[yaw] = belief
    return tuple(kept.values())
