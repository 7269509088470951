"""When the robot must stop, and switching a sensor off."""

import numpy as np
import pytest
from scenario import Replay, Robot, Route, localizer, ns, ramp, yaw_of

from robust_filter_ros.outputs import Level

SENSORS = ("rtk", "wheels", "imu")


def trusted(replay, start, end=np.inf):
    return [status.values["trusted"] for status in replay.statuses("estimator", start, end)]


def permits(replay, start, end=np.inf):
    return {status.values["permit"] for status in replay.statuses("estimator", start, end)}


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
            assert status.level != Level.OK and not status.values["trusted"]
    assert "alert_limit of 0.5 m" in replay.complaints("estimator", 20, 42)
    assert permits(replay, 30, 42) == {"stop"}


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
    assert not replay.complaints("estimator", 20, 30)
    assert "dead reckoning" in replay.complaints("estimator", 41)
    assert all(trusted(replay, 20, 30)) and not any(trusted(replay, 38))


@pytest.mark.parametrize(
    ("name", "limit"), [("rtk", 1), ("gnss", 15), ("uwb", 1.5), ("imu", np.inf)]
)
def test_the_default_limit_follows_from_the_best_sensor_of_position(name, limit):
    located = localizer(name, "wheels")
    Replay(located, Robot().streams((name, "wheels"), 0, 5))
    assert located.alert_limit == limit


def test_the_default_limit_is_neither_loosened_by_the_loss_of_rtk_nor_tightened_by_one_message():
    robot, lost, coarse = Robot(), localizer("rtk"), localizer("rtk")
    Replay(lost, robot.stream("rtk", 0, 5) + robot.stream("rtk", 5, 20, sigma=2.0))
    assert lost.alert_limit == 1 and not lost.trust(ns(20))
    Replay(coarse, robot.stream("rtk", 0, 9, lambda t: robot.rtk(t, sigma=0.02 if t == 5 else 2)))
    assert coarse.alert_limit == 30


@pytest.mark.parametrize("name", ["rtk", "gnss"])
@pytest.mark.parametrize("given", [{}, {"initial_pose": [10.0, 10.0, 0.0]}], ids=["cold", "wrong"])
def test_a_robot_may_only_creep_until_it_has_its_heading(name, given):
    robot, names = Route(speeds=ramp((10, 0), (11, 1)), heading=2.8), (name, "wheels", "imu")
    replay = Replay(localizer(*names, **given), robot.streams(names, 0, 40), robot)
    assert permits(replay, 5, 10) == {"creep"} and all(trusted(replay, 35))
    assert "drive a few metres" in replay.statuses("estimator", 8, 9)[0].message
    for t, statuses in replay.history[2:]:
        turn = yaw_of(replay.between(t - 0.3, t + 0.01)[-1][1]) - robot.yaw(t)
        assert np.cos(turn) > np.cos(np.pi / 4) or not statuses["estimator"].values["trusted"]


def test_a_robot_whose_wheels_and_imu_fall_silent_has_no_heading_and_stops():
    robot = Robot()
    events = robot.stream("rtk", 0, 30) + robot.streams(SENSORS[1:], 0, 20)
    replay = Replay(localizer(*SENSORS), events)
    assert all(trusted(replay, 10, 20)) and permits(replay, 23) == {"stop"}
    assert "check the wheels" in replay.localizer.trust(ns(30)).reason


def jumped(metres, seconds, end):
    robot = Robot()
    fixes = robot.stream(
        "rtk", 0, end, lambda t: robot.rtk(t, (0, metres * (0 <= t - 60 < seconds), 0))
    )
    return Replay(localizer(*SENSORS), fixes + robot.streams(SENSORS[1:], 0, end))


def test_a_jump_that_is_ridden_out_lets_the_robot_creep_on_and_is_not_called_lost():
    replay = jumped(8.0, 8, 80)
    assert replay.error(10) < 0.5 and permits(replay, 61, 68) == {"creep"}
    assert "riding out" in replay.complaints("estimator", 63, 68)
    assert "lost" not in replay.complaints("estimator") and all(trusted(replay, 72))


def test_a_false_fix_that_has_been_adopted_is_not_trusted_until_it_ends():
    replay = jumped(3.0, 130, 280)
    assert replay.error(150, 190) > 2.5 and permits(replay, 130, 190) == {"stop"}
    assert not any(trusted(replay, 61, 190)) and "followed a jump" in replay.complaints("estimator")
    assert all(trusted(replay, 275)) and replay.error(230) < 0.2


@pytest.mark.parametrize("pace", [0.1, 0.0], ids=["driving", "parked"])
@pytest.mark.parametrize("since", [0, 20])
def test_messages_that_come_6_s_late_give_no_trusted_pose(pace, since):
    fixes = Robot(pace=pace).stream("rtk", 0, 40)
    late = [(name, fix, sent + 6 * 10**9 * (sent >= ns(since))) for name, fix, sent in fixes]
    replay = Replay(localizer("rtk"), late)
    assert permits(replay, 27) == {"stop"} and "6.0 s old" in replay.complaints("estimator", 27)


def test_a_fast_robot_is_not_trusted_for_the_whole_timeout_of_its_sensors():
    robot, located = Route(speeds=ramp((2, 0), (4, 2))), localizer(*SENSORS)
    Replay(located, robot.streams(SENSORS, 0, 20))
    assert located.trust(ns(20.1)) and "old" in located.trust(ns(20.6)).reason


def test_stamps_on_a_clock_of_their_own_are_not_old():
    fixes = [(name, fix, sent + 10**17) for name, fix, sent in Robot().stream("rtk", 0, 20)]
    assert Replay(localizer("rtk"), fixes).status["estimator"].values["trusted"]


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


def test_a_robot_that_turns_on_the_spot_is_not_trusted_on_an_old_heading():
    robot = Route(speeds=ramp((15, 1), (17, 0)), turns=ramp((17, 0), (18, 1)))
    Replay(located := localizer(*SENSORS), robot.streams(SENSORS, 0, 20))
    assert located.trust(ns(20.1)) and "old" in located.trust(ns(20.8)).reason


def test_a_robot_that_only_reckons_is_not_trusted_once_its_wheels_fall_silent():
    robot = Robot()
    events = robot.stream("wheels", 0, 10) + robot.streams(("imu", "barometer"), 0, 20)
    replay = Replay(localizer("wheels", "imu", "barometer"), events)
    assert all(trusted(replay, 2, 10)) and not any(trusted(replay, 13))
    assert "a position or a speed" in replay.complaints("estimator", 13)


def test_a_latency_that_the_pose_does_not_rest_on_costs_no_trust():
    robot = Route(speeds=lambda t: 3.0)  # so steady that it can never be learnt
    names = ("rtk", "velocity")
    replay = Replay(localizer(*names, platform="marine"), robot.streams(names, 0, 30), robot)
    assert replay.learnt("rtk", "latency_sigma") > 0.1
    levels = [status.values["protection_level"] for status in replay.statuses("estimator", 10)]
    assert replay.error(10) < np.median(levels) < 0.5


def test_fixes_that_contradict_the_pose_are_reported_within_2_s():
    robot = Robot()
    fixes = robot.stream("rtk", 0, 25, lambda t: robot.rtk(t, (3.0 * (t >= 20.25), 0, 0)))
    replay = Replay(localizer("rtk", "wheels"), fixes + robot.stream("wheels", 0, 25))
    assert all(trusted(replay, 15, 20)) and not any(trusted(replay, 21.5))
    assert "riding out" in replay.complaints("estimator", 21.5, 22)


def test_a_pose_that_has_itself_leapt_from_the_fixes_stops_the_robot():
    robot = Robot()
    fixes = robot.stream("rtk", 0, 24, lambda t: robot.rtk(t, (3.0 * (t >= 20), 0, 0)))
    located = Replay(localizer("rtk", "wheels"), fixes + robot.stream("wheels", 0, 24)).localizer
    assert located.permit(ns(24)) == "creep"
    located._now.relocated = ns(20)  # as when a sudden release is taken for the end of a drift
    assert located.permit(ns(24)) == "stop"
