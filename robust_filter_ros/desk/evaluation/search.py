"""A pattern search over positive numbers whose trials can run side by side."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Point = tuple[float, ...]
_FIRST_STEP, _LAST_STEP = 4.0, 1.15  # as factors
_WORTHWHILE = 2e-3  # a smaller gain is no reason to move a parameter


@dataclass(frozen=True)
class Axis:
    """One searched parameter."""

    name: str
    start: float
    low: float
    high: float

    def scaled(self, value: float, factor: float) -> float:
        """`value` times `factor`, to three digits and within the limits."""
        return min(max(float(f"{value * factor:.3g}"), self.low), self.high)


def minimise(
    costs_of: Callable[[list[Point]], list[float]], axes: Sequence[Axis], budget: int
) -> dict[Point, float]:
    """Every point tried and its cost, the start first. A failed trial costs infinity.

    Each round scales every parameter up and down, then tries all the gains together; the step
    shrinks when nothing gains. The trials do not depend on the number of workers.
    """
    tried: dict[Point, float] = {}

    def attempt(points: list[Point]) -> None:
        fresh = [point for point in dict.fromkeys(points) if point not in tried]
        if fresh := fresh[: budget - len(tried)]:
            tried.update(zip(fresh, costs_of(fresh)))

    def cost(point: Point) -> float:
        return tried.get(point, math.inf)

    best, step = tuple(axis.start for axis in axes), _FIRST_STEP
    while step >= _LAST_STEP and len(tried) < budget:
        pairs = [
            [(*best[:i], axis.scaled(best[i], f), *best[i + 1 :]) for f in (step, 1 / step)]
            for i, axis in enumerate(axes)
        ]
        attempt([best, *(point for pair in pairs for point in pair)])
        moves = [min(pair, key=cost) for pair in pairs]
        moves = [move if cost(move) < cost(best) - _WORTHWHILE else best for move in moves]
        if all(move == best for move in moves):
            step = math.sqrt(step)
            continue
        together = tuple(move[i] for i, move in enumerate(moves))
        attempt([together])
        best = min([*moves, together], key=cost)
    return tried


def best_of(tried: dict[Point, float]) -> Point:
    """The earliest point whose cost is as good as the lowest."""
    lowest = min(tried.values())
    return next(point for point, cost in tried.items() if cost <= lowest + _WORTHWHILE)
