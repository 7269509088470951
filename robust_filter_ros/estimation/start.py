"""The first hypotheses: from several fixes that agree, from a pose that the user gives, or at the
origin if no sensor gives position."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import HYPOTHESIS, PART, WHOLE, Belief, Model, size_rungs
from robust_filter_ros.estimation.branching.rates import PERIOD
from robust_filter_ros.estimation.snapshot import Record, Snapshot
from robust_filter_ros.estimation.tables import Setup
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.ladder import PLACE
from robust_filter_ros.models.locate import QUORUM, Fix, agreement, latest_round, locate
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.rotation import yaw_of
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    MOVING,
    PACE,
    POSITION,
    SIGMA,
    TILT_SIGMA,
    UNKNOWN_YAW_VARIANCE,
    VELOCITY,
    YAW,
    ZERO,
)
from robust_filter_ros.support.in_place import shear
from robust_filter_ros.support.jit import Array

_ANYWHERE = 1e7  # m; the spread of a position that nothing is known of
_UNSEEN_HEIGHT = 100.0  # m; the same for a height, which fixes may never give
_EXACT = 1e-6  # m² or rad², for what defines the map frame
_SPACING = 190_000_000  # ns; locating is dear, and faster fixes would add little
_MAX_SPEEDING = 15.0  # times `max_speed`, since the platform may not be the one that is configured
_FALSE_SPEED = 6.0  # sigmas of the fixes in a second, up to which their noise may pass for a speed
_UNHEARD = 1e-3  # the stated sigma of a sensor that has not spoken yet
# A source is as likely to be wrong from the first as to go wrong in so many seconds.
_HEAD_START = 10.0
_FIRST_RUNGS, _NEXT_RUNG = 4, 0.2  # a receiver's; the odds of each against the one before


class Start(NamedTuple):
    x: Array
    P: Array
    rivals: list[tuple[Array, float]]  # other places, and the odds of each
    stated: Mapping[int, float]  # by ladder, the sigma of the measurement that it rests on


class Starter:
    """`mean` and `variances` are what is known of the state before any measurement."""

    def __init__(self, setup: Setup) -> None:
        self._motion = motion = setup.motion
        self.mean, height = setup.layout.blank(), setup.height
        self.mean[HEIGHT] = height or 0.0
        place = [_ANYWHERE, _ANYWHERE, _UNSEEN_HEIGHT if height is None else motion.height_sigma]
        speed = [motion.max_speed / 2] * 2 + [motion.climb_noise * motion.velocity_time**0.5]
        turn = [TILT_SIGMA, TILT_SIGMA, math.sqrt(UNKNOWN_YAW_VARIANCE), motion.turn_noise]
        self.variances = setup.layout.nuisances[:, SIGMA] ** 2
        self.variances[:MOVING] = np.array([*place, *speed, *turn]) ** 2
        for state, (mean, variance) in setup.layout.remembered.items():
            self.mean[state], self.variances[state] = mean, variance

    def at_origin(self, has_compass: bool) -> Start:
        variances = self.variances.copy()
        variances[POSITION : POSITION + 3] = _EXACT
        variances[YAW] = variances[YAW] if has_compass else _EXACT
        return Start(self.mean, np.diag(variances), [], {})

    def at_pose(self, pose: Array, covariance: Array) -> Start:
        """`pose` is a position and a rotation vector."""
        x, P = self.mean.copy(), np.diag(self.variances)
        entries = [*range(POSITION, POSITION + 3), *range(ATTITUDE, ATTITUDE + 3)]
        x[entries], P[np.ix_(entries, entries)] = pose, covariance + _EXACT * np.eye(6)
        return Start(x, P, [], {})

    def from_fixes(self, now: Snapshot, record: Record) -> Start | None:
        """Adds a source's latest position to the candidates. The start, once they agree."""
        if now.candidates and now.stamp - now.candidates[-1].stamp < _SPACING:
            return None
        parts, motion = latest_round(record.recent), self._motion
        fix = locate(parts, self.mean, self.variances)
        if fix is None:
            return None
        if parts[-1].is_conclusive and not fix.rivals:
            return _start_of(fix, parts[-1])
        now.candidates = (*now.candidates[1 - 2 * QUORUM :], fix)
        # What no platform of this kind can do is accepted only when it has gone on for longer.
        fastest = motion.max_speed * (_MAX_SPEEDING if len(now.candidates) == 2 * QUORUM else 1)
        track = agreement(now.candidates, fastest, motion.acceleration_noise)
        if track is None:
            return None
        mean, variances, moving = self.mean.copy(), self.variances.copy(), [VELOCITY, VELOCITY + 1]
        mean[:2], mean[moving], variances[moving] = fix.x[:2], track.velocity, track.variance
        mean[PACE : PACE + 2] = track.velocity
        start = _start_of(locate(parts, mean, variances) or fix, parts[-1])  # latency now matters
        # A few coarse fixes may give a speed to a robot that stands, and so a false heading.
        if math.hypot(*track.velocity) < _FALSE_SPEED * math.sqrt(fix.P[0, 0]):
            start.P[np.ix_(moving, moving)] += np.outer(track.velocity, track.velocity) / 4
        return start


def _start_of(fix: Fix, measurement: Locating) -> Start:
    sigmas, terms = np.sqrt(measurement.noise.diagonal()), measurement.terms
    stated = {int(term["ladder"]): float(sigmas[term["channel"]]) for term in terms[::-1]}
    return Start(fix.x, fix.P, fix.rivals, stated)


def first_belief(model: Model, start: Start) -> Belief:
    """Every source is sound, but a receiver that the start rests on may be off."""
    ladders = model.ladders
    parts, whole = np.zeros(len(ladders), PART), np.zeros(1, WHOLE)
    parts["dealt"], whole["dealt"], whole["clock"] = -_HEAD_START, -PERIOD, ZERO
    stories = [(1.0, start.x, np.zeros(len(ladders), np.int64))]
    for place, odds in start.rivals:
        stories.append((odds, np.r_[place, start.x[2:]], stories[0][2]))
    for c, ladder in enumerate(ladders):
        lowest = ladder["lowest"] or start.stated.get(c, _UNHEARD)
        size_rungs(parts[c]["sizes"], ladder, lowest)
        if ladder["role"] == PLACE and c in start.stated:
            parts["dealt"][c] = 0.0
            for rung in range(1, min(_FIRST_RUNGS, ladder["rungs"])):
                odds = (_NEXT_RUNG * min(lowest, 1.0)) ** rung
                stories.append((odds, start.x, rung * (np.arange(len(ladders)) == c)))
    weights, x, rungs = map(np.array, zip(*stories))
    rows, P = np.zeros(len(x), HYPOTHESIS), np.array([start.P] * len(x))
    rows["weight"], rows["key"] = weights / weights.sum(), rungs @ ladders["code"]
    rows["champion"] = NO_LADDER
    rows["yaw"], whole["count"] = yaw_of(start.x[ATTITUDE : YAW + 1]), len(x)
    for covariance, held in zip(P, rungs):
        for c, (ladder, rung) in enumerate(zip(ladders, held)):
            for error in model.errors[ladder["first"] : ladder["last"]]:
                state, share = error["state"], error["factor"] if rung else error["lasting"]
                covariance[state, state] += (share * parts[c]["sizes"][rung]) ** 2
                if c in start.stated and error["onto"] != ZERO:  # the start holds that error
                    shear(covariance, error["onto"], state, -1.0)
    return Belief(x, P, rungs, rows, parts, whole, np.zeros((2, 6, 6))).with_room()
