"""Faults that users of localisers have reported, and the laws that a sound estimator obeys.
Data is simulated."""

import math

import numpy as np
import pytest
from scenario import ANCHORS, Replay, Robot, Route, facing, localizer, ns, ramp, yaw_of

from robust_filter_ros.desk.recordings import messages

WINDING = {"speeds": lambda t: 1.0, "turns": lambda t: 0.4 * math.sin(0.4 * t)}


def protection_levels(replay, start, end=np.inf):
    return [
        status.values["protection_level"] for status in replay.statuses("estimator", start, end)
    ]


@pytest.mark.parametrize("hertz", [2, 20, 200])
def test_a_sound_compass_is_not_suspected_at_any_rate(hertz):
    robot = Route(**WINDING)

    def compass(t):
        turn = facing(robot.yaw(t) + robot.rng.normal(0, 0.03))
        header, quaternion = (
            messages.header(ns(t), ""),
            messages.new("geometry_msgs/Quaternion", *turn),
        )
        return messages.new("geometry_msgs/QuaternionStamped", header, quaternion)

    events = [("compass", compass(t), ns(t)) for t in np.arange(0, 25, 1 / hertz)]
    replay = Replay(
        localizer("rtk", "imu", "compass"), events + robot.streams(("rtk", "imu"), 0, 25), robot
    )
    assert replay.blame("compass", 3) < 0.1
    assert not replay.complaints("compass", 3)


def test_a_false_rtk_fix_is_named_and_dead_reckoning_is_kept():
    robot = Route(speeds=lambda t: 0.4, turns=WINDING["turns"])
    events = robot.stream(
        "rtk", 0, 60, lambda t: robot.rtk(t, (0.4 * (30 <= t < 50), -0.5 * (30 <= t < 50), 0))
    )
    replay = Replay(
        localizer("rtk", "wheels", "imu"), events + robot.streams(("wheels", "imu"), 0, 60), robot
    )
    assert replay.error(30, 50) < 0.3
    assert replay.error(52) < 0.15
    assert "jumped" in replay.complaints("rtk", 31, 50)
    assert not replay.complaints("wheels") + replay.complaints("imu")


@pytest.mark.parametrize("fault", ["gyro step", "accelerometer step", "frozen"])
def test_an_imu_that_goes_wrong_beside_a_lone_receiver_is_named(fault):
    robot = Route(speeds=lambda t: 1.5 + 0.5 * math.sin(0.6 * t), turns=WINDING["turns"])
    stuck = robot.imu(25)

    def imu(t):
        message = robot.imu(t, bias=0.15 * (fault == "gyro step" and t >= 25))
        message.linear_acceleration.x += 1.5 * (fault == "accelerometer step" and t >= 25)
        if fault == "frozen" and t >= 25:
            message.linear_acceleration = stuck.linear_acceleration
            message.angular_velocity = stuck.angular_velocity
        return message

    events = robot.stream("imu", 0, 60, imu) + robot.stream("position", 0, 60)
    replay = Replay(localizer("imu", "position"), events, robot)
    assert replay.rmse(25) < 0.7
    assert replay.complaints("imu", 25)
    assert not replay.complaints("position", 40)


def test_a_start_under_acceleration_is_as_good_as_one_from_rest():
    robot = Route(speeds=ramp((0, 3), (5, 16)), turns=ramp((8, 0), (9, 0.1)), heading=2.0)
    replay = Replay(
        localizer("rtk", "imu", platform="car"), robot.streams(("rtk", "imu"), 0, 20), robot
    )
    assert replay.error(5) < 0.2
    assert replay.yaw_error(10) < 0.05
    assert not replay.complaints("rtk", 5) + replay.complaints("imu", 5)


@pytest.mark.parametrize("residue", [0.0, 1e-13])
@pytest.mark.parametrize("aids", [(), ("imu",)], ids=["alone", "imu"])
def test_a_parked_robots_heading_holds(aids, residue):
    robot = Route(speeds=ramp((18, 1), (20, 0)), heading=1.0, duration=140.0)

    def wheels(t):
        return robot.wheels(t) if t < 20 else messages.twist(ns(t), "base_link", residue, residue)

    events = robot.stream("wheels", 0, 135, wheels) + robot.stream("gnss", 0, 135)
    if aids:
        events += robot.stream("imu", 0, 135, lambda t: robot.imu(t, bias=1e-4 * t))
    replay = Replay(localizer("gnss", "wheels", *aids), events, robot)
    assert np.ptp([yaw_of(estimate) for _, estimate in replay.between(25, 135)]) < math.radians(2)


def test_a_tag_that_polls_one_anchor_a_second_starts():
    robot, names = Route(speeds=ramp((10, 0), (12, 0.5)), turns=WINDING["turns"]), list(ANCHORS)
    events = [
        ("uwb", messages.anchor_range(ns(t), names[t % 5], robot.distances(t)[names[t % 5]]), ns(t))
        for t in range(50)
    ]
    replay = Replay(localizer("uwb", "wheels"), events + robot.stream("wheels", 0, 50), robot)
    assert replay.between(0, 10)
    assert replay.rmse(30) < 0.3


def test_an_anchor_that_reads_steadily_long_is_named_and_left_out():
    robot = Robot()
    events = robot.stream("uwb", 0, 40, lambda t: robot.uwb(t, {"B": 1.5 * (15 <= t < 30)}))
    replay = Replay(localizer("uwb", "wheels", filter="kf"), events + robot.stream("wheels", 0, 40))
    assert replay.error(16) < 0.3
    assert "steadily wrong" in replay.complaints("uwb", 16, 30)
    assert {c.name for c in replay.channels("uwb", 16, 30) if c.outlier > 0.5} == {"B"}


def test_with_no_sensor_of_position_the_pose_never_jumps():
    robot = Route(**WINDING)
    events = robot.stream(
        "wheels", 0, 40, lambda t: robot.wheels(t, 1.0 * (10 < t < 20), turn_gain=1.6)
    )
    replay = Replay(localizer("wheels", "imu"), events + robot.stream("imu", 0, 40), robot)
    places = np.array([estimate.pose[:2] for estimate in replay.estimates])
    assert np.hypot(*np.diff(places, axis=0).T).max() < 0.4
    assert replay.yaw_error(1) < 0.2  # the gyro is right


def test_exact_stamps_teach_no_latency():
    robot = Route(speeds=lambda t: 0.6, turns=lambda t: 0.2 * math.sin(0.2 * t), duration=160.0)
    names = ("rtk", "wheels", "imu")
    replay = Replay(localizer(*names), robot.streams(names, 0, 150), robot)
    assert abs(replay.learnt("rtk", "latency")) < 2 * replay.learnt("rtk", "latency_sigma") + 0.01
    assert replay.yaw_error(60) < math.radians(3)


@pytest.mark.parametrize("aids", [(), ("imu",)], ids=["alone", "imu"])
def test_a_velocity_that_lags_its_fixes_is_learnt(aids):
    robot = Route(
        speeds=lambda t: 8 + 3 * math.sin(0.5 * t), turns=lambda t: 0.2 * math.sin(0.3 * t)
    )

    def late(t):
        message = robot.velocity(max(t - 0.2, 0))
        message.header = messages.header(ns(t), "gps")
        return message

    events = robot.stream("velocity", 0, 60, late) + robot.streams(("rtk", *aids), 0, 60)
    replay = Replay(localizer("rtk", "velocity", *aids, platform="car"), events, robot)
    lag = replay.status["velocity"].values.get("learnt/latency", 0) - replay.learnt(
        "rtk", "latency"
    )
    assert lag == pytest.approx(0.2, abs=0.06)
    assert not replay.complaints("velocity", 30) + replay.complaints("rtk", 30)


def test_spikes_do_not_spoil_what_a_plain_filter_learns():
    robot = Robot()

    def ranges(t):
        return robot.uwb(t, {name: 15.0 * (robot.rng.random() < 0.03) for name in ANCHORS})

    events = (
        robot.stream("uwb", 0, 3) + robot.stream("uwb", 3, 40, ranges) + robot.stream("uwb", 40, 45)
    )
    replay = Replay(localizer("uwb", filter="kf", screen=False), events)
    assert replay.learnt("uwb", "range_scale") == pytest.approx(1, abs=0.01)
    assert replay.error(43) < 0.4


@pytest.mark.parametrize("name", ["kf", "bdm"])
def test_with_the_screen_many_gross_ranges_make_no_filter_run_away(name):
    robot = Robot()

    def ranges(t):
        spoilt = [anchor for anchor in ANCHORS if t > 5 and robot.rng.random() < 0.2]
        return robot.uwb(t, {anchor: robot.rng.rayleigh(30) for anchor in spoilt})

    events = robot.stream("uwb", 0, 30, ranges) + robot.streams(("imu", "wheels"), 0, 30)
    assert Replay(localizer("uwb", "imu", "wheels", filter=name), events).error(5) < 3


def test_without_screening_the_filter_alone_judges():
    robot = Robot()
    events = robot.stream("gnss", 0, 30, lambda t: robot.gnss(t, (150 * (20 <= t < 23), 0, 0)))
    errors = {
        (name, screen): Replay(localizer("gnss", filter=name, screen=screen), events).error(21)
        for name in ("kf", "emorf")
        for screen in (True, False)
    }
    assert errors["kf", False] > 20
    assert max(errors["kf", True], errors["emorf", True], errors["emorf", False]) < 6


def test_a_sensors_own_screen_overrides_the_common_one():
    sensors = localizer("gnss", "wheels", screen=False, gnss__screen=True)._config.sensor
    assert (sensors["gnss"].screen, sensors["wheels"].screen) == (True, False)


def test_the_protection_level_is_tight_when_all_is_well_and_grows_without_fixes():
    robot = Route(**WINDING)
    events = robot.stream("rtk", 0, 30) + robot.streams(("wheels", "imu"), 0, 60)
    replay = Replay(localizer("rtk", "wheels", "imu"), events, robot)
    assert np.median(protection_levels(replay, 10, 30)) < 0.3
    assert protection_levels(replay, 58)[0] > max(replay.error(57), 0.5)


def test_the_protection_level_covers_a_receiver_that_may_be_right():
    robot = Route(**WINDING)
    events = robot.stream("rtk", 0, 30, lambda t: robot.rtk(t, (5 * (t > 20), 0, 0)))
    replay = Replay(localizer("rtk", "wheels"), events + robot.stream("wheels", 0, 30), robot)
    assert replay.error(21) < 1
    assert min(protection_levels(replay, 24)) > 4


def test_of_the_sensors_that_are_blamed_nine_in_ten_are_faulty():
    """Each second's verdict on each sensor, over drives on which any one of them may jump."""
    verdicts = []
    for seed in range(12):
        robot, culprit = (
            Route(seed, heading=seed, **WINDING),
            ("position", "wheels", "compass", "")[seed % 4],
        )
        size, names = 1 + seed / 4, ("position", "wheels", "compass", "imu")

        def wrong(name, t, culprit=culprit, size=size):
            return size * (name == culprit and 15 <= t < 25)

        makers = {
            "position": lambda t, r=robot: r.position(t, (wrong("position", t), 0, 0)),
            "wheels": lambda t, r=robot: r.wheels(t, 0.2 * wrong("wheels", t)),
            "compass": lambda t, r=robot: r.compass(t, 0.1 * wrong("compass", t)),
        }
        events = [event for name in names for event in robot.stream(name, 0, 35, makers.get(name))]
        for t, statuses in Replay(localizer(*names), events, robot).history:
            chances = {name: statuses[name].values.get("fault_probability", 0) for name in names}
            verdicts += [(chances[name], wrong(name, t) > 0) for name in names]
    chances, is_faulty = np.array(verdicts).T
    assert (chances > 0.8).sum() > 50
    assert is_faulty[chances > 0.8].mean() > 0.9
    assert is_faulty[chances < 0.2].mean() < 0.03


def test_a_plain_filter_comes_back_from_fixes_that_were_kilometres_off():
    robot = Route(**WINDING, duration=130.0)
    events = robot.stream("gnss", 0, 125, lambda t: robot.gnss(t, (1500.0 * (30 <= t < 50), 0, 0)))
    plain = localizer("gnss", "wheels", filter="kf", screen=False)
    replay = Replay(plain, events + robot.stream("wheels", 0, 125), robot)
    assert max(np.hypot(*estimate.twist[:2]) for _, estimate in replay.between(5, 125)) < 10
    assert replay.error(110) < 20
    assert replay.learnt("wheels", "speed_scale") == pytest.approx(1, abs=0.2)


def test_a_boats_compass_that_nothing_can_check_is_never_blamed():
    robot = Route(speeds=lambda t: 0.3, turns=lambda t: 0.02 * math.sin(0.1 * t), duration=610.0)
    sensors = ("rtk", "velocity", "compass")
    replay = Replay(localizer(*sensors, platform="marine"), robot.streams(sensors, 0, 600), robot)
    assert not replay.complaints("compass", 3)
    assert replay.yaw_error(3) < 0.1


def test_a_warning_of_rejections_ends_soon_after_the_last_one():
    robot = Route(**WINDING)
    events = robot.stream("rtk", 0, 60, lambda t: robot.rtk(t, (3.0 * (25 <= t < 45), 0, 0)))
    replay = Replay(localizer("rtk", "wheels"), events + robot.stream("wheels", 0, 60), robot)
    assert replay.complaints("rtk", 27, 45)
    assert replay.status["rtk"].values["east/rejected_share"] > 0.3
    assert not replay.complaints("rtk", 52)


def test_the_height_does_not_jump_without_a_sensor_of_position():
    """A tilted accelerometer makes hypotheses climb apart, and they lead by turns."""
    robot = Route(**WINDING)

    def imu(t):
        message = robot.imu(t)
        message.linear_acceleration.x += 2.0 * (int(t / 8) % 2)
        return message

    events = robot.stream("imu", 0, 60, imu) + robot.stream("wheels", 0, 60)
    replay = Replay(localizer("imu", "wheels"), events, robot)
    assert np.abs(np.diff([estimate.pose[2] for estimate in replay.estimates])).max() < 0.3


def test_a_start_uses_every_anchor_that_was_lately_heard():
    """The later rounds hold only three anchors on a line, which fit a mirror image as well."""
    line = {"A": [0.0, 0.0, 1.0], "B": [10.0, 0.0, 1.0], "C": [20.0, 0.0, 1.0]}
    anchors = line | {"D": [10.0, 25.0, 1.0]}
    for side in (1, -1):
        robot = Robot(pace=0.0, origin=(8.0, 6.0 * side))
        events = robot.stream(
            "uwb", 0, 3, lambda t, r=robot: r.uwb(t, None, line if t else anchors)
        )
        assert Replay(localizer("uwb", uwb__anchors=anchors), events, robot).error(0) < 1


def circling_drone(seed, loss=0.0):
    """Its accelerometer reads `loss` too little upward from 40 s on."""
    robot = Route(seed, speeds=ramp((5, 0), (6, 2)), turns=lambda t: 0.1 * (t > 5))

    def imu(t):
        message = robot.imu(t)
        if loss and t > 40:
            message.linear_acceleration.z -= loss * robot.rng.normal(1, 1)
        return message

    def gnss(t):  # its error changes faster than most receivers' does
        return robot.gnss(t, (4 * math.sin(0.5 * t + seed), 4 * math.cos(0.3 * t), 0), sigma=0.5)

    events = robot.stream("imu", 0, 60, imu) + robot.stream("gnss", 0, 60, gnss)
    events += robot.streams(("barometer", "compass"), 0, 60)
    located = localizer("imu", "gnss", "barometer", "compass", platform="aerial")
    return Replay(located, events, robot)


@pytest.mark.parametrize("seed", range(2))
def test_a_drone_that_circles_keeps_the_heading_of_its_sound_compass(seed):
    replay = circling_drone(seed)
    assert replay.yaw_error(5) < 0.1 and not replay.complaints("compass")


def test_a_drones_clipping_accelerometer_is_named():
    replay = circling_drone(1, 5.0)
    assert not replay.complaints("imu", 0, 40) and replay.complaints("imu", 40)


def test_the_first_fixes_of_a_car_that_stands_do_not_settle_its_heading():
    robot = Route(speeds=lambda t: 0.0, duration=11)

    def gnss(t):  # they slide in from 17 m away
        return robot.gnss(t, (17 * max(1 - t, 0), 0, 0), sigma=0.1)

    events = robot.stream("gnss", 0, 10, gnss) + robot.streams(("wheels", "imu"), 0, 10)
    replay = Replay(localizer("gnss", "wheels", "imu", platform="car", gnss__sigma=3.0), events)
    assert replay.status["estimator"].values["heading_protection_level"] > 2
