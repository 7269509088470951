"""The motion model as a source: it too can be wrong."""

import math
from collections.abc import Iterable

from robust_filter_ros.models.faults import Change, Registry, Situation, Source
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import CLIMB, HEIGHT, POSITION, VELOCITY
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.schema.motion import Motion

_SUDDEN = 2.0  # times the platform's usual change over a second


def jolt(motion: Motion, seconds: float = 0.3) -> dict[int, float]:
    """Sigmas of a sudden change of velocity, which happened about `seconds` ago."""
    speed = _SUDDEN * motion.acceleration_noise
    return {POSITION + i: speed * seconds for i in (0, 1)} | {VELOCITY + i: speed for i in (0, 1)}


class Platform(Source):
    """It must be the first source that is registered."""

    drives = True

    def __init__(self, motion: Motion, registry: Registry) -> None:
        super().__init__("motion", registry)
        self._motion = motion
        cause = "the platform moves faster than motion.max_speed; raise it, or check `platform`"
        self._unbound = self.declare(cause, PRIORS.broken_duration, noise=PRIORS.noisy_ratio)

    def is_evident(self, x: Array) -> bool:
        """Within its limit of speed, the mode only says that the platform is lively."""
        return math.hypot(x[VELOCITY], x[VELOCITY + 1]) > self._motion.max_speed

    def changes(self, situation: Situation) -> Iterable[Change]:
        motion, index = self._motion, self.index
        climb = 2 * _SUDDEN * motion.climb_noise
        if not situation.observation.measurement.steers:  # wheels propose their own manoeuvres
            knock = jolt(motion) | {CLIMB: climb, HEIGHT: climb}
            yield Change(index, PRIORS.knock_rate, widened=knock)
        if self._unbound not in situation.modes:
            speeding = {state: 3 * sigma for state, sigma in jolt(motion).items()}
            # A wrong setting shows as soon as the platform moves; later it is the sensor's fault.
            unproven = PRIORS.knock_rate * math.exp(
                -((situation.moving / PRIORS.proving_time) ** 2)
            )
            yield Change(index, PRIORS.unbound_rate + unproven, (self._unbound,), speeding)
        if situation.is_aided:
            yield Change(index, PRIORS.stretch_rate, stretch=PRIORS.noisy_ratio)
            for turn in (-0.25, 0.25, -0.5, 0.5, 1.0):
                yield Change(index, PRIORS.misturn_rate, turn=turn * math.pi)
