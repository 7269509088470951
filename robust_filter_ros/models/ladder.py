"""The one shape of error that every source has.

An *error* is a few states with a mean of zero. Its size stands on a *rung* of a ladder: the lowest
is what the sensor states, and the highest is as wrong as it can be. Above those come the *held*
rungs, on which an error does not fade. A hypothesis is a rung on each ladder.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from robust_filter_ros.findings import Finding
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import Shape
from robust_filter_ros.models.state import ZERO
from robust_filter_ros.support.jit import Array, subroutine

SPEED, TURNING = 1, 2  # what a sensor of motion gives; they are bits
MOST_RUNGS = 9

# What a state does above the lowest rung. One that FADES is the error itself. One that WALKS is a
# bias, which stays where it has got to. One that FOLLOWS is spoilt by the time that a jump shows.
FADES, WALKS, FOLLOWS = range(3)

# Whose ladder it is. A PLACE is a sensor of position's. The BASE's is a velocity that no sensor
# of motion sees. The IMU is left out on its held rung. A SETTING is a learnt value that may be far
# off. A JOLT is over at once, as a clock's step is. Any other is an AID.
AID, PLACE, JOLT, BASE, IMU, SETTING = range(6)

# The kinds of transition.
GOES_ON = 0  # to another rung, with the same error
CARRIED = 1  # the held error was the estimate's own
TURNED = 2  # the base's slip, or a place's drift, came of a wrong heading
DRIFTED = 3  # what the sensor has lately pulled the pose by was its own drift
ANEW = 4  # a new error
UNDONE = 5  # as DRIFTED, and that drift has just ended

_HOLD_DECLINE = 0.6  # the rate of a held error of one size, over that of the size before
_MISTURNED = 0.01  # 1/s; how often a slip comes of a wrong heading


@subroutine
def needs_hearing(role: int) -> bool:
    """Whether such an error shows only in its own sensor's measurements, and lasts between them."""
    return role in (AID, PLACE)


@subroutine
def is_sudden(kind: int) -> bool:
    """Whether such a transition changes the prediction at once."""
    return kind in (ANEW, UNDONE)


class Error(NamedTuple):
    """One state of an error."""

    state: int
    factor: float = 1.0  # its sigma over the rung's size
    habit: int = FADES
    lasting: float = 0.0  # the same on the lowest rung
    has_rate: bool = False  # whether the next state is its rate of change
    onto: int = ZERO  # the state that takes it over if the estimate was wrong, and not the sensor


class Ladder(NamedTuple):
    """One part of a source that can go wrong by itself."""

    errors: Sequence[Error]
    shape: Shape
    highest: float  # the size on the highest rung
    rungs: int  # 1 if it is never suspected
    onset: float = 1.0  # how often it leaves the lowest rung, over what the shape says
    role: int = AID
    lowest: float = 0.0  # the size on the lowest rung; 0 for the sigma that the sensor states
    lasts: float = 1.0  # s for which the error lasts there
    echo: float = 0.0  # s within which its readings share even their white noise
    cause: Finding | None = None  # what to tell the user when it is at fault

    @property
    def held(self) -> range:
        """The held rungs. A place's error may be steady on the first, or creep on the second."""
        has_any = self.rungs > 1 and (self.role == IMU or self.errors[0].habit == FADES)
        return range(self.rungs, self.rungs + has_any * (1 + (self.role == PLACE)))


class Transition(NamedTuple):
    kind: int
    to: int
    size: int  # the rung whose size a new error has
    rate: float  # 1/s, as a rule; `estimation/branching/rates.py` has the exceptions


def transitions(ladder: Ladder, rung: int) -> Iterator[Transition]:
    """All that can happen to an error on this rung."""
    shape, top, held = ladder.shape, ladder.rungs, ladder.held
    fades = ladder.errors[0].habit == FADES
    for step, to in enumerate(range(rung + 1, top)):
        if ladder.role == JOLT:
            yield Transition(ANEW, 0, to, shape.leap)
            continue
        yield Transition(ANEW, to, to, shape.leap * shape.decline**step)
        if fades:
            yield Transition(GOES_ON, to, to, shape.worsen * shape.decline**step)
    if 0 < rung < top:
        yield Transition(GOES_ON, rung - 1, rung - 1, shape.ease)
    if rung and fades:
        yield Transition(ANEW, 0, 0, 0.7 * shape.end)
        yield Transition(ANEW, 1, 1, 0.3 * shape.end)
    elif rung:
        yield Transition(GOES_ON, 0, 0, shape.end)
    if held and fades:
        for step, size in enumerate(range(1, top)):
            yield Transition(ANEW, top, size, shape.hold * _HOLD_DECLINE**step)
    for to in held:
        if shape.hold and to != rung and (rung > 1 or not fades) and ladder.role != BASE:
            yield Transition(GOES_ON, to, to, shape.ease if fades else shape.hold)
    if rung in held and ladder.role == AID:
        yield Transition(GOES_ON, top - 1, top - 1, shape.ease)
    if rung in held and any(error.onto != ZERO for error in ladder.errors):
        yield Transition(CARRIED, 0, 0, 0.0)
    if (rung and ladder.role == BASE) or (rung > 1 and ladder.role == PLACE):
        yield Transition(TURNED, 0, 0, _MISTURNED * (ladder.role == BASE))
    if top > 1 and ladder.role == PLACE:
        yield Transition(DRIFTED, 0, 0, 0.0)
        yield Transition(UNDONE, 0, 0, 0.0)


class Cues(NamedTuple):
    """What a message shows besides its values, in the light of its source's earlier ones."""

    is_repeat: float = 0.0  # 1 if it repeats the last place exactly
    is_flat: float = -1.0  # 1 if the altitude is lost, 0 if not, and −1 between two such verdicts
    usually_flat: float = 0.0  # the share of the time for which it has been lost
    speed_step: float = 0.0  # m/s by which the wheels' reading has changed
    turn_step: float = 0.0  # the same in rad/s


NO_CUES = Cues()


class Observation(NamedTuple):
    measurement: Measurement
    memory: Any = None  # the source's, for next time
    cues: Cues = NO_CUES
    redrawn: Sequence[int] = ()  # the ladders whose errors are now another anchor's


class Source:
    """A sensor, or the base, as the estimator sees it."""

    locates = False  # whether it alone can place the robot
    steers = 0  # which of speed and turning it gives, along the base
    feels = 0  # and which as an IMU
    filter_defaults: ClassVar[Mapping[str, Mapping[str, float]] | None] = None  # else its sensor's
    free_states: Sequence[int] = ()  # found afresh whenever it is solved for a position by itself

    def __init__(self, name: str, registry: "Registry") -> None:
        self.name, self.index, self._registry = name, len(registry.sources), registry
        self.ladders: list[int] = []  # the numbers of its own
        registry.sources.append(self)

    def add_ladder(self, ladder: Ladder) -> int:
        self.ladders.append(len(self._registry.ladders))
        self._registry.ladders.append(ladder)
        return self.ladders[-1]

    def observe(self, measurement: Any, memory: Any, gap: float) -> Observation:
        """`memory` is None at first. It alone may be altered, since late messages are replayed
        from its `copy`."""
        return Observation(measurement)

    def mirrored_height(self, x: Array) -> float | None:
        """Another height that fits its measurements as well as that of the state x does."""
        return None


class Registry:
    """All the sources of one robot, and their ladders. The base's come first."""

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.ladders: list[Ladder] = []

    @property
    def is_reckoned(self) -> bool:
        """Whether the robot has wheels or an IMU."""
        return any(source.feels or source.steers for source in self.sources)
