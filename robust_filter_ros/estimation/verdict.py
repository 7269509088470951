"""What the whole bank makes of one measurement, channel by channel."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.tables import condition
from robust_filter_ros.models.faults import EVERY_KIND
from robust_filter_ros.outputs import DISTRUSTED
from robust_filter_ros.support.jit import Array, subroutine

GATE = 4.0  # sigmas beyond which a channel disagrees
_EVIDENT = 3.0  # stated sigmas from which a faulty channel is reported as wrong
ABSURD = 300.0  # sigmas beyond which no rule is shown a channel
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
    held: np.ndarray,
    rows: np.ndarray,
    modes: np.ndarray,
    source: int,
    e: Array,
    U: Array,
    noise: Array,
    kinds: np.ndarray,
    offsets: np.ndarray,
    tolerance: float,
    outlier: Array,
    summary: Array,
) -> float:
    """Writes the summary's OUTLIER. Returns the chance of a lasting fault on any channel."""
    (count, m), best, total, fault = outlier.shape, 0, 0.0, 0.0
    for k in range(count):
        best = k if rows[k]["weight"] > rows[best]["weight"] else best
    for i in range(m):
        summary[OUTLIER, i] = 0.0
    for k in range(count):
        weight = math.exp(rows[k]["weight"] - rows[best]["weight"])
        # Until a relocation has won, the measurement that it explains is an outlier.
        if not weight > 1e-9 or rows[k]["relocated"] > max(
            rows[0]["relocated"], rows[best]["relocated"]
        ):
            continue
        state, is_wrong = condition(held, k, modes, source), False
        for i in range(m):
            blamed = is_blamed(x[k], e[k], noise, state, kinds, offsets, tolerance, i)
            is_wild = e[k, i] ** 2 > ABSURD**2 * (U[k, i, i] + noise[i, i])
            summary[OUTLIER, i] += weight * (1.0 if blamed or is_wild else outlier[k, i])
            is_wrong |= blamed
        total, fault = total + weight, fault + weight * is_wrong
    for i in range(m):
        summary[OUTLIER, i] = min(summary[OUTLIER, i] / total, 1.0)
    return fault / total


@subroutine
def is_blamed(
    x: Array,
    e: Array,
    noise: Array,
    state: tuple[float, float, int, bool],
    kinds: np.ndarray,
    offsets: np.ndarray,
    tolerance: float,
    i: int,
) -> bool:
    """Whether a hypothesis holds channel i to be plainly wrong. `state` is its `condition`."""
    factor, scatter, ignored, is_faulty = state
    if not is_faulty:
        return False
    if len(offsets) and abs(x[offsets[i]]) > tolerance * math.sqrt(noise[i, i]):
        return True
    if ignored == EVERY_KIND:
        return True
    is_doubted = ignored & kinds[i] > 0 or scatter > 0 or factor > 1
    return is_doubted and e[i] ** 2 > _EVIDENT**2 * noise[i, i]


@subroutine
def count_misses(summary: Array, placing: int) -> tuple[int, float]:
    """How many of the first channels disagree, and the distance that the two least of them span."""
    count, least, second = 0, math.inf, math.inf
    for i in range(placing):
        miss = abs(summary[RESIDUAL, i])
        gate = 0.5 * GATE if summary[OUTLIER, i] > DISTRUSTED else GATE
        if miss > gate * summary[SIGMA, i]:
            count, least, second = count + 1, min(least, miss), min(second, max(least, miss))
    return count, math.sqrt(least**2 + (second**2 if count > 1 else 0.0))
