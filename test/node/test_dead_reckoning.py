"""The pose in odom, without ROS."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.node.dead_reckoning import DeadReckoning, LocalOdometry
from robust_filter_ros.node.rotations import as_mount, as_pose, between, flattened
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.parameters.config import make_config

SECOND = 10**9


def estimate(seconds, speed=1.0, yaw_rate=0.0, place=(0, 0, 0), angles=(0, 0, 0)):
    pose = np.array([*place, *Rotation.from_euler("xyz", angles).as_quat()])
    twist = np.array([speed, 0, 0, 0, 0, yaw_rate], float)
    return Estimate(round(seconds * SECOND), pose, 0.01 * np.eye(6), twist, 1e-3 * np.eye(6))


def poses(estimates, flat=True):
    path = DeadReckoning(estimates[0], flat)
    return [path.follow(each) or path.at(each.stamp) for each in estimates]


def angles_of(pose):
    return Rotation.from_quat(pose[3:]).as_euler("xyz")


@pytest.mark.parametrize("rate", [1, 200])
def test_a_steady_turn_is_a_circle_wherever_the_estimate_is(rate):
    rng, times = np.random.default_rng(0), np.arange(5 * rate + 1) / rate
    track = poses([estimate(t, 2, 0.5, rng.normal(0, 50, 3), rng.normal(0, 1, 3)) for t in times])
    expected = [4 * math.sin(2.5), 4 - 4 * math.cos(2.5), 0, 0, 0, math.sin(1.25), math.cos(1.25)]
    np.testing.assert_allclose(track[-1].pose, expected, atol=1e-9)
    assert not any(each.pose[2:5].any() for each in track)


def test_on_a_slope_it_climbs_with_the_tilt_but_not_the_heading_of_the_estimate():
    track = poses([estimate(t, angles=(0.1, -0.2, 2 + t)) for t in np.arange(101) / 10], flat=False)
    np.testing.assert_allclose(angles_of(track[-1].pose), [0.1, -0.2, 0], atol=0.011)
    assert track[-1].pose[2] == pytest.approx(10 * math.sin(0.2))


def test_a_jump_of_the_tilt_is_followed_gently():
    tilted = [estimate(t, angles=(0.5 * (t > 1), 0, 0)) for t in np.arange(500) / 50]
    rolls = [angles_of(each.pose)[0] for each in poses(tilted, flat=False)]
    assert np.diff(rolls).max() < 0.011 and rolls[-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("flat", [True, False])
def test_the_covariance_grows_and_can_be_inverted(flat):
    track = poses([estimate(t) for t in np.arange(300) / 10], flat)
    variances = np.array([each.pose_covariance.diagonal() for each in track])
    assert (np.diff(variances[:, [0, 1, 5]], axis=0) > 0).all()
    assert variances[-1, 1] > 10 * variances[-1, 0]  # a wrong heading tells sideways
    assert all(np.linalg.eigvalsh(each.pose_covariance).min() > 0 for each in track)


def test_a_late_stop_is_made_up_for_without_a_jump():
    path, xs = DeadReckoning(estimate(0), True), []
    for t in np.arange(1, 500) / 50:
        if t > 0.5:
            path.follow(estimate(t - 0.5, speed=float(t - 0.5 < 2.01)))
        xs.append(path.at(round(t * SECOND)).pose[0])
    assert np.abs(np.diff(xs)).max() < 0.0201
    assert xs[-1] == pytest.approx(2.01, abs=1e-3)


def test_it_stops_in_a_silence_and_keeps_its_place_when_the_clock_jumps():
    path = DeadReckoning(estimate(100), True)
    silent = path.at(110 * SECOND)
    assert silent.pose[0] == pytest.approx(2) and not silent.twist.any()
    for start in (1.7e9, 5):
        before = path.at(silent.stamp).pose[0]
        path.follow(estimate(start))
        assert path.at(round(start * SECOND)).pose[0] == pytest.approx(before)
        silent = path.at(round((start + 0.5) * SECOND))
        assert silent.pose[0] == pytest.approx(before + 0.5)
        assert silent.pose_covariance.max() < 10


def test_rotations_agree_with_scipy():
    first, second = (estimate(0, place=(1, 2, 3), angles=(0.3, -0.4, yaw)) for yaw in (3.0, -3.0))
    mounts = as_mount(first.pose), as_mount(second.pose)
    np.testing.assert_allclose(mounts[0].rotation, Rotation.from_quat(first.pose[3:]).as_matrix())
    np.testing.assert_allclose(angles_of(as_pose(mounts[1])), [0.3, -0.4, -3])
    flat = as_pose(flattened(mounts[0]))
    np.testing.assert_allclose(flat, [1, 2, 0, 0, 0, math.sin(1.5), math.cos(1.5)], atol=1e-12)
    assert abs(angles_of(as_pose(between(*mounts, 0.5)))[2]) == pytest.approx(math.pi)


def simulated(duration, **changes):
    pytest.importorskip("rosbags")
    from robust_filter_ros.desk.recordings.simulator import simulate

    drive = simulate(seed=1, duration=duration, imu_rate=20, hall=(2, 2))
    config = make_config({**drive.parameters, "two_d_mode": True, **changes})
    main = Localizer(config)
    return drive, config, main, LocalOdometry(config, main)


def test_odom_starts_before_the_first_fix_and_passes_smoothly_over_resets_and_set_poses():
    drive, config, main, odom = simulated(40)
    start, fixes = drive.events[0].stamp, config.sensor["gnss"].topic
    actions = {
        15: lambda: main.set_pose([300, 0, 0, 0, 0, 1, 0], np.zeros((6, 6))),
        20: main.reset,
    }
    track = []
    for topic, message, stamp in drive.events:
        second = (stamp - start) // SECOND
        actions.pop(second, lambda: None)()
        if topic != fixes or 5 <= second < 20 or second >= 25:
            answer = main.feed(topic, message, stamp).estimate
            if moved := odom.feed(topic, message, stamp, answer):
                track.append((moved, *odom.at(moved).pose[:2]))
    stamps, places = np.array([row[0] for row in track]), np.array(track)[:, 1:]
    assert stamps[0] - start < SECOND / 5 and np.diff(stamps).max() < SECOND / 5
    steps, true_steps = (
        np.hypot(*np.diff(xy, axis=0).T) for xy in (places, drive.truth(stamps)[:, :2])
    )
    assert np.abs(steps - true_steps).max() < 0.12
    assert steps.sum() == pytest.approx(true_steps.sum(), rel=0.05)


def test_odom_gains_from_the_error_of_the_wheels_that_the_fixes_have_shown():
    messages = pytest.importorskip("robust_filter_ros.desk.recordings.messages")
    sensors = {"beacon": {"type": "position", "topic": "beacon", "sigma": 0.05}}
    sensors["wheels"] = {"type": "twist", "topic": "wheels", "speed_sigma": 0.02}
    config = make_config({"sensors": list(sensors), **sensors, "two_d_mode": True})
    main = Localizer(config)
    odom, places = LocalOdometry(config, main), []
    for step in range(600):
        stamp = SECOND + step * SECOND // 10
        events = [("wheels", messages.twist(stamp, "base_link", 1.04, 0.0))]
        if step < 400:
            events.append(("beacon", messages.point(stamp, "map", (0.1 * step, 0, 0))))
        for topic, message in events:
            odom.feed(topic, message, stamp, main.feed(topic, message, stamp).estimate)
        places.append([odom.at(stamp).pose[:2], main.estimate.pose[:2] if step > 300 else (0, 0)])
    in_odom, in_map = np.hypot(*np.subtract(places[-1], places[-201]).T)
    assert in_odom == pytest.approx(in_map, abs=0.05)
    assert abs(in_odom - 20) < 0.4  # the wheels alone are 0.8 m off
