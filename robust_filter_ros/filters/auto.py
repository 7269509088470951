"""Our own rule: each channel is clean, newly faulty, or still carries its last bias. How often
each happens, how large faults are and how noisy clean channels are is learnt as it runs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.filters.memory import remember
from robust_filter_ros.filters.patterns import weigh_patterns
from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema import setting

CLEAN, NEW, LASTING = 0, 1, 2
FAULTY, BIAS, BIAS_VARIANCE, NOISE, NOISE_COUNT = range(5)
_UNSEEN = (0.0, 0.0, 0.0, 0.0, 0.0)
T = np.array(
    [
        0.03,
        20,
        0.3,
        0.2,
        0.5,
        3,
        15.0,
        2,
        0.05,
        25.0,
        16.0,
        30,
        200,
        4,
        0.05,
        1000.0,
        1,
        0.3,
        1,
        0.5,
    ]
)


@dataclass(kw_only=True)
class Auto(Rule):
    """Tells spikes, bursts and lasting biases apart, and needs no tuning."""

    beam: int = setting(int, 16, "The most joint explanations kept.", minimum=1, maximum=256)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        known, counts = memory or ({}, np.zeros(8))
        table = np.array([known.get(channel, _UNSEEN) for channel in channels])
        w, M, outlier, bias, counts = _step(e, U, R, table, counts, self.beam, T)
        return Correction(w, M, outlier, bias), (remember(known, channels, table.tolist()), counts)


@kernel
def _step(e: Array, U: Array, R: Array, table: Array, counts: Array, beam: int, T: Array) -> Any:
    m = len(e)
    onset = min((counts[1] + T[0] * T[1]) / (counts[0] + counts[1] + T[1]), 0.6)
    after = counts[2] + counts[3] + counts[4] + T[5]
    again, lasting = (counts[3] + T[3] * T[5]) / after, (counts[4] + T[4] * T[5]) / after
    faults = counts[1] + counts[3]
    size = max(math.exp((counts[5] + T[7] * math.log(T[6])) / (faults + T[7])), 3.0)
    positive = (counts[6] + T[19] * T[13]) / (faults + T[13])
    scale = np.empty(m)
    log_prior, shift, extra = np.empty((m, 3)), np.zeros((m, 3)), np.zeros((m, 3))
    for i in range(m):
        scale[i] = math.sqrt(
            max((table[i, NOISE] + T[11]) / (table[i, NOISE_COUNT] + T[11]), T[14])
        )
    N = R.copy()
    for i in range(m):
        for j in range(m):
            N[i, j] *= scale[i] * scale[j]
        faulty, bias = table[i, FAULTY], table[i, BIAS]
        kept = (
            faulty
            * lasting
            * (bias**2 > T[10] * R[i, i])
            * bias**2
            / (bias**2 + T[9] * U[i, i] + 1e-300)
            * min(1 + (2 * positive - 1) * np.sign(bias), 1.0)
        )
        new = (1 - faulty) * onset + faulty * again
        clean = 1 - kept - new
        usual = size**2 * N[i, i] + T[16] * U[i, i]
        extra[i, NEW] = usual + e[i] ** 2
        lean = (2 * positive - 1) * math.erf(e[i] / math.sqrt(2 * (U[i, i] + N[i, i])))
        log_prior[i, CLEAN] = math.log(clean)
        log_prior[i, NEW] = math.log(new * (1 + lean) * math.sqrt(usual / extra[i, NEW]) + 1e-300)
        log_prior[i, LASTING] = math.log(kept + 1e-300)
        shift[i, LASTING] = bias
        extra[i, LASTING] = table[i, BIAS_VARIANCE] + T[8] * N[i, i]
    w, M, probability, moments = weigh_patterns(e, U + N, log_prior, shift, extra, beam)

    counts = counts * math.exp(-m / T[15])
    outlier, biases = np.empty(m), np.empty(m)
    for i in range(m):
        was, p = table[i, FAULTY], probability[i]
        # The chance that it was faulty, given what it is now.
        from_fault = was * again / ((1 - was) * onset + was * again)
        healed = (
            was * (1 - again - lasting) / ((1 - was) * (1 - onset) + was * (1 - again - lasting))
        )
        counts[0] += p[CLEAN] * (1 - healed)
        counts[1] += p[NEW] * (1 - from_fault)
        counts[2] += p[CLEAN] * healed
        counts[3] += p[NEW] * from_fault
        counts[4] += p[LASTING]
        if p[NEW] > 1e-9:
            square = moments[1, i, NEW] / p[NEW]
            counts[5] += p[NEW] * min(0.5 * math.log(square / N[i, i] + 1e-300) + T[17], 6.0)
            counts[6] += 0.5 * (p[NEW] + moments[0, i, NEW] / math.sqrt(square + 1e-300))
        outlier[i] = min(p[NEW] + p[LASTING], 1.0)
        biases[i] = moments[0, i, NEW] + moments[0, i, LASTING]
        table[i, FAULTY] = outlier[i]
        table[i, BIAS] = biases[i] / (outlier[i] + 1e-300)
        square = (moments[1, i, NEW] + moments[1, i, LASTING]) / (outlier[i] + 1e-300)
        table[i, BIAS_VARIANCE] = max(square - table[i, BIAS] ** 2, 0.0)
        # What the channel says of its own noise, and how much it can say.
        if M[i, i] > 0:
            share = min(M[i, i] * N[i, i], 1.0) ** T[18] * p[CLEAN]
            fade = 1 - share / T[12]
            ratio = min(w[i] ** 2 / M[i, i], 9.0)
            table[i, NOISE] = fade * table[i, NOISE] + share * scale[i] ** 2 * ratio
            table[i, NOISE_COUNT] = fade * table[i, NOISE_COUNT] + share
    return w, M, outlier, biases, counts
