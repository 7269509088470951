"""The update of one hypothesis."""

import numpy as np
import pytest

from robust_filter_ros.estimation.update import absorb, spare
from robust_filter_ros.models.state import CORE_SIZE


def test_a_doubtful_measurement_of_a_held_state_keeps_the_covariance_sound():
    size, held = CORE_SIZE + 1, CORE_SIZE
    P, H = np.eye(size), np.zeros((1, size))
    H[0, [0, held]] = 1.0
    doubt = np.array([[-5.0]])  # as from a rule that cannot tell whether it is an outlier
    x, kept = np.zeros(size), np.eye(size)[held]
    absorb(x, P, H @ P, np.ones(1), doubt, kept, np.empty((1, size)), np.empty(size))
    assert np.linalg.eigvalsh(P).min() > 0
    assert x[held] == 0 != x[0]


def test_to_spare_one_held_state_does_not_move_another():
    size, scales = CORE_SIZE + 2, [CORE_SIZE, CORE_SIZE + 1]
    P, H = np.eye(size), np.zeros((1, size))
    P[scales[0], scales[1]] = P[scales[1], scales[0]] = 0.8
    H[0, [0, *scales]] = 1.0
    x, kept, cross, w, M = np.zeros(size), np.zeros(size), H @ P, np.ones(1), np.full((1, 1), 0.1)
    kept[scales] = 1.0
    spare(x, P, cross, w, M, kept, np.c_[scales], np.empty(size))
    absorb(x, P, cross, w, M, kept, np.empty((1, size)), np.empty(size))
    assert x[scales] == pytest.approx([0, 0], abs=1e-12)
    assert x[0] == pytest.approx(1)
    assert np.linalg.eigvalsh(P).min() > 0
