"""A place that deserves little trust is given up soon. Data is simulated."""

import math

import numpy as np
import pytest
from scenario import Replay, Route, localizer, ns, ramp

WINDING = {"speeds": lambda t: 1.0, "turns": lambda t: 0.3 * math.sin(0.3 * t)}


@pytest.mark.parametrize("heading", [0.0, 2.0])
def test_a_lone_receiver_is_followed_while_it_settles_after_an_outage(heading):
    robot = Route(heading=heading, **WINDING)

    def fix(t):  # right again only from its third fix
        return robot.gnss(t, (25.0 * (40 <= t < 41), 0, 0), sigma=0.3)

    events = robot.stream("gnss", 0, 15, fix) + robot.stream("gnss", 40, 55, fix)
    assert Replay(localizer("gnss"), events, robot).error(45) < 3


@pytest.mark.parametrize("aids", [("wheels",), ("wheels", "imu")], ids="+".join)
def test_rtk_that_crept_away_is_followed_when_it_snaps_back(aids):
    robot = Route(**WINDING)

    def fix(t):
        return robot.rtk(t, np.array([0.2, -0.25, 0]) * (t - 20) * (20 < t < 35))

    events = robot.stream("rtk", 0, 50, fix) + robot.streams(aids, 0, 50)
    assert Replay(localizer("rtk", *aids), events, robot).error(39) < 0.3


def test_a_lone_receiver_that_is_far_off_is_not_followed_there_and_the_pose_is_not_trusted():
    robot = Route(speeds=lambda t: 0.0)

    def fix(t):
        return robot.gnss(t, (1500 + 2.5 * (t - 20), 0, 0) if t >= 20 else 0.0, sigma=0.3)

    replay = Replay(localizer("gnss"), robot.stream("gnss", 0, 60, fix), robot)
    assert replay.error(20) < 110  # its 100 m of travel may be the robot's own
    assert not any(status.values["trusted"] for status in replay.statuses("estimator", 24))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("heading", [0.9, 4.0], ids=["with the drift", "against it"])
def test_a_cars_lone_receiver_is_followed_when_it_snaps_back(heading, seed):
    robot = Route(seed, heading, speeds=lambda t: 10.0)

    def fix(t):
        return robot.gnss(t, np.array([3.6, 4.8, 0]) * (t - 10) * (10 < t < 35))

    replay = Replay(localizer("gnss", platform="car"), robot.stream("gnss", 0, 45, fix), robot)
    assert replay.error(39) < 8


@pytest.mark.parametrize("name", ["auto", "oikf_am"])
@pytest.mark.parametrize("axes", [(0, 0, 1), (1, 1, 1)], ids=["height", "every axis"])
def test_a_lone_sensor_that_scatters_is_mostly_ignored(axes, name):
    robot = Route(speeds=lambda t: 2.0)

    def place(t):
        return robot.position(t, robot.rng.rayleigh(20, 3) * axes * (10 <= t < 13))

    events = [("position", place(t), ns(t)) for t in np.arange(0, 18, 0.1)]
    replay = Replay(localizer("position", platform="aerial", filter=name), events, robot)
    misses = [np.linalg.norm(e.pose[:3] - robot.place(t)) for t, e in replay.between(10, 13)]
    assert np.median(misses) < 6  # single poses still follow it; its errors average 25 m an axis


def test_a_receiver_does_not_insist_while_it_is_silent():
    robot = Route(**WINDING)

    def fix(t):
        return robot.gnss(t, (1700.0 * (30 <= t < 173), 0, 0))

    events = robot.stream("gnss", 0, 50, fix) + robot.stream("gnss", 170, 180, fix)
    events += robot.streams(["wheels"], 0, 180)
    assert Replay(localizer("gnss", "wheels"), events, robot).error(169) < 100


def test_insisting_on_one_place_earns_no_trust_for_another():
    robot = Route(**WINDING, duration=185.0)

    def fix(t):
        return robot.gnss(t, (40.0 * (t >= 45) + 3000.0 * (t >= 75), 0, 0))

    events = robot.stream("gnss", 0, 180, fix) + robot.streams(["wheels"], 0, 180)
    assert Replay(localizer("gnss", "wheels"), events, robot).error(75) < 100


def test_the_pose_settles_when_rtk_returns_to_a_robot_that_was_stuck():
    robot = Route(speeds=ramp((30, 0.5), (31, 0), (55, 0), (56, 0.5)), duration=85.0)
    events = robot.stream("wheels", 0, 80, lambda t: robot.wheels(t, 0.5 - robot.speed(t)))
    events += robot.stream("imu", 0, 80) + robot.stream("rtk", 0, 25) + robot.stream("rtk", 55, 80)
    replay = Replay(localizer("rtk", "wheels", "imu"), events, robot)
    assert replay.status["estimator"].values["position_resets"] <= 2
    assert replay.error(68) < 0.2


@pytest.mark.parametrize("aids", [(), ("wheels",)], ids=["alone", "wheels"])
def test_first_fixes_that_were_kilometres_off_are_soon_given_up(aids):
    robot = Route(**WINDING)
    events = robot.stream("gnss", 0, 55, lambda t: robot.gnss(t, (3000.0 * (t < 10), 0, 0)))
    replay = Replay(localizer("gnss", *aids), events + robot.streams(aids, 0, 55), robot)
    assert replay.error(45) < 5


def test_a_wandering_receiver_that_began_far_off_does_not_leave_the_estimate_there():
    robot, off = Route(duration=100, **WINDING), ramp((0, 25), (25, 0))

    def fix(t):
        return robot.gnss(t, (off(t) + 4 * math.sin(t / 5), 4 * math.cos(t / 7), 0), sigma=0.5)

    events = robot.stream("gnss", 0, 100, fix) + robot.stream("wheels", 0, 100)
    assert Replay(localizer("gnss", "wheels", gnss__sigma=2.0), events, robot).rmse(60) < 25 / 2


@pytest.mark.parametrize("heading", [0.0, 2.0])
def test_a_reset_to_precise_fixes_happens_once(heading):
    robot = Route(heading=heading, speeds=lambda t: 7.0, turns=lambda t: 0.1 * math.sin(0.3 * t))
    events = robot.stream("rtk", 0, 65, lambda t: robot.rtk(t, (2.5 * (t >= 20), 0, 0)))
    replay = Replay(
        localizer("rtk", "imu", platform="car"), events + robot.stream("imu", 0, 65), robot
    )
    assert replay.notices.count("position reset") == 1
    assert abs(complex(*replay.estimates[-1].pose[:2]) - robot.path(64.96) - 2.5) < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_that_also_climbs_is_undone_when_the_fixes_snap_back(seed):
    robot = Route(seed, speeds=lambda t: 10.0, turns=lambda t: 0.1 * math.sin(0.3 * t), duration=85)

    def fix(t):
        return robot.gnss(t, np.array([1.5, 1.0, 2.0]) * (t - 40) * (40 < t < 70))

    events = robot.stream("gnss", 0, 80, fix) + robot.streams(("wheels", "imu"), 0, 80)
    replay = Replay(localizer("gnss", "wheels", "imu", platform="car"), events, robot)
    assert replay.error(73) < 5  # the drift ended 54 m off


def test_an_outage_still_counts_when_the_fixes_come_back_coarse_and_then_sharpen():
    robot, located = Route(duration=100), localizer("rtk")
    events = robot.stream("rtk", 0, 20) + robot.stream("rtk", 80, 81, sigma=1.0)
    Replay(located, events + robot.stream("rtk", 81, 83))
    ladder = located.sensors["rtk"].ladders[0]
    assert located._now.belief.parts["outage"][ladder] == pytest.approx(60, abs=1)
