"""Starting from a kept state, or from `initial_pose`."""

import json

import numpy as np
import pytest
from scenario import ANCHORS, Replay, Route, localizer, ns, ramp, yaw_of

from robust_filter_ros import InputError
from robust_filter_ros.node.state_file import StateFile

PLACE = {"origin": (10.0, 10.0), "heading": 1.0}


def mower(**changes):
    return localizer("rtk", "wheels", "imu", **{"datum": None, "alert_limit": 1.0} | changes)


@pytest.fixture(scope="module")
def evening():
    """A mower whose wheels read 4% long has driven, and parked."""
    robot = Route(speeds=ramp((30, 1), (31, 0)), turns=ramp((10, 0), (12, 0.2), (20, 0)), **PLACE)
    events = robot.stream("wheels", 0, 34, gain=1.04) + robot.streams(("rtk", "imu"), 0, 34)
    return robot, Replay(mower(), events, robot).localizer


def morning(evening, shift=0j, turn=0.0, fixes_from=5):
    """It stands for 10 s, and drives on. Returns the replay, and its last miss in metres."""
    robot, before = evening
    place = robot.path(34) + shift
    later = Route(
        speeds=ramp((10, 0), (11, 1)), origin=(place.real, place.imag), heading=robot.yaw(34) + turn
    )
    woken = mower()
    woken.wake(json.loads(json.dumps(before.state())))
    events = later.streams(("wheels", "imu"), 0, 20) + later.stream("rtk", fixes_from, 20)
    replay = Replay(woken, events, later)
    there = later.frame.from_geodetic(*woken.to_geodetic(woken.estimate.pose[:3]))
    return replay, abs(complex(*there[:2]) - later.path(20))


def test_it_wakes_where_it_slept_and_says_that_this_is_unconfirmed(evening):
    (replay, miss), before = morning(evening), evening[1]
    assert replay.localizer.datum == before.datum
    assert replay.between(4, 5)[0][1].pose == pytest.approx(before.estimate.pose, abs=0.05)
    first = replay.history[0][1]
    assert first["wheels"].values["learnt/speed_scale"] == pytest.approx(1.04, abs=0.01)
    assert "unconfirmed" in first["estimator"].message and not first["estimator"].values["trusted"]
    assert not replay.complaints("estimator", 7) and "reset" not in replay.notices
    assert replay.localizer.trust(ns(20)) and miss < 0.1


@pytest.mark.parametrize(("shift", "turn"), [(20, 0), (3j, 2.0), (5000, 1.0), (0, 1.6), (0, 3.1)])
def test_it_gives_the_pose_up_if_it_was_moved_or_turned(evening, shift, turn):
    replay, miss = morning(evening, shift, turn)
    assert miss < 0.15 and replay.yaw_error(17) < 0.1
    assert ("moved while it was off" in replay.notices) == bool(shift)
    assert not replay.complaints("rtk", 9)


def test_without_a_fix_it_drives_out_on_what_it_remembers(evening):
    assert morning(evening, fixes_from=20)[1] < 0.8  # its wheels now read true


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "its format is 2"),
        ({"pose": [0, 0, float("nan"), 0, 0, 0, 1]}, "not finite"),
        ({"pose_sigma": "wide"}, "missing or wrong"),
        ({"pose_sigma": [1.0]}, "its covariance 36"),
        ({"datum": [200.0, 0.0, 0.0]}, "latitude"),
        ({"learnt": {"wheels.speed_scale": [float("inf"), 1.0]}}, "wheels.speed_scale"),
        ({"learnt": []}, "missing or wrong"),
        ({"tie": [1.0, float("nan"), 1.0, 1.0]}, "tie"),
        ({"setup": None}, "missing or wrong"),
    ],
)
def test_a_damaged_state_is_refused_and_changes_nothing(evening, change, cause):
    woken = mower()
    with pytest.raises(InputError, match=cause):
        woken.wake(evening[1].state() | change)
    assert woken.estimate is None and woken.datum is None


@pytest.mark.parametrize("names", [("rtk", "wheels"), ("rtk", "wheels", "imu", "compass")])
def test_the_datum_the_pose_and_the_learnt_values_survive_a_change_of_sensors(evening, names):
    (woken := localizer(*names, datum=None)).wake(evening[1].state())
    assert woken.datum == evening[1].datum
    assert woken.estimate.pose == pytest.approx(evening[1].estimate.pose, abs=1e-3)
    wheels = next(status for status in woken.health(0) if status.name == "wheels")
    assert wheels.values["learnt/speed_scale"] == pytest.approx(1.04, abs=0.01)


def test_what_was_learnt_of_a_sensor_is_not_given_to_another_type_of_the_same_name(evening):
    state = evening[1].state()
    state["setup"]["sensors"]["wheels"] = "velocity"
    (woken := mower()).wake(state)
    assert woken.health(0)[1].values["learnt/speed_scale"] == 1


def test_a_configured_datum_wins_and_the_robot_stays_where_it_is_on_the_earth(evening):
    before, woken = evening[1], mower(datum=[48.001, 11.001, 490.0], datum_yaw=0.5)
    woken.wake(before.state())
    assert (woken.datum, woken.datum_yaw) == ((48.001, 11.001, 490.0), 0.5)
    places = [each.to_geodetic(each.estimate.pose[:3]) for each in (before, woken)]
    assert places[1] == pytest.approx(places[0], abs=1e-7, rel=1e-9)
    assert yaw_of(woken.estimate) == pytest.approx(yaw_of(before.estimate) - 0.5, abs=1e-3)


def test_a_state_outlasts_one_corrected_anchor_but_not_a_new_survey():
    state = localizer("uwb", initial_pose=[1.0, 2.0, 0.0]).state()
    moved = {f"uwb__anchors__{name}": list(np.add(at, 1)) for name, at in ANCHORS.items()}
    (woken := localizer("uwb", uwb__anchors__A=moved["uwb__anchors__A"])).wake(state)
    assert woken.estimate.pose[:2].tolist() == [1, 2]
    with pytest.raises(InputError, match="other anchors"):
        localizer("uwb", **moved).wake(state)


def test_a_remembered_pose_stops_the_robot_without_any_setting_until_the_user_confirms_it(evening):
    (woken := mower(alert_limit=None)).wake(evening[1].state())
    Replay(woken, Route(speeds=lambda t: 0.0).streams(("wheels", "imu"), 0, 2))
    assert woken.permit(ns(2)) == "stop" and "set_pose" in woken.trust(ns(2)).reason
    woken.set_pose(woken.estimate.pose, 0.01 * np.eye(6))
    assert woken.permit(ns(2)) == "creep"  # its heading is still only the user's word


def test_two_nodes_cannot_share_a_file(evening, tmp_path):
    first = StateFile(str(tmp_path / "state"), evening[1], print)
    with pytest.raises(InputError, match="another node uses"):
        StateFile(str(tmp_path / "state"), mower(), print)
    first.close()
    assert StateFile(str(tmp_path / "state"), mower(), print).has_woken


def test_the_file_is_written_whole_and_read_back(evening, tmp_path):
    path, warnings = tmp_path / "new folder" / "state", []
    StateFile(str(path), evening[1], warnings.append).close()
    kept = StateFile(str(path), woken := mower(), warnings.append)
    assert kept.has_woken and not warnings and not list(path.parent.glob("*partial"))
    assert woken.estimate.pose == pytest.approx(evening[1].estimate.pose, abs=1e-3)


def test_a_localiser_without_a_pose_leaves_the_file_as_it_is(evening, tmp_path):
    (path := tmp_path / "state").write_text(text := json.dumps(evening[1].state()))
    kept = StateFile(str(path), woken := mower(), print)
    woken.reset()
    kept.close()
    assert path.read_text() == text


@pytest.mark.parametrize("content", [b"", b"\0" * 99, b'{"format_version": 1', b"[]", b"\xff\xfe"])
def test_a_damaged_file_is_set_aside_and_never_overwritten(content, tmp_path):
    path, warnings = tmp_path / "state", []
    for _ in range(2):
        path.write_bytes(content)
        StateFile(str(path), mower(initial_pose=[1.0, 2.0, 0.0]), warnings.append).close()
    assert [(tmp_path / f"state.aside-{n}").read_bytes() for n in (1, 2)] == [content] * 2
    assert len(warnings) == 2 and "state.aside-2" in warnings[1]
    assert json.loads(path.read_text())["pose"][:2] == [1, 2]


def test_a_file_that_cannot_be_written_is_told_of_and_a_folder_is_refused(evening, tmp_path):
    (tmp_path / "file").touch()
    StateFile(str(tmp_path / "file" / "state"), evening[1], (warnings := []).append).close()
    assert len(warnings) == 1 and "cannot write state_file" in warnings[0]
    with pytest.raises(InputError, match="must name a file"):
        StateFile(str(tmp_path), mower(), print)


@pytest.mark.parametrize("height", [0.0, 40.0])
def test_initial_pose_gives_a_pose_at_once_and_leaves_the_height_to_the_fixes(height):
    robot = Route(heights=lambda t: height, **PLACE)
    events = robot.stream("wheels", 0, 15) + robot.stream("rtk", 8, 15)
    replay = Replay(localizer("rtk", "wheels", initial_pose=[10.0, 10.0, 1.0]), events, robot)
    assert replay.error(0) < 0.4 and replay.yaw_error(0) < 0.1
    assert replay.height_error(9) < 0.2 and not replay.complaints("rtk", 9)
