"""Clocks that step in mid-drive: the computer's, or one sensor's. Data is simulated."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scenario import Replay, Robot, Route, localizer, ns, ramp, yaw_of

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.outputs import Level

STEPS = [-3600.0, -1.0, 1.0, 3600.0]
AT = 30.0


def driven(robot, names, step, stepping=None, computer=False, **parameters):
    """Feeds 45 s in their true order. The clock of the sensors in `stepping` steps, and perhaps
    the computer's; or else all do. Returns the localiser, and each second's errors and statuses."""
    located, seen = localizer(*names, **parameters), []
    events = sorted(robot.streams(names, 0, 45), key=lambda event: event[2])
    for (name, message, sent), following in pairwise(events):
        shift = round(step * 1e9) * (sent > ns(AT))
        stamp = messages.stamp_of(message) + shift * (name in (stepping or names))
        message.header = messages.header(stamp, message.header.frame_id)
        located.feed(name, message, receipt := sent + shift * (computer or not stepping))
        if following[2] // 10**9 != sent // 10**9 and (pose := located.estimate):
            t = 1e-9 * (sent - ns(0))
            error = abs(complex(*pose.pose[:2]) - robot.path(t))
            turn = abs(math.remainder(yaw_of(pose) - robot.yaw(t), math.tau))
            seen.append((t, error, turn, {s.name: s for s in located.health(receipt)}))
    return located, seen


def assert_recovered(seen, within, after=5):
    for t, error, turn, statuses in seen:
        if t > AT + after:
            assert statuses["estimator"].values["trusted"], (t, statuses["estimator"].message)
            assert error < within and turn < 0.3
        if t > AT:
            assert all(s.values.get("fault_probability", 0) < 0.9 for s in statuses.values()), t


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("names", "within"),
    [(("rtk", "wheels", "imu"), 0.2), (("gnss", "wheels", "imu"), 3), (("uwb", "wheels"), 0.4)],
    ids=["rtk", "coarse", "uwb"],
)
def test_a_step_of_the_computers_clock_costs_5_s_at_most_and_blames_no_sensor(names, within, step):
    located, seen = driven(Robot(), names, step)
    assert_recovered(seen, within)
    assert all(
        s.level == Level.OK for t, *_, at in seen for n, s in at.items() if t > AT and n in names
    )
    assert located.estimate.stamp == pytest.approx(ns(45 + step), abs=5e8)


@pytest.mark.parametrize("step", STEPS)
def test_a_parked_robot_keeps_its_heading_through_a_step(step):
    robot = Route(speeds=ramp((20, 1), (22, 0)), heading=2.0)
    assert_recovered(driven(robot, ("gnss", "wheels", "imu"), step)[1], 3)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("name", ["rtk", "wheels", "imu"])
def test_a_step_of_one_sensors_clock_is_taken_out(name, step):
    located, seen = driven(Robot(), ("rtk", "wheels", "imu"), step, [name])
    assert_recovered(seen, 0.2)
    assert all(status.level == Level.OK for status in seen[-1][3].values())
    assert located.estimate.stamp == pytest.approx(ns(45), abs=5e8)


@pytest.mark.parametrize("step", STEPS)
def test_a_receiver_may_keep_its_own_clock_when_the_computers_steps(step):
    names = ("rtk", "wheels", "imu")
    assert_recovered(driven(Robot(), names, step, names[1:], computer=True)[1], 0.2, after=10)


@pytest.mark.parametrize("step", [*STEPS, -10.0])
def test_the_clock_of_a_board_that_stamps_every_sensor_may_step(step):
    names = ("rtk", "wheels", "imu")
    assert_recovered(driven(Robot(), names, step, names)[1], 0.2)


def test_a_real_silence_of_every_sensor_is_not_taken_for_a_step():
    robot, names = Robot(), ("rtk", "wheels", "imu")
    events = robot.streams(names, 0, 20) + robot.streams(names, 28, 45)
    replay = Replay(localizer(*names), events)
    assert replay.error(30) < 0.2 and replay.yaw_error(35) < 0.1 and replay.blame("rtk") < 0.9


def test_a_bag_that_loops_to_before_the_nodes_start_begins_again():
    robot, names = Robot(), ("rtk", "wheels")
    again = [(n, m, receipt + 50 * 10**9) for n, m, receipt in robot.streams(names, 0, 15)]
    replay = Replay(localizer(*names), robot.streams(names, 20, 50) + again)
    assert "began at a wrong place or time" in replay.notices and replay.error(5, 15) < 0.2


def test_the_smoother_goes_through_a_step_back():
    located, _ = driven(Robot(), ("rtk", "wheels"), -10.0, record=True)
    poses = [output.estimate for output in located.smooth()]
    (jump,) = np.flatnonzero(np.diff([pose.stamp for pose in poses]) < 0)
    for pose in poses[jump + 1 :]:
        assert abs(complex(*pose.pose[:2]) - Robot().path(1e-9 * (pose.stamp - ns(-10)))) < 0.3
