"""The simulated drive through the real node."""

import re
import signal
import sys
import time
from itertools import cycle

import numpy as np
import pytest
from live import BEACON, SECOND, LiveNode, near, points, pose_of, values_of, yaw_between
from sensor_msgs.msg import NavSatFix
from visualization_msgs.msg import MarkerArray

from robust_filter_ros import cli
from robust_filter_ros.desk.live.harness import NODE
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.desk.recordings.simulator import DATUM, START, TOPICS, simulate
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.node.messages import set_stamp
from robust_filter_ros.parameters.config import make_config

# The node as it runs before Jazzy, where rclpy has no events executor.
CLASSIC = (
    sys.executable,
    "-c",
    "import runpy, sys; sys.modules['rclpy.experimental'] = None; "
    "runpy.run_module('robust_filter_ros.node', run_name='__main__')",
)


def test_the_node_and_the_offline_replay_give_the_same_poses(tmp_path):
    drive = simulate(seed=1, duration=14, imu_rate=20)
    bag, out = tmp_path / "drive", tmp_path / "out"
    drive.write(bag)
    assert cli.main(["run", str(bag), "--config", f"{bag}.yaml", "--out", str(out)]) == 0
    offline = np.loadtxt(out / "trajectory.tum")

    twin = Localizer(make_config(drive.parameters))  # tells which messages get an answer
    with LiveNode(drive.parameters) as live:
        live.connect(drive.events)
        for event in drive.events:
            live.publish(event.topic, event.message)
            estimate, reports, _ = twin.feed(*event)
            if estimate or reports:
                live.wait_for_answer(event.stamp)
            else:
                live.spin(0.03)
        live.wait(lambda: len(live.poses) >= len(offline), 30)

    assert len(offline) > 0.7 * len(drive.events)
    stamps = [stamp_of(odometry) / SECOND for odometry in live.poses]
    np.testing.assert_allclose(stamps, offline[:, 0], rtol=0, atol=1e-6)
    np.testing.assert_allclose([pose_of(m) for m in live.poses], offline[:, 1:], rtol=0, atol=1e-5)
    last = live.poses[-1]
    v, w = last.twist.twist.linear, last.twist.twist.angular
    published = (last.pose.covariance, (v.x, v.y, v.z, w.x, w.y, w.z), last.twist.covariance)
    for values, expected in zip(published, twin.estimate[2:]):  # its ranges were never float32
        np.testing.assert_allclose(values, expected.ravel(), rtol=1e-3, atol=1e-6)


def test_imu_gnss_and_uwb_together_give_pose_tf_and_indicators(generated_types, monkeypatch):
    from tf2_msgs.msg import TFMessage

    monkeypatch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")  # as Humble's messages always do
    drive = simulate(seed=2, duration=40)
    with LiveNode(drive.parameters) as live:
        tf, fixes = live.listen("tf", TFMessage), live.listen("gps/filtered", NavSatFix)
        drawings = live.listen("robust_filter/markers", MarkerArray)
        live.connect(drive.events)
        live.play(drive.events)
        assert live.status("tf").message == "map → base_link"
        assert live.stop() == 0
        assert "Traceback" not in live.log

    poses = {stamp_of(m): pose_of(m) for m in live.poses}
    assert {(m.header.frame_id, m.child_frame_id) for m in live.poses} == {("map", "base_link")}
    settled = [stamp for stamp in poses if stamp > START + 20 * SECOND]
    errors = np.array([poses[stamp] for stamp in settled]) - drive.truth(settled)
    assert np.hypot(*errors[:, :2].T).max() < 1.5
    assert yaw_between(poses[settled[-1]], drive.truth(settled[-1])) < 0.1

    assert len(tf) > 1000
    for (entry,) in (message.transforms for message in tf):
        assert (entry.header.frame_id, entry.child_frame_id) == ("map", "base_link")
        t, q = entry.transform.translation, entry.transform.rotation
        pose = poses[stamp_of(entry)]
        np.testing.assert_allclose([t.x, t.y, t.z], pose[:3], atol=1e-9)
        assert abs(np.dot([q.x, q.y, q.z, q.w], pose[3:])) == pytest.approx(1)

    verdicts = [(stamp_of(r), s) for r in live.reports for s in r.status]
    verdicts = [
        (t, s) for t, s in verdicts if not s.message.endswith("no fix") and "start" not in s.message
    ]
    flagged = {stamp: s.name for stamp, s in verdicts if float(values_of(s)["outlier"]) > 0.5}
    assert all((s.level == s.WARN) == (float(values_of(s)["outlier"]) > 0.5) for _, s in verdicts)
    for sensor in ("gnss", "uwb"):
        false = {stamp: name for stamp, name in drive.outliers.items() if name.startswith(sensor)}
        caught = [stamp for stamp, name in false.items() if flagged.get(stamp, "").startswith(name)]
        assert len(caught) >= 0.85 * len(false) > 10
    assert len(flagged.keys() - drive.outliers.keys()) < 15

    fix = fixes[-1]
    position = LocalFrame(DATUM).from_geodetic(fix.latitude, fix.longitude, fix.altitude)
    np.testing.assert_allclose(position, poses[stamp_of(fix)][:3], atol=1e-4)
    assert fix.status.status == 0 and fix.position_covariance[0] > 0

    markers = [marker for drawing in drawings for marker in drawing.markers]
    assert {m.text for m in markers if m.ns == "anchor_ids"} == {f"A{i}" for i in range(6)}
    drawn = {m.ns for m in markers if m.points}
    assert drawn == {"anchors", "rejected_fixes", "rejected_ranges", "protection_level"}


def test_without_its_imu_the_node_says_so_and_carries_on():
    drive = simulate(seed=3, duration=30, hall=(2, 2))
    cut = START + 15 * SECOND
    events = [e for e in drive.events if e.topic != TOPICS["imu"] or e.stamp < cut]
    with LiveNode(drive.parameters, CLASSIC) as live:
        live.connect(events)
        live.play(events)
        live.spin(2)
        status = live.status("imu")
        assert status.level != status.OK
        assert live.stop() == 0
    last = live.poses[-1]
    assert stamp_of(last) >= events[-2].stamp
    assert np.hypot(*(pose_of(last) - drive.truth(stamp_of(last)))[:2]) < 2


@pytest.mark.parametrize("command", [NODE, CLASSIC], ids=["default", "classic"])
def test_an_overloaded_node_sheds_imu_samples_says_so_and_catches_up(command, uncompiled):
    drive = simulate(seed=4, duration=36, imu_rate=1000, hall=(2, 2))
    flood = drive.events[:10_000]
    calm = [e for e in drive.events[10_000:] if e.topic != TOPICS["imu"] or e.stamp % 10**8 == 0]
    with LiveNode(drive.parameters, command) as live:
        live.connect(flood)
        for index, (topic, message, _) in enumerate(flood):
            live.publish(topic, message)
            if index % 100 == 0:
                live.spin(0.01)
        live.wait(lambda: "overloaded" in live.log, 60)
        live.wait(lambda: values_of(live.status("load", "keeping up"))["waiting"] == "0")
        loads = [s for d in live.diagnostics for s in d.status if s.name.endswith(": load")]
        before = len(live.poses)
        live.play(calm, ahead=2)  # without Numba, more would be a backlog again
        shed = values_of(live.status("load"))["shed"]
        assert live.stop() == 0
        *_, last_line = (line for line in live.log.splitlines() if "overloaded" in line)

    assert sum(map(int, re.findall(r"shed (\d+)", last_line))) == int(shed)
    assert any(s.level == s.WARN and "messages of /imu/data" in s.message for s in loads)
    assert any("published no pose for" in s.message for s in loads)
    assert int(values_of(loads[-1])["shed"]) > 0
    stamps = [stamp_of(array) / SECOND for array in live.diagnostics]
    assert len(stamps) <= stamps[-1] - stamps[0] + 5  # once a second, under load too
    assert len(live.poses) - before > 0.9 * len(calm)
    last = live.poses[-1]
    assert np.hypot(*(pose_of(last) - drive.truth(stamp_of(last)))[:2]) < 3


def test_ctrl_c_stops_a_node_that_is_being_flooded(uncompiled):
    events = points(near((0, 0, 0), 2000))
    with LiveNode(BEACON) as live:
        live.connect(events)
        deadline = time.monotonic() + 60
        for index, (topic, message, _) in enumerate(cycle(events)):
            set_stamp(message.header.stamp, START + index * SECOND // 10)
            live.publish(topic, message)
            if index == 5000:
                live.process.send_signal(signal.SIGINT)
            if live.process.poll() is not None or time.monotonic() > deadline:
                break
        assert live.process.returncode == 0
