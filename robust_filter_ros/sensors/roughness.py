"""How much of a stream's error is new in every message, from its second differences.

A receiver that smooths its fixes and a simulator that draws each afresh may state the same sigma.
Second differences tell them apart, and no offset, drift or wrong estimate can disturb them.
"""

import math

from robust_filter_ros.support.jit import Array, subroutine

# A stream is a row, which begins as zeros: its last value and rate, each on two axes; the seconds
# between the last two values; the white part's sigma, in stated sigmas; and how many values gave
# that. A stream of plain numbers leaves the second axis at zero.
VALUE, RATE, STEP, ROUGHNESS, TAKEN, STREAM_SIZE = 0, 2, 4, 5, 6, 7

_GUESS, _MEMORY = 6, 60  # messages
_LEAST, _GROSS = 0.05, 4.0  # stated sigmas; times the usual step, beyond which one is a fault
_LONGEST_STEP = 3.0  # s
_MEDIAN_SIZE = (0.6745, 1.1774)  # of unit noise, on one axis and on two


@subroutine
def follow(stream: Array, value: complex, step: float, stated: float, axes: int) -> None:
    """Takes one more value, `step` seconds after the last."""
    rate, last_step = 0j, stream[STEP]
    if not stream[TAKEN]:
        stream[ROUGHNESS], stream[TAKEN], step = 1.0, _GUESS, math.inf
    if 0 < step < _LONGEST_STEP:
        rate = (value - complex(stream[VALUE], stream[VALUE + 1])) * (1 / step)
        if last_step < _LONGEST_STEP:
            ratio, bend = step / last_step, abs(rate - complex(stream[RATE], stream[RATE + 1]))
            usual = stated * math.sqrt(2 * (1 + ratio + ratio * ratio)) * _MEDIAN_SIZE[axes - 1]
            _learn(stream, bend * step / usual)
    stream[STEP] = step if step > 0 else math.inf
    stream[VALUE], stream[VALUE + 1] = value.real, value.imag
    stream[RATE], stream[RATE + 1] = rate.real, rate.imag


@subroutine
def _learn(stream: Array, seen: float) -> None:
    """A running median, which spikes barely move."""
    sigma = stream[ROUGHNESS]
    if seen <= _GROSS * max(sigma, 1.0):
        stream[TAKEN] = min(stream[TAKEN] + 1, _MEMORY)
        sigma *= math.exp((2 if seen > sigma else -2) / stream[TAKEN])
        stream[ROUGHNESS] = max(sigma, _LEAST)


@subroutine
def white_share(stream: Array, stated: float, acceleration: float) -> float:
    """The white part's variance over the stated one. It exceeds 1 only by what the platform's own
    `acceleration` cannot explain."""
    if stream[ROUGHNESS] < 1:
        return stream[ROUGHNESS] ** 2
    step = min(stream[STEP], _LONGEST_STEP)
    swerve = acceleration * max(step, math.sqrt(step)) * step / stated
    return max(stream[ROUGHNESS] ** 2 - swerve**2, 1.0)
