"""The density of a channel that a hypothesis does not predict, since it ignores the channel or is
driven by it. Such a reading is as likely as its own past makes it.

Readings are either steady, and scatter about their level as a sound sensor's do, or lively, and
step away from it. So to ignore a sensor costs little while its readings are steady, and much when
they change as the other sensors say that they should.
"""

import math

import numpy as np

from robust_filter_ros.support.jit import Array, subroutine

# A past has a row for each channel. The source gives the variance of a lively step, and that of
# any value at all. The rest is the next level, the chance that the last reading was lively, and the
# mean square of the recent residuals, in sigmas, of the likeliest hypothesis that predicts it;
# then how much the level changes from one reading to the next.
STRIDE, BREADTH, LEVEL, LIVELY, USUAL, TREND, PAST_SIZE = range(7)
# What a past makes of a reading: its log density, how far that is below a steady one's peak, and
# the log density of a step to any value.
DENSITY, SURPRISE, ANY_STEP, VERDICT_SIZE = range(4)

_STAYS_LIVELY, _STEADY_GAIN, _TREND_GAIN = 0.8, 0.3, 0.3
_USUAL_GAIN, _MOST_USUAL = 0.3, 2.0


@subroutine
def follow_past(
    past: Array, value: float, sound: tuple[float, float], priors: np.ndarray, out: Array
) -> None:
    """Takes a channel's next reading, and writes what its `past` makes of it. `sound` is the
    residual of the likeliest hypothesis that predicts it, and its variance. A steady reading is
    expected no better than that one usually does, or a fault would win by being simple."""
    steady = sound[1] * math.exp(past[USUAL])
    past[USUAL] += _USUAL_GAIN * (min(sound[0] ** 2 / sound[1], _MOST_USUAL) - past[USUAL])
    step, wide = value - past[LEVEL], steady + past[STRIDE]
    chance = priors[0]["lively_chance"] + _STAYS_LIVELY * past[LIVELY]
    peak = 1 / math.sqrt(math.tau * steady)
    calm = (1 - chance) * peak * math.exp(-0.5 * step**2 / steady)
    lively = chance * 2 / (math.pi * math.sqrt(3 * wide) * (1 + step**2 / (3 * wide)) ** 2)  # t₃
    out[DENSITY] = math.log(calm + lively + 1e-300)
    out[SURPRISE] = math.log(peak) - out[DENSITY]
    breadth = math.sqrt(steady + past[BREADTH])
    out[ANY_STEP] = math.log(breadth / (math.pi * (breadth**2 + step**2)))  # Cauchy
    past[LIVELY] = lively / (calm + lively + 1e-300)
    gain, stride = _STEADY_GAIN + (1 - _STEADY_GAIN) * past[LIVELY], math.sqrt(past[STRIDE])
    past[TREND] += _TREND_GAIN * gain * min(max(step, -stride), stride)
    past[LEVEL] += gain * step + past[TREND]
