import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from recorded_files import START, STEP, numbered_points, write_ros1, write_ros2

from robust_filter_ros.cli import main
from robust_filter_ros.desk.recordings import messages

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2, or the package's `ros` extra")

from geometry_msgs.msg import PointStamped  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from rosbags.typesys import Stores, get_typestore  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402
from sensor_msgs.msg import Range  # noqa: E402

from robust_filter_ros.desk.live.player import temporary_node  # noqa: E402

TOPIC = f"/played_{os.getpid()}"
UNHEARD = f"/unheard_{os.getpid()}"  # DDS may remember an earlier test's subscriber for a while


class Audience:
    def __init__(self, node, player):
        self.node, self.player = node, player
        self.executor = SingleThreadedExecutor(context=node.context)
        self.executor.add_node(node)

    def listen(self, kind, topic, **qos):
        heard = []
        self.node.create_subscription(
            kind, topic, lambda m: heard.append(m), QoSProfile(depth=999, **qos)
        )
        return heard

    def until(self, done):
        deadline = time.monotonic() + 120
        while not done():
            assert time.monotonic() < deadline
            self.executor.spin_once(timeout_sec=0.02)

    def until_advertised(self):
        self.until(lambda: self.node.count_publishers(TOPIC))


@contextmanager
def playing(bag, *options):
    command = [sys.executable, "-m", "robust_filter_ros", "play", str(bag), *options]
    with temporary_node("audience") as node, subprocess.Popen(command) as player:
        try:
            yield Audience(node, player)
        finally:
            player.kill()


def points(count, topic=TOPIC):
    return [(topic, message, stamp) for _, message, stamp in numbered_points(count)]


def test_a_late_best_effort_subscriber_gets_all_of_a_ros1_bag_at_the_rate(tmp_path):
    with playing(write_ros1(tmp_path / "a.bag", points(50)), "--rate", "0.5") as audience:
        clock = audience.listen(Clock, "/clock")
        audience.until_advertised()
        time.sleep(1.5)  # longer than the whole bag takes
        began = time.monotonic()
        heard = audience.listen(PointStamped, TOPIC, reliability=ReliabilityPolicy.BEST_EFFORT)
        audience.until(lambda: len(heard) == 50)
        assert time.monotonic() - began > 49 * STEP / 1e9 / 0.5
        last = START + 49 * STEP
        audience.until(lambda: any(tick.clock.nanosec == last % 10**9 for tick in clock))
        assert audience.player.wait(60) == 0
    assert [(m.point.x, m.header.frame_id) for m in heard] == [(i, "map") for i in range(50)]
    times = [tick.clock.sec * 10**9 + tick.clock.nanosec for tick in clock]
    assert (times[0], times[-1]) == (pytest.approx(START, abs=STEP), last)
    assert (np.diff(times) >= 0).all()


def test_static_transforms_before_the_offset_are_latched_together(tmp_path, generated_types):
    from tf2_msgs.msg import TFMessage

    mounts = [messages.transform(0, "base", f"{TOPIC}/{n}", (n, 2, 3)) for n in (0, 1)]
    events = [("/tf_static", messages.tf([mount]), START) for mount in mounts] + points(30)
    with playing(write_ros2(tmp_path / "bag", events), "--start-offset", "0.2") as audience:
        audience.until_advertised()
        latched = audience.listen(
            TFMessage, "/tf_static", durability=DurabilityPolicy.TRANSIENT_LOCAL
        )
        audience.until(lambda: latched)
        heard = audience.listen(PointStamped, TOPIC)
        audience.until(lambda: heard and heard[-1].point.x == 29)
    found = [(t.child_frame_id, t.transform.translation.x) for t in latched[0].transforms]
    assert found == [(f"{TOPIC}/0", 0), (f"{TOPIC}/1", 1)]
    assert [message.point.x for message in heard] == list(range(20, 30))


def test_a_range_from_before_it_had_a_variance_is_played(tmp_path):
    old = get_typestore(Stores.ROS1_NOETIC).types["sensor_msgs/msg/Range"]
    event = (TOPIC, old(messages.header(START, "A1"), 0, 0.0, 0.0, 0.0, 2.5), START)
    with playing(write_ros1(tmp_path / "a.bag", [event]), "--wait-for", TOPIC) as audience:
        heard = audience.listen(Range, TOPIC)
        audience.until(lambda: heard)
    assert (heard[0].header.frame_id, heard[0].range, getattr(heard[0], "variance", 0)) == (
        "A1",
        2.5,
        0,
    )


def test_ctrl_c_ends_the_wait(tmp_path, capfd):
    with playing(write_ros2(tmp_path / "bag", points(1))) as audience:
        audience.until_advertised()
        audience.player.send_signal(signal.SIGINT)
        assert audience.player.wait(60) == 130
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--rate", "0"], "--rate must be above 0"),
        (["--topics", "/other"], "unknown topic '/other'"),
        (["--wait-for", UNHEARD, "--timeout", "0.1"], "nothing subscribed to /unheard"),
        (["--no-wait", "--start-offset", "5"], "no message from 5 s on"),
    ],
    ids=range(4),
)
def test_what_cannot_be_played_gets_one_line(tmp_path, capsys, options, cause):
    assert main(["play", str(write_ros2(tmp_path / "bag", points(2, UNHEARD))), *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
