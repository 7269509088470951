"""When the robot must stop, and switching a sensor off."""

import numpy as np
import pytest
from scenario import Replay, Robot, Route, localizer, ns, ramp

from robust_filter_ros.outputs import Level

SENSORS = ("rtk", "wheels", "imu")


def trusted(replay, start, end=np.inf):
    return [status.values["trusted"] for status in replay.statuses("estimator", start, end)]


def test_a_robot_that_sticks_without_fixes_is_stopped_before_it_is_beyond_the_limit():
    robot = Route(speeds=ramp((24, 0.5), (25, 0), (40, 0), (41, 0.5)), duration=60)
    events = robot.stream("wheels", 0, 60, lambda t: robot.wheels(t, 0.5 - robot.speed(t)))
    events += robot.stream("imu", 0, 60) + robot.stream("rtk", 0, 20) + robot.stream("rtk", 42, 60)
    replay = Replay(localizer(*SENSORS, alert_limit=0.5), events, robot)
    assert all(trusted(replay, 10, 20)) and all(trusted(replay, 56))
    for t, statuses in replay.history[10:]:
        status = statuses["estimator"]
        assert replay.error(t - 0.1, t + 0.01) < 0.5 or not status.values["trusted"]
        if status.values["protection_level"] > 0.5:
            assert status.level == Level.ERROR and "alert_limit of 0.5 m" in status.message


@pytest.mark.parametrize("speaks", [False, True], ids=["silent", "no fix"])
def test_sensors_that_give_nothing_of_use_end_the_trust(speaks):
    robot, located = Robot(), localizer("gnss")
    assert "no sensor has been heard" in located.trust(ns(0)).reason
    assert located.health(ns(0))[-1].level == Level.WARN
    events = robot.stream("gnss", 0, 10)
    Replay(located, events)
    assert located.trust(ns(10)) == (True, "")
    if speaks:
        Replay(located, robot.stream("gnss", 10, 13, status=-1))
    assert not located.trust(ns(13)) and "silent" in located.trust(ns(13)).reason
    assert located.health(ns(13))[-1].level == Level.ERROR


def test_a_long_start_and_long_dead_reckoning_are_not_ok():
    robot = Robot()
    events = robot.stream("wheels", 0, 45) + robot.stream("rtk", 15, 30)
    replay = Replay(localizer("rtk", "wheels"), events)
    assert not replay.complaints("estimator", 0, 9) and not any(trusted(replay, 0, 15))
    assert "starting" in replay.complaints("estimator", 11, 15)
    assert not replay.complaints("estimator", 20, 39)
    assert "dead reckoning" in replay.complaints("estimator", 41)
    assert all(trusted(replay, 20)), "without an alert_limit, any error can be borne"


def test_a_robot_that_only_ever_reckons_is_ok():
    replay = Replay(localizer("wheels"), Robot().stream("wheels", 0, 20))
    assert not replay.complaints("estimator") and all(trusted(replay, 1))


def test_a_sensor_that_is_switched_off_does_not_move_the_pose_until_it_is_on_again():
    robot, located = Robot(), localizer("rtk", "wheels", screen=False, filter="kf")
    Replay(located, robot.streams(("rtk", "wheels"), 0, 15))
    config = located._config
    located.reconfigure(config.updated({"rtk.enabled": False}))
    spoofed = robot.stream("rtk", 15, 20, error=(50, 0, 0)) + robot.stream("wheels", 15, 20)
    off = Replay(located, spoofed)
    assert off.error(15) < 0.5 and off.reasons("rtk") == "switched off"
    assert off.status["rtk"][1:3] == (Level.OK, "switched off")
    located.reconfigure(config)
    on = Replay(located, robot.streams(("rtk", "wheels"), 20, 25))
    assert on.error(22) < 0.1 and not on.reasons("rtk") and not on.complaints("rtk")
