"""Headings, velocities, barometers, differenced poses and Doppler. Data is simulated."""

import math

import numpy as np
import pytest
from scenario import DATUM, Replay, Robot, Route, facing, localizer, ns, ramp
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.outputs import Level


def parked():
    return Route(speeds=lambda t: 0.0, heading=2.2, duration=10)


def quaternion(t, yaw):
    turn = messages.new("geometry_msgs/Quaternion", *facing(yaw))
    return messages.new("geometry_msgs/QuaternionStamped", messages.header(ns(t), ""), turn)


def test_an_imu_message_with_only_an_orientation_gives_a_parked_robot_its_heading():
    robot, names = parked(), ("compass", "rtk", "imu")
    replay = Replay(localizer(*names), robot.streams(names, 0, 6), robot)
    assert replay.yaw_error(3) < 0.04
    assert replay.estimates[-1].pose_covariance[5, 5] < 0.05**2


def test_such_a_message_set_up_as_an_imu_suggests_the_right_type():
    events = [("imu", Robot().compass(t), ns(t)) for t in range(3)]
    assert "'heading'" in Replay(localizer("imu"), events).status["imu"].message


@pytest.mark.parametrize(
    ("options", "reading"),
    [
        ({}, 2.2),
        ({"compass__convention": "ned"}, math.pi / 2 - 2.2),
        ({"compass__convention": "nwu"}, 2.2 - math.pi / 2),
        ({"compass__rotation": (0, 0, math.pi / 2)}, 2.2 + math.pi / 2),  # antennas abreast
    ],
)
def test_a_stamped_quaternion_is_read_in_each_convention(options, reading):
    robot = parked()
    events = robot.stream("compass", 0, 5, lambda t: quaternion(t, reading))
    replay = Replay(
        localizer("compass", "rtk", **options), events + robot.stream("rtk", 0, 5), robot
    )
    assert replay.yaw_error(3) < 0.02


def test_a_compass_beside_iron_is_named_and_not_followed():
    robot, others = Robot(), ("rtk", "wheels")
    events = robot.stream("compass", 0, 22, lambda t: robot.compass(t, 0.8 * (10 <= t < 16)))
    replay = Replay(localizer("compass", *others), events + robot.streams(others, 0, 22))
    assert replay.yaw_error(3) < 0.1
    assert "heading contradicts" in replay.complaints("compass", 11, 16)
    assert not any(replay.complaints(name) for name in others)
    assert replay.status["compass"].values["fault_probability"] < 0.2


def as_vector(message):
    return messages.new("geometry_msgs/Vector3Stamped", message.header, message.twist.linear)


def with_covariance(message):
    twist = messages.new(
        "geometry_msgs/TwistWithCovariance", message.twist, 0.05**2 * np.eye(6).ravel()
    )
    return messages.new("geometry_msgs/TwistWithCovarianceStamped", message.header, twist)


@pytest.mark.parametrize("shape", [lambda message: message, as_vector, with_covariance])
def test_velocity_over_ground_carries_the_position_round_a_bend(shape):
    robot = Robot()
    events = robot.stream("velocity", 0, 25, lambda t: shape(robot.velocity(t)))
    replay = Replay(localizer("velocity", "rtk"), events + robot.stream("rtk", 0, 5))
    assert replay.error(5) < 1  # after 17 m


@pytest.mark.parametrize("degrees", [45, 90, 180])
def test_velocity_over_ground_set_up_as_wheels_is_survived_and_named(degrees):
    robot = Route(speeds=lambda t: 2.0, turns=ramp((8, 0), (9, 0.1)), heading=math.radians(degrees))
    events = robot.stream("wheels", 0, 30, robot.velocity) + robot.stream("gnss", 0, 30)
    replay = Replay(localizer("gnss", "wheels"), events, robot)
    assert replay.rmse(15) < 1.5  # that of the fixes
    assert replay.status["wheels"].level == Level.WARN
    assert "set wheels.type to 'velocity'" in replay.status["wheels"].message
    assert not replay.complaints("gnss", 20)


def test_a_barometer_follows_a_climb_that_the_fixes_cannot_see():
    robot = Route(heights=ramp((8, 0), (18, 10)))
    events = robot.stream("rtk", 0, 25) + robot.stream("barometer", 0, 25)
    for topic, message, receipt in events:
        if topic == "rtk" and receipt > ns(6):
            message.position_covariance[8] = 100.0**2
            message.altitude = DATUM[2]
    replay = Replay(localizer("rtk", "barometer", platform="aerial"), events, robot)
    assert replay.height_error(3) < 1


def test_a_step_in_the_air_pressure_does_not_lift_the_robot():
    robot = Robot()
    events = robot.stream("barometer", 0, 35, lambda t: robot.barometer(t, 8 * (t >= 10)))
    replay = Replay(localizer("position", "barometer"), events + robot.stream("position", 0, 35))
    assert replay.height_error(3) < 1.2  # of 8 m; the positions themselves stray by 0.9
    assert replay.channels("barometer", 10, 10.5)[0].outlier > 0.9
    assert not replay.complaints("position")
    assert replay.status["barometer"].level == Level.OK


def as_pose(message):
    return messages.new("geometry_msgs/PoseStamped", message.header, message.pose.pose)


@pytest.mark.parametrize("shape", [lambda message: message, as_pose])
@pytest.mark.parametrize("restart", [0.0, 15.0])
def test_differenced_poses_bridge_an_outage_even_if_their_frame_restarts(shape, restart):
    robot = Robot(heading=2.0)
    events = robot.stream("lidar", 0, 25, lambda t: shape(robot.lidar(t, restart * (t >= restart))))
    replay = Replay(localizer("lidar", "rtk"), events + robot.stream("rtk", 0, 10), robot)
    assert replay.error(10) < 0.8  # after 12 m and a hairpin
    assert ("started again" in replay.reasons("lidar")) == bool(restart)


@pytest.mark.parametrize("asked", [True, False])
def test_a_poses_orientation_is_used_only_when_asked(asked):
    robot = parked()
    events = robot.stream(
        "position", 0, 6, lambda t: messages.pose(ns(t), "map", robot.place(t), facing(2.2))
    )
    replay = Replay(localizer("position", position__use_orientation=asked), events, robot)
    assert (replay.yaw_error(3) < 0.05) == asked
    assert (replay.estimates[-1].pose_covariance[5, 5] < 0.01) == asked


def test_doppler_sharpens_the_speed_and_the_position():
    def replayed(doppler):
        events = Robot().stream("satellites", 0, 30, doppler=doppler)
        replay = Replay(localizer("satellites"), events)
        speeds = [np.linalg.norm(e.twist[:2]) - Robot().speed(t) for t, e in replay.between(5, 30)]
        return replay.rmse(5), np.sqrt(np.mean(np.square(speeds)))

    (plain_position, _), (position, speed) = replayed(False), replayed(True)
    assert speed < 0.08
    assert position < 0.7 * plain_position


def test_a_satellite_with_a_bad_rate_still_gives_its_range():
    robot = Robot()
    events = robot.stream("satellites", 0, 8, doppler=True)
    for _, message, _ in events:
        message.data = message.data.copy()
        rates = [field.name for field in message.fields].index("rate")
        message.data.view(float).reshape(9, -1)[:2, rates] = math.nan, math.inf
    replay = Replay(localizer("satellites"), events)
    fused = {channel.name for channel in replay.channels("satellites", 5) if not channel.skipped}
    assert {"0:0", "1:0", "0:1 rate"} <= fused
    assert not {"0:0 rate", "1:0 rate"} & fused
    assert replay.error(5) < 3


def test_two_d_mode_publishes_no_height_or_tilt_but_allows_for_a_leaning_mast():
    robot, lean = Route(heights=lambda t: 40.0, heading=math.pi / 2), 0.15
    antenna = Rotation.from_euler("xz", [lean, robot.heading]).apply([0, 0, 2])
    events = robot.stream("imu", 0, 15, mount=(lean, 0, 0))
    events += robot.stream("rtk", 0, 15, error=antenna)
    flat = localizer("imu", "rtk", two_d_mode=True, rtk__offset=(0, 0, 2))
    replay = Replay(flat, events, robot)
    assert not np.any([estimate.pose[2:5] for estimate in replay.estimates])
    assert not np.any([estimate.twist[2:5] for estimate in replay.estimates])
    assert replay.error(8) < 0.15  # the mast leans by 0.3 m
    assert "datum" not in replay.notices


@pytest.mark.parametrize("height", [3.0, -480.0])
def test_a_datum_far_from_the_fixes_altitude_is_warned_of(height):
    replay = Replay(localizer("rtk"), Robot().stream("rtk", 0, 3, error=(0, 0, height)))
    advice = "set the datum's altitude to about 20, or two_d_mode"
    assert replay.notices.count(advice) == (height < 0)
    assert (advice in replay.status["rtk"].message) == (height < 0)


@pytest.mark.parametrize(
    ("name", "path", "values", "reason"),
    [
        ("compass", "orientation.z orientation.w", [0, math.nan, math.inf], "no orientation"),
        ("velocity", "twist.linear.y", [math.nan, -math.inf, 1e9], "not finite"),
        ("barometer", "fluid_pressure", [math.nan, math.inf, 0, -1, 1.01325], "pascals"),
        ("lidar", "pose.pose.position.x", [math.nan, math.inf], "not finite"),
        (
            "lidar",
            "pose.pose.orientation.z pose.pose.orientation.w",
            [0, math.nan, math.inf],
            "quaternion",
        ),
    ],
)
def test_a_bad_value_is_skipped_with_a_reason_and_changes_nothing(name, path, values, reason):
    robot = Robot()
    good, bad = robot.streams((name, "rtk"), 0, 5), []
    for k, value in enumerate(values):
        t = 3.03 + 0.25 * k
        bad.append((name, message := getattr(robot, name)(t), ns(t)))
        for *parents, field in (each.split(".") for each in path.split()):
            owner = message
            for parent in parents:
                owner = getattr(owner, parent)
            setattr(owner, field, float(value))
    clean, spoilt = (Replay(localizer(name, "rtk"), events) for events in (good, good + bad))
    assert sum(reason in str(channel.skipped) for channel in spoilt.channels(name)) == len(values)
    assert reason in spoilt.status[name].message
    assert np.array_equal(spoilt.estimates[-1].pose, clean.estimates[-1].pose)


def test_a_heading_that_the_receiver_marks_as_unknown_is_skipped():
    robot = parked()
    events = robot.streams(("compass", "rtk"), 0, 4)
    for topic, message, _ in events:
        if topic == "compass":
            message.orientation_covariance[8] = 1000.0
    replay = Replay(localizer("compass", "rtk"), events)
    assert "marked as unknown" in replay.reasons("compass")
    assert replay.estimates[-1].pose_covariance[5, 5] > 1


@pytest.mark.parametrize("value", [0.0, math.nan, math.inf])
def test_a_pose_with_a_bad_orientation_still_gives_its_position(value):
    robot = Robot()
    events = robot.stream(
        "position", 0, 5, lambda t: messages.pose(ns(t), "map", robot.place(t), [value] * 4)
    )
    replay = Replay(localizer("position", position__use_orientation=True), events)
    assert replay.error(3) < 0.3
    assert "a message has none" in replay.status["position"].message
