"""The backward step of the Rauch–Tung–Striebel smoother, for any kind of state."""

from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.support.linalg import invert, symmetrise
from robust_filter_ros.support.rounding import padded


@kernel
def rts_step(
    cov: Array, cross: Array, predicted_cov: Array, next_shift: Array, next_cov: Array
) -> tuple[Array, Array]:
    """The shift from this step's filtered mean to its smoothed one, and its smoothed covariance.

    `cov` is this step's filtered covariance, and `cross` its covariance with the next state
    (P Fᵀ). `next_shift` is the next step's smoothed mean less its predicted one; `predicted_cov`
    and `next_cov` are that step's predicted and smoothed covariances.
    """
    precision, _ = invert(padded(predicted_cov))
    for i in range(len(predicted_cov)):
        if predicted_cov[i, i] <= 0.0:  # a state that is known exactly tells nothing
            precision[i, i] = 0.0
    gain = cross @ precision
    return gain @ next_shift, symmetrise(cov + gain @ (next_cov - predicted_cov) @ gain.T)
