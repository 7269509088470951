"""What a stream of position fixes shows of itself: how it moves, and how rough it is.

Times are in seconds, and vectors in the plane are complex numbers.
"""

import math
from typing import NamedTuple

from robust_filter_ros.models.position import Position

OUTAGE = 5.0  # s without a fix
_STEP = 0.45  # s; the shortest span over which a velocity is taken
_SLACK = 0.3  # m/s by which fixes may stray from a plausible velocity,
_ROUGH_SLACK, _SPEED_SLACK = 0.5, 0.1  # plus these shares of their roughness and of the speed
_FROZEN_SPEED, _FROZEN_DISTANCE = 0.3, 1.0  # m/s and m that a live position would show
_LEAST_SHARE = 0.1  # of the stated variance, for the white part and for the lasting part
_ROUGHNESS_MEMORY = 100  # steps
_ROUGHNESS_OF_WHITE = math.sqrt(3 * math.pi)  # mean |second difference| of unit noise in the plane


class Pace(NamedTuple):
    """What else is known of the robot's motion."""

    limit: float  # it cannot go faster
    velocity: complex | None  # the estimate's, if a sensor other than this one backs it
    is_steered: bool  # wheels give the speed
    knows_heading: bool

    def surplus(self, velocity: complex, before: complex | None) -> complex:
        """`velocity` less the nearest plausible one, over a step that began at `before`."""
        if self.velocity is None or before is None:
            own = 0j
        else:
            own = 0.5 * (self.velocity + before)
            if self.is_steered and self.knows_heading:
                return velocity - own
        speed = abs(velocity)
        if self.is_steered and before is not None:
            return velocity * (1 - abs(own) / speed) if speed else 0j
        fastest = max(self.limit, abs(own))
        return velocity * (1 - fastest / speed) if speed > fastest else 0j


class Steps(NamedTuple):
    """The stream's velocities over its last few steps."""

    time: float
    place: complex
    own: complex | None = None  # the estimate's velocity then
    velocity: complex = 0j
    surpluses: tuple[complex, ...] = ()
    roughness: float = 0.0  # mean change from one velocity to the next, m/s
    count: int = 0
    white_share: float = 0.5  # of the stated variance; the rest lasts
    odd_since: float = -math.inf  # when the latest spell of implausible velocity began
    odd_at: float = -math.inf  # and when it was last seen


class Habit(NamedTuple):
    """All that is remembered of one sensor."""

    time: float
    place: complex
    steps: Steps
    moved_at: float  # when the value last changed
    is_frozen: bool = False
    altitude_at: float = -math.inf
    returned_at: float = -math.inf  # from an outage


def observe(habit: Habit | None, fix: Position, pace: Pace) -> Habit:
    """The memory after `fix`."""
    value = fix.value.tolist()
    time, place = 1e-9 * fix.stamp, complex(value[0], value[1])
    last, last_place, steps, moved_at, is_frozen, altitude_at, returned_at = habit or Habit(
        time, place, Steps(time, place), time
    )
    if time - last > OUTAGE:
        returned_at, steps = time, steps._replace(time=time, place=place, own=None, surpluses=())
    elif time - steps.time >= _STEP:
        steps = _stepped(steps, time, place, math.sqrt(fix.noise[0, 0]), pace)
    if place != last_place:
        moved_at, is_frozen = time, False
    elif pace.velocity and abs(pace.velocity) > _FROZEN_SPEED:
        is_frozen = is_frozen or abs(pace.velocity) * (time - moved_at) > _FROZEN_DISTANCE
    altitude_at = time if len(value) == 3 else altitude_at
    return Habit(time, place, steps, moved_at, is_frozen, altitude_at, returned_at)


def _stepped(steps: Steps, time: float, place: complex, sigma: float, pace: Pace) -> Steps:
    then, there, own, previous, surpluses, roughness, count, share, odd_since, odd_at = steps
    velocity, stated = (place - there) / (time - then), _ROUGHNESS_OF_WHITE * sigma / (time - then)
    if surpluses:
        cap = 3 * roughness + _SLACK if count > 2 else stated  # spikes and jumps count for little
        count = min(count + 1, _ROUGHNESS_MEMORY)
        roughness += (min(abs(velocity - previous), cap) - roughness) / count
    surpluses = (*surpluses[-2:], pace.surplus(velocity, own))
    if len(surpluses) == 3:
        share = min(max((roughness / stated) ** 2, _LEAST_SHARE), 1 - _LEAST_SHARE)
        slack = _SLACK + _ROUGH_SLACK * roughness + _SPEED_SLACK * abs(pace.velocity or 0)
        if all(surpluses) and _common_part(surpluses) > slack:
            odd_since, odd_at = odd_since if time - odd_at < OUTAGE else time, time
    return Steps(
        time, place, pace.velocity, velocity, surpluses, roughness, count, share, odd_since, odd_at
    )


def _common_part(vectors: tuple[complex, ...]) -> float:
    """The least of them along their mean direction. A spike or a jump leaves it small."""
    total = sum(vectors)
    return min((vector * total.conjugate()).real for vector in vectors) / (abs(total) or 1.0)
