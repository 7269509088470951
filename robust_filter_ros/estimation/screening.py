"""Judges a stream of position fixes by its own behaviour, before any filter sees it.

A receiver's worst faults are smooth, so each fix agrees with the last and no update rule can
object. They show in other ways: the fixes travel at a speed that the robot does not, lose their
altitude as the receiver falls back on dead reckoning, or freeze. The same stream tells how much
of the stated noise is new in each fix, and how much lasts.
"""

import math
from typing import NamedTuple

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.position import Position

FROZEN = Unusable("the position is frozen while other sensors show motion")
NO_ALTITUDE = Unusable("the receiver has lost its altitude, so it is probably guessing")
TOO_FAST = Unusable("the fixes move faster than motion.max_speed")
OTHER_SPEED = Unusable("the fixes move at another speed than the wheels")

OUTAGE = 5.0  # s without a fix
_SETTLING = 8.0  # s that a receiver needs after an outage
_SETTLING_SIGMA, _SETTLING_TIME = 10.0, 2.0  # its extra error, in sigmas, and how fast that fades
_STEP = 0.45  # s; the shortest span over which a velocity is taken
_SPEED_SLACK = 0.3  # m/s
_ROUGH_SLACK = 0.5
_HOLD = 2.0  # s for which a wrong speed taints the fixes after it
PATIENCE = 30.0  # s of a wrong speed, after which the fixes are believed after all
_ALTITUDE_GRACE, _ALTITUDE_PATIENCE = 1.0, 60.0  # s
_FROZEN_SPEED, _FROZEN_DISTANCE = 0.3, 1.0  # m/s and m that a live position would show
_LEAST_SHARE = 0.1  # of the stated variance, for the white and for the lasting part
_ROUGHNESS_MEMORY = 100  # steps
_ROUGHNESS_OF_WHITE = math.sqrt(3 * math.pi)  # mean |second difference| of unit noise in the plane


class Pace(NamedTuple):
    """What else is known of the robot's speed."""

    limit: float  # it cannot go faster
    speed: float | None  # the estimate's, if a sensor other than this one backs it
    is_steered: bool
    is_inertial: bool


class Steps(NamedTuple):
    """The stream's last few velocities. Times are in seconds, and plane vectors are complex."""

    time: float
    place: complex
    velocities: tuple[complex, ...] = ()
    roughness: float = 0.0  # mean change from one velocity to the next, m/s
    count: int = 0
    white_share: float = 0.5
    odd_since: float = -math.inf
    odd_at: float = -math.inf


class Habit(NamedTuple):
    """All that screening remembers of one sensor."""

    time: float
    place: complex
    steps: Steps
    moved_at: float  # when the value last changed
    is_frozen: bool = False
    altitude_at: float = -math.inf
    returned_at: float = -math.inf


def observe(habit: Habit | None, fix: Position, pace: Pace) -> Habit:
    """The memory after `fix`."""
    value = fix.value.tolist()
    time, place = 1e-9 * fix.stamp, complex(value[0], value[1])
    last, last_place, steps, moved_at, is_frozen, altitude_at, returned_at = habit or Habit(
        time, place, Steps(time, place), time
    )
    if time - last > OUTAGE:
        returned_at, steps = time, steps._replace(time=time, place=place, velocities=())
    elif time - steps.time >= _STEP:
        steps = _stepped(steps, time, place, math.sqrt(fix.noise[0, 0]), pace)
    if place != last_place:
        moved_at, is_frozen = time, False
    elif pace.speed and pace.speed > _FROZEN_SPEED:
        is_frozen = is_frozen or pace.speed * (time - moved_at) > _FROZEN_DISTANCE
    altitude_at = time if len(value) == 3 else altitude_at
    return Habit(time, place, steps, moved_at, is_frozen, altitude_at, returned_at)


def objection(habit: Habit, pace: Pace) -> Unusable | None:
    """Why the latest fix should not be fused, if there is a reason."""
    if habit.is_frozen:
        return FROZEN
    if habit.time - habit.returned_at < _SETTLING and not pace.is_steered:
        return None  # however rough, it is better than nothing
    if _ALTITUDE_GRACE < habit.time - habit.altitude_at < _ALTITUDE_PATIENCE:
        return NO_ALTITUDE
    if habit.time - habit.steps.odd_at < _HOLD and not has_outlasted_doubt(habit):
        return OTHER_SPEED if pace.is_steered else TOO_FAST
    return None


def has_outlasted_doubt(habit: Habit) -> bool:
    """Whether the fixes have kept a wrong speed for so long that it is probably the right one."""
    return habit.steps.odd_at - habit.steps.odd_since > PATIENCE


def shaped(fix: Position, habit: Habit, pace: Pace) -> Position:
    """`fix` with its noise split into a white and a lasting part."""
    white = habit.steps.white_share
    lasting = 1 - white
    if pace.is_steered or pace.is_inertial:  # these can wait for the receiver to settle
        white += _SETTLING_SIGMA**2 * math.exp((habit.returned_at - habit.time) / _SETTLING_TIME)
    noise, scale = white * fix.noise, math.sqrt(lasting / white)
    return Position(
        fix.sensor, fix.stamp, fix.channels, fix.value, noise, fix.lever, fix.wander, scale
    )


def _stepped(steps: Steps, time: float, place: complex, sigma: float, pace: Pace) -> Steps:
    span = time - steps.time
    velocities = (*steps.velocities[-2:], (place - steps.place) / span)
    _, _, _, roughness, count, share, odd_since, odd_at = steps
    if len(velocities) > 1:
        # Capped, so that spikes and jumps count for little.
        cap = 3 * roughness + _SPEED_SLACK if count > 2 else _ROUGHNESS_OF_WHITE * sigma / span
        count = min(count + 1, _ROUGHNESS_MEMORY)
        roughness += (min(abs(velocities[-1] - velocities[-2]), cap) - roughness) / count
    if len(velocities) > 2:
        share = (roughness * span / _ROUGHNESS_OF_WHITE / sigma) ** 2
        share = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
        if _is_odd(velocities, _SPEED_SLACK + _ROUGH_SLACK * roughness, pace):
            odd_since, odd_at = odd_since if time - odd_at < OUTAGE else time, time
    return Steps(time, place, velocities, roughness, count, share, odd_since, odd_at)


def _is_odd(velocities: tuple[complex, ...], slack: float, pace: Pace) -> bool:
    """Whether every velocity is too fast, or every one too slow. A spike or a jump is neither."""
    total = sum(velocities)
    least = min((velocity * total.conjugate()).real for velocity in velocities) / (abs(total) or 1)
    if pace.is_steered and pace.speed is not None:
        return least > pace.speed + slack or max(map(abs, velocities)) < pace.speed - slack
    return least > max(pace.limit, pace.speed or 0.0) + slack
