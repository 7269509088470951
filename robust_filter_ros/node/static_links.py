"""Keeps our transforms from displacing a static one.

tf2 gives a frame the parent that it heard last, and a static link is sent only once. So a single
`odom → base_link` after a static `base_footprint → base_link` cuts the robot off for good.
"""

import time
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from robust_filter_ros.node import qos
from robust_filter_ros.node.guard import guarded

_LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DISCOVERY, _PATIENCE = 1.5, 5.0  # s in which publishers are found; and in which they have sent
_IN_FLIGHT = 0.3  # s after which every listener has our last transform


class StaticLinks:
    """Hears /tf_static, as messages of the type `kind`. The node was made at the time `born`."""

    def __init__(self, node: Node, kind: type, hear: Callable[[Any], None], born: float) -> None:
        self._node, self._kind, self._hear, self._born = node, kind, hear, born
        self._messages, self._are_known = 0, False
        self._moved: set[str] = set()  # the frames that we have given a parent
        self._displaced: dict[str, Any] = {}  # their static links
        self._due: float | None = None  # when those are to be sent again
        self._publisher: Any = None
        self._subscription = qos.subscribe(
            node, kind, "/tf_static", guarded(node, self._take), _LATCHED
        )

    def allow(self, children: Iterable[str]) -> bool:
        """Whether these frames may be given parents now. Not before the static links are in."""
        if not self._are_known:
            age = time.monotonic() - self._born
            senders = self._node.count_publishers(self._subscription.topic_name)
            self._are_known = age > (_DISCOVERY if self._messages >= senders else _PATIENCE)
        if self._are_known:
            self._moved.update(children)
        return self._are_known

    def restore(self) -> None:
        """Sends again any static link that came only after we had displaced it. Call it often."""
        if self._due is not None and time.monotonic() > self._due:
            if self._publisher is None:
                last = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
                self._publisher = self._node.create_publisher(self._kind, "/tf_static", last)
            self._publisher.publish(self._kind(transforms=list(self._displaced.values())))
            self._due = None

    def _take(self, message: Any) -> None:
        self._messages += 1
        for link in message.transforms:
            child = link.child_frame_id.lstrip("/")
            if child in self._moved and link != self._displaced.get(child):
                self._displaced[child], self._due = link, time.monotonic() + _IN_FLIGHT
        self._hear(message)
