"""The parts of the probability model, each alone. Data is simulated."""

import math

import numpy as np
import pytest
from scenario import Replay, Robot, Route, localizer
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import f

from robust_filter_ros import make_filter
from robust_filter_ros.estimation import step
from robust_filter_ros.estimation.belief import BASE_LADDER, CAPACITY, HYPOTHESIS, WHOLE, Reading
from robust_filter_ros.estimation.branching.gradual import deal_gradual
from robust_filter_ros.estimation.protection import RISK, protection_levels
from robust_filter_ros.estimation.reduce import LIKELY
from robust_filter_ros.filters.auto import Memory
from robust_filter_ros.models.inertial import INCREMENT_SIZE
from robust_filter_ros.models.ladder import ANEW, GOES_ON, transitions
from robust_filter_ros.models.measurement import NO_TERMS
from robust_filter_ros.models.state import CORE_SIZE, VELOCITY, ZERO


def faulty_drive():
    robot = Robot()
    events = robot.stream("gnss", 0, 30, lambda t: robot.gnss(t, (25 * (10 < t < 16), 0, 0)))
    events += robot.stream("wheels", 0, 30, lambda t: robot.wheels(t, 1.5 * (20 < t < 24)))
    return sorted(events + robot.stream("imu", 0, 30), key=lambda event: event[2])


def test_the_belief_is_a_distribution_after_every_message():
    located = localizer("gnss", "wheels", "imu")
    for event in faulty_drive():
        located.feed(*event)
        if belief := located._now.belief:
            assert 1 <= belief.count <= CAPACITY
            assert belief.weights.sum() == pytest.approx(1, abs=1e-9)


def test_branching_loses_no_probability():
    """In a drive with faults, a second's transitions are dealt out with no measurement."""
    located, none, made = localizer("gnss", "wheels", "imu"), np.zeros((0, 0)), 0
    model, memory = located._estimator.model, Memory.blank()
    judge = step.Judge(
        memory.channels.table, np.zeros(0, int), memory.counts, make_filter("auto").options
    )
    for number, event in enumerate(faulty_drive()):
        located.feed(*event)
        if number % 40 or not located._now.belief:
            continue
        belief = located._now.belief.copy().with_room()
        count, reading = belief.count, Reading(float(belief.whole["time"][0]) + 1.0, 1.0)
        deal_gradual(belief, model, reading, np.zeros(belief.parts["sizes"].shape))
        assert belief.weights.sum() == pytest.approx(1, abs=1e-12)
        begun = step.begin(belief, model, reading, np.zeros(INCREMENT_SIZE), none, NO_TERMS)
        step.branch(belief, model, reading, begun.seen, none, NO_TERMS, judge, np.zeros((4, 0)))
        assert belief.weights.sum() == pytest.approx(1, abs=1e-12)
        made += belief.count - count
    assert made > 50


@pytest.mark.parametrize("rate", [2, 20])
def test_with_no_evidence_a_ladder_follows_its_markov_chain(rate):
    """Wheels alone say nothing of a slip, however often they speak."""
    robot, located = Route(), localizer("wheels")
    stamps = np.arange(0, 20.01, 1 / rate)
    Replay(located, [event for t in stamps for event in robot.stream("wheels", t, t + 0.01)])
    ladder, belief = located._rig.registry.ladders[BASE_LADDER], located._now.belief
    rates = np.zeros((ladder.held.stop,) * 2)
    for rung, row in enumerate(rates):
        for move in transitions(ladder, rung):
            row[move.to] += move.rate * (move.kind in (GOES_ON, ANEW))
    expected = expm(20 * (rates - np.diag(rates.sum(axis=1))))[0]
    found = np.bincount(belief.rungs[: belief.count, BASE_LADDER], belief.weights, len(rates))
    assert expected[1] > LIKELY
    # The first rung also keeps what the higher ones would have had, where that is too little.
    assert found[0] == pytest.approx(expected[0], abs=0.05)
    assert expected[1] < 1.1 * found[1] < 1.1 * expected[1:].sum()


def test_the_density_that_weighs_is_the_one_that_updates():
    """The correction w is minus the slope of the log density, which integrates to one. Far out,
    where a spike is as wide as its residual, both are near zero but no longer equal."""

    def answer(e):
        return make_filter("auto").correct([e], [[0.5]], [[1.0]])

    total, _ = quad(lambda e: math.exp(answer(e).log_likelihood), -np.inf, np.inf)
    assert total == pytest.approx(1, abs=0.01)
    for e in (0.3, 2.0, 3.0, 4.0):
        slope = (answer(e + 1e-5).log_likelihood - answer(e - 1e-5).log_likelihood) / 2e-5
        assert answer(e).score[0] == pytest.approx(-slope, rel=0.02)

    robot, located = Robot(), localizer("position", screen=False, position__fixed=["noise"])
    for report in Replay(located, robot.stream("position", 0, 5)).reports[-3:]:
        _, _, e, sigma, *_ = map(np.array, zip(*report.channels))
        gaussian = np.sum(-0.5 * (e / sigma) ** 2 - np.log(sigma * math.sqrt(math.tau)))
        assert report.log_likelihood == pytest.approx(gaussian, abs=0.2)


def test_a_sensors_noise_is_learnt_in_one_place():
    """If `auto` learnt it too, each of the two would find only a part."""
    located = localizer("position", position__sigma=0.1, screen=False)
    replay = Replay(located, Robot().stream("position", 0, 120))
    assert not located._estimator.filters[1].auto.learn_noise
    learnt = [status.values["learnt/noise"] for status in replay.statuses("position", 60)]
    assert np.mean(learnt) == pytest.approx(3, rel=0.3)  # each would find about 1.7


def level_of(weights, centres, spreads, lead=0.0):
    x, P = np.zeros((len(weights), CORE_SIZE)), np.zeros((len(weights), CORE_SIZE, CORE_SIZE))
    rows, whole = np.zeros(len(weights), HYPOTHESIS), np.zeros(1, WHOLE)
    x[:, :2], x[:, VELOCITY], P[:, :2, :2], rows["weight"] = centres, 10.0, spreads, weights
    whole["count"], whole["lead"], whole["shift"][0, :2] = len(weights), lead, -centres[0]
    whole["clock"] = ZERO
    return protection_levels(x, P, rows, whole)[0]


@pytest.mark.parametrize("lead", [0.0, 0.3])
def test_the_protection_level_is_about_the_published_position(lead):
    """That is ahead of the state by `lead` seconds at 10 m/s. Under Student's t in the plane, half
    the squared distance has Fisher's distribution."""
    level = level_of(np.ones(1), np.zeros((1, 2)), 4 * np.eye(2), lead)
    assert level == pytest.approx(10 * lead + 2 * math.sqrt(2 * f.isf(RISK, 2, 12)), rel=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_the_protection_level_holds_all_but_its_risk_of_any_mixture(seed):
    rng = np.random.default_rng(seed)
    weights, centres = rng.dirichlet([20, 1, 0.1]), rng.normal(0, [[0.1], [3], [30]], (3, 2))
    spreads = [root @ root.T + 0.3 * np.eye(2) for root in rng.normal(size=(3, 2, 2))]
    level = level_of(weights, centres, spreads)
    draws = [rng.multivariate_normal(m, C, 100_000) for m, C in zip(centres, spreads)]
    distances = np.linalg.norm(draws, axis=2)
    assert weights @ (distances > level).mean(axis=1) < 1.3 * RISK
    assert weights @ (distances > 0.6 * level).mean(axis=1) > RISK


def test_every_error_can_end():
    located = localizer("rtk", "uwb", "imu", "wheels", "compass", "barometer", "satellites")
    for ladder in located._rig.registry.ladders:
        reached = {move.to for move in transitions(ladder, 0)}
        for rung in reached - {0}:
            assert any(move.to < rung and move.rate > 0 for move in transitions(ladder, rung))
