"""Fixes and ranges in the shapes that vendors' drivers give them. Data is simulated."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scenario import ANCHORS, DATUM, Replay, Robot, localizer, ns

from robust_filter_ros import InputError, Localizer, make_config
from robust_filter_ros.desk.recordings import messages


def gps_fix(fix):
    """gps_msgs/GPSFix, whose status 18 is a differential fix."""
    kept = ("header", "latitude", "longitude", "altitude", "position_covariance")
    fields = {name: getattr(fix, name) for name in kept}
    return SimpleNamespace(status=SimpleNamespace(status=18), **fields)


def px4(fix, **place):
    """px4_msgs/SensorGps, which has no header and counts microseconds."""
    place = place or {
        "latitude_deg": fix.latitude,
        "longitude_deg": fix.longitude,
        "altitude_ellipsoid_m": fix.altitude,
        "altitude_msl_m": fix.altitude - 47,
    }
    stamp = messages.stamp_of(fix) // 1000
    return SimpleNamespace(timestamp=stamp, fix_type=6, eph=0.02, epv=0.02, **place)


def old_px4(fix):
    """Up to PX4 1.14 the place is in whole numbers."""
    latitude, longitude = round(1e7 * fix.latitude), round(1e7 * fix.longitude)
    return px4(fix, lat=latitude, lon=longitude, alt_ellipsoid=round(1e3 * fix.altitude))


def converted(shape, seconds=4):
    return [(topic, shape(fix), at) for topic, fix, at in Robot().stream("rtk", 0, seconds)]


@pytest.mark.parametrize("shape", [gps_fix, px4, old_px4])
def test_a_vendors_fix_gives_what_a_navsatfix_does(shape):
    usual, vendor = (
        Replay(localizer("rtk"), converted(each)).estimates[-1] for each in (lambda m: m, shape)
    )
    assert vendor.stamp == usual.stamp
    assert vendor.pose[:3] == pytest.approx(usual.pose[:3], abs=0.01)
    assert vendor.pose_covariance[0, 0] == pytest.approx(usual.pose_covariance[0, 0], rel=0.3)


@pytest.mark.parametrize(
    ("shape", "fields", "reason"),
    [
        (gps_fix, {"status": SimpleNamespace(status=-1)}, "no fix"),
        (gps_fix, {"latitude": math.nan}, "not finite"),
        (gps_fix, {"longitude": math.inf}, "not finite"),
        (px4, {"fix_type": 1}, "no fix"),
        (px4, {"fix_type": 8}, "no fix"),  # extrapolated
        (px4, {"latitude_deg": math.nan}, "not finite"),
        (px4, {"longitude_deg": -math.inf}, "not finite"),
        (old_px4, {"lat": 0, "lon": 0}, "exactly 0"),
    ],
)
def test_a_vendors_non_fix_is_skipped_with_its_reason(shape, fields, reason):
    events = converted(shape)
    vars(events[-3][1]).update(fields)
    replay = Replay(localizer("rtk"), events)
    assert reason in replay.reasons("rtk")
    assert replay.error(2) < 0.15


@pytest.mark.parametrize("accuracy", [0.0, math.nan, math.inf])
def test_px4s_accuracy_gives_way_to_the_configured_sigma_if_it_is_none(accuracy):
    events = converted(px4)
    for _, message, _ in events:
        message.eph = accuracy
    replay = Replay(localizer("rtk", rtk__sigma=0.1), events)
    assert replay.notices.count("using the configured sigma") == 1
    assert replay.error(2) < 0.3


def test_the_altitude_of_px4s_two_dimensional_fix_is_not_fused():
    events = converted(px4)
    vars(events[-1][1]).update(fix_type=2, altitude_ellipsoid_m=0.0)
    report = Replay(localizer("rtk"), events).reports[-1]
    assert [channel.name for channel in report.channels] == ["east", "north"]


def test_a_px4_fix_that_has_only_a_height_above_the_sea_keeps_that():
    events = converted(px4)
    for _, message, _ in events:
        message.altitude_ellipsoid_m = 0.0
    assert Replay(localizer("rtk"), events).estimates[-1].pose[2] == pytest.approx(-47, abs=0.2)


def test_a_datum_from_fixes_with_no_altitude_takes_the_first_ones_that_come():
    events = converted(px4)
    for _, message, _ in events[:12]:
        message.fix_type = 2
    replay = Replay(located := localizer("rtk", datum=None), events)
    assert max(abs(estimate.pose[2]) for estimate in replay.estimates) < 0.2
    assert located.datum[2] == pytest.approx(DATUM[2], abs=0.2)


def tag(ids, **options):
    anchors = dict(zip(ids, ANCHORS.values()))
    uwb = {"type": "range", "topic": "uwb", "anchors": anchors, "stamp": "receipt", **options}
    return Localizer(make_config({"datum": DATUM, "sensors": ["uwb"], "uwb": uwb}))


def tag_frames(spoilt=()):
    """Nooploop's: eight places, of which those of anchors 0, 1, 2, 4 and 6 are filled."""
    robot = Robot()

    def frame(t):
        lengths = np.zeros(8, np.float32)
        lengths[[0, 1, 2, 4, 6]] = list(robot.distances(t).values())
        lengths[4 : 4 + len(spoilt)] = spoilt
        return SimpleNamespace(dis_arr=lengths)

    return robot.stream("uwb", 0, 5, frame)


def test_an_arrays_index_is_the_anchor_and_its_empty_places_are_no_fault():
    replay = Replay(tag("01246", range_field="dis_arr"), tag_frames())
    assert replay.error(2) < 0.4
    assert {channel.name for channel in replay.channels("uwb")} == set("01246")
    assert not replay.complaints("uwb")


@pytest.mark.parametrize("value", [math.nan, math.inf, -1.0])
def test_a_bad_place_in_an_array_costs_only_its_anchor(value):
    replay = Replay(tag("01246", range_field="dis_arr"), tag_frames([value]))
    assert replay.error(2) < 0.4
    assert "4: range is zero, negative or not finite" in replay.status["uwb"].message


def test_an_arrays_flags_mark_its_stale_places():
    events = tag_frames([3.0])
    for _, message, _ in events:
        message.valid = [k in (0, 1, 2, 6) for k in range(8)]
    replay = Replay(tag("01246", range_field="dis_arr", valid_field="valid"), events)
    assert replay.error(2) < 0.4
    assert "4: flagged as not valid" in replay.status["uwb"].message


@pytest.mark.parametrize("configured", [hex, str, "0x{:04X}".format], ids=["hex", "whole", "HEX"])
@pytest.mark.parametrize("sent", [int, float, np.float32, hex, "{:.1f}".format])
def test_ids_match_whether_whole_float_or_hexadecimal(configured, sent):
    robot, ids = Robot(), range(0x6A2B, 0x6A30)

    def listed(t):
        lengths = robot.distances(t).values()
        return SimpleNamespace(
            seen=[SimpleNamespace(id=sent(k), m=m) for k, m in zip(ids, lengths)]
        )

    names = [configured(k) for k in ids]
    paths = {"items_field": "seen", "id_field": "id", "range_field": "m"}
    replay = Replay(tag(names, **paths), robot.stream("uwb", 0, 2, listed))
    assert replay.error(1) < 0.5
    assert [channel.name for channel in replay.reports[-1].channels] == names


@pytest.mark.parametrize("name", [math.nan, math.inf, 1.5])
def test_an_id_that_is_no_whole_number_is_an_unknown_anchor(name):
    message = SimpleNamespace(id=name, m=3.0)
    replay = Replay(tag("01234", id_field="id", range_field="m"), [("uwb", message, ns(0))])
    assert "unknown anchor" in replay.reasons("uwb")


def test_a_planar_poses_covariance_is_used_on_the_axes_that_it_states():
    robot, located = Robot(), localizer("position", position__sigma=5.0)
    stated = np.diag([0.01, 0.01, 0, 0, 0, 1e-3])

    def pose(t):
        return messages.odometry(ns(t), "map", "", (*robot.place(t), 0, 0, 0, 1), stated)

    replay = Replay(located, robot.stream("position", 0, 5, pose))
    assert "covariance" not in replay.notices
    flat, _, up = located.estimate.pose_covariance.diagonal()[:3]
    assert flat < 0.02 and up > 1


@pytest.mark.parametrize("force", [0.0, float("nan")])
def test_a_gyro_steers_without_its_accelerometer(force):
    robot = Robot()

    def gyro(t):
        message = robot.imu(t)
        message.linear_acceleration.z = force
        return message

    events = robot.stream("imu", 0, 50, gyro) + robot.stream("wheels", 0, 50)
    changes = {"imu__use_acceleration": False, "wheels__use_yaw_rate": False}
    events += robot.stream("rtk", 0, 30)
    replay = Replay(localizer("rtk", "imu", "wheels", **changes), events)
    assert replay.yaw_error(15) < 0.1 and replay.error(30) < 1
    assert not replay.complaints("imu")
    if not force:
        assert "use_acceleration" in Replay(localizer("imu"), events[:50]).reasons("imu")


def test_px4s_sensor_combined_gives_the_same_poses_as_an_imu():
    robot = Robot()
    fixes, samples = robot.stream("rtk", 0, 10), robot.stream("imu", 0, 10)

    def combined(message, stamp):
        a, w = message.linear_acceleration, message.angular_velocity
        down = {"accelerometer_m_s2": [a.x, -a.y, -a.z], "gyro_rad": [w.x, -w.y, -w.z]}
        return SimpleNamespace(timestamp=stamp // 1000, **down)

    px4 = [(topic, combined(message, stamp), stamp) for topic, message, stamp in samples]
    usual, other = (Replay(localizer("rtk", "imu"), fixes + each) for each in (samples, px4))
    assert other.estimates[-1].pose == pytest.approx(usual.estimates[-1].pose, abs=1e-6)
    assert other.status["estimator"].values["motion"] == "inertial"


def test_pressure_in_hectopascals_gives_the_same_heights():
    robot = Robot()
    fixes, air = robot.stream("gnss", 0, 10), robot.stream("barometer", 0, 10)
    pascals = Replay(localizer("gnss", "barometer"), fixes + air)
    for _, message, _ in air:
        message.fluid_pressure /= 100
    replay = Replay(localizer("gnss", "barometer"), fixes + air)
    assert replay.estimates[-1].pose == pytest.approx(pascals.estimates[-1].pose, abs=1e-6)
    assert replay.channels("barometer", 5)[0].sigma > 0


def test_gpsds_accuracy_is_read_from_err():
    robot = Robot()

    def fix(t):
        errors = {"err": 0.245, "err_horz": 0.0, "err_vert": 0.4}
        return SimpleNamespace(**vars(robot.gnss(t, sigma=0.1)), **errors)

    replay = Replay(localizer("gnss"), robot.stream("gnss", 0, 10, fix))
    assert "covariance" not in replay.notices
    assert replay.estimates[-1].pose_covariance[0, 0] < 0.2**2


def test_a_vendors_own_type_of_fix_is_read_through_field_paths():
    robot = Robot()

    def navpvt(t):
        fix = robot.rtk(t, (0, 0, 0) if t < 8 else (50, 0, 0))
        place = {"lat": round(1e7 * fix.latitude), "lon": round(1e7 * fix.longitude)}
        return SimpleNamespace(**place, height=1e3 * fix.altitude, h_acc=20, fix_type=3 * (t < 8))

    paths = {"latitude": "lat", "longitude": "lon", "altitude": "height", "sigma": "h_acc"}
    settings = {f"rtk__{name}_field": path for name, path in paths.items()}
    settings |= {"rtk__valid_field": "fix_type", "rtk__valid_value": 3, "rtk__unit": "mm"}
    located = localizer("rtk", rtk__angle_unit="deg_e7", rtk__stamp="receipt", **settings)
    replay = Replay(located, robot.stream("rtk", 0, 9, navpvt))
    assert replay.error(2) < 0.1 and replay.height_error(2) < 0.1
    assert str(replay.channels("rtk", 8)[0].skipped) == "no fix"
    with pytest.raises(InputError, match="longitude_field is required"):
        localizer("rtk", rtk__latitude_field="lat")


def test_a_pose_that_holds_degrees_is_named_and_can_be_read_as_a_fix():
    robot = Robot()

    def pose(t):
        fix = robot.rtk(t)
        return messages.pose(ns(t), "map", (fix.longitude, fix.latitude, fix.altitude))

    replay = Replay(localizer("position"), robot.stream("position", 0, 20, pose))
    assert "in degrees" in replay.complaints("position")
    paths = {"rtk__latitude_field": "pose.position.y", "rtk__longitude_field": "pose.position.x"}
    replay = Replay(localizer("rtk", rtk__sigma=0.05, **paths), robot.stream("rtk", 0, 9, pose))
    assert replay.error(3) < 0.15


def test_pozyx_ranges_name_no_anchor_and_so_come_on_a_topic_each():
    robot, topics = Robot(), {f"uwb__anchor_topics__{name}": name for name in ANCHORS}
    events = [
        (name, SimpleNamespace(timestamp=0, distance=round(1e3 * metres), RSS=-80), ns(t))
        for t in np.arange(0, 8, 0.2)
        for name, metres in robot.distances(t).items()
    ]
    settings = {"uwb__range_field": "distance", "uwb__unit": "mm", "uwb__stamp": "receipt"}
    assert Replay(localizer("uwb", **topics, **settings), events).error(4) < 0.4
