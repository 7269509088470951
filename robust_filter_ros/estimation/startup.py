"""The first hypothesis: from several fixes that agree, from a pose that the user gives, or at the
origin if no sensor gives position."""

import math

import numpy as np

from robust_filter_ros.estimation.locate import QUORUM, Fix, agreement, latest_round, locate
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    PACE,
    POSITION,
    SIGMA,
    TILT_SIGMA,
    UNKNOWN_YAW_VARIANCE,
    VELOCITY,
    YAW,
    Layout,
)
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.support.jit import Array

_ANYWHERE = 1e7  # m; the spread of a position that nothing is known of
_UNSEEN_HEIGHT = 100.0  # m; the same for a height, which fixes may never give
_EXACT = 1e-6  # m² or rad², for what defines the map frame
_SPACING = 190_000_000  # ns; locating is dear, and faster fixes would add little
_MAX_SPEEDING = 15.0  # times `max_speed`, since the platform may not be the one that is configured


class Starter:
    """`mean` and `variances` are what is known of the state before any measurement."""

    def __init__(self, motion: Motion, layout: Layout, height: float | None) -> None:
        self._motion = motion
        self.mean = np.zeros(layout.size)
        self.mean[HEIGHT] = height or 0.0
        place = [_ANYWHERE, _ANYWHERE, _UNSEEN_HEIGHT if height is None else motion.height_sigma]
        speed = [motion.max_speed / 2] * 2 + [motion.climb_noise * motion.velocity_time**0.5]
        turn = [TILT_SIGMA, TILT_SIGMA, math.sqrt(UNKNOWN_YAW_VARIANCE), motion.turn_noise]
        self.variances = layout.nuisances[:, SIGMA] ** 2
        self.variances[:10] = np.array([*place, *speed, *turn]) ** 2
        for state, (mean, variance) in layout.remembered.items():
            self.mean[state], self.variances[state] = mean, variance

    def at_origin(self, has_compass: bool) -> tuple[Array, Array]:
        variances = self.variances.copy()
        variances[POSITION : POSITION + 3] = _EXACT
        variances[YAW] = variances[YAW] if has_compass else _EXACT
        return self.mean, np.diag(variances)

    def at_pose(self, pose: Array, covariance: Array) -> tuple[Array, Array]:
        """`pose` is a position and a rotation vector."""
        x, P = self.mean.copy(), np.diag(self.variances)
        entries = [*range(POSITION, POSITION + 3), *range(ATTITUDE, ATTITUDE + 3)]
        x[entries], P[np.ix_(entries, entries)] = pose, covariance + _EXACT * np.eye(6)
        return x, P

    def from_fixes(self, now: Snapshot, source: int) -> Fix | None:
        """Adds the source's latest position to the candidates. The start, once they agree."""
        if now.stamp - now.located < _SPACING:
            return None
        parts, motion = latest_round(now.records[source].recent), self._motion
        fix = locate(parts, self.mean, self.variances)
        if fix is None:
            return None
        now.located, now.candidates = now.stamp, (*now.candidates[1 - 2 * QUORUM :], fix)
        # What no platform of this kind can do is accepted only when it has gone on for longer.
        fastest = motion.max_speed * (_MAX_SPEEDING if len(now.candidates) == 2 * QUORUM else 1)
        track = agreement(now.candidates, fastest, motion.acceleration_noise)
        if track is None:
            return None
        mean, variances, moving = fix.x.copy(), self.variances.copy(), [VELOCITY, VELOCITY + 1]
        mean[3:] = self.mean[3:]
        mean[HEIGHT], mean[moving], variances[moving] = (
            self.mean[HEIGHT],
            track.velocity,
            track.variance,
        )
        mean[PACE : PACE + 2] = track.velocity
        return locate(parts, mean, variances) or fix  # with a velocity, latency matters
