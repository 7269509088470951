"""The motion model as a source: it too can be wrong."""

import math

from robust_filter_ros.findings import declare
from robust_filter_ros.models.faults import STAY, Onset, Registry, Source, Transition
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import wrap
from robust_filter_ros.models.state import CLIMB, HEIGHT, POSITION, VELOCITY
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.support.jit import Array

LOST_VARIANCE = 0.6**2  # of a yaw too uncertain to linearise about
HEADINGS = 8  # hypotheses that then share the circle
_SPLIT_SIGMA, _MISTURN_SIGMA = 0.35, 0.55  # rad
_UNBOUND_RATE, _UNBOUND_CHANCE = 1e-12, 1e-3  # of a wrong `max_speed`: each second; at the start
_AGO = 0.1  # s; about how long before it is tried a jolt has happened

_TOO_FAST = declare(
    "too_fast",
    "the platform moves faster than motion.max_speed",
    "raise it, or check `platform`",
    says_cure=True,
)


def jolt(motion: Motion, size: float = 2.0) -> dict[int, float]:
    """Sigmas of a sudden change of velocity, which is `size` times the usual change in a second."""
    speed, climb = size * motion.acceleration_noise, size * motion.climb_noise
    speeds = {VELOCITY: speed, VELOCITY + 1: speed, CLIMB: climb}
    return speeds | {POSITION: speed * _AGO, POSITION + 1: speed * _AGO, HEIGHT: climb * _AGO}


class Platform(Source):
    """It must be the first source that is registered."""

    def __init__(self, motion: Motion, registry: Registry, is_screened: bool) -> None:
        super().__init__("motion", registry)
        self._motion, chain = motion, self.chain()
        modes = (chain.sound, chain.mode(_TOO_FAST(), noise=PRIORS.noisy_ratio**0.5))
        self.turns = [wrap(step * math.tau / HEADINGS) for step in range(HEADINGS)]
        self.first_turn = chain.allow(
            *(
                Transition(
                    modes,
                    STAY,
                    0.0,
                    Onset.PROPOSED,
                    turn=turn,
                    turn_sigma=_SPLIT_SIGMA,
                    keeps_age=True,
                )
                for turn in self.turns
            )
        )
        chain.allow(Transition(modes[:1], modes[1], _UNBOUND_RATE, at_start=_UNBOUND_CHANCE))
        if is_screened:
            sharp = jolt(motion, PRIORS.manoeuvre)
            chain.allow(Transition(modes, STAY, PRIORS.manoeuvre_rate, widened=sharp, driven=False))

    def allow_misturns(self) -> None:
        """For a robot whose motion shows its heading."""
        chain = self._registry.chains[0]
        chain.allow(
            *(
                Transition(
                    [chain.sound],
                    STAY,
                    PRIORS.misturn_rate / (1 + 9 * bool(turn)),
                    turn=turn,
                    turn_sigma=_MISTURN_SIGMA,
                )
                for turn in self.turns[::2]
            )
        )

    def is_evident(self, mode: int, x: Array) -> bool:
        """Within its limit of speed, the mode only says that the platform is lively."""
        return math.hypot(x[VELOCITY], x[VELOCITY + 1]) > self._motion.max_speed
