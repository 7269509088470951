"""Losing the track, and finding it again. All data is simulated."""

import numpy as np
import pytest
from scenario import Replay, Robot, localizer, ns

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.filters import RULES
from robust_filter_ros.outputs import Level

ROBUST = ["auto", "chi2", "oikf_am", "oikf_em", "emorf", "bdm"]
AIDS = [(), ("wheels",), ("imu",)]


def shifted(robot, start, end, east):
    """Fixes that are off by `east`, which may be a function of time."""
    offset = east if callable(east) else lambda _: east
    return robot.stream("gnss", start, end, lambda t: robot.gnss(t, (offset(t), 0, 0)))


@pytest.mark.parametrize("name", RULES)
def test_every_filter_rejoins_fixes_that_return_far_away(name):
    robot, carried = Robot(), Robot(origin=(160.0, 10.0))
    events = robot.stream("gnss", 0, 30) + carried.stream("gnss", 100, 125)
    events += robot.stream("wheels", 0, 125)
    replay = Replay(localizer("gnss", "wheels", filter=name), events, carried)
    assert replay.error(120) < 4
    assert name == "kf" or "position reset" in replay.notices


@pytest.mark.parametrize("aid", AIDS)
@pytest.mark.parametrize("name", ["auto", "emorf"])
@pytest.mark.parametrize("fault", ["false fixes after an outage", "ramp"])
def test_a_captured_filter_escapes_and_still_rejects_spikes(name, fault, aid):
    robot = Robot()
    if fault == "ramp":
        bad = shifted(robot, 30, 110, lambda t: t - 30)
    else:
        bad = shifted(robot, 70, 110, 80)
    back = 170 if "wheels" in aid else 130  # they vouch for the estimate for 48 s
    good = shifted(robot, 110, back + 15, lambda t: -60 * (t == back + 10))
    events = robot.stream("gnss", 0, 30) + bad + good + robot.streams(aid, 0, back + 15)
    replay = Replay(localizer("gnss", *aid, filter=name), events)
    assert replay.error(back) < 4
    assert replay.channels("gnss", back + 10, back + 10.1)[0].outlier > 0.9
    assert replay.status["estimator"].values["position_resets"] <= 6


@pytest.mark.parametrize("name", ROBUST)
def test_a_slower_second_publisher_with_a_steady_offset_is_never_followed(name):
    """With no other sensor, one that is equally fast can draw the pose."""
    robot = Robot()
    events = robot.stream("gnss", 0, 160) + shifted(robot, 20.2, 160, 30)[::5]
    replay = Replay(localizer("gnss", filter=name), events)
    assert replay.error(5) < 5
    assert "reset" not in replay.notices


@pytest.mark.parametrize("name", ROBUST)
def test_beside_wheels_an_equally_fast_second_publisher_is_never_followed(name):
    robot = Robot()
    events = robot.streams(("gnss", "wheels"), 0, 160) + shifted(robot, 20.2, 160, 30)
    replay = Replay(localizer("gnss", "wheels", filter=name), events)
    assert replay.error(5) < 5
    assert "reset" not in replay.notices


@pytest.mark.parametrize("name", ROBUST)
def test_a_jump_of_kilometres_for_40_s_is_not_followed(name):
    robot = Robot()
    events = shifted(robot, 0, 150, lambda t: 2000 * (80 <= t < 120))
    replay = Replay(localizer("gnss", filter=name), events)
    assert replay.error(5) < 40
    assert replay.error(130) < 4


def test_an_unreachable_place_is_accepted_only_after_much_longer():
    robot, flown = Robot(), Robot(origin=(5000.0, 0.0))
    events = robot.stream("gnss", 0, 150) + flown.stream("gnss", 150, 290)
    replay = Replay(localizer("gnss"), events, flown)
    assert replay.error(260, 265) > 4000
    assert replay.error(280) < 4


def test_a_first_fix_kilometres_off_sets_neither_the_start_nor_the_datum():
    robot = Robot(origin=(0.0, 0.0))
    replay = Replay(localizer("gnss", datum=None), shifted(robot, 0, 8, lambda t: 3000 * (t == 0)))
    assert np.hypot(*robot.frame.from_geodetic(*replay.localizer.datum)[:2]) < 6
    assert max(np.hypot(*estimate.pose[:2]) for estimate in replay.estimates) < 15


def test_a_wild_height_among_the_first_fixes_does_not_set_the_start():
    robot = Robot()
    events = robot.stream("position", 0, 6, lambda t: robot.position(t, (0, 0, 70 * (t == 1))))
    assert max(abs(e.pose[2]) for e in Replay(localizer("position"), events).estimates) < 2


def test_height_alone_recovers_without_a_reset():
    robot = Robot()
    events = robot.stream("position", 0, 40, lambda t: robot.position(t, (0, 0, 40 * (t > 15))))
    replay = Replay(localizer("position"), events)
    assert replay.estimates[-1].pose[2] == pytest.approx(40, abs=1.5)
    assert "reset" not in replay.notices


@pytest.mark.parametrize(("stated", "level"), [(0.08, Level.WARN), (20.0, Level.OK)])
def test_understated_noise_is_learnt_and_warned_of_but_a_generous_sigma_is_not(stated, level):
    events = Robot().stream("position", 0, 60)
    status = Replay(localizer("position", position__sigma=stated), events).status["position"]
    assert status.level == level
    assert ("understated" in status.message) == (level == Level.WARN)
    assert status.values["learnt/noise"] == pytest.approx(max(0.3 / stated, 1), rel=0.4)


def test_honest_sensors_are_healthy_and_seldom_flagged():
    names = ("gnss", "imu", "wheels", "uwb")
    replay = Replay(localizer(*names), Robot().streams(names, 0, 60))
    assert {status.level for status in replay.status.values()} == {Level.OK}
    for name in ("gnss", "wheels", "uwb"):
        assert np.mean([channel.outlier > 0.5 for channel in replay.channels(name)]) < 0.02


@pytest.mark.parametrize("aid", ["wheels", "imu", "uwb"])
def test_frozen_coordinates_are_distrusted_while_another_sensor_moves(aid):
    robot, sigma = Robot(), 0.1 if aid == "imu" else 1.0  # an IMU needs them to know its speed
    stuck = robot.gnss(40, sigma=sigma)

    def frozen(t):
        fix = robot.gnss(t)
        fix.latitude, fix.longitude = stuck.latitude, stuck.longitude
        return fix

    events = robot.stream("gnss", 0, 40, sigma=sigma) + robot.stream("gnss", 40, 55, frozen)
    replay = Replay(localizer("gnss", aid, gnss__sigma=sigma), events + robot.stream(aid, 0, 55))
    assert "frozen" in replay.status["gnss"].message
    assert all(channel.outlier > 0.5 for channel in replay.channels("gnss", 45.4))
    assert "reset" not in replay.notices


def raced():
    return Replay(localizer("gnss"), shifted(Robot(), 0, 60, lambda t: 0.5 * max(t - 35, 0) ** 2))


def test_fixes_that_race_away_are_not_followed():
    assert raced().error(5) < 60  # the fixes end 300 m off


def test_fixes_that_race_away_are_named_and_given_up():
    replay = raced()
    assert replay.error(58) < 100  # the fixes are 300 m off
    assert "drift" in replay.status["gnss"].message
    assert replay.status["estimator"].level == Level.ERROR


def test_a_platform_that_is_faster_than_configured_is_followed_in_the_end():
    robot = Robot(size=400.0, pace=0.02)  # 5 to 11 m/s, for a `ground_robot`
    replay = Replay(localizer("gnss"), robot.stream("gnss", 0, 120), robot)
    assert replay.error(8) < 8
    assert "max_speed" in replay.status["estimator"].message


def test_wheels_that_are_always_wrong_cannot_mute_the_fixes():
    robot = Robot()
    events = robot.stream("gnss", 0, 90, sigma=0.02) + robot.stream("wheels", 0, 90, slip=0.8)
    channels = Replay(localizer("gnss", "wheels"), events).channels("gnss", 10)
    assert np.mean([bool(channel.skipped) for channel in channels]) < 0.5


def test_wheel_slip_is_an_outlier_and_wheels_bridge_an_outage():
    robot = Robot()
    wheels = robot.stream("wheels", 0, 100, lambda t: robot.wheels(t, 3 * (80 <= t < 81)))
    replay = Replay(localizer("gnss", "wheels"), robot.stream("gnss", 0, 70) + wheels)
    assert replay.error(60) < 3.5
    assert all(c.outlier > 0.7 for c in replay.channels("wheels", 80.01, 80.9) if c.name == "speed")


def test_the_covariance_stays_sound_through_a_reset_with_a_lever_arm():
    robot, carried = Robot(), Robot(origin=(50.0, 10.0))
    events = robot.stream("gnss", 0, 40, lever=2) + carried.stream("gnss", 40, 90, lever=2)
    on_an_arm = localizer("gnss", "wheels", gnss__offset=[2.0, 0.0, 1.0])
    replay = Replay(on_an_arm, events + robot.stream("wheels", 0, 90), carried)
    assert replay.notices.count("reset") == 1
    assert min(np.linalg.eigvalsh(e.pose_covariance)[0] for e in replay.estimates) > 0


def test_a_vague_receiver_does_not_keep_sharp_ranges_from_recovering():
    robot, carried = Robot(), Robot(origin=(13.0, 12.0))
    events = robot.stream("uwb", 0, 20) + carried.stream("uwb", 20, 45)
    events += robot.stream("gnss", 0, 45, sigma=5.0) + robot.stream("wheels", 0, 45)
    replay = Replay(localizer("gnss", "uwb", "wheels", gnss__sigma=5.0), events, carried)
    assert replay.error(40) < 0.6


def test_sharp_ranges_keep_a_false_receiver_from_taking_over():
    robot = Robot()
    events = shifted(robot, 0, 50, lambda t: 15 * (t > 15)) + robot.stream("uwb", 0, 50)
    assert Replay(localizer("gnss", "uwb"), events).error(5) < 0.6


def test_a_sudden_stop_is_not_taken_for_a_bias_of_the_wheels():
    def wheels(t):
        return messages.twist(ns(t), "", float(t < 10), 0.0)

    events = [("wheels", wheels(t), ns(t)) for t in np.arange(0, 30, 0.05)]
    assert Replay(localizer("wheels"), events).estimates[-1].pose[0] == pytest.approx(10, abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_a_parked_receiver_that_holds_its_position_is_not_frozen(seed):
    rng, robot = np.random.default_rng(seed), Robot(pace=0.0)
    force, rate = rng.normal([0, 0, 9.8], 0.15), rng.normal(0, 0.01, 3)
    events = robot.stream("gnss", 0, 50, sigma=0.0)
    events += robot.stream("imu", 0, 50, lambda t: messages.imu(ns(t), "", force, rate))
    assert Replay(localizer("gnss", "imu", platform="aerial"), events, robot).error(20) < 2


def test_ranges_find_a_robot_that_was_carried_off():
    robot, carried = Robot(), Robot(origin=(25.0, 20.0))
    events = robot.stream("uwb", 0, 15) + carried.stream("uwb", 15, 35)
    assert Replay(localizer("uwb"), events, carried).error(30) < 0.6


def test_a_jump_of_the_receivers_clock_is_survived():
    robot = Robot()
    events = robot.stream("satellites", 0, 50, lambda t: robot.satellites(t, 299_792 * (t > 20)))
    replay = Replay(localizer("satellites"), events)
    assert replay.error(35) < 6
    assert np.mean([channel.outlier for channel in replay.channels("satellites", 40)]) < 0.2
