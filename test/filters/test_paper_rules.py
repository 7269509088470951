"""Each rule against its paper's equations, written out the slow way, and its own behaviour."""

import numpy as np
import pytest
from scipy.special import digamma, expit, gammaln
from scipy.stats import multivariate_normal

from robust_filter_ros import make_filter
from robust_filter_ros.filters.memory import CAPACITY, remember


def correlated(seed, m=6):
    """A residual with outliers, its covariance, and a full R."""
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, m, m))
    return rng.normal(size=m) * rng.choice([2, 12], m), 0.05 * A @ A.T, np.eye(m) + B @ B.T / 2


def noise_for(R, indicators):
    """(5) of the EMORF paper."""
    good = indicators == 1
    return np.where(np.outer(good, good), R, np.diag(np.diag(R) / indicators))


def cost(W, N):
    return np.trace(W @ np.linalg.inv(N)) + np.linalg.slogdet(N)[1]


@pytest.mark.parametrize("seed", range(20))
def test_emorf_decides_as_the_quartic_form_does(seed):
    r, V, R = correlated(seed)
    rule, weights, indicators = make_filter("emorf", theta=0.3, epsilon=1e-3), None, np.ones(6)
    for residual in (r, r[::-1].copy()):  # the second makes channels rejoin
        W = np.outer(residual, residual) + V
        for i in range(6):
            kept, dropped = (np.where(np.arange(6) == i, v, indicators) for v in (1, 1e-3))
            tau = cost(W, noise_for(R, kept)) - cost(W, noise_for(R, dropped))
            indicators = kept if tau + 2 * np.log(1 / 0.3 - 1) <= 0 else dropped
        weights = rule.reweigh(residual, V, R, weights)
        np.testing.assert_allclose(weights.noise, noise_for(R, indicators))


@pytest.mark.parametrize("seed", range(20))
def test_emorf2_decides_as_its_supplement_does(seed):
    r, V, R = correlated(seed)
    a, A, B, theta = 1.5, 20.0, 3.0, 0.6
    rule = make_filter("emorf2", shape=a, prior_shape=A, prior_rate=B, theta=theta)
    weights, indicators, W = None, np.ones(6), np.outer(r, r) + V
    for _ in range(2):
        bad = indicators != 1
        b = (bad.sum() * a + A - 1) / (B + indicators[bad].sum())
        for i in range(6):
            indicators[i] = 1
            N, rest = noise_for(R, indicators), np.ix_(*[np.arange(6) != i] * 2)
            beta = b + W[i, i] / R[i, i] / 2
            log_h = np.log(theta) - cost(W, N) / 2
            log_g = np.log(1 - theta) - (cost(W[rest], N[rest]) + np.log(R[i, i])) / 2
            log_g += gammaln(a + 0.5) - gammaln(a) + a * np.log(b) - (a + 0.5) * np.log(beta)
            indicators[i] = 1 if log_h >= log_g else (a - 0.5) / beta
        weights = rule.reweigh(r, V, R, weights)
        np.testing.assert_allclose(weights.noise, noise_for(R, indicators))


@pytest.mark.parametrize("seed", range(10))
def test_vbkf_averages_over_its_drawn_indicators(seed):
    r, V, R = correlated(seed)
    weights = make_filter("vbkf", samples=10, scale_free=False).reweigh(r, V, R, None)
    W, held = np.outer(r, r) + V, np.ones((10, 6), bool)

    def log_likelihood(kept):
        block = np.ix_(kept, kept)
        return -(cost(W[block], R[block]) + kept.sum() * np.log(2 * np.pi)) / 2

    for i in range(6):
        own = np.arange(6) == i
        gain = np.mean([log_likelihood(z | own) - log_likelihood(z & ~own) for z in held])
        outlier = expit(digamma(0.1) - digamma(0.9) - gain)
        assert weights.outlier[i] == pytest.approx(outlier, abs=1e-9)
        held[:, i] = weights.carry[:, i] >= outlier
    precision = np.mean([np.linalg.pinv(R * np.outer(z, z)) for z in held], axis=0)
    np.testing.assert_allclose(np.linalg.inv(weights.noise), precision, atol=1e-7)


def test_vbkf_draws_depend_on_the_seed_and_the_measurement():
    def draws(seed, case):
        return make_filter("vbkf", seed=seed).reweigh(*correlated(case), None).carry.tolist()

    assert draws(0, 0) == draws(0, 0)
    assert draws(1, 0) != draws(0, 0) != draws(0, 1)


def test_emorf_sees_an_outlier_that_only_the_correlation_reveals():
    R = 0.01 * np.eye(4) + 1.0
    e = [1.0, 1.0, 1.0, -1.0]  # each within a sigma, but the last is 17 sigmas from the others
    assert make_filter("emorf").correct(e, 0 * R, R).outlier.sum() >= 1
    assert make_filter("sorf").correct(e, 0 * R, R).outlier.max() < 0.01


@pytest.mark.parametrize("name", ["oikf_am", "oikf_em", "sorf", "bdm"])
def test_rules_made_for_a_diagonal_noise_keep_a_full_one_on_good_data(name):
    U, R = 0.01 * np.eye(3), np.eye(3) + 0.5
    got = make_filter(name).correct([0.1, 0.2, -0.1], U, R)
    np.testing.assert_allclose(got.information, np.linalg.inv(U + R), atol=2e-3)


def test_oikf_am_solves_its_fixed_point():
    N = 1 / make_filter("oikf_am").correct([10.0], [[4.0]], [[1.0]]).information[0, 0] - 4.0
    assert pytest.approx((10 * N / (N + 4)) ** 2, rel=1e-4) == N


@pytest.mark.parametrize(("m", "quantile"), [(1, 3.8415), (3, 7.8147)])
def test_the_gate_sits_at_the_quantile(m, quantile):
    for factor, verdict in ((0.999, 0), (1.001, 1)):
        e = np.full(m, np.sqrt(2 * factor * quantile / m))
        assert (make_filter("chi2").correct(e, np.eye(m), np.eye(m)).outlier == verdict).all()


def test_bma_rvb_matches_the_moments_of_its_two_posteriors():
    e, U, R = np.array([4.0, -1.0]), np.array([[1.0, 0.3], [0.3, 2.0]]), np.diag([1.0, 0.5])
    scale = R / 2
    covs = U + R, U + scale * (4 + e @ np.linalg.solve(scale, e)) / 6
    mu = np.array([0.9, 0.1]) * [multivariate_normal.pdf(e, cov=S) for S in covs]
    mu /= mu.sum()
    means = np.array([U @ np.linalg.solve(S, e) for S in covs])
    spreads = [U - U @ np.linalg.solve(S, U) for S in covs]
    got = make_filter("bma_rvb").correct(e, U, R)
    np.testing.assert_allclose(U @ got.score, mu @ means)
    mixed = np.tensordot(mu, spreads, 1) + np.cov(means.T, aweights=mu, ddof=0)
    np.testing.assert_allclose(U - U @ got.information @ U, mixed)


def test_bma_rvb_expects_a_burst_only_on_the_channel_that_had_one():
    rule = make_filter("bma_rvb", onset=0.02, persistence=0.9)

    def verdict(channel, error):
        return rule.correct([error], [[0.1]], [[1.0]], [channel]).outlier[0]

    verdict("bad", 50.0)
    for _ in range(5):
        verdict("good", 1.0)
    assert verdict("good", 2.0) < 0.5 < verdict("bad", 2.0)


def test_bdm_reports_each_bias_as_channels_come_and_go():
    rng, rule = np.random.default_rng(0), make_filter("bdm")
    bias = {"a": 0.0, "b": 40.0, "c": -25.0, "d": 0.0}
    for _ in range(60):
        ids = list(rng.permutation(list(bias))[: rng.integers(1, 5)])
        truth, m = np.array([bias[i] for i in ids]), len(ids)
        got = rule.correct(truth + rng.normal(0, 0.5, m), 0.1 * np.eye(m), np.eye(m), ids)
        np.testing.assert_allclose(got.bias, truth, atol=1.5)
        np.testing.assert_array_equal(got.outlier > 0.5, truth != 0)
    # A remembered bias is not refitted to one sample, and a bias that ends is dropped.
    assert rule.correct([43.0], [[0.1]], [[1.0]], ["b"]).bias[0] < 41.5
    assert rule.correct([0.2], [[0.1]], [[1.0]], ["b"]).bias[0] == pytest.approx(0, abs=0.01)


def test_a_full_memory_forgets_the_longest_unseen():
    full = remember({}, range(CAPACITY), range(CAPACITY))
    renewed = remember(full, [0, "new"], [-1, -2])
    assert len(renewed) == CAPACITY and 1 not in renewed
    assert (renewed[0], renewed["new"], full[0]) == (-1, -2, 0)
