"""How a source of information says what can go wrong with it.

A *mode* is a lasting way of being wrong. A *change* is an event: a mode begins or ends, or some
states jump. The estimator keeps a hypothesis for each history of changes that may be true.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import PREDICTIVE
from robust_filter_ros.numerics.jit import Array

EVERY_KIND = 0xFF
_FITTED_WIDTH = 3.0  # sigmas
_NOTHING: Mapping[int, float] = MappingProxyType({})


class Mode(NamedTuple):
    """A source with no mode in force is sound."""

    source: int
    cause: str  # in plain words; empty if it is no fault, such as noise above the stated
    duration: float  # s, on average
    noise: float = 1.0  # times the stated sigma
    ignored: int = 0  # the kinds of channel that are not fused
    walks: Mapping[int, float] = _NOTHING  # further noise density, by state
    times: Mapping[int, float] = _NOTHING  # over which states fade, in place of never


class Change(NamedTuple):
    """What one event does to a hypothesis."""

    source: int
    rate: float  # how often it happens, 1/s
    modes: tuple[int, ...] | None = None  # these begin, and the source's other faults end
    widened: Mapping[int, float] = _NOTHING  # sigma of the jump, by state
    shifted: Mapping[int, float] = _NOTHING  # its mean
    cleared: Sequence[int] = ()  # states that are first set to exactly zero
    tied: Sequence[int] = ()  # states that follow a jump of the position, by their covariance
    turn: float | None = None  # the heading is drawn afresh, this far from the old one
    together: Sequence[Mapping[int, float]] = ()  # sigmas of jumps that each move several states
    ended: Sequence[int] = ()  # modes that end besides
    stretch: float = 1.0  # the error that dead reckoning has built up is this many times as large
    relocates: bool = False


class Observation(NamedTuple):
    """A measurement, in the light of its source's earlier ones."""

    measurement: Measurement
    memory: Any = None  # the source's, for next time
    # Log-odds for some modes, from outside the residual, or a function of x and P that gives them.
    cue: Mapping[int, float | Callable[[Array, Array], Array]] = _NOTHING
    upheaval: float = 0.0  # a change is as likely now as in this many ordinary seconds
    redrawn: Sequence[int] = ()  # states that go back to their prior
    allowance: float | None = None  # in place of the source's


class Situation(NamedTuple):
    """The hypothesis that a source is asked to propose changes to."""

    state: Array
    covariance: Array
    modes: frozenset[int]  # all that are in force
    observation: (
        Observation  # the one at hand; only a source that `drives` is asked about another's
    )
    residual: list[float]
    spread: float  # the usual variance of its first channel
    is_sudden: bool  # whether that residual is far larger than expected
    moving: float  # s for which the platform has moved since the start
    gap: float  # s since the source's last measurement
    is_inertial: bool  # whether an IMU drives it
    is_aided: bool  # whether another sensor shows the motion


class Source:
    """A sensor, or the motion model, as the estimator sees it. This base is never at fault."""

    locates = False  # whether it alone can place the robot
    drives = False  # whether its faults show in other sensors' residuals
    # Unless it is PREDICTIVE, hypotheses only pay for a squared residual beyond this, in sigmas.
    # Then one that ignores the source can be compared with one that does not.
    allowance = PREDICTIVE
    filter_defaults: ClassVar[Mapping[str, Mapping[str, float]] | None] = (
        None  # if not its sensor's
    )
    fault_states: Sequence[int] = ()  # exactly zero while it is sound
    free_states: Sequence[int] = ()  # found afresh whenever it is solved for a position by itself
    lasting_states: Sequence[int] = ()  # its errors, which an error of position could hide in

    def __init__(self, name: str, registry: "Registry") -> None:
        self.name, self.index, self._registry = name, len(registry.sources), registry
        registry.sources.append(self)

    def declare(self, cause: str, duration: float, **effects: Any) -> int:
        """Adds a mode, and returns its number."""
        self._registry.modes.append(Mode(self.index, cause, duration, **effects))
        return len(self._registry.modes) - 1

    def is_evident(self, x: Array) -> bool:
        """Whether a fault that the state `x` holds of it is plain enough to report."""
        return True

    def observe(self, measurement: Any, memory: Any, gap: float) -> Observation:
        """`memory` is None at first. It alone may be altered, since late messages are replayed
        from its `copy`."""
        return Observation(measurement)

    def changes(self, situation: Situation) -> Iterable[Change]:
        """What may just have happened. The estimator adds the end of each mode by itself."""
        return ()

    def has_jumped(self, modes: frozenset[int]) -> bool:
        """Whether these modes hold that it is off by the steady offset in its `fault_states`."""
        return False

    def ease_of_ending(self, x: Array, P: Array, spread: float) -> float:
        """A factor on the chance that a mode ends. `spread` is the residual's usual variance."""
        return 1.0


class Registry:
    """All the sources of one robot, and their modes."""

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.modes: list[Mode] = []

    @property
    def distrusting(self) -> list[int]:
        """The modes that blame a locating sensor."""
        return [
            i
            for i, mode in enumerate(self.modes)
            if mode.cause and self.sources[mode.source].locates
        ]

    @property
    def fallible(self) -> set[int]:
        """The sources that a hypothesis may blame."""
        return {mode.source for mode in self.modes}


def rate_to_win_after(delay: float) -> float:
    """The rate of a change that overtakes "the sensor has jumped" after `delay` seconds, if both
    explain the measurements equally well."""
    return PRIORS.jump_rate * math.exp(-min(delay / PRIORS.jump_duration, 600.0))


def fitted(jump: Sequence[float], spread: float) -> tuple[list[float], float]:
    """For a jump east, north and perhaps up that may have any size: its sigmas once it is shifted
    by the size that it seems to have, and the factor on its rate. The sigmas are no wider than the
    update needs, since a robust rule distrusts what a vague prediction cannot check."""
    flat, widest = math.hypot(*jump[:2]), _FITTED_WIDTH * math.sqrt(spread)
    sizes = [flat, flat, *map(abs, jump[2:])]
    return [min(size, widest) for size in sizes], math.prod(
        widest / max(size, widest) for size in sizes
    )
