"""The tracker, its smoothers and the bounds, against textbook answers on a linear model."""

import numpy as np
import pytest

from robust_filter_ros import InputError, Model, Tracker, make_filter
from robust_filter_ros.filters import RULES
from robust_filter_ros.support.rts import rts_step
from robust_filter_ros.tracking import models
from robust_filter_ros.tracking.bounds import bias_bound, rejector_bounds
from robust_filter_ros.tracking.moments import METHODS

F, Q = np.array([[1.0, 0.5], [0.0, 1.0]]), np.array([[0.02, 0.01], [0.01, 0.05]])
H, R = np.array([[1.0, 0.0], [1.0, 1.0], [2.0, -1.0]]), np.eye(3) + 0.5
MOTION, SENSOR = Model(lambda x: F @ x, Q), Model(lambda x: H @ x, R)
PRIOR = np.diag([4.0, 1.0])


def simulate(steps):
    rng, states = np.random.default_rng(0), [np.zeros(2)]
    for noise in rng.multivariate_normal([0, 0], Q, steps):
        states.append(F @ states[-1] + noise)
    states = np.array(states)
    return states, states[1:] @ H.T + rng.multivariate_normal(np.zeros(3), R, steps)


def batch(measurements, good=None):
    """Each state's mean and covariance given all the good measurements, by one linear solve."""
    size = 2 * len(measurements) + 2
    information, vector = np.zeros((size, size)), np.zeros(size)
    information[:2, :2] = np.linalg.inv(PRIOR)
    link = np.hstack([-F, np.eye(2)])
    for k, y in enumerate(measurements):
        both, own = slice(2 * k, 2 * k + 4), slice(2 * k + 2, 2 * k + 4)
        kept = np.ones(3, bool) if good is None else good[k]
        gain = H[kept].T @ np.linalg.inv(R[np.ix_(kept, kept)])
        information[both, both] += link.T @ np.linalg.solve(Q, link)
        information[own, own] += gain @ H[kept]
        vector[own] += gain @ y[kept]
    cov = np.linalg.inv(information)
    blocks = [cov[i : i + 2, i : i + 2] for i in range(2, size, 2)]
    return (cov @ vector).reshape(-1, 2)[1:], np.array(blocks)


def run(measurements, rule="kf", **options):
    tracker, means = Tracker([0, 0], PRIOR, rule, record=True, **options), []
    for y in measurements:
        tracker.predict(MOTION)
        tracker.update(SENSOR, y)
        means.append(tracker.mean)
    return tracker, np.array(means)


@pytest.mark.parametrize("moments", METHODS)
def test_filter_and_smoother_are_exact_on_a_linear_model(moments):
    _, measurements = simulate(12)
    tracker, _ = run(measurements, moments=moments)
    means, covs = batch(measurements)
    track = tracker.smooth()
    np.testing.assert_allclose(track.means, means, atol=1e-8)
    np.testing.assert_allclose(track.covs, covs, atol=1e-8)
    np.testing.assert_allclose(tracker.mean, means[-1], atol=1e-8)
    np.testing.assert_allclose(tracker.cov, covs[-1], atol=1e-8)


@pytest.mark.parametrize("name", [name for name in RULES if name != "kf"])
def test_every_robust_smoother_beats_its_filter_and_finds_the_outliers(name):
    states, measurements = simulate(60)
    measurements[5::7, 1] += 60.0
    tracker, filtered = run(measurements, name)
    track = tracker.smooth()
    error = np.std(track.means - states[1:])
    assert error < np.std(filtered - states[1:])
    assert error < 0.5 * np.std(run(measurements)[0].smooth().means - states[1:])
    assert (np.array(track.outliers)[5::7, 1] > 0.5).all()


def test_emors_takes_back_a_decision_that_the_filter_got_wrong():
    tracker = Tracker([0.0], [[1e6]], "emorf", record=True)
    still, direct = Model(lambda x: x, 1e-4), Model(lambda x: x, 1.0)
    values = [5.0] + [0.0] * 22  # with no prior, the first cannot be judged
    flags = []
    for value in values:
        tracker.predict(still)
        flags.append(tracker.update(direct, value).outlier[0])
    one_pass, settled = tracker.smooth(max_passes=1), tracker.smooth()
    assert np.ravel(one_pass.outliers).tolist() == flags and flags[0] == 0
    assert np.ravel(settled.outliers).tolist() == [1] + [0] * 22
    assert settled.means[0, 0] == pytest.approx(0, abs=0.01)


def test_the_smoother_calls_a_model_a_fixed_number_of_times_a_step():
    def calls(steps):
        seen, tracker = [], Tracker([0, 0], PRIOR, "emorf", record=True)
        motion = Model(lambda X: seen.append(1) or X @ F.T, Q, vectorized=True)
        for _ in range(steps):
            tracker.predict(motion)
            tracker.update(SENSOR, np.zeros(3))
        tracker.smooth()
        return len(seen)

    assert calls(100) == 10 * calls(10)


def test_a_track_has_a_row_for_each_instant_and_flags_for_each_update():
    tracker = Tracker([0, 0], PRIOR, make_filter("emorf", theta=0.7), record=True)
    tracker.update(SENSOR, [0, 0, 0])
    tracker.predict(MOTION)
    tracker.predict(MOTION)
    tracker.update(SENSOR, [1, 1, 2])
    tracker.update(Model(lambda x: x[0], 1.0), 99.0)
    track = tracker.smooth()
    assert track.means.shape == (3, 2)
    assert [flags.tolist() for flags in track.outliers] == [[0, 0, 0], [0, 0, 0], [1]]


@pytest.mark.parametrize("moments", METHODS)
def test_a_state_that_is_known_exactly_stays_so(moments):
    tracker = Tracker([0.0, 2.0], np.diag([1.0, 0.0]), "kf", moments=moments, record=True)
    for position in (1.1, 2.1, 3.1):
        tracker.predict(Model(lambda x: F @ x, np.zeros((2, 2))))
        tracker.update(Model(lambda x: x[0], 1.0), position)
    expected = [[1.075, 2], [2.075, 2], [3.075, 2]]
    np.testing.assert_allclose(tracker.smooth().means, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_covariances_that_rounding_left_indefinite_do_no_harm(seed):
    rng = np.random.default_rng(seed)
    unit, root = 10.0 ** rng.uniform(-6, 3, 20), rng.normal(size=(20, 4))
    rounding = 1e-13 * rng.normal(size=(20, 20))
    square = np.outer(unit, unit)
    cov = (root @ root.T + rounding + rounding.T) * square
    # With no motion and no noise, a state's smoothed moments are those of the next.
    shift, smoothed = rts_step(cov, cov, cov, unit * root[:, 0], cov / 2)
    np.testing.assert_allclose(shift / unit, root[:, 0], atol=1e-4)
    np.testing.assert_allclose(smoothed / square, root @ root.T / 2, atol=1e-4)
    tracker = Tracker(np.zeros(20), cov, "kf")
    tracker.predict(Model(lambda x: x, np.zeros((20, 20))))
    np.testing.assert_allclose(tracker.cov / square, root @ root.T, atol=1e-4)


def test_the_rejector_bounds_equal_the_kalman_and_rts_covariances():
    states, measurements = simulate(12)
    good = np.random.default_rng(1).random((12, 3)) < 0.6
    bounds = rejector_bounds(MOTION, SENSOR, PRIOR, states[None], ~good[None])
    filtered = [batch(measurements[:k], good)[1][-1] for k in range(1, 13)]
    np.testing.assert_allclose(bounds.filtering, filtered, atol=1e-8)
    np.testing.assert_allclose(bounds.smoothing, batch(measurements, good)[1], atol=1e-8)


def kalman_covariances(variances):
    tracker, covs = Tracker([0, 0], PRIOR, "kf"), []
    for variance in variances:
        tracker.predict(MOTION)
        tracker.update(Model(SENSOR.function, variance * np.eye(3)), np.zeros(3))
        covs.append(tracker.cov)
    return covs


@pytest.mark.parametrize(
    ("probability", "variances"),
    [
        (0.0, [1.0] * 8),
        # A sure bias of unknown size says nothing at its onset; then samples are differenced.
        (1.0, [1.0, 1.0, 1e12, 2.8, 2.8, 2.8, 1.0, 1.0]),
    ],
)
def test_the_bias_bound_equals_the_kalman_covariance_at_its_extremes(probability, variances):
    sensor, states = Model(SENSOR.function, np.eye(3)), simulate(8)[0][None]
    fault = {"window": range(2, 6), "probability": probability, "largest": 1e6, "jitter": 0.4}
    bound = bias_bound(MOTION, sensor, PRIOR, states, **fault)
    np.testing.assert_allclose(bound, kalman_covariances(variances), rtol=0.02, atol=1e-3)


def test_at_the_onset_of_a_huge_bias_only_the_unbiased_share_informs():
    sensor, states = Model(SENSOR.function, np.eye(3)), simulate(1)[0][None]
    fault = {"window": range(1), "probability": 0.5, "largest": 1e6, "jitter": 0.0}
    bound = bias_bound(MOTION, sensor, PRIOR, states, **fault)
    np.testing.assert_allclose(bound, kalman_covariances([2.0]), rtol=0.02, atol=1e-3)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("mean", lambda t: Tracker([[0, 0]], PRIOR, "kf")),
        ("mean", lambda t: Tracker([0, np.nan], PRIOR, "kf")),
        ("cov", lambda t: Tracker([0, 0], np.eye(3), "kf")),
        ("cov", lambda t: Tracker([0, 0], [[1, 2], [2, 1]], "kf")),
        ("filter", lambda t: Tracker([0, 0], PRIOR, "emorph")),
        ("moments", lambda t: Tracker([0, 0], PRIOR, "kf", moments="particles")),
        ("moments", lambda t: Tracker(np.zeros(30), np.eye(30), "kf", moments="gauss_hermite")),
        ("function", lambda t: Model(F, Q)),
        ("noise_cov", lambda t: Model(abs, [1.0, 2.0])),
        ("noise_cov", lambda t: Model(abs, -Q)),
        ("angles", lambda t: Model(abs, Q, angles=[2])),
        ("channels", lambda t: Model(abs, Q, channels="aa")),
        ("motion", lambda t: t.predict(SENSOR)),
        ("function", lambda t: t.predict(Model(lambda x: x[:1], Q))),
        ("function", lambda t: t.predict(Model(lambda x: x * np.nan, Q))),
        ("function", lambda t: t.predict(Model(lambda x: None, Q))),
        ("measurement", lambda t: t.update(SENSOR, [1, 2])),
        ("measurement", lambda t: t.update(SENSOR, [1, 2, np.inf])),
        ("noise_cov", lambda t: t.update(Model(abs, np.zeros((2, 2))), [1, 2])),
        ("state of 4", lambda t: t.update(models.ranges([[0, 0]], 1.0), 1.0)),
        ("anchors", lambda t: models.tdoa([[0, 0]], 1.0)),
        ("variance", lambda t: models.ranges([[0, 0]], [1.0, 2.0])),
        ("dt", lambda t: models.coordinated_turn(-1.0, 1.0, 1.0)),
        ("record=True", lambda t: t.smooth()),
        ("max_passes", lambda t: run(np.zeros((1, 3)))[0].smooth(0)),
        ("states", lambda t: rejector_bounds(MOTION, SENSOR, PRIOR, np.zeros((3, 2)), [])),
        ("outliers", lambda t: rejector_bounds(MOTION, SENSOR, PRIOR, np.zeros((1, 3, 2)), [])),
    ],
)
def test_bad_input_is_named_and_changes_nothing(cause, call):
    tracker = Tracker([1, 2], PRIOR, "kf")
    with pytest.raises(InputError, match=cause):
        call(tracker)
    np.testing.assert_equal((tracker.mean, tracker.cov), ([1, 2], PRIOR))
