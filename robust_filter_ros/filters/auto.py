"""Our own rule: each channel is clean, newly faulty, or still carries its last bias. How often
each happens, how large faults are and how noisy clean channels are is learnt as it runs.

docs/filters.md has the derivation; the numbers in brackets are its equations.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.filters.memory import ChannelTable
from robust_filter_ros.filters.patterns import (
    CHANCE,
    EXTRA,
    FIELDS,
    MEAN,
    PRIOR,
    SHIFT,
    SPOILT_CHANCE,
    SPOILT_PRIOR,
    SQUARE,
    Room,
    room_for,
    weigh_patterns,
)
from robust_filter_ros.filters.rule import Channels, Correction, Corrections, Rule
from robust_filter_ros.schema.settings import setting
from robust_filter_ros.support.jit import Array, kernel, lean, subroutine

CLEAN, NEW, LASTING = range(3)  # a channel's states
# What is remembered of each channel.
FAULTY, BIAS, BIAS_VARIANCE, NOISE_SUM, NOISE_COUNT = range(5)
# Fading counts, over all channels.
STAYED_CLEAN, BEGAN, HEALED, REPEATED, LASTED, MESSAGES, SPOILT, FAULTS, LOG_SIZE, LONG = range(10)
# The options, as the kernel takes them.
FAULT_RATE, LONG_SHARE, LEARN_FAULTS, LEARN_NOISE, TRACK_BIAS, JOINT_FAULTS, BEAM = range(7)

_FAULT_MEMORY = 1000.0  # channel readings
_NOISE_MEMORY = 200.0  # readings of one channel
_MODEST = 3.5  # sigmas
_SPOILT_RATE = 0.9  # of faults within a spoilt message
_LEAST_BIAS = 4.0  # stated sigmas; below that it is correlated noise
_DRIFT = 5.0  # predicted sigmas within which a bias may be the estimate's own error
_BIAS_WALK = 0.05  # of the noise's variance, each step
_TINY, _RAREST = 1e-300, 1e-190


class Memory(NamedTuple):
    channels: ChannelTable
    counts: Array

    @staticmethod
    def blank() -> "Memory":
        return Memory(ChannelTable(NOISE_COUNT + 1), np.zeros(LONG + 1))

    def copy(self) -> "Memory":
        return Memory(self.channels.copy(), self.counts.copy())


@dataclass(kw_only=True)
class Auto(Rule):
    """Tells spikes, bursts and lasting biases apart, and needs no tuning."""

    fault_rate: float = setting(
        float, 0.03, "First guess of how often a fault begins.", minimum=1e-6, maximum=0.6
    )
    long_share: float | None = setting(
        float,
        None,
        "Share of faults that read too high; unset, it is learnt.",
        minimum=0,
        maximum=1,
    )
    learn_faults: bool = setting(bool, True, "Learn the rate, size and persistence of faults.")
    learn_noise: bool = setting(
        bool, True, "Learn how far each channel's noise exceeds the stated."
    )
    track_bias: bool = setting(bool, True, "Follow a lasting bias, and use its channel still.")
    joint_faults: bool = setting(bool, True, "Allow for faults that spoil a whole message.")
    beam: int = setting(int, 16, "The most joint explanations kept.", minimum=2, maximum=256)

    def __post_init__(self) -> None:
        switches = (self.learn_faults, self.learn_noise, self.track_bias, self.joint_faults)
        long_share = math.nan if self.long_share is None else self.long_share
        self.options = np.array([self.fault_rate, long_share, *switches, self.beam], float)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        m = len(e)
        w, M, outlier = np.empty((1, m)), np.empty((1, m, m)), np.empty((1, m))
        answers = Corrections(w, M, outlier, np.empty(m), np.empty(1))
        copy = memory and memory.copy()
        memory = self.step_each(e[None], U[None], R[None], channels, copy, answers)
        density = answers.log_likelihood.item()
        return Correction(w[0], M[0], outlier[0], answers.bias, density), memory

    def step_each(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any, answers: Corrections
    ) -> Any:
        known, counts = memory = memory or Memory.blank()
        rows = known.rows(channels)
        judge(e, U, R, known.table, rows, counts, self.options, *answers)
        return memory


@kernel
def judge(
    e: Array,
    U: Array,
    R: Array,
    table: Array,
    rows: np.ndarray,
    counts: Array,
    options: Array,
    w: Array,
    M: Array,
    outlier: Array,
    bias: Array,
    density: Array,
) -> None:
    """Writes the `Corrections`. The first hypothesis alone changes `table` and `counts`."""
    count, m = e.shape
    faded, scale, S = math.exp(-m / _FAULT_MEMORY), np.empty(m), np.empty((m, m))
    for i in range(len(counts)):
        counts[i] *= faded
    for i in range(m):
        # Never below the stated noise: a channel that seems quiet may be steadily wrong.
        seen = _estimate(table[rows[i], NOISE_SUM], table[rows[i], NOISE_COUNT], 1.0, 30.0)
        scale[i] = math.sqrt(max(seen, 1.0))
    habits, states = _habits(counts, options), np.empty((m, 3, FIELDS))
    spoilt = min(_estimate(counts[SPOILT], counts[MESSAGES], 0.02, 10.0), 0.6)
    spoilt *= m > 1 and options[JOINT_FAULTS] > 0
    known, work = (
        (table, rows, scale, habits, spoilt),
        (S, states, room_for(m, 3, int(options[BEAM]))),
    )
    for k in range(count - 1, -1, -1):
        density[k] = _answer(e, U, R, known, work, w, M, outlier, k)

    if options[LEARN_FAULTS] and spoilt:
        counts[MESSAGES] += 1
        for s in range(3):
            counts[SPOILT] += states[0, s, SPOILT_CHANCE]
    for i in range(m):
        channel, noise = table[rows[i]], R[0, i, i] * scale[i] ** 2
        if options[LEARN_FAULTS]:
            _count_faults(counts, states[i], channel[FAULTY], noise, habits)
        bias[i] = _follow_bias(channel, states[i])
        if options[LEARN_NOISE]:
            say = noise / S[i, i] * (1 - states[i, LASTING, CHANCE])
            _learn_noise(channel, e[0, i] ** 2 / S[i, i], scale[i] ** 2, say)


class _Habits(NamedTuple):
    """What has been learnt of the sensor's faults."""

    onset: float  # the chance of a new fault after a clean reading
    again: float  # and after a fault
    lasting: float  # that of the same fault again
    size: float  # in sigmas
    lean: float  # from −1 if faults read too low, to 1
    tracks_bias: bool


@lean
def _answer(
    e: Array,
    U: Array,
    R: Array,
    known: tuple[Array, np.ndarray, Array, _Habits, float],
    work: tuple[Array, Array, Room],
    w: Array,
    M: Array,
    outlier: Array,
    k: int,
) -> float:
    """For hypothesis k. Returns its log density."""
    (table, rows, scale, habits, spoilt), (S, states, room) = known, work
    states.fill(0.0)
    for i in range(len(S)):
        for j in range(len(S)):
            S[i, j] = U[k, i, j] + R[k, i, j] * scale[i] * scale[j]
        noise = R[k, i, i] * scale[i] ** 2
        _explain(states[i], table[rows[i]], e[k, i], U[k, i, i], R[k, i, i], noise, habits)
    density = weigh_patterns(e[k], S, states, spoilt, room, w[k], M[k])
    for i in range(len(S)):
        outlier[k, i] = min(states[i, NEW, CHANCE] + states[i, LASTING, CHANCE], 1.0)
    return density


@subroutine
def spike_chance(counts: Array, options: Array) -> float:
    """Of a new fault after a clean reading."""
    clean = counts[BEGAN] + counts[STAYED_CLEAN]
    return min(_estimate(counts[BEGAN], clean, options[FAULT_RATE], 20.0), 0.6)


@subroutine
def _habits(counts: Array, options: Array) -> _Habits:
    faulty = counts[HEALED] + counts[REPEATED] + counts[LASTED]
    long_share = options[LONG_SHARE]
    if math.isnan(long_share):
        long_share = _estimate(counts[LONG], counts[FAULTS], 0.5, 4.0)
    return _Habits(
        spike_chance(counts, options),
        min(_estimate(counts[REPEATED], faulty, 0.2, 3.0), 0.5),
        _estimate(counts[LASTED], faulty, 0.5, 3.0),
        max(math.exp(_estimate(counts[LOG_SIZE], counts[FAULTS], math.log(15.0), 2.0)), 3.0),
        0.9998 * (2 * long_share - 1),  # never certain, or a wild value would have no excuse
        options[TRACK_BIAS] > 0,
    )


@subroutine
def _explain(
    states: Array, channel: Array, e: float, U: float, R: float, N: float, habits: _Habits
) -> None:
    """Writes the priors, the shift and the variance of each state of one channel (1)."""
    faulty, bias, kept = channel[FAULTY], channel[BIAS], 0.0
    if habits.tracks_bias and bias * bias > _LEAST_BIAS**2 * R:
        kept = faulty * habits.lasting * min(1 + (habits.lean if bias > 0 else -habits.lean), 1.0)
        kept *= bias * bias / (bias * bias + _DRIFT**2 * U)
    states[LASTING, SHIFT], states[LASTING, EXTRA] = bias, channel[BIAS_VARIANCE] + _BIAS_WALK * N
    # A new fault is as wide as it must be, at a price that gives it Cauchy's tails.
    usual = habits.size**2 * N + U
    states[NEW, EXTRA] = usual + e * e
    price = math.sqrt(usual / (usual + e * e))
    price *= 1 + habits.lean * math.erf(e / math.sqrt(2 * (U + N)))
    ordinary = (1 - faulty) * habits.onset + faulty * habits.again
    for prior, new in ((PRIOR, ordinary), (SPOILT_PRIOR, _SPOILT_RATE * (1 - kept))):
        states[CLEAN, prior], states[LASTING, prior] = 1 - kept - new, kept
        states[NEW, prior] = max(new * price, _RAREST)


@subroutine
def _follow_bias(channel: Array, states: Array) -> float:
    """Remembers the fault's probability, mean and variance (3). Returns the expected bias."""
    faulty = states[NEW, CHANCE] + states[LASTING, CHANCE]
    bias = states[NEW, MEAN] + states[LASTING, MEAN]
    square = (states[NEW, SQUARE] + states[LASTING, SQUARE]) / (faulty + _TINY)
    channel[FAULTY], channel[BIAS] = min(faulty, 1.0), bias / (faulty + _TINY)
    channel[BIAS_VARIANCE] = max(square - channel[BIAS] ** 2, 0.0)
    return bias


@subroutine
def _learn_noise(channel: Array, square: float, scale: float, say: float) -> None:
    """A modest innovation counts as noise even if it was taken for a new fault (4). Otherwise
    understated noise would be learnt as faults, and what is left would seem ever smaller."""
    if square < _MODEST**2:
        channel[NOISE_SUM] += say * (scale * square - channel[NOISE_SUM] / _NOISE_MEMORY)
        channel[NOISE_COUNT] += say * (1 - channel[NOISE_COUNT] / _NOISE_MEMORY)


@subroutine
def _count_faults(counts: Array, states: Array, was: float, N: float, habits: _Habits) -> None:
    """One channel's step of online expectation-maximisation (5). `was` is the chance that it was
    faulty before. Only ordinary messages tell how faults begin and end."""
    onset, again, heals = habits.onset, habits.again, 1 - habits.again - habits.lasting
    repeated = was * again / (was * again + (1 - was) * onset)  # if it is faulty now
    healed = was * heals / (was * heals + (1 - was) * (1 - onset))  # if it is clean now
    clean = states[CLEAN, CHANCE] - states[CLEAN, SPOILT_CHANCE]
    new = states[NEW, CHANCE]
    counts[STAYED_CLEAN] += clean * (1 - healed)
    counts[HEALED] += clean * healed
    counts[BEGAN] += (new - states[NEW, SPOILT_CHANCE]) * (1 - repeated)
    counts[REPEATED] += (new - states[NEW, SPOILT_CHANCE]) * repeated
    counts[LASTED] += states[LASTING, CHANCE] - states[LASTING, SPOILT_CHANCE]
    if new > 1e-9:
        size = math.sqrt(states[NEW, SQUARE] / new) + _TINY
        counts[FAULTS] += new
        # A Gaussian's typical value lies below its sigma; and one wild fault is only one.
        counts[LOG_SIZE] += new * min(math.log(size / math.sqrt(N)) + 0.3, 6.0)
        counts[LONG] += 0.5 * (new + states[NEW, MEAN] / size)


@subroutine
def _estimate(total: float, count: float, guess: float, worth: float) -> float:
    """A mean that starts at `guess`, which counts as `worth` observations."""
    return (total + guess * worth) / (count + worth)
