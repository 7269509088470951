"""A site whose own map is turned and shifted on the Earth."""

import math

import numpy as np
import pytest
from scenario import DATUM, Replay, Robot, Route, localizer, ns, ramp

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.models.geodesy import LocalFrame, to_ecef

YAW = math.radians(130)


def site():
    robot = Robot()
    robot.frame = LocalFrame(DATUM, YAW)
    return robot


def on_earth():
    """The same drive, in a map that is east-north-up."""
    origin = complex(10, 10) * np.exp(1j * YAW)
    return Robot(heading=YAW, origin=(origin.real, origin.imag))


def test_a_turned_frame_has_its_x_axis_at_the_yaw():
    frame, place = LocalFrame(DATUM, YAW), LocalFrame(DATUM).to_geodetic(-100, 100, 5)
    expected = (-100 + 100j) * np.exp(-1j * YAW)
    point = frame.from_geodetic(*place)
    assert point == pytest.approx((expected.real, expected.imag, 5), abs=1e-6)
    assert frame.from_ecef(to_ecef(*place)) == pytest.approx(point, abs=1e-6)
    assert frame.to_geodetic(*point) == pytest.approx(place, abs=1e-8)


@pytest.mark.parametrize("name", ["compass", "velocity", "imu", "satellites"])
def test_every_sensor_of_the_earth_follows_datum_yaw(name):
    earth, changes = on_earth(), {"imu__use_orientation": True} if name == "imu" else {}
    options = {"imu": {"orientation": True}, "satellites": {"doppler": True}}.get(name, {})
    events = earth.stream("rtk", 0, 20) + earth.stream(name, 0, 20, **options)
    replay = Replay(localizer("rtk", name, datum_yaw=YAW, **changes), events)
    assert replay.error(8) < 0.25 and not replay.complaints(name, 3)
    assert name in ("velocity", "satellites") or replay.yaw_error(8) < 0.3


def test_a_fixs_covariance_follows_datum_yaw():
    located = localizer("rtk", datum_yaw=math.pi / 2, screen=False, rtk__correlation_time=0.0)
    for t in range(5):
        located.feed("rtk", messages.fix(ns(t), "base_link", DATUM, [9.0, 0.01, 1.0]), ns(t))
    along_x, along_y = located.estimate.pose_covariance.diagonal()[:2]
    assert along_x < 0.1 < 3 < along_y  # the map's y is west


@pytest.mark.parametrize("own", ["uwb", "position"])
@pytest.mark.parametrize("given_yaw", [None, YAW])
def test_the_datum_is_learnt_in_the_hall_and_holds_in_the_yard(own, given_yaw):
    robot = site()

    def fix(t):
        return robot.rtk(t, (300, 0, 0) if t % 7 < 0.5 else (0, 0, 0))

    events = robot.stream(own, 0, 60) + robot.stream("rtk", 0, 90, fix)
    events += robot.stream("wheels", 0, 90) + on_earth().stream("compass", 0, 90)
    located = localizer(own, "rtk", "wheels", "compass", datum=None, datum_yaw=given_yaw)
    replay = Replay(located, events)
    assert replay.error(10) < 0.6 and "reset" not in replay.notices
    assert "not used until the map is tied" in replay.statuses("rtk", 2, 3)[0].message
    assert "tied to the Earth; to keep that" in replay.notices
    assert located.datum_yaw == pytest.approx(YAW, abs=0.02)
    assert np.linalg.norm(robot.frame.from_geodetic(*located.datum)) < 0.5
    assert not any(replay.complaints(name, 70) for name in ("rtk", "compass"))
    for t, statuses in replay.history[10:-1]:
        assert replay.error(t - 0.1, t + 0.01) < statuses["estimator"].values["protection_level"]


def test_the_error_of_a_learnt_tie_counts_far_from_the_hall_and_after_a_restart():
    turns = ramp((40, 0.2), (41, 0))
    robot, names = Route(turns=turns, duration=165.0), ("uwb", "rtk", "wheels")
    robot.frame = LocalFrame(DATUM, YAW)
    events = robot.stream("uwb", 0, 42) + robot.streams(names[1:], 0, 160)
    replay = Replay(located := localizer(*names, datum=None), events, robot)
    assert located.protection_level > max(replay.error(159), 1.0)
    assert "where the map was tied" in located.trust(ns(160)).reason
    (woken := localizer(*names, datum=None)).wake(located.state())
    Replay(woken, robot.streams(names[1:], 160, 164))
    assert woken.protection_level == pytest.approx(located.protection_level, rel=0.2)


def test_a_robot_that_stands_learns_no_yaw_and_fixes_do_not_move_it():
    robot = Robot(pace=0.0)
    robot.frame = LocalFrame(DATUM, YAW)
    events = robot.stream("position", 0, 50) + robot.stream("gnss", 0, 50)
    replay = Replay(localizer("position", "gnss", datum=None), events, robot)
    assert replay.localizer.datum is None and replay.error(5) < 1.2
