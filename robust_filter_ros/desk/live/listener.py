"""Collects what a running filter node publishes, as the `Output`s that an offline replay gives."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from robust_filter_ros.desk.live.pacing import Follower
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.findings import UNUSABLE
from robust_filter_ros.node.inbox import CATCH_UP, DEPTH, take_all
from robust_filter_ros.outputs import Channel, Estimate, Output, Report
from robust_filter_ros.parameters.files import NODE_NAME

LISTENER_NAME = "robust_filter_replay"  # our player waits for a node of this name too


class Listener:
    """Calls `handle` for each pose and each report, while it spins."""

    def __init__(self, node: Node, handle: Callable[[Output], None]) -> None:
        self._node = node
        self._handle = handle
        self.heard = 0  # poses and reports
        self._last_heard = 0.0
        self._subscriptions = [
            node.create_subscription(Odometry, "odometry/filtered", self._on_pose, 10 * DEPTH),
            node.create_subscription(
                DiagnosticArray, f"{NODE_NAME}/outliers", self._on_report, 10 * DEPTH
            ),
        ]
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._filter = Follower(node, self._executor, NODE_NAME)
        node.create_service(Trigger, f"~/{CATCH_UP}", self._on_catch_up)

    def wait_for_node(self) -> None:
        """The node advertises its outputs when it has warmed up."""
        count = self._node.count_publishers
        self.spin_until(lambda: all(count(s.topic_name) for s in self._subscriptions))

    def spin_until(self, done: Callable[[], object]) -> None:
        while not done():
            self._executor.spin_once(timeout_sec=0.1)

    def finish(self, silence: float = 10.0) -> dict[str, Any] | None:
        """Spins until all that the node has published is heard, or it has been silent for this
        many seconds. Returns the node's counts, or None if it is gone."""
        counts = self._filter.catch_up() if self._filter.wait_until_found(silence) else None
        if counts is not None:
            self._last_heard, sent = time.monotonic(), counts["outputs"]
            self.spin_until(
                lambda: self.heard >= sent or time.monotonic() > self._last_heard + silence
            )
        return counts

    def close(self) -> None:
        self._executor.shutdown()

    def _on_catch_up(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        poses, reports = self._subscriptions
        for pose in take_all(poses, DEPTH):
            self._on_pose(pose)
        for report in take_all(reports, DEPTH):
            self._on_report(report)
        return response

    def _on_pose(self, message: Odometry) -> None:
        p, q = message.pose.pose.position, message.pose.pose.orientation
        v, w = message.twist.twist.linear, message.twist.twist.angular
        estimate = Estimate(
            stamp_of(message),
            np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w]),
            message.pose.covariance.reshape(6, 6),
            np.array([v.x, v.y, v.z, w.x, w.y, w.z]),
            message.twist.covariance.reshape(6, 6),
        )
        self._pass_on(Output(estimate, [], []))

    def _on_report(self, message: DiagnosticArray) -> None:
        channels, sensor = [], ""
        for status in message.status:
            sensor, _, name = status.name.partition("/")
            values = {pair.key: pair.value for pair in status.values}
            keys = [key for key in ("outlier", "residual", "sigma", "bias") if key in values]
            numbers: dict[str, Any] = {key: float(values[key]) for key in keys}
            reason = status.message.removeprefix("skipped: ")
            skipped = None if "residual" in values else UNUSABLE(reason=reason)
            channels.append(Channel(name, **numbers, skipped=skipped))
        self._pass_on(Output(None, [Report(stamp_of(message), sensor, channels)], []))

    def _pass_on(self, output: Output) -> None:
        self.heard, self._last_heard = self.heard + 1, time.monotonic()
        self._handle(output)
