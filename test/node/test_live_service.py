"""The real node in daily service: its heartbeat, a restart, a shed, and a sensor switched off."""

import json
import math

import pytest
from live import BEACON, SECOND, START, LiveNode, matrix_of, near, points, pose_of, values_of
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.support.jit import COMPILED

GNSS, WHEELS = {"type": "navsatfix", "topic": "fix"}, {"type": "twist", "topic": "wheels"}
ROBOT = {"sensors": ["gnss", "wheels"], "gnss": GNSS, "wheels": WHEELS}
PATIENT = {**BEACON, "beacon": BEACON["beacon"] | {"timeout": 600.0}}


def rolling(first, last, speed=1.0):
    stamps = (START + step * SECOND // 10 for step in range(first, last))
    return [("wheels", messages.twist(stamp, "base_link", speed, 0.0), stamp) for stamp in stamps]


def next_beat(live, beats):
    count = len(beats)
    live.wait(lambda: len(beats) > count + 1, 30)
    return beats[-1].data


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("use_sim_time", [False, True], ids=["wall clock", "stopped clock"])
def test_the_heartbeat_is_true_only_while_there_is_a_pose_and_a_sensor_speaks(use_sim_time):
    with LiveNode({**BEACON, "use_sim_time": use_sim_time}) as live:
        beats = live.listen("robust_filter/trusted", Bool)
        live.connect(events := points(near([1, 2, 0], 600)))
        assert not next_beat(live, beats)
        for event in events:
            live.publish(*event[:2])
            live.spin(0.1)
            if beats[-1].data:
                break
        assert beats[-1].data
        live.wait(lambda: not beats[-1].data, 30)
        assert not next_beat(live, beats)
        assert values_of(live.status("estimator", "silent"))["trusted"] == "False"


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(("limit", "is_trusted"), [(5.0, True), (0.05, False)])
def test_the_alert_limit_decides_the_status_and_the_rings_colour(limit, is_trusted):
    with LiveNode({**PATIENT, "alert_limit": limit}) as live:
        beats = live.listen("robust_filter/trusted", Bool)
        drawings = live.listen("robust_filter/markers", MarkerArray)
        live.connect(events := points(near([1, 2, 0], 20)))
        live.play(events)
        status = live.status("estimator", "ok" if is_trusted else "alert_limit")
        assert next_beat(live, beats) == is_trusted
        assert values_of(status)["trusted"] == str(is_trusted)
        ring = next(m for m in drawings[-1].markers if m.ns == "protection_level")
        radius = math.dist(*((p.x, p.y) for p in ring.points[:25:24])) / 2
        assert radius == pytest.approx(float(values_of(status)["protection_level"]), rel=0.2)
        assert (ring.color.g > ring.color.r) == is_trusted


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("ending", ["power cut", "Ctrl-C"])
def test_the_node_wakes_where_it_was(ending, tmp_path):
    file = tmp_path / "state"
    parameters = {**ROBOT, "state_file": str(file), "initial_pose": [5.0, 0.0, math.pi / 2]}

    def has_kept():
        return file.exists() and json.loads(file.read_text())["pose"][1] > 2.7

    with LiveNode(parameters) as live:
        live.connect(events := rolling(0, 30) + rolling(30, 35, 0.0))
        live.play(events)
        if ending == "power cut":
            live.wait(has_kept, 30)
            live.process.kill()
    with LiveNode(parameters) as live:
        live.connect(events := rolling(0, 5, 0.0))
        live.play(events)
        assert pose_of(live.poses[-1])[[0, 1, 5]] == pytest.approx([5, 2.95, 0.707], abs=0.15)
        assert live.status("estimator", "unconfirmed").level != bytes(1)
        assert "woke at x 5.00" in live.log


@pytest.mark.usefixtures("uncompiled")
def test_a_sensor_can_be_switched_off_and_on():
    with LiveNode(PATIENT) as live:
        live.connect(events := points([*near([1, 2, 0], 15), *near([9, 2, 0], 60)]))
        live.play(events[:15])
        assert live.set("beacon.enabled", False).successful
        live.play(events[15:20])
        assert live.reports[-1].status[0].message == "skipped: switched off"
        assert (
            live.status("estimator", "silent") and messages.stamp_of(live.poses[-1]) < events[15][2]
        )
        assert live.set("beacon.enabled", True).successful
        live.play(events[20:], ahead=1)
        live.wait(lambda: messages.stamp_of(live.poses[-1]) >= events[-5][2], 30)
        assert pose_of(live.poses[-1])[0] == pytest.approx(9, abs=0.3)


@pytest.mark.usefixtures("uncompiled", "generated_types")
@pytest.mark.parametrize("mode", ["both", "odom_to_base"])
def test_in_a_shed_the_map_is_provisional_and_not_trusted(mode):
    from nav_msgs.msg import Odometry
    from tf2_msgs.msg import TFMessage

    with LiveNode({**ROBOT, "tf": mode}) as live:
        heard, local = live.listen("tf", TFMessage), live.listen("odometry/local", Odometry)
        beats = live.listen("robust_filter/trusted", Bool)
        live.connect(events := rolling(0, 70))
        live.play(events, ahead=2)
        live.wait(lambda: len(local) == len(heard) == 70, 30)
        assert not next_beat(live, beats) and not live.poses
        text = "provisional" if mode == "both" else "odom → base_link"
        assert live.status("tf", text)
    links = {link.child_frame_id: matrix_of(link)[0, 3] for link in heard[-1].transforms}
    expected = {"base_link": 6.9} | ({"odom": 0.0} if mode == "both" else {})
    assert links == pytest.approx(expected, abs=0.2) and len(heard[30].transforms) == 1


@pytest.mark.skipif(not COMPILED, reason="Numba is not installed")
def test_the_node_answers_untrusted_while_it_compiles_and_can_be_stopped_meanwhile(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with LiveNode(BEACON) as live:
        live.connect(events := points(near([1, 2, 0], 15)))
        live.play(events, ahead=2)
        assert pose_of(live.poses[-1])[:2] == pytest.approx([1, 2], abs=0.2)
        assert "runs as plain Python" in live.log and "taken over" not in live.log
        assert values_of(live.status("estimator", "being compiled"))["permit"] == "stop"
        assert live.stop() == 0 and "Traceback" not in live.log
