"""What `auto` promises beyond the contract of every rule. All data is simulated."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from robust_filter_ros import make_filter
from robust_filter_ros.filters import patterns
from robust_filter_ros.filters.memory import CAPACITY, ChannelTable

U, R = 0.1 * np.eye(3), np.eye(3)


def feed(rule, innovations):
    return [rule.correct(e, U, R) for e in innovations]


def noise(steps, sigma=1.05, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, (steps, 3))


def test_a_wide_enough_beam_equals_weighing_every_pattern():
    rng = np.random.default_rng(0)
    root, e = rng.normal(size=(3, 3)), rng.normal(0, 2, 3)
    S, log_prior = root @ root.T + np.eye(3), np.log(rng.uniform(0.2, 1, (2, 3, 3)))
    shift, extra = rng.normal(size=(3, 3)), rng.uniform(0, 9, (3, 3))
    weights, scores, precisions, chosen = [], [], [], []
    for regime, *states in product(range(2), *[range(3)] * 3):
        each = (range(3), states)
        covariance = S + np.diag(extra[each])
        prior = (0.7, 0.3)[regime] * np.exp(log_prior[regime][each].sum())
        weights.append(prior * multivariate_normal.pdf(e, shift[each], covariance))
        precisions.append(np.linalg.inv(covariance))
        scores.append(precisions[-1] @ (e - shift[each]))
        chosen.append(np.eye(3)[states])
    w, M, table = np.empty(3), np.empty((3, 3)), np.zeros((3, 3, patterns.FIELDS))
    table[..., : patterns.CHANCE] = np.dstack([shift, extra, *np.exp(log_prior)])
    density = patterns.weigh_patterns(e, S, table, 0.3, patterns.room_for(3, 3, 27), w, M)

    def mean(values):
        return np.average(values, axis=0, weights=weights)

    assert np.allclose(w, mean(scores))
    assert np.allclose(M, mean(precisions) - np.cov(np.transpose(scores), aweights=weights, ddof=0))
    assert np.allclose(table[..., patterns.CHANCE], mean(chosen))
    spoilt = np.repeat([0, 1], 27)[:, None, None]
    assert np.allclose(table[..., patterns.SPOILT_CHANCE], mean(spoilt * chosen))
    added = [c * (shift + extra * s[:, None]) for c, s in zip(chosen, scores)]
    assert np.allclose(table[..., patterns.MEAN], mean(added))
    assert density == pytest.approx(np.log(sum(weights)))


def test_a_spike_is_rejected_and_forgotten():
    innovations = noise(60)
    innovations[50, 1] += 40
    results = feed(make_filter("auto"), innovations)
    assert list(results[50].outlier > 0.99) == [False, True, False]
    assert results[50].information[1, 1] < 0.01
    assert results[52].outlier.max() < 0.2


def test_a_lasting_bias_is_estimated_and_its_channel_used_but_a_burst_is_not():
    innovations = noise(100)
    innovations[50:, 0] += 20
    innovations[50:, 1] += np.random.default_rng(1).uniform(30, 900, 50)
    last = feed(make_filter("auto"), innovations)[-1]
    assert last.bias[0] == pytest.approx(20, abs=1.5)
    assert last.outlier[:2].min() > 0.99
    assert last.information[0, 0] > 0.5 > 0.01 > last.information[1, 1]


def test_a_healed_channel_is_trusted_at_once():
    innovations = noise(101)
    innovations[:100, 0] += 20
    assert feed(make_filter("auto"), innovations)[-1].outlier[0] < 0.5


@pytest.mark.parametrize("sigma", [0.6, 3.0, 10.0])
def test_understated_noise_is_learnt_but_steady_readings_earn_no_more_trust(sigma):
    results = feed(make_filter("auto"), noise(1500, sigma))[-300:]
    believed = 1 / np.median([result.information[0, 0] for result in results])
    assert believed == pytest.approx(max(sigma, 1) ** 2, rel=0.45)
    assert np.mean([result.outlier > 0.5 for result in results]) < 0.03


@pytest.mark.parametrize("rate", [0.02, 0.3])
def test_the_probabilities_add_up_to_the_real_fault_rate(rate):
    faulty = np.random.default_rng(2).random((1500, 3)) < rate
    results = feed(make_filter("auto"), noise(1500) + faulty * noise(1500, 20, seed=3))
    assert np.mean([result.outlier for result in results]) == pytest.approx(faulty.mean(), rel=0.2)


def test_a_miss_that_the_prediction_could_explain_is_not_kept_as_a_bias():
    rule = make_filter("auto")
    feed(rule, noise(50))
    results = [rule.correct([12.0, 0, 0], spread * R, R) for spread in (4, 9, 16, 25, 36)]
    assert results[0].outlier[0] > 0.5 > results[-1].outlier[0]


def test_a_channel_keeps_its_row_while_others_come_and_go():
    known = ChannelTable(1)
    for passing in range(2 * CAPACITY):
        rows = known.rows((passing, "steady"))
        assert known.table[rows, 0].tolist() == [0, passing]
        known.table[rows] += 1
    twin = known.copy()
    known.table[:] = 0
    assert twin.table[twin.rows(("steady",)), 0] == 2 * CAPACITY
    assert len(twin.table) == CAPACITY
