"""Values that drivers really send. All data is simulated."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scenario import ANCHORS, Replay, Robot, localizer, ns

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.outputs import Level


@pytest.mark.parametrize(
    "covariance",
    [[0, 0, 0], [-1, 1, 4], [math.nan, 1, 4], [1, 2, 0, 2, 1, 0, 0, 0, 1], [1e300] * 3],
)
def test_a_bad_covariance_gives_way_to_the_configured_sigma_with_one_warning(covariance):
    bad = Replay(localizer("gnss"), Robot().stream("gnss", 0, 10, covariance=covariance))
    good = Replay(localizer("gnss"), Robot().stream("gnss", 0, 10, covariance=[1, 1, 4]))
    assert np.allclose(bad.estimates[-1].pose_covariance, good.estimates[-1].pose_covariance)
    assert bad.notices.count("covariance") == 1
    assert "covariance" in bad.status["gnss"].message
    assert not good.notices


def test_fixes_without_altitude_fuse_east_and_north():
    events = Robot().stream("gnss", 0, 20)
    for _, fix, _ in events:
        fix.altitude = math.nan
    replay = Replay(localizer("gnss"), events)
    assert {channel.name for channel in replay.channels("gnss")} == {"east", "north"}
    assert replay.error(5) < 4


def test_a_receiver_that_loses_altitude_is_doubted_for_a_minute_only():
    robot = Robot()
    events = robot.stream(
        "gnss", 0, 110, lambda t: robot.gnss(t, (0.6 * (t - 30) * (30 < t < 60), 0, 0))
    )
    for _, fix, _ in events[60:]:
        fix.altitude = math.nan
    replay = Replay(localizer("gnss", "wheels"), events + robot.stream("wheels", 0, 110))
    assert replay.error(30, 60) < 6  # the fixes end 18 m off
    assert replay.error(100) < 4
    assert replay.status["gnss"].level == Level.OK


@pytest.mark.parametrize(
    ("place", "status", "reason"),
    [
        ((48, 11, 500), -1, "no fix"),
        ((48, 11, 500), -2, "gnss.use_status"),
        ((math.nan, 11, 500), 0, "not finite"),
        ((91, 11, 500), 0, "out of range"),
        ((0, 0, 0), 0, "exactly 0"),
    ],
)
def test_a_non_fix_is_skipped_with_its_reason_and_is_never_a_datum(place, status, reason):
    events = [("gnss", messages.fix(ns(t), "", place, status=status), ns(t)) for t in range(8)]
    replay = Replay(localizer("gnss", datum=None), events)
    assert reason in replay.reasons("gnss")
    assert reason in replay.status["gnss"].message
    assert replay.localizer.datum is None
    assert not replay.estimates


def test_the_status_can_be_overridden():
    events = Robot().stream("gnss", 0, 10, status=-2)
    assert Replay(localizer("gnss", gnss__use_status=False), events).error(5) < 4


NUMBERED = {str(number): place for number, place in enumerate(ANCHORS.values())}


def numbered(**parameters):
    anchors = {f"uwb__anchors__{name}": place for name, place in NUMBERED.items()}
    return localizer("uwb", **anchors, **parameters)


@pytest.mark.parametrize(
    ("anchor", "length"), [(4, -1), (4, 0), (4, math.inf), (4, math.nan), (99, 5), (0, 5)]
)
def test_a_bad_range_costs_only_its_own_channel(anchor, length):
    robot = Robot()

    def table(t):
        lengths = [*list(robot.distances(t).values())[:4], length]
        return messages.table(ns(t), "base_link", {"id": [0, 1, 2, 3, anchor], "range": lengths})

    replay = Replay(numbered(), robot.stream("uwb", 0, 8, table))
    assert [c.name for c in replay.reports[-1].channels if c.skipped] == [str(anchor)]
    assert f"{anchor}: " in replay.status["uwb"].message
    assert replay.error(3) < 0.6


def test_a_tag_on_top_of_an_anchor_is_harmless():
    robot, anchors = Robot(pace=0.0), {**ANCHORS, "E": [10.0, 10.0, 0.0]}
    events = robot.stream("uwb", 0, 10, anchors=anchors)
    replay = Replay(localizer("uwb", uwb__anchors__E=anchors["E"]), events, robot)
    assert replay.error(3) < 0.5


def test_too_many_channels_are_refused():
    table = messages.table(ns(0), "", {"id": np.arange(100_000), "range": np.ones(100_000)})
    assert "limit of 256" in Replay(numbered(), [("uwb", table, ns(0))]).reasons("uwb")


def test_swapped_anchors_stand_out_in_the_diagnostics():
    extra = {**ANCHORS, "F": [-15.0, 10.0, 1.0], "G": [35.0, 10.0, 2.0], "H": [10.0, -15.0, 2.0]}
    surveyed = {**extra, "B": extra["C"], "C": extra["B"]}
    anchors = {f"uwb__anchors__{name}": place for name, place in surveyed.items()}
    robot = Robot(origin=(10.0, 0.0))
    replay = Replay(localizer("uwb", **anchors), robot.stream("uwb", 0, 20, anchors=extra), robot)
    values = replay.status["uwb"].values
    assert [name for name in extra if values[f"{name}/rejected_share"] > 0.5] == ["B", "C"]
    assert values["B/mean_residual"] == pytest.approx(-values["C/mean_residual"], abs=0.3)
    assert "B is rejected" in replay.status["uwb"].message


@pytest.mark.parametrize(
    ("warning", "move"),
    [
        ("one height", lambda x, y, z: [x, y, 2.5]),
        ("on a line", lambda x, y, z: [x + y / 2, -5.0, z]),
    ],
)
def test_poor_geometry_is_warned_of_and_the_height_prior_holds(warning, move):
    anchors = {name: move(*place) for name, place in ANCHORS.items()}
    changed = localizer("uwb", **{f"uwb__anchors__{n}": place for n, place in anchors.items()})
    replay = Replay(changed, Robot().stream("uwb", 0, 20, anchors=anchors))
    assert warning in replay.notices
    assert warning in replay.status["uwb"].message
    assert abs(replay.estimates[-1].pose[2]) < 1


@pytest.mark.parametrize("error", [8.0, -8.0])
def test_ranges_start_and_run_with_one_anchor_always_long_or_short(error):
    replay = Replay(localizer("uwb"), Robot().stream("uwb", 0, 15, errors={"C": error}))
    assert replay.error(0) < 0.8
    last = replay.channels("uwb")[-3]
    assert (last.name, last.outlier > 0.9, last.bias) == ("C", True, pytest.approx(error, abs=0.4))


def test_a_vendor_type_is_read_through_field_paths():
    robot = Robot()

    def vendor(t):
        tags = [
            SimpleNamespace(peer=SimpleNamespace(id=k), mm=round(1000 * length), ok=k != 2)
            for k, length in enumerate(robot.distances(t).values())
        ]
        return SimpleNamespace(seen=tags)

    paths = {"items_field": "seen", "id_field": "peer.id", "range_field": "mm", "valid_field": "ok"}
    options = {f"uwb__{k}": v for k, v in {**paths, "unit": "mm", "stamp": "receipt"}.items()}
    replay = Replay(numbered(**options), robot.stream("uwb", 0, 8, vendor))
    assert replay.error(3) < 0.6
    assert "2: flagged as not valid" in replay.status["uwb"].message
    misspelt = numbered(**{**options, "uwb__range_field": "cm"})
    assert "no field 'cm'" in Replay(misspelt, robot.stream("uwb", 0, 1, vendor)).reasons("uwb")


def test_a_message_of_another_type_is_reported():
    replay = Replay(localizer("gnss"), [("gnss", Robot().wheels(0), ns(0))])
    assert "TwistStamped" in replay.status["gnss"].message


def test_a_reflected_satellite_is_singled_out():
    robot, errors = Robot(), 60.0 * (np.arange(9) == 3)
    replay = Replay(localizer("satellites"), robot.stream("satellites", 0, 20, errors=errors))
    assert [c.name for c in replay.reports[-1].channels if c.outlier > 0.9] == ["1:1"]
    assert replay.error(5) < 5


def test_pseudoranges_find_their_own_datum():
    robot = Robot(origin=(0.0, 0.0))
    replay = Replay(localizer("satellites", datum=None), robot.stream("satellites", 0, 6))
    assert np.linalg.norm(robot.frame.from_geodetic(*replay.localizer.datum)) < 60
    place = robot.frame.from_geodetic(*replay.localizer.to_geodetic(replay.estimates[-1].pose[:3]))
    assert np.linalg.norm(place - robot.place(5.5)) < 8
