"""Fixes and ranges in the shapes that vendors' drivers give them. Data is simulated."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scenario import ANCHORS, DATUM, Replay, Robot, localizer, ns

from robust_filter_ros import Localizer, make_config
from robust_filter_ros.recordings import messages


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
