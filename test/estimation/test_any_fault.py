"""Faults that the model has no name for, and faults of the mathematics. Data is simulated."""

import copy
import math

import numpy as np
import pytest
from scenario import DATUM, Replay, Robot, Route, delayed, facing, localizer, ns, ramp

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.node.closed_loop.world import FIX, SPEED, TURN, World
from robust_filter_ros.outputs import Level

WINDING = {"speeds": lambda t: 1.0, "turns": lambda t: 0.3 * math.sin(0.3 * t)}
AIDS = [("wheels",), ("wheels", "imu")]


def assert_protected(replay, robot, start):
    for t, statuses in replay.history:
        if t > start and (poses := list(replay.between(t - 0.01, t + 0.01))):
            error = np.hypot(*(poses[-1][1].pose[:2] - robot.place(t)[:2]))
            assert error < statuses["estimator"].values["protection_level"], t


@pytest.mark.parametrize("aids", AIDS, ids="+".join)
def test_a_robot_that_is_blocked_with_its_wheels_turning_stays_with_its_fixes(aids):
    robot = Route(speeds=ramp((30, 0.5), (32, 0)), heading=1.0, duration=125.0)
    events = robot.stream("wheels", 0, 120, lambda t: robot.wheels(t, slip=0.5 - robot.speed(t)))
    events += robot.streams(("gnss", *aids[1:]), 0, 120)
    replay = Replay(localizer("gnss", *aids), events, robot)
    assert replay.error(60) < 6  # the wheels end 45 m off
    assert not replay.complaints("gnss", 60)
    assert replay.complaints("wheels", 60) + replay.complaints("estimator", 60)


@pytest.mark.parametrize("aids", AIDS, ids="+".join)
def test_a_robot_that_a_current_takes_sideways_stays_with_its_fixes(aids):
    robot = Route(**WINDING)

    def carried(t):
        return np.array([0.0, 0.4 * max(t - 20, 0), 0.0])

    events = robot.stream("gnss", 0, 80, lambda t: robot.gnss(t, carried(t)))
    replay = Replay(localizer("gnss", *aids), events + robot.streams(aids, 0, 80), robot)
    t, estimate = list(replay.between(75, 80))[-1]
    assert np.hypot(*(estimate.pose[:3] - robot.place(t) - carried(t))[:2]) < 5  # of 24 m
    assert replay.status["gnss"].level == Level.OK


@pytest.mark.parametrize("aids", AIDS, ids="+".join)
@pytest.mark.parametrize("wrong", [1.6, math.pi])
def test_an_initial_pose_that_faces_the_wrong_way_is_mended(aids, wrong):
    robot = Route(heading=0.5, **WINDING)
    located = localizer("gnss", *aids, initial_pose=[*map(float, robot.place(0)[:2]), 0.5 + wrong])
    replay = Replay(located, robot.streams(("gnss", *aids), 0, 50), robot)
    assert replay.error(0) < 10
    assert replay.error(25) < 3 and replay.yaw_error(25) < 0.3


def test_a_smooth_spin_of_the_wheels_costs_an_imu_no_more_than_its_own_length():
    """The gyro's drift alone costs about 14 m, and varies with the seed."""

    def error(seed, slip):
        robot = Route(seed, **WINDING, duration=125.0)
        spin = ramp((20, 0), (23, slip), (25, slip), (28, 0))
        events = robot.stream("wheels", 0, 120, lambda t: robot.wheels(t, slip=spin(t)))
        start = [*map(float, robot.place(0)[:2]), float(robot.yaw(0))]
        located = localizer("wheels", "imu", initial_pose=start)
        return Replay(located, events + robot.stream("imu", 0, 120), robot).error(0)

    assert np.mean([error(seed, 1.0) - error(seed, 0.0) for seed in range(4)]) < 5


def test_the_smoother_gives_sound_variances_when_wheels_have_only_a_speed():
    robot = Route(**WINDING)
    located = localizer("gnss", "wheels", record=True, wheels__use_yaw_rate=False)
    filtered = Replay(located, robot.streams(("gnss", "wheels"), 0, 30), robot)
    smoothed = copy.copy(filtered)
    smoothed.estimates = [out.estimate for out in located.smooth() if out.estimate]
    for estimate in smoothed.estimates:
        assert estimate.pose_covariance.diagonal().min() > 0
        assert estimate.twist_covariance.diagonal().min() > 0
    assert smoothed.rmse(2) < filtered.rmse(2)


@pytest.mark.parametrize("seed", range(4))
def test_steady_driving_leaves_a_latency_unknown(seed):
    robot = Route(seed, speeds=lambda t: 2.0)
    replay = Replay(localizer("rtk", "wheels"), robot.streams(("rtk", "wheels"), 0, 60), robot)
    assert abs(replay.learnt("rtk", "latency")) < 2 * replay.learnt("rtk", "latency_sigma")
    assert replay.learnt("rtk", "latency_sigma") > 0.03


def test_a_glitch_of_the_wheels_teaches_no_latency_that_the_protection_level_misses():
    robot = Robot()

    def wheels(t):
        return robot.wheels(t, slip=2 * math.sin(3 * t) * (10 < t < 16))

    events = robot.stream("wheels", 0, 50, wheels) + robot.stream("rtk", 0, 50)
    replay = Replay(localizer("rtk", "wheels"), events, robot)
    assert abs(replay.learnt("rtk", "latency")) < 3.5 * replay.learnt("rtk", "latency_sigma")
    assert_protected(replay, robot, 20)


@pytest.mark.parametrize("parked", [0, 60])
@pytest.mark.parametrize("degrees", [20, 45, 90, -90, -130, 180])
def test_an_orientation_that_is_turned_cannot_outvote_fixes_and_wheels(degrees, parked):
    way = {
        "speeds": ramp((parked - 1, 0), (parked, 1)),
        "turns": lambda t: WINDING["turns"](max(t - parked, 0)),
        "duration": parked + 60,
    }
    robot, felt, end = Route(**way), Route(heading=math.radians(degrees), **way), parked + 55

    def imu(t):
        message = robot.imu(t, orientation=True)
        message.orientation = felt.imu(t, orientation=True).orientation
        return message

    events = robot.stream("imu", 0, end, imu) + robot.streams(("gnss", "wheels"), 0, end)
    replay = Replay(localizer("gnss", "imu", "wheels", imu__use_orientation=True), events, robot)
    assert replay.error(parked + 35) < 3 and replay.yaw_error(parked + 35) < 0.3
    assert replay.error(0) < 12
    assert "heading contradicts" in replay.status["imu"].message
    assert replay.status["gnss"].level == Level.OK


def test_with_no_position_a_gyro_steers_a_robot_whose_wheels_skid():
    robot = Route(speeds=lambda t: 1.0, turns=lambda t: 0.4 * math.sin(0.6 * t))
    events = robot.stream("wheels", 0, 40, turn_gain=4.0) + robot.stream("imu", 0, 40)
    replay = Replay(localizer("wheels", "imu"), events, robot)
    assert replay.yaw_error(0) < 0.2
    assert "left out" not in replay.complaints("imu")


def test_ranges_that_come_fast_are_worth_little_more_than_slower_ones():
    def variance(rate):
        robot, stamps = Route(speeds=lambda t: 0.0), np.arange(0, 5, 1 / rate)
        events = [("uwb", message, ns(t)) for t in stamps for message in robot.uwb(t)]
        replay = Replay(localizer("uwb", uwb__epoch=0.01), events, robot)
        return replay.estimates[-1].pose_covariance[0, 0]

    assert variance(25) > 0.85 * variance(10)  # it would be about 0.6 times


def test_a_barometers_noise_is_learnt():
    robot = Route()
    events = robot.stream("barometer", 0, 60) + robot.stream("rtk", 0, 60)
    replay = Replay(localizer("rtk", "barometer", barometer__sigma=0.1), events, robot)
    assert replay.learnt("barometer", "noise") == pytest.approx(2, rel=0.3)


def test_a_receivers_own_velocity_does_not_move_the_time_of_its_fixes():
    """The velocity is 0.2 s early, which cannot be told from fixes that are late."""
    robot = Route(speeds=lambda t: 8 + 3 * math.sin(0.5 * t), turns=WINDING["turns"])
    events = delayed(robot.stream("velocity", 0.5, 60), -0.2) + robot.stream("rtk", 0, 60)
    replay = Replay(localizer("rtk", "velocity", platform="car"), events, robot)
    assert replay.learnt("rtk", "latency") > 0.04
    assert replay.rmse(30) < 0.2  # to move on by that latency would cost 0.3 m or more


@pytest.mark.parametrize("seed", range(3))
def test_a_robot_that_is_blocked_soon_after_its_start_is_not_turned_round(seed):
    robot = Route(seed, speeds=ramp((5, 1), (5.1, 0)), heading=1.0)
    events = robot.stream("wheels", 0, 20, lambda t: robot.wheels(t, slip=1 - robot.speed(t)))
    replay = Replay(localizer("rtk", "wheels"), events + robot.stream("rtk", 0, 20), robot)
    assert replay.error(8) < 0.5 and replay.yaw_error(8) < 0.8


def blocked_drive(seed):
    """The largest error of the closed loop's robot, which is blocked while it weaves along."""
    world, frame, errors = World("blocked", seed), LocalFrame(DATUM), []
    sigmas = {"wheels__speed_sigma": SPEED, "wheels__yaw_rate_sigma": TURN}
    located = localizer("rtk", "wheels", "imu", imu__use_orientation=True, **sigmas)
    for tick in range(1100):
        t, stamp = 0.02 * tick, ns(0.02 * tick)
        world.move((1.0, 0.3 * math.sin(t)) if t > 8 + 0.13 * seed else (0.0, 0.0), 0.02)
        force, rate, yaw = world.imu()
        located.feed("imu", messages.imu(stamp, "base_link", force, rate, facing(yaw)), stamp)
        if tick % 2 == 0:
            located.feed("wheels", messages.twist(stamp, "base_link", *world.wheels()), stamp)
        if tick % 10 == 0:
            fix = messages.fix(stamp, "base_link", frame.to_geodetic(*world.fix()), [FIX**2] * 3)
            located.feed("rtk", fix, stamp)
            errors += [abs(complex(*located.estimate.pose[:2]) - world.place)] if t > 8 else []
    return max(errors)


def test_a_robot_that_runs_into_something_and_comes_free_stays_with_rtk():
    """The IMU feels both jolts, and in between the wheels misread both speed and turning."""
    errors = [blocked_drive(seed) for seed in range(10)]
    assert max(errors) < 2 and np.median(errors) < 0.5  # the wheels end 8 m off
