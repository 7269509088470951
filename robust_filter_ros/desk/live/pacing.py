"""Asks a node to catch up with what it has been sent, and waits until it has."""

import json
from typing import Any

from rclpy.executors import Executor
from rclpy.node import Node
from std_srvs.srv import Trigger

from robust_filter_ros.node.inbox import CATCH_UP

_RETRY = 2.0  # s; an answer is lost if the service has not yet heard of its client


class Follower:
    """The node with this full name, as seen from `node`, which `executor` spins."""

    def __init__(self, node: Node, executor: Executor, name: str) -> None:
        self._executor = executor
        self._client: Any = node.create_client(Trigger, f"{name}/{CATCH_UP}")

    def wait_until_found(self, seconds: float) -> bool:
        return self._client.wait_for_service(seconds)

    def catch_up(self) -> dict[str, Any] | None:
        """The counts that the node answers with; None if it is not there."""
        while self._client.service_is_ready():
            future = self._client.call_async(Trigger.Request())
            self._executor.spin_until_future_complete(future, timeout_sec=_RETRY)
            if future.done():
                return json.loads(future.result().message or "{}")
            self._client.remove_pending_request(future)
        return None
