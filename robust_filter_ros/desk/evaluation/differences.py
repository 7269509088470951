"""Which differences between runs are more than chance."""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

FEWEST = 5  # pairs that can show a difference
_WORTHWHILE = 0.03  # as a logarithm; a smaller gain is no reason for a change

Losses = Sequence[float | None]  # for each seed or stretch, the logarithm of an error


class Difference(NamedTuple):
    """One filter's error over another's, as a geometric mean with its interval."""

    ratio: float
    low: float
    high: float

    @property
    def is_real(self) -> bool:
        """Whether it is beyond chance, and large enough to matter."""
        return not self.low <= 1 <= self.high and abs(math.log(self.ratio)) > _WORTHWHILE


def difference(first: Losses, second: Losses, tests: int = 1) -> Difference:
    """Of the `second` over the `first`, by a paired t-test. The intervals of so many `tests` all
    hold together 19 times in 20 (Bonferroni)."""
    from scipy.special import stdtrit

    steps = [b - a for a, b in zip(first, second) if a is not None and b is not None]
    mean, count = statistics.fmean(steps or [0.0]), len(steps)
    if count < FEWEST:
        return Difference(math.exp(mean), 0.0, math.inf)
    chance = stdtrit(count - 1, 1 - 0.025 / tests) * statistics.stdev(steps) / math.sqrt(count)
    return Difference(*(math.exp(min(mean + side * chance, 700)) for side in (0, -1, 1)))


def among(losses: Mapping[str, Losses]) -> dict[tuple[str, str], Difference]:
    """Every pair's, the better one first."""
    order = sorted(losses, key=lambda name: mean_loss(losses[name]))
    pairs = list(combinations(order, 2))
    return {(a, b): difference(losses[a], losses[b], len(pairs)) for a, b in pairs}


def mean_loss(losses: Losses) -> float:
    """Infinite if none was scored."""
    scored = [loss for loss in losses if loss is not None]
    return statistics.fmean(scored) if scored else math.inf


def said_of(losses: Mapping[str, Losses]) -> str:
    """Which is best, and of which others it is not clearly ahead."""
    pairs = among(losses)
    best = next(iter(pairs))[0]
    level = [b for (a, b), found in pairs.items() if a == best and not found.is_real]
    if not level:
        return f"{best} is clearly ahead of every other."
    rivals = "any other" if len(level) == len(losses) - 1 else ", ".join(level)
    return f"{best} is not clearly ahead of {rivals}."
