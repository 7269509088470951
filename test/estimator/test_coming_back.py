"""A place that deserves little trust is given up soon. Data is simulated."""

import math

import numpy as np
import pytest
from scenario import Replay, Route, localizer, ns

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


def test_a_lone_receiver_that_is_far_off_does_not_steer_the_robot():
    robot = Route(speeds=lambda t: 0.0)

    def fix(t):
        return robot.gnss(t, (1500 + 2.5 * (t - 20), 0, 0) if t >= 20 else 0.0, sigma=0.3)

    replay = Replay(localizer("gnss"), robot.stream("gnss", 0, 60, fix), robot)
    assert replay.error(20) < 50  # going along with it would cost 100 m


def test_good_wheels_outvote_a_receiver_that_sticks():
    robot = Route(duration=120.0, **WINDING)

    def fix(t):
        return robot.gnss(t, robot.place(50) - robot.place(t) if 50 < t < 100 else 0.0, sigma=0.5)

    events = robot.stream("gnss", 0, 115, fix) + robot.stream("wheels", 0, 115)
    replay = Replay(localizer("gnss", "wheels", gnss__sigma=3.0), events, robot)
    assert replay.error(50) < 20  # the fixes end 40 m behind
    assert not replay.complaints("wheels")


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
