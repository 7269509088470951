"""A topic of fixes may have one of several types."""

import os
import time

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the package's `ros` extra")
pytest.importorskip("rosbags")

from geometry_msgs.msg import PointStamped
from sensor_msgs.msg import NavSatFix

from robust_filter_ros.desk.live.player import temporary_node
from robust_filter_ros.node.discovery import Discovery
from robust_filter_ros.node.inbox import Inbox
from robust_filter_ros.node.process import make_executor
from robust_filter_ros.parameters.config import make_config


@pytest.mark.parametrize("kind", [NavSatFix, PointStamped])
def test_fixes_are_awaited_at_once_and_read_in_the_type_that_appears(kind, monkeypatch):
    topic, heard = f"/fixes_{os.getpid()}_{kind.__name__}", []
    config = make_config({"sensors": ["gnss"], "gnss": {"type": "navsatfix", "topic": topic}})
    types = ("sensor_msgs/msg/NavSatFix", "geometry_msgs/msg/PointStamped")  # as for a vendor's
    monkeypatch.setattr(type(config.sensor["gnss"]), "message_types", types)
    with temporary_node("reader") as node, temporary_node("driver") as driver:
        executor = make_executor(context=node.context)
        executor.add_node(node)
        inbox = Inbox(node, lambda _, message, *__: heard.append(message), may_hurry=True)
        discovery = Discovery(node, config, inbox)
        discovery.subscribe()
        assert inbox.subscriptions[topic].msg_type is NavSatFix
        node.create_timer(0.05, discovery.subscribe)
        publisher, deadline = driver.create_publisher(kind, topic, 1), time.monotonic() + 60
        while not heard and time.monotonic() < deadline:
            publisher.publish(kind())
            executor.spin_once(timeout_sec=0.05)
        executor.remove_node(node)
    assert type(heard[0]) is kind
