"""The sources' modes and transitions, compiled to arrays that the kernels can read."""

import math

import numpy as np

from robust_filter_ros.models.faults import STAY, Onset, Registry, Transition
from robust_filter_ros.models.state import YAW
from robust_filter_ros.support.jit import Array, subroutine

GRADUAL, SUDDEN = int(Onset.GRADUAL), int(Onset.SUDDEN)
DECAY, STIR = range(2)  # what a mode does to a state: its rate of fading, or −1, and of variance

_MODE = np.dtype(
    [
        *((name, np.int64) for name in ("source", "ignored", "is_fault", "sound", "has_laws")),
        *((name, float) for name in ("noise", "scatter")),
    ]
)
_TRANSITION = np.dtype(
    [
        *((name, np.int64) for name in ("source", "chain", "to", "onset", "family")),
        *((name, np.int64) for name in ("first", "last")),  # its rows among the resets
        *((name, np.int64) for name in ("is_scaled", "steps", "keeps_age", "relocates")),
        *((name, np.int64) for name in ("barred", "narrows")),  # the first if it is driven so
        *((name, float) for name in ("rate", "period", "longest", "turn", "turn_sigma", "stretch")),
        ("coarseness", float),
    ]
)
_RESET = np.dtype(
    [
        *((name, np.int64) for name in ("state", "is_cleared")),
        *((name, float) for name in ("sigma", "shift")),
    ]
)

# A gradual transition is tried once it has this chance, within these limits of time.
_WORTH_TRYING, _QUICKEST, _SLOWEST = 2e-3, 1.0, 4.0
_RARE, _SELDOM = 2e-5, 12.0  # 1/s; one that is rarer is tried after this many seconds
_LONGEST_EXPOSURE, _MOST_HAZARD = 600.0, 0.2  # s; a chance


class Tables:
    """`origins[t, mode]` says whether transition t can happen from a mode."""

    def __init__(self, registry: Registry, size: int) -> None:
        self.modes = np.zeros(len(registry.modes), _MODE)
        self.laws = np.zeros((len(registry.modes), 2, size))
        self.laws[:, DECAY] = -1.0
        for i, mode in enumerate(registry.modes):
            chain, has_laws = registry.chains[mode.chain], bool(mode.walks or mode.times)
            flags = (mode.ignored, bool(mode.cause), chain.sound, has_laws)
            self.modes[i] = (chain.source.index, *flags, mode.noise, mode.scatter)
            for state, walk in mode.walks.items():
                self.laws[i, STIR, state] = walk**2
            for state, time in mode.times.items():
                self.laws[i, DECAY, state] = 1 / time
        self.origins = np.zeros((len(registry.transitions), len(registry.modes)), bool)
        self.transitions = np.zeros(len(registry.transitions), _TRANSITION)
        resets: list[tuple[float, ...]] = []
        for t, transition in enumerate(registry.transitions):
            self.origins[t, list(transition.origins)] = True
            first, resets = len(resets), resets + _resets(transition)
            self.transitions[t] = _row(registry, t, first, len(resets))
        self.resets = np.array(resets, _RESET)


def _resets(transition: Transition) -> list[tuple[float, ...]]:
    widened = dict(transition.widened) | ({YAW: 0.0} if transition.turn_sigma else {})
    cleared, shifted = transition.cleared, transition.shifted
    states = sorted({*cleared, *widened, *shifted})
    return [(s, s in cleared, widened.get(s, 0.0), shifted.get(s, 0.0)) for s in states]


def _row(registry: Registry, t: int, first: int, last: int) -> tuple[float, ...]:
    it, modes = registry.transitions[t], registry.modes
    chain = registry.chains[modes[it.origins[0]].chain]
    # One that widens alone can only explain a surprise. Any other may also fit better than usual.
    narrows = it.to == chain.sound or bool(modes[it.to].ignored and it.to != STAY and not it.steps)
    period = min(max(_WORTH_TRYING / (it.rate + 1e-300), _QUICKEST), _SLOWEST)
    period = _SELDOM if it.rate < _RARE else period
    # A fault that began early in a long silence has most likely ended again.
    ending = sum(
        other.rate for other in registry.transitions if other.to == chain.sound != it.to
        if it.to in other.origins and not other.relocates
    )  # fmt: skip
    longest = min(1 / ending if ending else math.inf, _LONGEST_EXPOSURE)
    if not narrows:  # a step makes one transition, and after a silence that should be a fault's end
        longest = min(longest, max(_MOST_HAZARD / (it.rate + 1e-300), period))
    longest = max(longest, it.head_start)
    head = (chain.source.index, chain.index, it.to, it.onset, registry.families[t], first, last)
    flags = (
        it.is_scaled,
        it.steps,
        it.keeps_age,
        it.relocates,
        -1 if it.driven is None else not it.driven,
        narrows and not it.relocates,
    )
    return (
        *head,
        *flags,
        it.rate,
        period,
        longest,
        it.turn,
        it.turn_sigma,
        it.stretch,
        it.coarseness,
    )


@subroutine
def condition(
    held: np.ndarray, k: int, modes: np.ndarray, source: int
) -> tuple[float, float, int, bool]:
    """What hypothesis k holds of one source: the factor on its noise, its scatter, the kinds of
    channel to ignore, and whether it is at fault."""
    noise, scatter, ignored, is_faulty = 1.0, 0.0, 0, False
    for chain in range(held.shape[1]):
        mode = modes[held[k, chain]]
        if mode["source"] == source:
            noise, scatter = noise * mode["noise"], scatter + mode["scatter"]
            ignored |= mode["ignored"]
            is_faulty = is_faulty or mode["is_fault"] > 0
    return noise, scatter, ignored, is_faulty


@subroutine
def laws_of(
    held: np.ndarray, k: int, modes: np.ndarray, laws: Array, sources: np.ndarray, out: Array
) -> None:
    """Applies the modes of hypothesis k to `out`, which holds the usual DECAY and STIR."""
    for chain in range(held.shape[1]):
        mode = held[k, chain]
        if modes[mode]["has_laws"]:
            square = sources[modes[mode]["source"]]["scale"] ** 2
            for i in range(laws.shape[2]):
                out[STIR, i] += square * laws[mode, STIR, i]
                if laws[mode, DECAY, i] >= 0:
                    out[DECAY, i] = laws[mode, DECAY, i]
