"""What the whole bank makes of one measurement, channel by channel."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import RELOCATED, WEIGHT, condition
from robust_filter_ros.models.state import HEIGHT, ZERO
from robust_filter_ros.numerics.jit import Array, subroutine
from robust_filter_ros.outputs import DISTRUSTED

GATE = 4.0  # sigmas beyond which a channel disagrees
# The rows of a summary, which has a column for each channel.
OUTLIER, RESIDUAL, SIGMA, BIAS = range(4)


class Verdict(NamedTuple):
    """A summary's rows, and the measurement's density."""

    outlier: list[float]  # the probability of a spike or a lasting fault
    residual: list[float]
    sigma: list[float]
    bias: list[float]  # NaN if the rule estimates none
    log_likelihood: float


@subroutine
def summarise(
    x: Array,
    table: Array,
    modes: Array,
    source: int,
    kinds: np.ndarray,
    offset: int,
    tolerance: float,
    outlier: Array,
    summary: Array,
) -> float:
    """Writes the summary's OUTLIER. Returns the highest chance of a lasting fault on a channel."""
    count, m = outlier.shape
    best, total, fault, chances = -math.inf, 0.0, 0.0, np.zeros((2, m))
    for k in range(count):
        best = table[k, WEIGHT] if table[k, WEIGHT] > best else best
    for k in range(count):
        weight = math.exp(table[k, WEIGHT] - best)
        # Until a relocation has won, the measurement that it explains is an outlier.
        if not weight > 0 or (weight < 1 and table[k, RELOCATED] > table[0, RELOCATED]):
            continue
        total += weight
        _, ignored, is_faulty, _ = condition(table[k], modes, source)
        for i in range(m):
            blamed = is_faulty and is_blamed(x[k], ignored, kinds, offset, tolerance, i)
            chances[0, i] += weight * blamed
            chances[1, i] += weight * (1.0 if blamed else outlier[k, i])
    for i in range(m):
        fault = max(fault, chances[0, i] / total)
        summary[OUTLIER, i] = min(chances[1, i] / total, 1.0)
    return min(fault, 1.0)


@subroutine
def is_blamed(
    x: Array, ignored: int, kinds: np.ndarray, offset: int, tolerance: float, i: int
) -> bool:
    """Whether a hypothesis that holds the source to be at fault holds so of channel i."""
    if ignored:
        return ignored & kinds[i] > 0
    return offset == ZERO or abs(x[offset + 2 * i]) > tolerance * (2 if i == HEIGHT else 1)


@subroutine
def count_misses(summary: Array, placing: int) -> tuple[int, float]:
    """How many of the first channels disagree, and the distance that the two least of them span."""
    count, least, second = 0, math.inf, math.inf
    for i in range(placing):
        miss = abs(summary[RESIDUAL, i])
        if summary[OUTLIER, i] > DISTRUSTED or miss > GATE * summary[SIGMA, i]:
            count, least, second = count + 1, min(least, miss), min(second, max(least, miss))
    return count, math.sqrt(least**2 + (second**2 if count > 1 else 0.0))
