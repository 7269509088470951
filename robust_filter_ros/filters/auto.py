"""Our own rule: each channel is clean, newly faulty, or still carries its last bias. How often
each happens, how large faults are and how noisy clean channels are is learnt as it runs.

docs/auto.md has the derivation; the numbers in brackets are its equations.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.memory import remember
from robust_filter_ros.filters.patterns import weigh_patterns
from robust_filter_ros.filters.rule import Channels, Correction, Corrections, Rule
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema.settings import setting

CLEAN, NEW, LASTING = range(3)  # a channel's states
# What is remembered of each channel.
FAULTY, BIAS, BIAS_VARIANCE, NOISE_SUM, NOISE_COUNT = range(5)
_UNSEEN = (0.0,) * 5
# Fading counts, over all channels.
STAYED_CLEAN, BEGAN, HEALED, REPEATED, LASTED, MESSAGES, SPOILT, FAULTS, LOG_SIZE, LONG = range(10)
# The options, as the kernel takes them.
FAULT_RATE, LONG_SHARE, LEARN_FAULTS, LEARN_NOISE, TRACK_BIAS, JOINT_FAULTS = range(6)

_NO_MEMORY: tuple[dict[Any, Any], Array] = ({}, np.zeros(LONG + 1))

_FAULT_MEMORY = 1000.0  # channel readings
_NOISE_MEMORY = 200.0  # readings of one channel
_MODEST = 3.5  # sigmas
_SPOILT_RATE = 0.9  # of faults within a spoilt message
_LEAST_BIAS = 4.0  # stated sigmas; below that it is correlated noise
_DRIFT = 5.0  # predicted sigmas within which a bias may be the estimate's own error
_BIAS_WALK = 0.05  # of the noise's variance, each step
_TINY = 1e-300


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
        self._options = np.array([self.fault_rate, long_share, *switches])

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        known, counts = memory or _NO_MEMORY
        table, counts = np.array([known.get(c, _UNSEEN) for c in channels]), counts.copy()
        correction = Correction(*_update(e, U, R, table, counts, self._options, self.beam))
        return correction, (remember(known, channels, table.tolist()), counts)

    def step_each(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> Corrections:
        known, counts = memory or _NO_MEMORY
        table, counts = np.array([known.get(c, _UNSEEN) for c in channels]), counts.copy()
        w, M, outlier, bias = _update_each(e, U, R, table, counts, self._options, self.beam)
        memory = (remember(known, channels, table.tolist()), counts)
        return Corrections(w, M, outlier, bias.tolist(), memory)


@kernel
def _update_each(
    e: Array, U: Array, R: Array, table: Array, counts: Array, options: Array, beam: int
) -> tuple[Array, Array, Array, Array]:
    """`_update` for each row, and the first's bias. The first alone changes the memory."""
    scores, information, outliers = np.empty_like(e), np.empty_like(U), np.empty_like(e)
    for k in range(len(e) - 1, -1, -1):
        memory = (table.copy(), counts.copy()) if k else (table, counts)
        w, M, outlier, bias, _ = _update(e[k], U[k], R[k], *memory, options, beam)
        for i in range(len(w)):
            scores[k, i], outliers[k, i] = w[i], outlier[i]
            for j in range(len(w)):
                information[k, i, j] = M[i, j]
    return scores, information, outliers, bias


@kernel
def _update(
    e: Array, U: Array, R: Array, table: Array, counts: Array, options: Array, beam: int
) -> tuple[Array, Array, Array, Array, float]:
    """The correction. Updates `table` and `counts` in place."""
    m, N, scale = len(e), R.copy(), np.empty(len(e))
    for i in range(m):
        # Never below the stated noise: a channel that seems quiet may be steadily wrong.
        scale[i] = max(_estimate(table[i, NOISE_SUM], table[i, NOISE_COUNT], 1.0, 30), 1.0)
        for j in range(i + 1):
            N[i, j] = N[j, i] = R[i, j] * math.sqrt(scale[i] * scale[j])
    for k in range(len(counts)):
        counts[k] *= math.exp(-m / _FAULT_MEMORY)
    log_prior, shift, extra = _explanations(e, U, R, N, table, counts, options)
    w, M, probability, moments, density = weigh_patterns(e, U + N, log_prior, shift, extra, beam)
    if options[LEARN_FAULTS]:
        _count_faults(counts, table, N, probability, moments, options)

    outlier, bias = np.empty(m), np.empty(m)
    for i in range(m):
        faulty = 0.0
        for regime in range(len(probability)):
            faulty += probability[regime, i, NEW] + probability[regime, i, LASTING]
        outlier[i], bias[i] = min(faulty, 1.0), moments[0, i, NEW] + moments[0, i, LASTING]
        mean = bias[i] / (faulty + _TINY)  # (3)
        square = (moments[1, i, NEW] + moments[1, i, LASTING]) / (faulty + _TINY)
        table[i, FAULTY], table[i, BIAS] = outlier[i], mean
        table[i, BIAS_VARIANCE] = max(square - mean * mean, 0.0)
        # A modest innovation counts as noise even if it was taken for a new fault. Otherwise
        # understated noise would be learnt as faults, and what is left would seem ever smaller.
        spread = U[i, i] + N[i, i]
        if options[LEARN_NOISE] and e[i] * e[i] < _MODEST**2 * spread:  # (4)
            say = N[i, i] / spread * (1 - probability[:, i, LASTING].sum())
            seen = scale[i] * e[i] * e[i] / spread
            table[i, NOISE_SUM] += say * (seen - table[i, NOISE_SUM] / _NOISE_MEMORY)
            table[i, NOISE_COUNT] += say * (1 - table[i, NOISE_COUNT] / _NOISE_MEMORY)
    return w, M, outlier, bias, density


@kernel
def _explanations(
    e: Array, U: Array, R: Array, N: Array, table: Array, counts: Array, options: Array
) -> tuple[Array, Array, Array]:
    """Each state's prior in an ordinary and in a spoilt message, its shift and its variance (1)."""
    m, (onset, again, lasting) = len(e), _transitions(counts, options)
    spoilt = min(_estimate(counts[SPOILT], counts[MESSAGES], 0.02, 10), 0.6)
    size = max(math.exp(_estimate(counts[LOG_SIZE], counts[FAULTS], math.log(15.0), 2)), 3.0)
    long_share = options[LONG_SHARE]
    if math.isnan(long_share):
        long_share = _estimate(counts[LONG], counts[FAULTS], 0.5, 4)
    lean = 0.9998 * (2 * long_share - 1)  # never certain, or a wild value would have no excuse

    regimes = 2 if m > 1 and options[JOINT_FAULTS] else 1
    log_prior, shift, extra = np.empty((regimes, m, 3)), np.zeros((m, 3)), np.zeros((m, 3))
    for i in range(m):
        faulty, bias, kept = table[i, FAULTY], table[i, BIAS], 0.0
        if options[TRACK_BIAS] and bias * bias > _LEAST_BIAS**2 * R[i, i]:
            kept = faulty * lasting * min(1 + (lean if bias > 0 else -lean), 1.0)
            kept *= bias * bias / (bias * bias + _DRIFT**2 * U[i, i])
        shift[i, LASTING] = bias
        extra[i, LASTING] = table[i, BIAS_VARIANCE] + _BIAS_WALK * N[i, i]
        # A new fault is as wide as it must be, at a price that gives it Cauchy's tails.
        usual = size * size * N[i, i] + U[i, i]
        extra[i, NEW] = usual + e[i] * e[i]
        price = math.sqrt(usual / extra[i, NEW])
        price *= 1 + lean * math.erf(e[i] / math.sqrt(2 * (U[i, i] + N[i, i])))
        for regime in range(regimes):
            new = _SPOILT_RATE * (1 - kept) if regime else (1 - faulty) * onset + faulty * again
            share = (spoilt if regime else 1 - spoilt) if i == 0 and regimes > 1 else 1.0
            log_prior[regime, i, CLEAN] = math.log(share * (1 - kept - new))
            log_prior[regime, i, NEW] = math.log(share * new * price + _TINY)
            log_prior[regime, i, LASTING] = math.log(share * kept + _TINY)
    return log_prior, shift, extra


@kernel
def _count_faults(
    counts: Array, table: Array, N: Array, probability: Array, moments: Array, options: Array
) -> None:
    """One step of online expectation-maximisation (5)."""
    m, (onset, again, lasting) = len(table), _transitions(counts, options)
    if len(probability) > 1:
        counts[MESSAGES] += 1
        counts[SPOILT] += probability[1, 0].sum()
    for i in range(m):
        was, p, heals = table[i, FAULTY], probability[0, i], 1 - again - lasting
        repeated = was * again / (was * again + (1 - was) * onset)  # if it is faulty now
        healed = was * heals / (was * heals + (1 - was) * (1 - onset))  # if it is clean now
        counts[STAYED_CLEAN] += p[CLEAN] * (1 - healed)
        counts[HEALED] += p[CLEAN] * healed
        counts[BEGAN] += p[NEW] * (1 - repeated)
        counts[REPEATED] += p[NEW] * repeated
        counts[LASTED] += p[LASTING]
        new = p[NEW] + (probability[1, i, NEW] if len(probability) > 1 else 0.0)
        if new > 1e-9:
            size = math.sqrt(moments[1, i, NEW] / new) + _TINY
            counts[FAULTS] += new
            # A Gaussian's typical value lies below its sigma; and one wild fault is only one.
            counts[LOG_SIZE] += new * min(math.log(size / math.sqrt(N[i, i])) + 0.3, 6.0)
            counts[LONG] += 0.5 * (new + moments[0, i, NEW] / size)


@kernel
def _transitions(counts: Array, options: Array) -> tuple[float, float, float]:
    """The chance of a new fault after a clean reading; of a new and of the same after a fault."""
    onset = _estimate(counts[BEGAN], counts[BEGAN] + counts[STAYED_CLEAN], options[FAULT_RATE], 20)
    after = counts[HEALED] + counts[REPEATED] + counts[LASTED]
    again = _estimate(counts[REPEATED], after, 0.2, 3)
    return min(onset, 0.6), min(again, 0.5), _estimate(counts[LASTED], after, 0.5, 3)


@kernel
def _estimate(total: float, count: float, guess: float, worth: int) -> float:
    """A mean that starts at `guess`, which counts as `worth` observations."""
    return (total + guess * worth) / (count + worth)
