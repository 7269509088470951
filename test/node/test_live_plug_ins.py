"""Landmarks, and another package's filter, on the real node."""

import os
from pathlib import Path

import numpy as np
import pytest
from live import BEACON, SECOND, START, LiveNode, latch, matrix_of, near, points, pose_of, values_of
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import MarkerArray

from robust_filter_ros.desk.recordings import messages

pytestmark = pytest.mark.usefixtures("uncompiled")

EXAMPLE = Path(__file__).parents[1] / "plugin" / "example"
POSTS = {"1": [-2.0, 2.0, 0.5], "2": [9.0, 1.0, 1.0], "3": [8.0, 9.0, 2.0], "4": [0.0, 8.0, 0.0]}
HERE, HEADING = np.array([3.0, 4.0, 0.0]), Rotation.from_euler("z", 0.7)
SEEN = HEADING.inv().apply(np.array(list(POSTS.values())) - HERE)
STAMPS = range(START, START + 3 * SECOND, SECOND // 10)


def seeing(topic):
    return {
        "sensors": ["posts"],
        "posts": {"type": "landmarks", "topic": topic, "landmarks": POSTS},
    }


def drawn(arrays, name):
    """The points of the markers in that namespace."""
    markers = (marker for array in arrays for marker in array.markers if marker.ns == name)
    return {(p.x, p.y, p.z) for marker in markers for p in marker.points}


def test_a_cloud_of_landmarks_places_the_robot_and_the_markers_show_the_false_one():
    def cloud(stamp):
        seen = SEEN.copy()
        seen[1] *= 2 if stamp == STAMPS[-1] else 1
        columns = {"id": [*map(int, POSTS)], **dict(zip("xyz", seen.T))}
        return "posts", messages.table(stamp, "base_link", columns), stamp

    events = list(map(cloud, STAMPS))
    with LiveNode(seeing("posts")) as live:
        markers = live.listen("robust_filter/markers", MarkerArray)
        live.connect(events)
        live.wait(lambda: markers, 30)
        live.play(events, ahead=3)
        live.wait(lambda: drawn(markers, "rejected_ranges"), 30)

    pose = pose_of(live.poses[-1])
    np.testing.assert_allclose(pose[:3], HERE, atol=0.1)
    assert (Rotation.from_quat(pose[3:]) * HEADING.inv()).magnitude() < 0.03
    places = set(map(tuple, POSTS.values()))
    assert drawn(markers[-1:], "anchors") == places
    assert [m.text for m in markers[-1].markers if m.ns == "anchor_ids"] == list(POSTS)
    assert drawn(markers, "rejected_ranges") & places == {tuple(POSTS["2"])}


@pytest.mark.usefixtures("generated_types")
def test_tags_share_tf_with_the_odometry_and_with_the_nodes_own_transforms():
    from tf2_msgs.msg import TFMessage

    mast, start = np.array([0.3, 0.0, 0.4]), np.array([1.0, 0.0, 0.0])

    def tags(stamp):
        seen = zip(POSTS, SEEN - mast)
        return messages.tf(messages.transform(stamp, "camera", f"tag36h11:{n}", p) for n, p in seen)

    def odometry(stamp):
        return messages.tf([messages.transform(stamp, "odom", "base_link", start)])

    def corrections():
        return [t for m in heard for t in m.transforms if t.child_frame_id == "odom"]

    with LiveNode(seeing("/tf")) as live:
        heard, markers = (
            live.listen("tf", TFMessage),
            live.listen("robust_filter/markers", MarkerArray),
        )
        latch(live, messages.transform(0, "base_link", "camera", mast))
        live.wait(lambda: live.node.count_subscribers(live.node.resolve_topic_name("tf")) == 3, 30)
        live.connect([("/tf", tags(START))])
        for stamp in STAMPS:
            live.publish("/tf", odometry(stamp))
            live.play([("/tf", tags(stamp), stamp)])
        live.wait(lambda: corrections() and markers, 30)
        posts, link = values_of(live.status("posts")), live.status("tf")
        assert "Traceback" not in live.log

    assert (posts["messages"], posts["dropped"]) == (str(len(STAMPS)), "0")
    assert (link.level, link.message) == (link.OK, "map → odom")
    np.testing.assert_allclose(pose_of(live.poses[-1])[:3], HERE, atol=0.1)
    np.testing.assert_allclose((matrix_of(corrections()[-1]) @ [*start, 1])[:3], HERE, atol=0.1)
    assert drawn(markers[-1:], "anchors") == set(map(tuple, POSTS.values()))


def test_another_packages_filter_is_chosen_while_the_node_runs(tmp_path, monkeypatch):
    (package := tmp_path / "example-1.dist-info").mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: example\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[robust_filter_ros.filters]\nhuber = example_filter:Huber\nbroken = nowhere:Filter\n"
    )
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{EXAMPLE}", prepend=os.pathsep)
    positions = near(HERE, 22)
    positions[-1, 0] += 30
    events = points(positions)
    with LiveNode({**BEACON, "filter": "kf", "screen": False}) as live:
        live.connect(events)
        live.play(events[:20], ahead=3)
        refusal = live.set("filter", "broken")
        assert not refusal.successful and "fails to load" in refusal.reason
        assert live.set("filter", "huber").successful
        live.wait(lambda: "the changed filter has taken over" in live.log, 30)
        live.play(events[20:], ahead=3)
        estimator = values_of(live.status("estimator"))

    assert (estimator["filter"], estimator["resets"]) == ("huber", "0")
    assert live.reports[-1].status[0].message == "distrusted"
    assert abs(pose_of(live.poses[-1])[0] - HERE[0]) < 0.5
