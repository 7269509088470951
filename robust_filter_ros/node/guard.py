"""Keeps an error in one callback from ending the node."""

import traceback
from collections.abc import Callable
from functools import wraps
from typing import Any

from rclpy.node import Node


def guarded(node: Node, callback: Callable[..., object]) -> Callable[..., None]:
    """`callback`, with its errors logged: a robot needs its next pose more than a clean crash."""

    @wraps(callback)  # rclpy reads the signature to choose what to pass
    def call(*arguments: Any) -> None:
        try:
            callback(*arguments)
        except Exception:
            node.get_logger().error(traceback.format_exc(), throttle_duration_sec=5)

    return call
