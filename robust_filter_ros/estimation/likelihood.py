"""The one density by which measurements weigh hypotheses. It integrates to one, and the order of
the channels does not matter to it.

A message is either clean, and then Gaussian, or it may hold spikes. In such a message each channel
is judged by itself, and is either Gaussian or a spike with Cauchy's tails.
"""

import math

import numpy as np

from robust_filter_ros.estimation.bank import log_sum
from robust_filter_ros.support.jit import Array, subroutine

_LOG_TAU = math.log(math.tau)


@subroutine
def log_density(
    e: Array, S: Array, m: int, joint: int, habit: float, priors: np.ndarray
) -> tuple[float, float]:
    """Of the first m entries of the residual e, whose covariance is S; and by how much it is below
    a Gaussian's peak. The first `joint` channels, one or two, are spikes together. `habit` is
    the share of messages that have lately held spikes. It spoils e and S."""
    prior, spiky, first = priors[0], 0.0, 0
    share, width = prior["spike_share"], prior["spike_width"]
    if joint == 2 <= m:
        area = max(S[0, 0] * S[1, 1] - S[1, 0] ** 2, 1e-15 * S[0, 0] * S[1, 1])
        square = (e[0] ** 2 * S[1, 1] - 2 * e[0] * e[1] * S[1, 0] + e[1] ** 2 * S[0, 0]) / area
        fall = 1 / (1 + max(square, 0.0) / width**2)
        density = (1 - share) * math.exp(-0.5 * abs(square)) + share * fall**1.5 / width**2
        spiky, first = math.log(density / (math.tau * math.sqrt(area)) + 1e-300), 2
    for i in range(first, m):
        square = e[i] ** 2 / S[i, i]
        density = (1 - share) * math.exp(-0.5 * square) / math.sqrt(math.tau)
        density += share * width / (math.pi * (width**2 + square))
        spiky += math.log(density / math.sqrt(S[i, i]) + 1e-300)

    peak, square = -0.5 * m * _LOG_TAU, 0.0
    for i in range(m):  # Cholesky's factor takes the place of S, and whitens e
        for j in range(i + 1):
            rest = S[i, j]
            for k in range(j):
                rest -= S[i, k] * S[j, k]
            if j < i:
                S[i, j] = rest / S[j, j]
                e[i] -= S[i, j] * e[j]
            else:
                S[i, i] = math.sqrt(max(rest, 1e-15 * S[i, i]))
        e[i] /= S[i, i]
        peak, square = peak - math.log(S[i, i]), square + e[i] ** 2
    chance = max(prior["spike_chance"], habit)
    total = log_sum(math.log(1 - chance) + peak - 0.5 * square, math.log(chance) + spiky)
    return total, peak - total
