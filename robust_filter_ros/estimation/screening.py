"""Judges position fixes by their stream's own behaviour, before any filter sees them.

A receiver's worst faults are smooth: each fix agrees with the last, and no update rule can object.
They show in other ways. The fixes travel as the robot does not, lose their altitude as the
receiver falls back on guessing, or freeze.
"""

import math

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.habit import CREDIT, Habit, Pace, observe
from robust_filter_ros.estimation.propagation import Propagator
from robust_filter_ros.estimation.recovery import is_out_of_reach
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.position import Position
from robust_filter_ros.models.state import POSITION, VELOCITY, YAW, YAW_RATE
from robust_filter_ros.parameters.config import Config

FROZEN = Unusable("the position is frozen while other sensors show motion")
NO_ALTITUDE = Unusable("the receiver has lost its altitude, so it is probably guessing")
TOO_FAST = Unusable("the fixes move faster than motion.max_speed")
OTHER_SPEED = Unusable("the fixes move at another speed than the wheels")
OTHER_COURSE = Unusable("the fixes take another course than the wheels")
UNREACHABLE = Unusable("the platform cannot have got there at motion.max_speed")
# These fixes disagree with the estimate, not with themselves, so recovery may yet side with them.
DISPUTED = (OTHER_COURSE, UNREACHABLE)

_FROZEN_DISTANCE = 0.7  # m
_HOLD = 2.0  # s for which an implausible velocity taints the fixes after it
_STEERED_HOLD = 5.0  # s; wheels can afford to wait longer
_ALTITUDE_GRACE, _ALTITUDE_PATIENCE = 1.0, 60.0  # s
_SETTLING = 8.0  # s that a receiver needs after an outage
_SETTLING_SIGMA, _SETTLING_TIME = 10.0, 2.0  # its extra error, in sigmas, and how fast that fades
_KNOWN_YAW_VARIANCE = 0.15**2
_MAX_SPEEDING = 5.0  # times `max_speed` that a platform can prove itself to reach
_SPEED_MARGIN = 2.0  # over the speed that it has proved


class Screen:
    """`admit` changes the snapshot that it is given."""

    def __init__(self, config: Config, locating: int, propagator: Propagator) -> None:
        self._propagator = propagator
        self._motion, self._has_rival = config.motion, locating > 1
        self._screened = {n for n, s in config.sensor.items() if getattr(s, "screen", False)}

    def admit(self, now: Snapshot, fix: Position) -> Position:
        """`fix` with its noise split into a white and a lasting part. If it should not be fused,
        `now.skipped` says why."""
        pace = self._pace(now, fix)
        habit = observe(now.habits.get(fix.sensor), fix, pace)
        now.habits = {**now.habits, fix.sensor: habit}
        is_coasting, unsettled = not (pace.is_steered or now.inertial), 0.0
        if now.beliefs and fix.sensor in self._screened:
            since_return = habit.time - habit.returned_at
            if fix.wander and since_return < _SETTLING:
                unsettled = _SETTLING_SIGMA**2 * math.exp(-since_return / _SETTLING_TIME)
            if not (unsettled and is_coasting):  # then any fix is better than none
                now.skipped = self._objection(now, habit, pace)
            if not now.skipped and is_out_of_reach(now.watch, fix, now.beliefs[0], now.odometer):
                now.skipped = UNREACHABLE
            if is_coasting and now.skipped is TOO_FAST and not self._has_rival:
                # It was learnt from the start of the fault, which takes a few fixes to show.
                if now.beliefs[0].x[VELOCITY : VELOCITY + 2].any():
                    self._propagator.forget_velocity(now)
            elif is_coasting and unsettled and not now.skipped:
                self._loosen_position(now, unsettled * fix.noise[0, 0])
        if not fix.wander:
            return fix
        # Dead reckoning can wait for a receiver to settle; without it the estimate must follow.
        white = habit.steps.white_share + (0.0 if is_coasting else unsettled)
        noise, scale = white * fix.noise, math.sqrt((1 - habit.steps.white_share) / white)
        return Position(
            fix.sensor, fix.stamp, fix.channels, fix.value, noise, fix.lever, fix.wander, scale
        )

    def _pace(self, now: Snapshot, fix: Position) -> Pace:
        limit, is_steered = now.fastest(self._motion), now.is_steered(now.stamp)
        if not (now.beliefs and (is_steered or now.inertial or self._has_rival)):
            return Pace(limit, 0j, False, False)
        x, P = now.beliefs[0][:2]
        knows_heading = is_steered and len(now.beliefs) == 1 and P[YAW, YAW] < _KNOWN_YAW_VARIANCE
        sway = abs(x[YAW_RATE]) * math.hypot(fix.lever[0], fix.lever[1])
        return Pace(limit, complex(x[VELOCITY], x[VELOCITY + 1]), is_steered, knows_heading, sway)

    def _objection(self, now: Snapshot, habit: Habit, pace: Pace) -> Unusable | None:
        if habit.unseen > _FROZEN_DISTANCE:
            return FROZEN
        if _ALTITUDE_GRACE < habit.time - habit.altitude_at < _ALTITUDE_PATIENCE:
            return NO_ALTITUDE
        steps, hold = habit.steps, _STEERED_HOLD if pace.is_steered else _HOLD
        if habit.time - steps.odd_at < hold:
            speed = abs(steps.fixes[-1]) if steps.fixes else 0.0
            if steps.credit or speed > _MAX_SPEEDING * self._motion.max_speed:
                return OTHER_SPEED if pace.is_steered else TOO_FAST
            if not pace.is_steered and speed > pace.limit:
                now.speed_limit = _SPEED_MARGIN * speed
                now.odometer += now.speed_limit * CREDIT
        is_astray = pace.knows_heading and habit.time - steps.astray_at < hold
        return OTHER_COURSE if is_astray and steps.credit else None

    @staticmethod
    def _loosen_position(now: Snapshot, variance: float) -> None:
        belief = now.beliefs[0]
        Q = np.zeros_like(belief.P)
        Q[POSITION : POSITION + 3, POSITION : POSITION + 3] = variance * np.eye(3)
        now.beliefs = (belief.widened(Q),)
