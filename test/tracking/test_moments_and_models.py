import numpy as np
import pytest
from scipy.linalg import expm

from robust_filter_ros import InputError, Model, Tracker
from robust_filter_ros.tracking import models
from robust_filter_ros.tracking.moments import METHODS, make_moments


@pytest.mark.parametrize(
    ("method", "mean", "variance"),
    [
        ("jacobian", 9, 144),
        ("cubature", 13, 144),
        ("unscented", 13, 176),
        ("gauss_hermite", 13, 176),
    ],
)
def test_moments_of_a_square(method, mean, variance):
    # For x ~ N(3, 4), x² has mean 13, variance 176 and covariance 24 with x.
    got = make_moments(method, 1)(Model(np.square, 1.0), np.array([3.0]), np.array([[4.0]]))
    assert [value.item() for value in got] == pytest.approx([mean, variance, 24])


def test_gauss_hermite_is_exact_for_a_product_of_states():
    product = Model(lambda x: x[0] * x[1], 1.0)
    _, U, _ = make_moments("gauss_hermite", 3)(product, np.zeros(3), np.diag([2.0, 5.0, 1.0]))
    assert U.item() == pytest.approx(10)


def test_a_given_jacobian_is_used_and_checked():
    moments, state = make_moments("jacobian", 2), (np.zeros(2), np.eye(2))
    _, _, C = moments(Model(np.sum, 1.0, jacobian=lambda x: [3.0, 4.0]), *state)
    assert C.ravel().tolist() == [3, 4]
    with pytest.raises(InputError, match="jacobian must have shape"):
        moments(Model(np.sum, 1.0, jacobian=lambda x: [3.0]), *state)


def test_finite_differences_hold_far_from_the_origin():
    far = np.array([6.4e6, 0.0, 6.4e6, 0.0])
    sensor = models.ranges([[6.4e6 - 3, 6.4e6 - 4]], 1.0)
    H = sensor.jacobians(far[None], np.full(4, 0.1))[0]
    np.testing.assert_allclose(H, [[0.6, 0, 0.8, 0]], atol=1e-5)


@pytest.mark.parametrize("rate", [0.0, 1e-300, 1e-9, -0.05, 2.0])
def test_the_turn_solves_its_differential_equation(rate):
    A = np.array([[0, 1, 0, 0], [0, 0, 0, -rate], [0, 0, 0, 1], [0, rate, 0, 0]])
    state = np.array([1.0, 2.0, 3.0, -4.0, rate])
    moved = models.coordinated_turn(0.7, 0.1, 0.01)(state[None])[0]
    np.testing.assert_allclose(moved, [*expm(0.7 * A) @ state[:4], rate], atol=1e-13)


def test_two_short_steps_of_constant_velocity_equal_one_long_one():
    short, long = (Tracker([1, 2, 3, 4], np.eye(4), "kf") for _ in range(2))
    long.predict(models.constant_velocity(3.0, 0.5))
    for dt in (1.0, 2.0):
        short.predict(models.constant_velocity(dt, 0.5))
    np.testing.assert_allclose(short.mean, [7, 2, 15, 4])
    np.testing.assert_allclose(short.cov, long.cov, atol=1e-12)


def test_tdoa_is_a_difference_of_ranges_in_value_and_covariance():
    anchors, variances = [[0, 0], [6, 0], [3, 16]], [1.0, 2.0, 3.0]
    ranges, tdoa = models.ranges(anchors, variances), models.tdoa(anchors, variances)
    state, D = np.array([[3.0, 0.0, 4.0, 0.0]]), np.array([[1, -1, 0], [1, 0, -1]])
    assert (ranges(state).tolist(), tdoa(state).tolist()) == ([[5, 5, 12]], [[0, -7]])
    np.testing.assert_array_equal(tdoa.noise_cov, D @ ranges.noise_cov @ D.T)


@pytest.mark.parametrize("moments", METHODS)
def test_a_bearing_across_pi_acts_as_one_across_zero(moments):
    results = []
    for side in (1, -1):
        tracker = Tracker([100 * side, 0, 0.01 * side, 0], 25 * np.eye(4), "kf", moments=moments)
        tracker.update(models.range_bearing(1.0, 1e-4), [100, np.arctan2(-side, 100 * side)])
        results.append((side * tracker.mean, tracker.cov))
    for across_zero, across_pi in zip(*results):
        np.testing.assert_allclose(across_pi, across_zero, atol=1e-6)
