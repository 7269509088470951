"""The studies' ingredients, and the papers' main claims on a few seeded runs."""

from functools import partial

import numpy as np
import pytest

pytest.importorskip("joblib")

from robust_filter_ros import InputError, make_filter
from robust_filter_ros.desk.evaluation.workers import workers
from robust_filter_ros.desk.studies import emorf, oracles, scenarios
from robust_filter_ros.desk.studies.experiment import Plan, method, sweep, track
from robust_filter_ros.desk.studies.tables import bootstrap


@pytest.fixture
def plan():
    with workers(1) as pool:
        yield Plan(pool)


def tdoa(rng, share):
    return scenarios.tdoa_trial(rng, 6, share, 500.0)


def rmse(estimates, trial):
    return np.sqrt(np.mean((estimates - trial.states[1:]) ** 2))


def test_emors_beats_emorf_and_neither_beats_its_bound(plan):
    methods = {"EMORF": method("emorf"), "EMORS": method("emorf", smooth=True)}
    bounds = {"filter": partial(emorf.bound, False), "smoother": partial(emorf.bound, True)}
    outcome = sweep(plan, "TDoA", "λ", [0.3], tdoa, methods, 6)
    rows, medians = outcome.rmse(bounds).rows, outcome.median_rmse().rows
    filtered, smoothed, filter_bound, smoother_bound = (row[0.3] for row in rows.values())
    assert smoother_bound.value < filter_bound.value < filtered.interval[1]
    assert smoother_bound.value < smoothed.interval[1]
    assert smoothed.value < filtered.value
    assert medians["EMORS"][0.3].value < 0.7 * medians["EMORF"][0.3].value


def test_a_failed_run_stops_the_study(plan):
    with pytest.raises(InputError, match="a run of 'TDoA' failed: ZeroDivisionError"):
        sweep(plan, "TDoA", "λ", [0.3], tdoa, {"broken": lambda trial: 1 / 0}, 2)


@pytest.mark.parametrize("kind", ["Gaussian", "uniform", "Laplace"])
def test_tdoa_noise_and_outliers_are_those_of_the_paper(kind):
    trials = [
        scenarios.tdoa_trial(np.random.default_rng(k), 5, 0.3, 200.0, kind) for k in range(40)
    ]
    errors = np.vstack([t.measurements - t.sensor(t.states[1:]) for t in trials])
    faults = np.vstack([t.faults for t in trials])
    assert faults.mean() == pytest.approx(1 - 0.7**2, abs=0.02)
    assert errors[faults].var() == pytest.approx(201 * 20, rel=0.08)
    clean = np.cov(errors[~faults.any(axis=1)].T)
    np.testing.assert_allclose(clean, 10 * (np.eye(4) + 1), atol=3)


def test_the_perfect_rejector_updates_on_the_good_channels_alone():
    faults, R = np.array([[False, True, False]]), np.eye(3) + 1
    got = oracles.PerfectRejector(faults=faults).correct([1, 1e9, 2], np.eye(3), R)
    good = make_filter("kf").correct([1, 2], np.eye(2), R[:2, :2])
    np.testing.assert_allclose(got.score, np.insert(good.score, 1, 0))
    np.testing.assert_allclose(got.information[::2, ::2], good.information)
    assert not got.information[1].any()


@pytest.mark.parametrize("oracle", [oracles.schmidt, oracles.constrained])
def test_an_oracle_is_the_ukf_without_a_bias_and_beats_it_with_one(oracle):
    for probability in (0.0, 0.6):
        trial = scenarios.bias_trial(np.random.default_rng(1), probability, range(99, 130))
        ratio = rmse(oracle(trial), trial) / rmse(track(trial, make_filter("kf")), trial)
        assert ratio < 0.9 if probability else ratio == pytest.approx(1, abs=0.03)


def test_projection_finds_the_nearest_point_of_the_discs():
    cov = np.eye(5)
    cov[0, 1] = cov[1, 0] = 0.5
    states = np.array([[0.0, 0, 9, 0, 0], [0, 0, 1, 0, 0], [7, 0, 0, 0, 0]])
    centres, radii = np.array([[-3.0, 0], [3, 0]]), np.array([5.0, 5.0])
    expected = [[0, 0, 4, 0, 0], [0, 0, 1, 0, 0], [2, -2.5, 0, 0, 0]]
    np.testing.assert_allclose(oracles.project(states, cov, centres, radii), expected, atol=1e-4)
    np.testing.assert_array_equal(oracles.project(states, cov, centres, radii / 5), states)


def test_the_bootstrap_interval_of_a_mean_is_two_standard_errors():
    samples = np.random.default_rng(0).normal(5.0, 2.0, 400)
    value, (low, high), _ = bootstrap(samples, np.mean)
    assert value == samples.mean()
    assert (value - low, high - value) == pytest.approx((0.196, 0.196), rel=0.2)
