"""What real IMUs, and the bases that carry them, do. Data is simulated."""

import math

import numpy as np
import pytest
from scenario import Replay, Robot, Route, localizer, ns, ramp

from robust_filter_ros.models.state import CLIMB

WINDING = {"speeds": lambda t: 1.0, "turns": lambda t: 0.4 * math.sin(0.4 * t)}


def test_a_frozen_imu_is_named_before_the_fixes_contradict_it():
    robot = Route(speeds=lambda t: 10.0)
    stuck = robot.imu(20)

    def imu(t):
        message = robot.imu(t)
        if t >= 20:
            message.linear_acceleration = stuck.linear_acceleration
            message.angular_velocity = stuck.angular_velocity
        return message

    events = robot.stream("imu", 0, 32, imu) + robot.stream("gnss", 0, 32)
    replay = Replay(localizer("imu", "gnss", platform="car"), events, robot)
    assert not replay.complaints("imu", 3, 20)
    assert "left out" in replay.complaints("imu", 20, 27)


@pytest.mark.parametrize("start", [20, 22, 24])
def test_a_gap_that_the_driver_interpolates_over_is_blamed_on_no_sensor(start):
    robot = Route(
        speeds=lambda t: 7.0, turns=ramp((start, 0), (start + 0.8, 0.2), (start + 1.6, 0))
    )
    ends = robot.imu(start), robot.imu(start + 1.6)

    def imu(t):
        message, share = robot.imu(t), (t - start) / 1.6
        for part in ("linear_acceleration", "angular_velocity") * int(0 < share < 1):
            for axis in "xyz":
                first, last = (getattr(getattr(end, part), axis) for end in ends)
                setattr(getattr(message, part), axis, first + share * (last - first))
        return message

    events = robot.stream("imu", 0, 45, imu) + robot.stream("position", 0, 45)
    replay = Replay(localizer("imu", "position", platform="car"), events, robot)
    assert replay.error(start + 5) < 2.2
    assert replay.blame("position", start) < 0.5


@pytest.mark.parametrize("step", [0.033, -0.033])
def test_a_small_step_of_the_gyro_is_found_by_wheels_that_are_coarser_than_it(step):
    robot = Route(**WINDING)
    events = robot.stream("imu", 0, 65, lambda t: robot.imu(t, bias=step * (t >= 45)))
    events += [("wheels", robot.wheels(t), ns(t)) for t in np.arange(0, 65, 0.1)]
    events += robot.stream("gnss", 0, 65)
    replay = Replay(localizer("imu", "gnss", "wheels", wheels__yaw_rate_sigma=0.05), events, robot)
    assert replay.learnt("imu", "gyro_bias_z") == pytest.approx(step, abs=0.01)


def test_a_smooth_stop_under_spinning_wheels_ends_the_trust_in_an_outage():
    robot = Route(speeds=ramp((35, 0.5), (36, 0)), turns=lambda t: 0.3 * (10 < t < 15))
    events = robot.stream("wheels", 0, 40, lambda t: robot.wheels(t, slip=0.5 - robot.speed(t)))
    events += robot.stream("rtk", 0, 33) + robot.stream("imu", 0, 40)
    located = localizer("rtk", "imu", "wheels", alert_limit=0.7, wheels__speed_sigma=0.1)
    replay = Replay(located, events, robot)
    trusted = np.array([status.values["trusted"] for status in replay.statuses("estimator", 20)])
    assert trusted[:10].all() and not trusted[-2:].any()


@pytest.mark.parametrize("seed", range(3))
def test_a_gyros_step_that_the_wheels_are_blamed_for_does_not_keep_the_heading_wrong(seed):
    robot = Route(seed, turns=lambda t: 0.2 * np.sin(0.3 * t), duration=125.0)
    events = robot.stream("imu", 0, 120, lambda t: robot.imu(t, bias=0.06 * (t > 30)))
    events += robot.streams(("rtk", "wheels"), 0, 120)
    replay = Replay(localizer("rtk", "wheels", "imu"), events, robot)
    assert replay.error(10) < 0.3 and replay.yaw_error(80) < 0.15


def test_a_drones_wrong_accelerometer_does_not_run_its_velocity_away():
    def clipped(t):
        message = robot.imu(t)
        message.linear_acceleration.z -= 5.0 * (t > 30)
        return message

    robot, sensors = Robot(), ("gnss", "barometer", "compass")
    events = robot.stream("imu", 0, 45, clipped) + robot.streams(sensors, 0, 45)
    replay = Replay(located := localizer("imu", *sensors, platform="aerial"), events)
    assert abs(located._now.belief.x[0, CLIMB]) < 10  # the IMU alone comes to 75 m/s
    assert replay.yaw_error(10) < 0.2 and not replay.complaints("compass")
