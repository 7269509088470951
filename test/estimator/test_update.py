"""The update of one hypothesis."""

import numpy as np

from robust_filter_ros.estimation.update import absorb
from robust_filter_ros.models.state import CORE_SIZE


def test_a_doubtful_measurement_of_a_held_state_keeps_the_covariance_sound():
    size, held = CORE_SIZE + 1, CORE_SIZE
    P, H = np.eye(size), np.zeros((1, size))
    H[0, [0, held]] = 1.0
    doubt = np.array([[-5.0]])  # as from a rule that cannot tell whether it is an outlier
    holds = np.array([[held, 1.0, 1.0]])
    x, pull = np.zeros(size), np.zeros((size, 1))
    absorb(x, P, pull, False, H, H @ P, np.ones(1), doubt, holds, True)
    assert np.linalg.eigvalsh(P).min() > 0
    assert x[held] == 0 != x[0]
