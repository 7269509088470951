"""Stamps that are wrong, late, repeated or reset. All data is simulated."""

from types import SimpleNamespace

import numpy as np
import pytest
from scenario import START, Replay, Robot, localizer, ns

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.outputs import Level


def restamped(events, stamp_of):
    for _, message, receipt in events:
        message.header = messages.header(stamp_of(receipt), message.header.frame_id)
    return events


def assert_increasing(estimates):
    assert (np.diff([estimate.stamp for estimate in estimates]) > 0).all()


def test_stamps_that_are_always_zero_name_the_topic_and_offer_receipt_time():
    events = restamped(Robot().stream("gnss", 0, 10), lambda _: 0)
    message = Replay(localizer("gnss"), events).status["gnss"].message
    assert "gnss is always stamped zero; set gnss.stamp to 'receipt'" in message
    assert Replay(localizer("gnss", gnss__stamp="receipt"), events).error(5) < 4


def test_a_missing_header_is_named():
    replay = Replay(localizer("uwb"), [("uwb", SimpleNamespace(), ns(0))])
    assert "uwb has no header" in replay.status["uwb"].message


def test_a_simulation_may_start_at_zero():
    events = restamped(Robot().stream("wheels", 0, 2), lambda receipt: receipt - START)
    replay = Replay(localizer("wheels"), events)
    assert len(replay.estimates) == len(events)
    assert replay.estimates[0].stamp == 0


@pytest.mark.parametrize("off", [3600, -3600, 30, -30])
def test_one_stray_stamp_is_dropped_and_changes_nothing(off):
    clean = Replay(localizer("gnss"), Robot().stream("gnss", 0, 20))
    stray = ("gnss", Robot().gnss(10.2 + off), ns(10.2))
    replay = Replay(localizer("gnss"), [*Robot().stream("gnss", 0, 20), stray])
    assert np.array_equal(replay.estimates[-1].pose, clean.estimates[-1].pose)
    assert replay.status["gnss"].values["dropped: stamp out of step"] == 1


def test_a_stray_first_stamp_does_not_hold_the_clock():
    events = [("gnss", Robot().gnss(1e6), ns(-1)), *Robot().stream("gnss", 0, 10)]
    assert Replay(localizer("gnss"), events).error(4, 10) < 4


@pytest.mark.parametrize("lead", [1.0, 7.0])
def test_a_clock_that_is_ahead_is_reported_and_an_offset_cures_it(lead):
    robot = Robot()
    events = restamped(robot.stream("gnss", 1, 30), lambda receipt: receipt + round(lead * 1e9))
    events += robot.stream("wheels", 0, 30)
    status = Replay(localizer("gnss", "wheels"), events).status["gnss"]
    assert status.values["skew"] == pytest.approx(lead, abs=0.01)
    assert "gnss.time_offset" in status.message
    cured = Replay(localizer("gnss", "wheels", gnss__time_offset=-lead), events)
    assert cured.error(10) < 4
    assert cured.status["gnss"].level == Level.OK


@pytest.mark.parametrize("name", ["auto", "bdm", "bma_rvb", "vbkf"])
def test_late_delivery_ends_exactly_where_prompt_delivery_does(name):
    names, robot, rng = ("imu", "wheels", "gnss", "uwb", "tdoa"), Robot(), np.random.default_rng(1)
    events = robot.streams(names[:3], 0, 6) + robot.stream("tdoa", 0, 6)
    events += robot.stream("uwb", 0, 6, lambda t: robot.uwb(t, {"B": 3.0 * (t > 3)}))
    late = [(topic, m, receipt + round(rng.uniform(0, 3e8))) for topic, m, receipt in events]
    prompt, delayed = (Replay(localizer(*names, filter=name), each) for each in (events, late))
    for field in ("pose", "pose_covariance", "twist"):
        ends = (getattr(replay.localizer.estimate, field) for replay in (prompt, delayed))
        assert np.array_equal(*ends)
    assert_increasing(delayed.estimates)


def test_rewind_is_exact_where_few_states_are_kept():
    robot = Robot()
    events = [("imu", robot.imu(t), ns(t)) for t in np.arange(0, 3, 0.002)]
    wheels = robot.stream("wheels", 0.0013, 2.5)
    late = [(topic, message, receipt + 400_000_000) for topic, message, receipt in wheels]
    ends = [
        Replay(localizer("imu", "wheels"), events + each).estimates[-1] for each in (wheels, late)
    ]
    assert np.array_equal(ends[0].pose, ends[1].pose)


def test_what_is_older_than_the_history_is_counted():
    robot = Robot()
    late = [(topic, fix, receipt + 3 * 10**9) for topic, fix, receipt in robot.stream("gnss", 0, 5)]
    replay = Replay(localizer("gnss", "wheels"), late + robot.stream("wheels", 0, 10))
    assert replay.status["gnss"].values["dropped"] == len(late)
    assert "raise history" in replay.status["gnss"].message


@pytest.mark.parametrize("name", ["gnss", "uwb", "wheels", "imu"])
def test_the_same_measurement_twice_is_fused_once(name):
    events = Robot().stream(name, 0, 5)
    once, twice = Replay(localizer(name), events), Replay(localizer(name), events * 2)
    assert np.array_equal(once.estimates[-1].pose_covariance, twice.estimates[-1].pose_covariance)
    assert "duplicate" in twice.status[name].message


def test_a_looping_bag_resets_the_filter():
    first = Robot().streams(("gnss", "wheels"), 0, 30)
    again = [(topic, message, receipt + 30 * 10**9) for topic, message, receipt in first]
    replay = Replay(localizer("gnss", "wheels"), first + again)
    assert replay.notices.count("reset: the clock jumped back") == 1
    (jump,) = np.flatnonzero(np.diff([estimate.stamp for estimate in replay.estimates]) <= 0)
    assert len(replay.estimates) - jump > 150
    assert replay.error(10) < 4


def test_one_sensors_backlog_is_late_and_no_jump_of_the_clock():
    robot = Robot()
    wheels = [
        (*e[:2], ns(14) if ns(10) < e[2] < ns(14) else e[2]) for e in robot.stream("wheels", 0, 20)
    ]
    replay = Replay(localizer("imu", "wheels"), wheels + robot.stream("imu", 0, 20))
    assert "reset" not in replay.notices
    assert replay.status["wheels"].values["dropped: stamp out of step"] == 9


def test_a_forward_step_of_the_clock_is_announced_and_not_driven_through():
    times = [t + 60 * (t > 5) for t in np.arange(0, 10, 0.1)]
    events = [("wheels", messages.twist(ns(t), "", 1.0, 0.0), ns(t)) for t in times]
    replay = Replay(localizer("wheels"), events)
    assert "the clock stepped forward" in replay.status["estimator"].message
    assert replay.estimates[-1].pose[0] < 20


def test_a_stamp_that_stops_is_named():
    events = restamped(Robot().stream("imu", 0, 4), lambda receipt: min(receipt, ns(1)))
    assert "does not advance" in Replay(localizer("imu"), events).status["imu"].message


def test_a_pause_is_survived():
    events = Robot().stream("gnss", 0, 30)
    paused = [(topic, fix, at + 600 * 10**9 * (at > ns(15))) for topic, fix, at in events]
    ends = [Replay(localizer("gnss"), each).estimates[-1] for each in (events, paused)]
    assert np.array_equal(ends[0].pose, ends[1].pose)


def test_a_gap_in_a_bag_that_is_played_fast_costs_two_messages_at_most():
    robot = Robot()
    events = robot.stream("gnss", 0, 20) + robot.stream("gnss", 60, 80)
    fast = [(topic, fix, START + 1000 * k) for k, (topic, fix, _) in enumerate(events)]
    replay = Replay(localizer("gnss"), fast)
    assert replay.status["gnss"].values["dropped: stamp out of step"] == 2
    assert replay.error(70) < 4


def test_equal_stamps_give_the_same_increasing_output_twice():
    names = ("gnss", "wheels", "tdoa")
    runs = [Replay(localizer(*names), Robot().streams(names, 0, 8)).estimates for _ in range(2)]
    assert np.array_equal(*([e.pose for e in estimates] for estimates in runs))
    assert_increasing(runs[0])


def test_max_rate_limits_the_poses():
    replay = Replay(localizer("imu", max_rate=5.0), Robot().stream("imu", 0, 10))
    assert len(replay.estimates) == pytest.approx(50, abs=1)
