"""When sensors quarrel, the estimate follows the sound ones and the diagnostics name the other.
Data is simulated."""

import copy
import math

import numpy as np
import pytest
from scenario import Replay, Robot, Route, localizer, ramp, yaw_of

from robust_filter_ros.outputs import Level
from robust_filter_ros.sensors.pseudorange import LIGHT_SPEED


def slalom(**options):
    """Enough turning and braking to show an IMU's axes."""
    return Route(
        speeds=lambda t: 1.3 + 0.6 * math.sin(0.7 * t),
        turns=lambda t: 0.6 * math.sin(0.5 * t),
        **options,
    )


def assert_only_blamed(replay, culprit, words, start, end=np.inf):
    assert replay.blame(culprit, start, end) > 0.8
    assert words in replay.complaints(culprit, start, end)
    for name in set(replay.status) - {culprit, "estimator"}:
        assert not replay.complaints(name, start, end)


@pytest.mark.parametrize("aids", [(), ("imu",)], ids=["alone", "imu"])
@pytest.mark.parametrize("fault", ["spin", "stall", "unsigned"])
def test_wrong_wheels_are_named_and_rtk_is_followed(fault, aids):
    meanwhile = {"spin": 0.0, "stall": 1.0, "unsigned": -0.7}[fault]
    speeds = ramp((10, 1), (12, meanwhile), (20, meanwhile), (22, 1))
    robot = Route(speeds=speeds, turns=ramp((24, 0), (25, 0.3)), heading=0.7)

    def wheels(t):
        truth = robot.speed(t)
        read = {"spin": 1.0, "stall": truth * (not 12 <= t < 20), "unsigned": abs(truth)}[fault]
        return robot.wheels(t, slip=read - truth)

    events = robot.stream("wheels", 0, 45, wheels) + robot.streams(("rtk", *aids), 0, 45)
    replay = Replay(localizer("wheels", "rtk", *aids), events, robot)
    assert replay.error(3) < 0.6  # believing the wheels would cost 8 m or more
    assert replay.error(15, 20) < 0.2
    assert_only_blamed(replay, "wheels", "speed contradicts", 14, 20)
    assert replay.status["wheels"].values["fault_probability"] < 0.2


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"gain": -1.0}, "wrong sign"), ({"gain": math.degrees(1)}, "deg/s")],
    ids=["sign", "degrees"],
)
def test_a_wrong_gyro_is_named_and_explained(fault, words):
    robot = slalom()
    events = robot.stream("imu", 0, 30, **fault) + robot.streams(("wheels", "position"), 0, 30)
    replay = Replay(localizer("imu", "wheels", "position"), events, robot)
    assert replay.error(10) < 1
    assert replay.yaw_error(15) < 0.25
    assert_only_blamed(replay, "imu", words, 15)


def test_an_imu_that_is_turned_is_named_with_its_angle():
    robot = slalom()
    events = robot.stream("imu", 0, 30, mount=(0, 0, math.pi / 2))
    events += robot.streams(("wheels", "position"), 0, 30)
    replay = Replay(localizer("imu", "wheels", "position"), events, robot)
    assert replay.error(10) < 1
    assert replay.yaw_error(15) < 0.4
    status = replay.status["imu"]
    assert status.level == Level.WARN
    assert float(status.message.split("turned by ")[1].split("°")[0]) == pytest.approx(90, abs=20)
    assert not replay.complaints("position", 15) + replay.complaints("wheels", 15)


@pytest.mark.parametrize("aids", [(), ("wheels",), ("wheels", "imu")], ids="+".join)
def test_rtk_that_returns_after_float_is_followed_within_2_s(aids):
    robot, drift = Robot(), ramp((10, 0), (20, 2))

    def rtk(t):
        return robot.rtk(t, (drift(t), 0, 0), 0.3) if 10 <= t < 25 else robot.rtk(t)

    events = robot.stream("rtk", 0, 32, rtk) + robot.streams(aids, 0, 32)
    replay = Replay(localizer("rtk", *aids), events)
    assert replay.error(27) < 0.25
    assert replay.status["rtk"].level == Level.OK


def test_ranges_that_return_overrule_a_vague_receiver_within_2_s():
    robot = Robot()
    events = robot.stream("gnss", 0, 28, error=(4, -3, 0)) + robot.stream("wheels", 0, 28)
    events += robot.stream("uwb", 20, 28)
    replay = Replay(localizer("gnss", "wheels", "uwb", gnss__sigma=3.0), events)
    assert replay.error(15, 20) > 3
    assert replay.error(22) < 0.4
    assert not replay.complaints("uwb", 23)


def test_a_lone_receiver_that_drifts_and_snaps_back_is_followed_within_3_s():
    robot = Robot()
    events = robot.stream(
        "gnss", 0, 45, lambda t: robot.gnss(t, (0, 0.8 * (t - 15) * (15 < t < 35), 0))
    )
    replay = Replay(localizer("gnss"), events)
    assert replay.error(38) < 3  # it had drifted by 16 m


def test_rtk_that_jumps_is_named_and_the_wheels_are_followed():
    robot = Robot()
    events = robot.stream("rtk", 0, 25, lambda t: robot.rtk(t, (0, 3 * (12 <= t < 17), 0)))
    replay = Replay(localizer("rtk", "wheels"), events + robot.stream("wheels", 0, 25))
    assert replay.error(3) < 0.5
    assert_only_blamed(replay, "rtk", "jumped", 13, 17)


@pytest.mark.parametrize("aids", [("wheels",), ("wheels", "imu")], ids="+".join)
def test_a_turn_far_sharper_than_the_platforms_is_believed(aids):
    robot = Route(speeds=lambda t: 3.0, turns=ramp((15, 0), (15.2, 2), (16, 2), (16.2, 0)))
    events = robot.streams(aids, 0, 22) + robot.stream("position", 0, 14)
    replay = Replay(localizer("position", *aids, platform="car"), events, robot)
    assert replay.yaw_error(17) < 0.15  # of 2 rad
    assert replay.error(14) < 2.5  # after 24 m without a fix
    assert not any(replay.complaints(name, 14) for name in aids)


@pytest.mark.parametrize("aids", [("wheels",), ("wheels", "imu")], ids="+".join)
@pytest.mark.parametrize("degrees", [0, 90, 180, -90, 130])
def test_a_start_at_speed_works_on_any_heading(degrees, aids):
    robot = Route(speeds=lambda t: 15.0, heading=math.radians(degrees), duration=11)
    names = ("gnss", *aids)
    replay = Replay(localizer(*names, platform="car"), robot.streams(names, 0, 10), robot)
    assert replay.error(4) < 2.5
    assert replay.yaw_error(4) < 0.1
    assert not any(replay.complaints(name, 2) for name in replay.status)


def test_the_heading_holds_while_a_parked_gyro_warms():
    robot, warming = Route(speeds=ramp((10, 1), (12, 0)), heading=1.0), ramp((15, 0), (60, 0.02))
    events = robot.stream("imu", 0, 60, lambda t: robot.imu(t, bias=warming(t)))
    events += robot.streams(("wheels", "rtk"), 0, 60)
    replay = Replay(localizer("imu", "wheels", "rtk"), events, robot)
    yaws = [yaw_of(estimate) for _, estimate in replay.between(14, 60)]
    assert np.ptp(yaws) < math.radians(5)  # the gyro alone turns by 26°
    assert not any(replay.complaints(name) for name in replay.status)


@pytest.mark.parametrize("milliseconds", [1, -1, 7])
def test_a_step_of_the_receivers_clock_moves_nothing(milliseconds):
    def replayed(step):
        robot = Robot()
        events = robot.stream("satellites", 0, 20, lambda t: robot.satellites(t, step * (t > 10)))
        return Replay(localizer("satellites"), events)

    steady, stepped = replayed(0), replayed(1e-3 * milliseconds * LIGHT_SPEED)
    poses = [[estimate.pose[:3] for estimate in r.estimates] for r in (steady, stepped)]
    assert np.allclose(*poses, atol=0.01)
    assert not stepped.complaints("satellites") + stepped.complaints("estimator")


@pytest.mark.parametrize("name", ["auto", "kf", "chi2"])
def test_an_estimator_that_no_sensor_confirms_is_not_trusted_until_it_rejoins(name):
    robot = Robot()
    events = robot.stream("position", 0, 60, lambda t: robot.position(t, (0, 15 * (t >= 15), 0)))
    replay = Replay(
        localizer("position", "wheels", filter=name), events + robot.stream("wheels", 0, 60)
    )
    for status in replay.statuses("estimator", 21, 25):
        assert status.level == Level.WARN and not status.values["trusted"]
        assert "riding out a fault: position" in status.message
        assert status.values["horizontal_sigma"] > 15 / 3
    assert replay.estimates[-1].pose[1] == pytest.approx(robot.place(60)[1] + 15, abs=1)
    assert not {"lost", "riding_out"} & {f.kind.code for f in replay.status["estimator"].findings}


@pytest.mark.parametrize(
    "names",
    [
        ("gnss",),
        ("rtk", "wheels", "imu"),
        ("uwb", "imu"),
        ("tdoa", "wheels"),
        ("satellites", "wheels"),
        ("gnss", "compass", "velocity", "barometer", "lidar"),
    ],
    ids="+".join,
)
def test_a_healthy_robot_never_warns(names):
    robot = Route(
        speeds=ramp((3, 0), (5, 1), (20, 1), (22, 0)),
        turns=ramp((8, 0), (9, 0.4), (14, 0.4), (15, 0)),
    )
    replay = Replay(localizer(*names), robot.streams(names, 0, 30), robot)
    assert {name: text for name in replay.status if (text := replay.complaints(name))} == {}


def test_chi2_recovers_from_a_wrong_start_on_ranges():
    robot, elsewhere = Robot(), Robot(origin=(25.0, 0.0))
    events = elsewhere.stream("uwb", 0, 2) + robot.stream("uwb", 2, 30)
    replay = Replay(localizer("uwb", filter="chi2"), events)
    assert replay.error(0, 2) > 15
    assert replay.error(22) < 0.6
    for t, statuses in replay.history:  # never OK for long while it is still far off
        assert t < 7 or replay.error(t) < 5 or statuses["estimator"].level == Level.ERROR


@pytest.mark.parametrize("fault", ["none", "drift", "jump", "slip", "outage"])
def test_the_smoother_is_no_worse_than_the_filter(fault):
    robot = Robot()

    def gnss(t):
        error = {"drift": 1.5 * (t - 15), "jump": 20.0}.get(fault, 0.0) * (15 <= t < 25)
        return [] if fault == "outage" and 15 <= t < 30 else robot.gnss(t, (error, 0, 0))

    def wheels(t):
        return robot.wheels(t, slip=1.5 * (fault == "slip" and 15 <= t < 21))

    events = robot.stream("gnss", 0, 40, gnss) + robot.stream("wheels", 0, 40, wheels)
    filtered = Replay(localizer("gnss", "wheels", record=True), events)
    smoothed = copy.copy(filtered)
    smoothed.estimates = [out.estimate for out in filtered.localizer.smooth() if out.estimate]
    if fault == "drift":  # it may as well be a slide, and hindsight does not tell
        assert smoothed.rmse(2) < 1.1 * filtered.rmse(2)
    else:
        assert smoothed.rmse(2) < filtered.rmse(2) and smoothed.error(2) < 2


@pytest.mark.parametrize("fault", ["veer", "swap"])
def test_wheels_that_turn_wrongly_do_not_frame_rtk(fault):
    robot = Route(speeds=lambda t: 0.7, turns=lambda t: 0.5 * (25 < t < 29))

    def wheels(t):
        message = robot.wheels(t, turn_gain=-1.0 if fault == "swap" else 1.0)
        message.twist.angular.z += 0.15 * (fault == "veer" and 15 < t < 35)
        return message

    events = robot.stream("wheels", 0, 45, wheels) + robot.stream("rtk", 0, 45)
    replay = Replay(localizer("wheels", "rtk"), events, robot)
    assert replay.error(3) < 0.3
    assert_only_blamed(replay, "wheels", "yaw rate contradicts", 27, 34)


def test_a_sound_compass_is_not_blamed_where_nothing_else_shows_the_heading():
    robot = Robot()
    events = robot.streams(("rtk", "compass"), 0, 300)
    replay = Replay(localizer("rtk", "compass", platform="marine"), events, robot)
    assert replay.blame("compass", 5) < 0.1


def test_sound_wheels_are_not_blamed_for_standing_a_long_time():
    robot, names = (
        Route(speeds=lambda t: 0.7 * (t < 20), duration=400),
        ("gnss", "wheels", "compass"),
    )
    replay = Replay(localizer(*names), robot.streams(names, 0, 400), robot)
    assert replay.blame("wheels") < 0.3
