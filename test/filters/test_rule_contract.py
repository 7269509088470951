"""What every rule in RULES promises, on seeded random problems."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from robust_filter_ros import InputError, make_filter
from robust_filter_ros.filters import RULES
from robust_filter_ros.filters.rule import ReweightingRule
from robust_filter_ros.plugin import check_filter
from robust_filter_ros.schema.settings import settings_of
from robust_filter_ros.support.jit import COMPILED

every_rule = pytest.mark.parametrize("name", RULES.own)
robust_rules = pytest.mark.parametrize("name", [name for name in RULES if name != "kf"])
reweighting_rules = pytest.mark.parametrize(
    "name", [name for name, rule in RULES.items() if issubclass(rule, ReweightingRule)]
)


def problem(seed, m, spread=1.0):
    """H for a three-value state of unit covariance, a full R, and innovations with outliers."""
    rng = np.random.default_rng(seed)
    H, mixing = np.sqrt(spread) * rng.normal(size=(m, 3)), rng.normal(size=(m, m))
    R = np.eye(m) + mixing @ mixing.T / m
    clean = rng.normal(size=(4, 3)) @ H.T + rng.normal(size=(4, m)) @ np.linalg.cholesky(R).T
    return H, R, clean + (rng.random((4, m)) < 0.25) * rng.normal(0, 50, (4, m))


def assert_sound(correction, H):
    m = len(H)
    w, M, outlier, bias = correction[:4]
    assert w.shape == outlier.shape == (m,) and M.shape == (m, m)
    assert np.isfinite(w).all() and np.isfinite(M).all()
    assert ((outlier >= 0) & (outlier <= 1)).all()
    assert bias is None or (bias.shape == (m,) and np.isfinite(bias).all())
    assert np.abs(M - M.T).max() <= 1e-12 * np.abs(M).max()
    # P − C M Cᵀ cannot be truer than the rounding of its largest terms.
    rounding = 1e-14 * (np.abs(H).T @ np.abs(M) @ np.abs(H)).max()
    assert np.linalg.eigvalsh(np.eye(3) - H.T @ M @ H).min() >= -1e-12 - rounding


@every_rule
@pytest.mark.parametrize("spread", [0.0, 1e-6, 1.0, 1e4, 1e10])
def test_the_posterior_stays_symmetric_and_positive_semi_definite(name, spread):
    for m in (1, 2, 3, 7):
        H, R, innovations = problem(m, m, spread)
        rule = make_filter(name)
        for e in innovations:
            assert_sound(rule.correct(e, H @ H.T, R), H)


@every_rule
@pytest.mark.parametrize("spread", [1.0, 1e10])
def test_an_innovation_of_1e8_sigmas_gives_finite_output(name, spread):
    for m in (1, 2, 6):
        H, R, innovations = problem(m, m, spread)
        rule, huge = make_filter(name), 1e8 * np.sqrt(np.diag(R))
        for e in (huge, np.r_[huge[0], np.zeros(m - 1)], -huge, np.zeros(m), *innovations):
            assert_sound(rule.correct(e, H @ H.T, R), H)


@every_rule
@pytest.mark.skipif(not COMPILED, reason="256 channels need Numba to be quick")
def test_256_channels(name):
    H, R, innovations = problem(0, 256)
    limit = {"max_iterations": 4} if "max_iterations" in settings_of(RULES[name]) else {}
    assert_sound(make_filter(name, **limit).correct(innovations[0], H @ H.T, R), H)


@every_rule
def test_each_channel_may_have_its_own_unit(name):
    H, R, innovations = problem(1, 5)
    U, unit = H @ H.T, np.array([1e-6, 1e-2, 1.0, 1e3, 1e7])
    square = np.outer(unit, unit)
    plain, scaled = make_filter(name), make_filter(name)
    for e in innovations:
        expected, got = plain.correct(e, U, R), scaled.correct(e * unit, U * square, R * square)
        np.testing.assert_allclose(got.score * unit, expected.score, atol=1e-6)
        np.testing.assert_allclose(got.information * square, expected.information, atol=1e-6)
        np.testing.assert_allclose(got.outlier, expected.outlier, atol=1e-6)
        if expected.bias is not None:
            np.testing.assert_allclose(got.bias / unit, expected.bias, atol=1e-6)


@every_rule
def test_a_step_is_pure_so_that_an_estimator_can_rewind(name):
    H, R, innovations = problem(2, 4)
    U, rule, ids = H @ H.T, make_filter(name), tuple("abcd")
    given = copy.deepcopy((innovations, U, R))
    memories, scores = [None], []
    for e in innovations:
        before = pickle.dumps(memories)
        correction, memory = rule.step(e, U, R, ids, memories[-1])
        assert pickle.dumps(memories) == before
        memories.append(memory)
        scores.append(correction.score)
    for k in (2, 0, 3, 1):
        again, _ = rule.step(innovations[k], U, R, ids, memories[k])
        np.testing.assert_array_equal(again.score, scores[k])
    np.testing.assert_equal((innovations, U, R), given)


@every_rule
def test_memory_is_bounded_as_channels_come_and_go(name):
    rule, memory, sizes = make_filter(name), None, []
    for start in range(10_000, 20_000, 8):
        ids = tuple(range(start, start + 8))
        _, memory = rule.step(np.zeros(8), np.eye(8), np.eye(8), ids, memory)
        if memory is None:
            break
        if start in (15_000, 19_992):
            sizes.append(len(pickle.dumps(memory)))
    assert memory is None or sizes[1] <= 1.05 * sizes[0]


@every_rule
def test_the_contract_of_plug_ins_holds(name):
    check_filter(make_filter(name))


@every_rule
def test_a_good_measurement_is_trusted_and_used(name):
    e = np.array([0.3, -0.2, 0.1])
    correction = make_filter(name).correct(e, np.eye(3), np.eye(3))
    assert (correction.outlier < 0.5).all()
    assert (correction.score / e > 0.2).all() and (np.diag(correction.information) > 0.2).all()


@robust_rules
def test_a_gross_outlier_is_flagged_and_moves_the_estimate_little(name):
    U = np.full((4, 4), 0.25)  # four sensors of one value
    correction = make_filter(name).correct([0.1, -0.2, 200.0, 0.3], U, np.eye(4))
    assert correction.outlier[2] > 0.5
    assert abs(U[0] @ correction.score) < 0.5  # the Kalman filter moves by 25


@reweighting_rules
def test_reweighing_gives_a_finite_positive_definite_noise(name):
    H, R, residuals = problem(3, 5)
    rule = make_filter(name)
    for r in (*residuals, np.zeros(5), np.full(5, 1e8)):
        weights = None
        for _ in range(3):
            previous, before = weights, pickle.dumps(weights)
            weights = rule.reweigh(r, 0.1 * H @ H.T, R, previous)
            assert pickle.dumps(previous) == before
            assert np.isfinite(np.linalg.cholesky(weights.noise)).all()


@reweighting_rules
def test_iterations_are_bounded_and_compiled_loops_agree_with_reweigh(name):
    H, R, innovations = problem(4, 6, spread=4.0)
    U = H @ H.T
    for limit in (1, 2, 3):
        rule = make_filter(name, max_iterations=limit)
        for e in innovations:
            r, V, weights = e, U, None
            M = np.linalg.inv(U + rule.first_noise(R))
            for iteration in range(limit):
                if iteration or not name.startswith("oikf"):  # OIKF starts from the prediction
                    r, V = e - U @ M @ e, U - U @ M @ U
                weights = rule.reweigh(r, V, R, weights)
                M = np.linalg.inv(U + weights.noise)
            np.testing.assert_allclose(rule.correct(e, U, R).information, M, atol=1e-4)


@every_rule
@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("innovation", [[1.0, 2.0]]),
        ("innovation", []),
        ("innovation", [1.0, np.nan]),
        ("innovation", ["one", "two"]),
        ("predicted_cov", np.eye(3)),
        ("predicted_cov", [[np.inf, 0], [0, 1]]),
        ("predicted_cov", -np.eye(2)),
        ("noise_cov", [1.0, 1.0]),
        ("noise_cov", [[np.nan, 0], [0, 1]]),
        ("noise_cov", np.ones((2, 2))),
        ("noise_cov", [[1, 0.5], [0, 1]]),
        ("channels", ["a", "a"]),
        ("channels", ["a"]),
    ],
)
def test_a_bad_argument_is_named(name, argument, value):
    good = {"innovation": [1, 2], "predicted_cov": np.eye(2), "noise_cov": np.eye(2)}
    with pytest.raises(InputError, match=f"^{argument} "):
        make_filter(name).correct(**{**good, argument: value})


@every_rule
def test_a_bad_option_is_named(name):
    for option in (*settings_of(RULES[name]), "no_such_option"):
        for value in (-1e30, np.nan, [1.0]):
            with pytest.raises(InputError, match=option):
                make_filter(name, **{option: value})


@every_rule
def test_options_at_the_ends_of_their_range_give_finite_output(name):
    H, R, innovations = problem(5, 3)
    for option, spec in settings_of(RULES[name]).items():
        if spec.kind is not float:
            continue
        for end, inwards in ((spec.minimum, 1e-9), (spec.maximum, -1e-9)):
            if end is not None:
                value = end + spec.exclusive * inwards * max(1, end)
                rule = make_filter(name, **{option: value})
                for e in (*innovations, np.zeros(3)):
                    assert_sound(rule.correct(e, H @ H.T, R), H)


def test_rules_match_a_literal_implementation_of_the_papers(shared):
    for case in json.loads((shared / "reference/updates.json").read_text()):
        rule = make_filter(case["filter"])
        for step in case["steps"]:
            got = rule.correct(step["innovation"], case["predicted_cov"], case["noise_cov"])
            np.testing.assert_allclose(got.score, step["score"], atol=1e-3)
            np.testing.assert_allclose(got.information, step["information"], atol=1e-3)


def test_the_manual_has_every_published_rule_and_default():
    page = (Path(__file__).parents[2] / "docs/filters.md").read_text(encoding="utf-8")
    rows = [line.split(" | ") for line in page.splitlines() if line.startswith("| `")]
    for name in RULES.keys() - {"auto"}:  # which has its own section
        assert any(row[0] == f"| `{name}`" for row in rows)
        for option, spec in settings_of(RULES[name]).items():
            own = (r for r in rows if r[0] == f"| `{option}`")
            (row,) = (r for r in own if f"`{name}`" in r[1] or r[1].startswith("All"))
            assert json.loads(row[2]) == spec.default
