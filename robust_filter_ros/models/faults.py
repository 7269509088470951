"""How a source of information says what can go wrong with it.

A *chain* is one part of a source that can fail by itself, such as a pair of wheels or one anchor.
It is always in exactly one *mode*. A *transition* takes it to another mode at a certain rate, and
may reset some states. The estimator keeps a hypothesis for each likely history of transitions.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.support.jit import Array

SPEED, TURNING = 1, 2  # the kinds of channel of a sensor of motion
EVERY_KIND = 0xFF
IGNORED = EVERY_KIND + 1  # times a kind, to say that a hypothesis ignores it
NOBODY, SOMEBODY, WHEELS = range(3)  # who vouches for the motion
STAY = -1  # in place of the mode that a transition leads to
_NOTHING: Mapping[int, float] = MappingProxyType({})
NO_PAST, NO_CUE = np.zeros((0, 0)), np.zeros(0)
RULED_OUT = -1e3  # the log of the chance of what a mode does not allow


class Mode(NamedTuple):
    """What holds while a chain is in this mode."""

    chain: int
    cause: str = ""  # in plain words; empty if it is no fault
    noise: float = 1.0  # times the stated sigma
    scatter: float = 0.0  # further white noise, in the source's scale
    ignored: int = 0  # the kinds of channel that say nothing of the robot
    walks: Mapping[int, float] = _NOTHING  # further noise density by state, in the source's scale
    times: Mapping[int, float] = _NOTHING  # over which states fade, in place of their usual time
    is_wiring: bool = (
        False  # such a fault is undone by the model, so no offset or residual shows it
    )


class Onset(IntEnum):
    """When the estimator tries a transition."""

    GRADUAL = 0  # on a clock, since its evidence may take many measurements to build up
    SUDDEN = 1  # at each measurement of its source, which shows it at once or never
    PROPOSED = 2  # only when it is asked to, with a chance that is worked out then


class Transition(NamedTuple):
    """An event, and what it does to a hypothesis."""

    origins: Sequence[int]  # the modes of one chain from which it can happen
    to: int
    rate: float  # 1/s
    onset: Onset = Onset.GRADUAL
    cleared: Sequence[int] = ()  # states that are first set to exactly zero
    widened: Mapping[int, float] = _NOTHING  # the sigma of each state's jump
    shifted: Mapping[int, float] = _NOTHING  # and its mean
    is_scaled: bool = False  # whether those sigmas are in the source's scale
    turn: float = 0.0  # rad by which the heading is turned,
    turn_sigma: float = 0.0  # and, unless this is 0, drawn afresh
    stretch: float = 1.0  # times the error that the measurement at hand can see
    steps: int = 0  # the kinds of channel whose readings jump, so that their past says nothing
    keeps_age: bool = False  # whether it goes on with a fault, and begins none
    relocates: bool = False  # whether it says that the estimate was in the wrong place
    driven: bool | None = None  # whether it happens only if a sensor drives, or only if none does
    coarseness: float = 0.0  # the rate is multiplied by this power of the source's scale
    at_start: float = 0.0  # the chance that it has happened before the start

    @property
    def head_start(self) -> float:
        """The seconds in which it is as likely as `at_start`."""
        return self.at_start / self.rate if self.at_start else 0.0


class Observation(NamedTuple):
    """A measurement, in the light of its source's earlier ones."""

    measurement: Measurement
    memory: Any = None  # the source's, for next time
    scale: float = 1.0  # the unit of the source's faults
    # By mode, the log of the chance of what the message shows besides its values.
    cue: Array = NO_CUE
    past: Array = NO_PAST  # see `own_past`; without it, no mode may ignore a channel
    upheaval: float = 0.0  # a sudden transition is as likely now as in this many more seconds
    redrawn: Sequence[int] = ()  # states that go back to their prior
    swerve: tuple[float, float] = (0.0, 0.0)  # the sudden changes of speed and yaw rate in it


class Doubt(NamedTuple):
    """What the estimate rests on, while a sensor contradicts it. Times are in seconds."""

    age: float  # since it was last well confirmed
    insisted: float  # since the contradiction began
    standing: float  # for which it had been confirmed before, since the start, a reset or an outage
    unchanged: float  # since the sensor's fault began, as the leader has it
    is_back: bool  # whether there was an outage after that
    misfit: float  # the share of the sensor's latest channels that contradict it
    witnesses: int  # NOBODY, SOMEBODY such as an IMU, or WHEELS
    speed: float  # m/s
    lifetime: float  # from the start until it was last confirmed


class Leap(NamedTuple):
    """A transition that moves states to where the measurements suggest."""

    transition: int
    chance: float
    shift: Mapping[int, float] = {}
    gains: Mapping[int, int] = {}  # for some states, another whose value and doubt each takes on
    errors: Sequence[Mapping[int, float]] = ()  # further ones; each may move several states


class Chain:
    """It starts in the mode `sound`."""

    def __init__(self, source: "Source", registry: "Registry", **effects: Any) -> None:
        self.source, self.index, self._registry = source, len(registry.chains), registry
        registry.chains.append(self)
        source.chains.append(self.index)
        self.sound = self.mode(**effects)

    def mode(self, cause: str = "", **effects: Any) -> int:
        """Adds a mode, and returns its number."""
        self._registry.modes.append(Mode(self.index, cause, **effects))
        return len(self._registry.modes) - 1

    def allow(self, *alternatives: Transition) -> int:
        """Adds transitions that differ only in size or direction, so that the best fitting ones
        can stand for them all. Returns the number of the first."""
        first = len(self._registry.transitions)
        self._registry.transitions += alternatives
        self._registry.families += [first] * len(alternatives)
        return first


class Source:
    """A sensor, or the motion model, as the estimator sees it. This base is never at fault."""

    locates = False  # whether it alone can place the robot
    steers = 0  # which of speed and turning it gives, along the base
    filter_defaults: ClassVar[Mapping[str, Mapping[str, float]] | None] = None  # else its sensor's
    landing: int | None = None  # the transition to a place that it is solved for, if it needs one
    fault_states: Sequence[int] = ()  # which that makes zero
    free_states: Sequence[int] = ()  # found afresh whenever it is solved for a position by itself

    def __init__(self, name: str, registry: "Registry") -> None:
        self.name, self.index, self._registry = name, len(registry.sources), registry
        self.chains: list[int] = []  # the numbers of its own
        registry.sources.append(self)

    def chain(self, **effects: Any) -> Chain:
        """Adds a part that can fail, and has the `effects` of a mode while it is sound."""
        return Chain(self, self._registry, **effects)

    def is_evident(self, mode: int, x: Array) -> bool:
        """Whether a fault that the state `x` holds of it is large enough to report."""
        return True

    def observe(self, measurement: Any, memory: Any, gap: float) -> Observation:
        """`memory` is None at first. It alone may be altered, since late messages are replayed
        from its `copy`."""
        return Observation(measurement)

    def prior_faults(self, scale: float) -> Iterable[Leap]:
        """How it may have been wrong already, when the estimate was started from it."""
        return ()

    def leaps(
        self, x: Array, held: np.ndarray, exposure: float, doubts: Callable[[], Doubt]
    ) -> Iterable[Leap]:
        """Where else a hypothesis, with the state `x` and the modes `held`, may have come to be in
        the last `exposure` seconds."""
        return ()


class Registry:
    """All the sources of one robot, and what can happen to them."""

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.chains: list[Chain] = []
        self.modes: list[Mode] = []
        self.transitions: list[Transition] = []
        self.families: list[int] = []  # for each transition, the first of its alternatives

    def source_of(self, mode: int) -> Source:
        return self.chains[self.modes[mode].chain].source

    @property
    def fallible(self) -> set[int]:
        """The sources that a hypothesis may blame."""
        return {self.source_of(i).index for i, mode in enumerate(self.modes) if mode.cause}


def ladder(smallest: float, ratio: float, decline: float, rungs: int) -> list[tuple[float, float]]:
    """Sizes that each are `ratio` times the last and `decline` times as likely, with their shares.
    Gaussians of these sizes add up to a density with very heavy tails."""
    total = sum(decline**rung for rung in range(rungs))
    return [(smallest * ratio**rung, decline**rung / total) for rung in range(rungs)]
