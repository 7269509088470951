"""What a stream of position fixes shows of itself: how it moves, and how rough it is.

Times are in seconds, and vectors in the plane are complex numbers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from robust_filter_ros.models.position import Position

OUTAGE = 5.0  # s without a fix
_STEP = 0.45  # s; the shortest span over which a velocity is taken
_SLACK = 0.3  # m/s by which fixes may stray from a plausible velocity,
_ROUGH_SLACK, _SPEED_SLACK = 0.5, 0.1  # plus these shares of their roughness and of the speed
_SHAPE_TIME = 5.0  # s over which the path of the fixes is compared with the wheels'
CREDIT, _STEERED_CREDIT = 45.0, 120.0  # s for which coasting, or wheels, can stand in for fixes
_EARNING = 0.5  # s of credit for each second of plausible fixes
_FROZEN_SPEED = 0.3  # m/s that a live position would show
_FROZEN_TIME = 20.0  # s for which anything but wheels can vouch for motion
_SAME_PLACE = 1e-3  # m; a change of altitude alone moves a fix a little in the map
_LEAST_SHARE = 0.1  # of the stated variance, for the white part and for the lasting part
_ROUGHNESS_MEMORY = 100  # steps
_ROUGHNESS_OF_WHITE = math.sqrt(3 * math.pi)  # mean |second difference| of unit noise in the plane


class Pace(NamedTuple):
    """What else is known of the robot's motion."""

    limit: float  # it cannot go faster
    velocity: complex  # the estimate's if a sensor other than this one backs it, else zero
    is_steered: bool  # wheels give the speed
    knows_heading: bool  # and, with it, the course
    sway: float = 0.0  # speed of the antenna about the base


class Steps(NamedTuple):
    """The stream's velocities over its last few steps."""

    time: float
    place: complex
    own: complex = 0j  # the estimate's velocity then
    fixes: tuple[complex, ...] = ()  # velocities of the fixes
    estimate: tuple[complex, ...] = ()  # and of the estimate, over the same steps
    roughness: float = 0.0  # mean change from one velocity to the next, m/s
    taken: int = 0
    power: float = 0.0  # running mean of both velocities' squares,
    product: complex = 0j  # and of one times the other's conjugate
    white_share: float = 0.5  # of the stated variance; the rest lasts
    credit: float = 10.0  # s for which implausible fixes may yet be overruled
    odd_at: float = -math.inf  # when the fixes last moved implausibly
    astray_at: float = -math.inf  # when the fixes last took another course than the wheels


class Habit(NamedTuple):
    """All that is remembered of one sensor."""

    time: float
    place: complex
    steps: Steps
    unseen: float = 0.0  # m that the robot has travelled since the value last changed
    moved_at: float = -math.inf  # when it did
    altitude_at: float = -math.inf
    returned_at: float = -math.inf  # from an outage


def observe(habit: Habit | None, fix: Position, pace: Pace) -> Habit:
    """The memory after `fix`."""
    value = fix.value.tolist()
    time, place = 1e-9 * fix.stamp, complex(value[0], value[1])
    last, last_place, steps, unseen, moved_at, altitude_at, returned_at = habit or Habit(
        time, place, Steps(time, place)
    )
    if time - last > OUTAGE:
        returned_at, steps = (
            time,
            steps._replace(time=time, place=place, own=pace.velocity, fixes=()),
        )
    elif time - steps.time >= _STEP:
        steps = _stepped(steps, time, place, math.sqrt(fix.noise[0, 0]), pace)
    if abs(place - last_place) > _SAME_PLACE:
        unseen, moved_at = 0.0, time
    elif not pace.is_steered and (
        time - moved_at > _FROZEN_TIME or (abs(pace.velocity) < _FROZEN_SPEED and not unseen)
    ):
        unseen = -math.inf  # a parked receiver holds its position, and an IMU alone drifts
    elif abs(pace.velocity) > _FROZEN_SPEED:
        unseen += abs(pace.velocity) * (time - last)
    altitude_at = time if len(value) == 3 else altitude_at
    return Habit(time, place, steps, unseen, moved_at, altitude_at, returned_at)


def absolved(habit: Habit) -> Habit:
    """After the estimate has given in to the fixes, their past disagreement is its own fault."""
    return habit._replace(steps=habit.steps._replace(fixes=(), astray_at=-math.inf))


def _stepped(steps: Steps, time: float, place: complex, sigma: float, pace: Pace) -> Steps:
    span = time - steps.time
    velocity, own = (place - steps.place) / span, (steps.own + pace.velocity) / 2
    stated = _ROUGHNESS_OF_WHITE * sigma / span
    roughness, taken, power, product = steps.roughness, steps.taken, steps.power, steps.product
    if steps.fixes:
        change = abs(velocity - steps.fixes[-1])
        cap = 3 * roughness + _SLACK if taken > 2 else stated  # spikes and jumps count for little
        taken = min(taken + 1, _ROUGHNESS_MEMORY)
        roughness += (min(change, cap) - roughness) / taken
        if change < cap:
            gain = min(span / _SHAPE_TIME, 1.0)
            power += gain * (abs(velocity) ** 2 + abs(own) ** 2 - power)
            product += gain * (velocity * own.conjugate() - product)
    fixes, estimate = (*steps.fixes[-2:], velocity), (*steps.estimate[-2:], own)
    share, credit, odd_at, astray_at = steps[-4:]
    if len(fixes) == 3:
        # Twice the mean, since one axis may hold all of the roughness.
        share = min(max(2 * (roughness / stated) ** 2, _LEAST_SHARE), 1 - _LEAST_SHARE)
        speed = sum(map(abs, estimate)) / 3
        slack = _SLACK + _ROUGH_SLACK * roughness + _SPEED_SLACK * speed + pace.sway
        slowest, fastest = (speed, speed) if pace.knows_heading else (0.0, max(speed, pace.limit))
        is_odd = _common_part(fixes) > fastest + slack or max(map(abs, fixes)) < slowest - slack
        if pace.knows_heading and _common_part([a - b for a, b in zip(fixes, estimate)]) > slack:
            # A wrong heading only turns the path. If no turn makes them fit, the fixes are wrong.
            astray_at, is_odd = time, is_odd or power - 2 * abs(product) > slack**2
        odd_at = time if is_odd else odd_at
        # Doubt is earned by agreement and spent by use, so a wrong config cannot mute a sensor.
        if is_odd:
            credit = max(credit - span, 0.0)
        elif time - odd_at > OUTAGE and (speed > slack or not pace.is_steered):
            credit = min(credit + _EARNING * span, _STEERED_CREDIT if pace.is_steered else CREDIT)
    learnt = (roughness, taken, power, product, share, credit, odd_at, astray_at)
    return Steps(time, place, pace.velocity, fixes, estimate, *learnt)


def _common_part(vectors: Sequence[complex]) -> float:
    """The least of them along their mean direction. A spike or a jump leaves it small."""
    total = sum(vectors)
    return min((vector * total.conjugate()).real for vector in vectors) / (abs(total) or 1.0)
