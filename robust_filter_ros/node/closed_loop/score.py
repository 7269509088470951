"""Judges a drive by the simulated robot's truth, and times the way from a fix to TF."""

import statistics
from itertools import pairwise
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from robust_filter_ros.node.messages import nanoseconds

GOALS = (10 + 0j, 10 + 8j, 2 + 8j)  # east and north, from the origin
_NEAR = 1.0  # m within which a goal was truly reached


class Score:
    def __init__(self, node: Node) -> None:
        self._now = node.get_clock().now
        self._places: list[complex] = []
        self._outcomes: list[str] = []
        self._delays: list[float] = []
        self._fused: int | None = None  # the stamp of a fix that no transform has followed yet
        node.create_subscription(Odometry, "ground_truth", self._on_truth, 10)
        node.create_subscription(TFMessage, "/tf", self._on_tf, 100)
        # Each localiser shows in its own way that it has taken a fix in.
        node.create_subscription(Odometry, "odometry/gps", self._on_fused, 10)
        node.create_subscription(DiagnosticArray, "robust_filter/outliers", self._on_verdict, 100)

    def begin(self) -> None:
        self._places, self._delays = self._places[-1:], []

    def end_goal(self, has_succeeded: bool) -> None:
        """`has_succeeded` is Nav2's word."""
        is_there = abs(self._places[-1] - GOALS[len(self._outcomes)]) < _NEAR
        self._outcomes.append(("missed", "reached")[is_there] if has_succeeded else "aborted")

    def summary(self) -> dict[str, Any]:
        """The cross-track error is the distance from the straight lines between the goals."""
        places = np.array(self._places)
        shares = [np.clip(((places - a) / (b - a)).real, 0, 1) for a, b in pairwise((0j, *GOALS))]
        feet = [a + s * (b - a) for s, (a, b) in zip(shares, pairwise((0j, *GOALS)))]
        errors = abs(places - np.array(feet)).min(axis=0)
        return {
            "goals": self._outcomes,
            "cross_track_rms": float(np.sqrt(np.mean(errors**2))),
            "cross_track_max": float(errors.max()),
            "fix_to_tf": statistics.median(self._delays) if self._delays else None,
        }

    def _on_truth(self, truth: Odometry) -> None:
        self._places.append(complex(truth.pose.pose.position.x, truth.pose.pose.position.y))

    def _on_verdict(self, report: DiagnosticArray) -> None:
        if report.status and report.status[0].name == "gnss/east":
            self._on_fused(report)

    def _on_fused(self, message: Any) -> None:
        self._fused = nanoseconds(message.header.stamp)

    def _on_tf(self, message: TFMessage) -> None:
        if self._fused and any(link.child_frame_id == "odom" for link in message.transforms):
            self._delays.append(1e-9 * (self._now().nanoseconds - self._fused))
            self._fused = None
