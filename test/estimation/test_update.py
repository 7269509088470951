"""What is done to one hypothesis."""

import numpy as np
import pytest

from robust_filter_ros.estimation.gaussian import absorb, merge, spare
from robust_filter_ros.models.state import ATTITUDE, CORE_SIZE, YAW
from robust_filter_ros.support.in_place import downdate, sandwich
from robust_filter_ros.support.jit import kernel
from robust_filter_ros.support.linalg import whiten

SIZE = CORE_SIZE + 4


def covariance(rng, size=SIZE):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.3 * np.eye(size)


def test_a_doubtful_measurement_of_a_held_state_keeps_the_covariance_sound():
    x, P, H = np.zeros(SIZE), np.eye(SIZE), np.zeros((1, SIZE))
    H[0, [0, CORE_SIZE]] = 1.0
    doubt = np.array([[-5.0]])  # as from a rule that cannot tell whether it is an outlier
    held = np.eye(SIZE)[[CORE_SIZE]]
    absorb(x, P, H @ P, np.ones(1), doubt, held, False, np.empty((2, SIZE)))
    assert np.linalg.eigvalsh(P).min() > 0
    assert x[CORE_SIZE] == 0 != x[0]


@pytest.mark.parametrize("held", [[14], [14, 15], [17, 14, 15], [14, 14]], ids=str)
def test_sparing_states_leaves_them_alone_and_gives_the_covariance_of_that_gain(held):
    rng = np.random.default_rng(len(held))
    x, P, H, e = np.zeros(SIZE), covariance(rng), rng.normal(size=(2, SIZE)), 0.01 * np.ones(2)
    before, C, D, M = P.copy(), H @ P, np.empty((2, SIZE)), np.linalg.inv(H @ P @ H.T + np.eye(2))
    spare(P, C, np.array(held), D, np.empty((3, SIZE)))
    absorb(x, P, C, M @ e, M, D, False, np.empty((3, SIZE)))
    own = sorted(set(held))
    K = (C - C[:, own] @ np.linalg.solve(before[np.ix_(own, own)], before[own])).T @ M
    rest = np.eye(SIZE) - K @ H
    assert x[held] == pytest.approx(0, abs=1e-12)
    assert np.allclose(x, K @ e)
    assert np.allclose(P, rest @ before @ rest.T + K @ K.T)


def test_merging_keeps_the_mean_and_the_covariance():
    rng, shares = np.random.default_rng(1), np.array([0.75, 0.25])
    x, P = rng.normal(size=(2, SIZE + 3)), np.array([covariance(rng) for _ in range(2)])
    x[:, ATTITUDE:YAW], x[:, YAW] = 0.0, (0.2, 0.5)  # turns about one axis add as numbers do
    mean = shares @ x
    apart = (x - mean)[:, :SIZE]  # the notes that follow have no variance
    spread = sum(share * (C + np.outer(a, a)) for share, a, C in zip(shares, apart, P))
    merge(x[0], P[0], x[1], P[1], shares[1], np.empty(SIZE + 3))
    assert np.allclose(x[0], mean)
    assert np.allclose(P[0], spread)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_whitening_gives_the_gaussian_density(size):
    rng = np.random.default_rng(size)
    e, S = rng.normal(size=size), covariance(rng, size)
    expected = e @ np.linalg.solve(S, e), -0.5 * np.linalg.slogdet(2 * np.pi * S)[1]
    assert whiten(e, S) == pytest.approx(expected)


@kernel
def compiled(P, F, drift, work, A, B):
    sandwich(P, F, drift, work)
    downdate(P, A, B)


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 8])
def test_the_quick_products_of_a_covariance_are_the_plain_ones(rows):
    rng, top = np.random.default_rng(2), 5
    P, F, drift = covariance(rng), rng.normal(size=(top, 8)), rng.random((3, SIZE))
    drift[0, :top], (A, B) = 1.0, rng.normal(size=(2, rows, SIZE))
    drift[1] *= np.isin(range(SIZE), (7, 9))
    whole = np.diag(drift[0]) + np.diag(drift[1, :-1], 1)
    whole[:top] = np.pad(F, ((0, 0), (0, SIZE - 8)))
    expected = whole @ P @ whole.T - A.T @ B
    compiled(P, F, drift, np.empty((top, SIZE)), A, B)
    assert np.allclose(P, expected)
