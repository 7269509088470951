"""TF and vendor types, with generated message packages."""

import os

import numpy as np
import pytest
from live import (
    BEACON,
    SECOND,
    START,
    LiveNode,
    latch,
    matrix,
    matrix_of,
    near,
    points,
    pose_of,
    values_of,
)
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.messages import stamp_of

pytestmark = pytest.mark.usefixtures("generated_types", "uncompiled")


def broadcasts(heard):
    return [t for message in heard for t in message.transforms if t.header.frame_id == "map"]


def test_map_to_odom_completes_the_chain_through_base_footprint():
    from tf2_msgs.msg import TFMessage

    def footprint_in_odom(stamp):
        t = (stamp - START) / SECOND
        return (5 + t, -2 * t, 0, *Rotation.from_euler("z", 0.8 * t).as_quat())

    def odometry(stamp):
        x, y, z, *q = footprint_in_odom(stamp)
        return messages.tf([messages.transform(stamp, "odom", "/base_footprint", (x, y, z), q)])

    base_in_footprint = (0.2, 0.0, 0.1, *Rotation.from_euler("z", 0.5).as_quat())
    events = points([(0.1 * i, 7, 0) for i in range(40)])
    with LiveNode(BEACON) as live:
        heard = live.listen("tf", TFMessage)
        mount = base_in_footprint[:3], base_in_footprint[3:]
        latch(live, messages.transform(0, "base_footprint", "base_link", *mount))
        live.connect([*events, ("tf", odometry(START))])
        live.publish("tf", odometry(START - SECOND // 50))
        live.status("tf", "map → odom")
        checked = 0
        for event in events:
            live.play([event])
            live.spin(0.005)
            stamps = [event[2] + SECOND * hundredths // 100 for hundredths in (3, 8)]
            for stamp in stamps:  # the odometry never shares a stamp with an estimate
                live.publish("tf", odometry(stamp))
            if live.poses and stamp_of(live.poses[-1]) == event[2]:
                live.wait(lambda end=stamps[1]: end in map(stamp_of, broadcasts(heard)), 30)
                odom_in_map = matrix_of(broadcasts(heard)[-1])
                chain = odom_in_map @ matrix(*footprint_in_odom(event[2]))
                expected = matrix(*pose_of(live.poses[-1]))
                np.testing.assert_allclose(chain @ matrix(*base_in_footprint), expected, atol=1e-6)
                checked += 1
    assert checked > 10
    assert {entry.child_frame_id for entry in broadcasts(heard)} == {"odom"}


@pytest.mark.parametrize(
    "mode, parent, warning",
    [
        ("auto", "odom_combined", "another node gives odom_combined → base_link"),
        ("map_to_odom", "odom", "no odom → base_link on /tf at the stamps of the sensors"),
    ],
)
def test_a_tree_that_cannot_be_completed_is_left_alone_with_a_warning(mode, parent, warning):
    from tf2_msgs.msg import TFMessage

    events = points(near((1, 2, 0), 40))
    on_another_clock = messages.tf([messages.transform(99 * START, parent, "base_link", (0, 0, 0))])
    with LiveNode({**BEACON, "tf": mode}) as live:
        heard = live.listen("tf", TFMessage)
        live.connect([*events, ("tf", on_another_clock)])
        live.publish("tf", on_another_clock)
        live.status("tf")
        live.play(events)
        status = live.status("tf", warning)
    assert status.level == status.WARN and live.poses and not broadcasts(heard)


def test_map_to_base_is_sent_when_asked_for_and_a_second_parent_is_named():
    from tf2_msgs.msg import TFMessage

    events = points(near((1, 2, 0), 20))
    odometry = messages.tf([messages.transform(START, "odom", "base_link", (0, 0, 0))])
    with LiveNode({**BEACON, "tf": "map_to_base"}) as live:
        heard = live.listen("tf", TFMessage)
        live.connect([*events, ("tf", odometry)])
        live.publish("tf", odometry)
        live.status("tf", "another node gives odom → base_link")
        live.play(events)
        live.wait(lambda: broadcasts(heard), 30)
        latch(live, messages.transform(0, "map", "base_link", (0, 0, 0)))
        live.status("tf", "/tf_static gives map → base_link too")
    assert {entry.child_frame_id for entry in broadcasts(heard)} == {"base_link"}


def test_a_vendor_type_without_a_header_and_a_lever_arm_from_tf_static():
    from acme_uwb_msgs.msg import Reading, Readings

    anchors = {
        "1": [0.0, 0.0, 3.0],
        "2": [9.0, 0.0, 0.2],
        "3": [9.0, 7.0, 3.0],
        "4": [0.0, 7.0, 0.2],
    }
    uwb = {
        "type": "range",
        "topic": "uwb",
        "anchors": anchors,
        "items_field": "readings",
        "id_field": "anchor",
        "range_field": "millimetres",
        "valid_field": "good",
        "unit": "mm",
        "stamp": "receipt",
        "frame": "tag",
        "sigma": 0.05,
    }
    base, mast = np.array([3.0, 2.0, 0.0]), np.array([0.0, 0.0, 1.5])
    distances = {int(id_): np.linalg.norm(base + mast - place) for id_, place in anchors.items()}
    readings = [
        Reading(anchor=i, millimetres=round(1000 * d), good=True) for i, d in distances.items()
    ]
    message = Readings(readings=[*readings, Reading(anchor=77, millimetres=5000, good=True)])

    with LiveNode({"sensors": ["uwb"], "uwb": uwb}) as live:
        latch(live, messages.transform(0, "base_link", "tag", mast))
        live.connect([("uwb", message)])
        while len(live.poses) < 20:
            assert len(live.reports) < 200, "the filter never started"
            count = len(live.reports)
            live.publish("uwb", message)
            live.wait(lambda count=count: len(live.reports) > count, 30)
            live.spin(0.03)

    np.testing.assert_allclose(pose_of(live.poses[-1])[:3], base, atol=0.1)
    verdicts = {status.name: status for status in live.reports[-1].status}
    assert verdicts.pop("uwb/77").message.startswith("skipped: ")
    assert sorted(verdicts) == ["uwb/1", "uwb/2", "uwb/3", "uwb/4"]
    assert all(abs(float(values_of(s)["residual"])) < 0.05 for s in verdicts.values())


def test_a_vendor_type_that_is_not_installed_is_named(monkeypatch):
    from acme_uwb_msgs.msg import Reading

    _, _, without_generated = os.environ["PYTHONPATH"].partition(os.pathsep)
    monkeypatch.setenv("PYTHONPATH", without_generated)
    uwb = {
        "type": "range",
        "topic": "uwb",
        "anchors": {"1": [0.0] * 3},
        "range_field": "millimetres",
    }
    with LiveNode({"sensors": ["uwb"], "uwb": {**uwb, "id_field": "anchor"}}) as live:
        live.node.create_publisher(Reading, "uwb", 1)
        live.status("uwb", "acme_uwb_msgs/msg/Reading, which is not installed")
