"""The parts of the probability model, each alone. Data is simulated."""

import itertools
import math

import numpy as np
import pytest
from scenario import Replay, Robot, localizer
from scipy.integrate import quad

from robust_filter_ros.estimation import estimator
from robust_filter_ros.estimation.bank import CAPACITY, ROW
from robust_filter_ros.estimation.branching import branch
from robust_filter_ros.estimation.likelihood import log_density
from robust_filter_ros.estimation.own_past import (
    ANY_STEP,
    DENSITY,
    VERDICT_SIZE,
    follow_past,
)
from robust_filter_ros.estimation.protection import RISK, protection_radius
from robust_filter_ros.estimation.reduction import merge
from robust_filter_ros.models.faults import STAY
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import ATTITUDE, CORE_SIZE, MOVING, YAW
from robust_filter_ros.support.in_place import sandwich
from robust_filter_ros.support.jit import kernel

PACKED = PRIORS.packed()


def covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.3 * np.eye(size)


def density(e, S, joint=1, habit=0.0):
    return math.exp(log_density(np.array(e, float), S.copy(), len(e), joint, habit, PACKED)[0])


@pytest.mark.parametrize("habit", [0.0, 0.4])
def test_the_likelihood_of_one_channel_integrates_to_one(habit):
    total, _ = quad(lambda e: density([e], np.array([[2.5]]), 1, habit), -np.inf, np.inf)
    assert total == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("joint", [1, 2])
def test_the_likelihood_of_two_channels_integrates_to_one(joint):
    S, angles = np.array([[2.0, 0.9], [0.9, 1.0]]), (np.arange(120) + 0.5) * np.pi / 120 - np.pi / 2
    nodes = list(zip(3 * np.tan(angles), 3 * np.pi / 120 / np.cos(angles) ** 2))
    total = sum(density([a, b], S, joint, 0.3) * u * v for a, u in nodes for b, v in nodes)
    assert total == pytest.approx(1, abs=2e-3)


def test_the_likelihood_ignores_the_order_of_channels():
    rng = np.random.default_rng(0)
    S, e = covariance(rng, 4), np.array([0.3, 25.0, -1.0, 4.0])
    orders = map(list, itertools.permutations(range(4)))
    densities = [density(e[order], S[np.ix_(order, order)]) for order in orders]
    assert densities == pytest.approx([densities[0]] * 24, rel=1e-9, abs=0)


def test_the_likelihood_of_a_fix_is_the_same_on_any_bearing():
    spikes = [density([9 * math.cos(a), 9 * math.sin(a), 0.5], np.eye(3), 2) for a in range(6)]
    assert spikes == pytest.approx([spikes[0]] * 6, rel=1e-9, abs=0)


@pytest.mark.parametrize("which", [DENSITY, ANY_STEP])
def test_the_density_by_a_channels_own_past_integrates_to_one(which):
    def by_the_past(value):
        past, verdict = np.array([0.03, 1.0, 0.7, 0.2, 0.5, 0.01]), np.empty(VERDICT_SIZE)
        follow_past(past, value, (0.05, 0.02), PACKED, verdict)
        return math.exp(verdict[which])

    halves = quad(by_the_past, -np.inf, 0.7)[0], quad(by_the_past, 0.7, np.inf)[0]
    assert sum(halves) == pytest.approx(1, abs=1e-6)


def test_merging_keeps_the_weight_the_mean_and_the_covariance():
    rng, size, weights = np.random.default_rng(1), CORE_SIZE + 3, np.array([0.3, 0.1])
    x, P = rng.normal(size=(2, size)), np.array([covariance(rng, size) for _ in range(2)])
    x[:, ATTITUDE:YAW], x[:, YAW] = 0.0, (0.2, 0.5)  # turns about one axis add as numbers do
    x[:, MOVING:CORE_SIZE] = 0.0  # these only note what the motion did
    rows, shares = np.zeros(2, ROW), weights / weights.sum()
    rows["weight"], mean = np.log(weights), shares @ x
    spread = sum(s * (C + np.outer(m - mean, m - mean)) for s, m, C in zip(shares, x, P))
    merge(x, P, rows, 0, 1)
    assert math.exp(rows["weight"][0]) == pytest.approx(0.4)
    assert np.allclose(x[0], mean)
    assert np.allclose(P[0], spread)


def test_a_merge_gives_no_variance_to_a_state_that_has_none():
    x, P = np.zeros((2, CORE_SIZE)), np.zeros((2, CORE_SIZE, CORE_SIZE))
    x[1, MOVING:] = 1.0
    merge(x, P, np.zeros(2, ROW), 0, 1)
    assert not P.any()


def faulty_drive():
    robot = Robot()
    events = robot.stream("gnss", 0, 30, lambda t: robot.gnss(t, (25 * (10 < t < 16), 0, 0)))
    events += robot.stream("wheels", 0, 30, lambda t: robot.wheels(t, 1.5 * (20 < t < 24)))
    return events + robot.stream("imu", 0, 30)


def test_branching_conserves_probability(monkeypatch):
    """What a parent loses goes to its children, but for the transitions that are not made."""
    losses = []

    def watched(x, P, held, rows, *rest):
        count = len(rest[-3])  # the fits have a row for each hypothesis
        before = np.exp(rows["weight"][:count])
        size = branch(x, P, held, rows, *rest)
        after = np.exp(rows["weight"][:size])
        assert (after[:count] <= before).all()
        losses.append((before.sum() - after.sum(), after[count:].sum()))
        return size

    monkeypatch.setattr(estimator, "branch", watched)
    Replay(localizer("gnss", "wheels", "imu"), faulty_drive())
    lost, given = np.array(losses).T
    assert lost.min() > -1e-12
    assert given.max() > 0.01
    assert np.mean(lost) < 0.01 and lost.max() < 0.5  # a fault's end, in a step that refutes it


@pytest.mark.parametrize("names", [("gnss",), ("gnss", "position", "compass")], ids="+".join)
def test_a_transition_gets_its_rate_once_however_many_sensors_are_heard(names):
    """These sensors are too vague to speak for or against a step of the gyro's bias."""
    vague = {f"{name}__sigma": 1e3 for name in names if name != "compass"}
    vague |= {"compass__sigma": 0.9, "compass__use_covariance": False} if names[1:] else {}
    located = localizer("imu", *names, platform="marine", **vague)
    located.set_pose([10, 10, 0, 0, 0, 0, 1], 1e-4 * np.eye(6))
    Replay(located, Robot(pace=0.0).streams(("imu", *names), 0, 4.6))
    bank, modes = located._now.bank, located._rig.registry.modes
    has_stepped = [
        any("gyro's" in modes[m].cause for m in held) for held in bank.held[: bank.count]
    ]
    assert bank.probabilities() @ has_stepped == pytest.approx(4 * PRIORS.bias_step_rate, rel=0.3)


def test_the_bank_is_a_distribution_after_every_message():
    located = localizer("gnss", "wheels", "imu")
    for event in sorted(faulty_drive(), key=lambda event: event[2]):
        located.feed(*event)
        if bank := located._now.bank:
            assert 1 <= bank.count <= CAPACITY
            assert 0.99 < np.exp(bank.rows["weight"][: bank.count]).sum() < 1 + 1e-9


@kernel
def compiled_sandwich(P, F, drift, work):
    sandwich(P, F, drift, work)


def test_the_quick_propagation_of_a_covariance_is_the_plain_product():
    rng, size, top = np.random.default_rng(2), 14, 5
    P, F, drift = covariance(rng, size), rng.normal(size=(top, 8)), rng.random((3, size))
    drift[1] *= np.isin(range(size), (7, 9))
    whole = np.diag(drift[0]) + np.diag(drift[1, :-1], 1)
    whole[:top] = np.pad(F, ((0, 0), (0, size - 8)))
    expected = whole @ P @ whole.T
    compiled_sandwich(P, F, drift, np.empty((top, size)))
    assert np.allclose(P, expected)


def test_the_protection_level_of_a_round_gaussian_is_exact():
    radius = protection_radius(np.ones(1), np.zeros((1, 2)), 4 * np.eye(2)[None])
    assert radius == pytest.approx(2 * math.sqrt(-2 * math.log(RISK)), rel=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_the_protection_level_holds_all_but_its_risk_of_any_mixture(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet([20, 1, 0.1])
    centres, spreads = (
        rng.normal(0, [[0.1], [3], [30]], (3, 2)),
        [covariance(rng, 2) for _ in range(3)],
    )
    radius = protection_radius(weights, centres, np.array(spreads))
    draws = [rng.multivariate_normal(m, C, 100_000) for m, C in zip(centres, spreads)]
    distances = np.linalg.norm(draws, axis=2)
    assert weights @ (distances > radius).mean(axis=1) < 1.3 * RISK
    assert weights @ (distances > 0.6 * radius).mean(axis=1) > RISK


@pytest.mark.parametrize("names", [("rtk", "wheels"), ("uwb", "imu", "wheels", "compass")])
def test_no_fault_of_a_sensor_outlasts_its_health(names):
    """Such a fault would win in the end wherever nothing contradicts it, as on a parked robot."""
    registry = localizer(*names)._rig.registry
    leaving = np.zeros(len(registry.modes))
    for transition in registry.transitions:
        for origin in transition.origins:
            leaving[origin] += transition.rate * (transition.to not in (STAY, origin))
    for number, mode in enumerate(registry.modes):
        if registry.source_of(number).name in names:
            assert leaving[number] >= 0.999 * leaving[registry.chains[mode.chain].sound], mode.cause
