"""How much of a stream's error is new in every message, from its second differences.

A receiver that smooths its fixes and a simulator that draws each afresh may state the same sigma.
Second differences tell them apart, and no offset, drift or wrong estimate can disturb them.
"""

import math
from typing import NamedTuple

from robust_filter_ros.models.priors import PRIORS

_MEMORY = 60  # messages
_LEAST, _GROSS = 0.05, 4.0  # stated sigmas; times the usual step, beyond which one is a fault
_LONGEST_STEP = 3.0  # s


class Roughness(NamedTuple):
    """Values are numbers, or points of the plane as complex numbers."""

    value: complex
    rate: complex = 0.0
    step: float = math.inf  # s between the last two values
    sigma: float = 1.0  # of the white part, in stated sigmas
    taken: int = 6  # values, of which the first guess counts as some

    def after(self, value: complex, step: float, stated: float, axes: int) -> "Roughness":
        """With one more value, `step` seconds after the last."""
        last, rate, last_step, sigma, count = self
        if not 0 < step < _LONGEST_STEP:
            return Roughness(value, 0.0, math.inf, sigma, count)
        if last_step < _LONGEST_STEP:
            ratio = step / last_step
            usual = stated * math.sqrt(2 * (1 + ratio + ratio * ratio)) * _MEDIAN_SIZE[axes]
            seen = abs(value - last - rate * step) / usual
            if seen > _GROSS * max(sigma, 1.0):
                return Roughness(value, (value - last) / step, step, sigma, count)
            count += count < _MEMORY
            sigma *= math.exp(
                (2 if seen > sigma else -2) / count
            )  # a median, which spikes barely move
            sigma = max(sigma, _LEAST)
        return Roughness(value, (value - last) / step, step, sigma, count)

    def white(self, stated: float, acceleration: float) -> float:
        """The white part's variance over the stated one. It exceeds 1 only by what the platform's
        own `acceleration` cannot explain."""
        if self.sigma < 1:
            return max(self.sigma, PRIORS.least_white) ** 2
        step = min(self.step, _LONGEST_STEP)
        return max(self.sigma**2 - (acceleration * max(step, step**0.5) * step / stated) ** 2, 1.0)


_MEDIAN_SIZE = {1: 0.6745, 2: 1.1774}  # of unit noise, by axes
