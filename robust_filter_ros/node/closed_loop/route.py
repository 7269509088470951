"""Sends Nav2 to each goal in turn. Like Nav2's usual behaviour tree it plans anew each second, but
it has no recoveries."""

import cmath
import json
import math
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from action_msgs.msg import GoalStatus
from nav2_msgs.action import ComputePathToPose, FollowPath
from rclpy.action import ActionClient
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from robust_filter_ros.errors import InputError
from robust_filter_ros.node.closed_loop.score import GOALS, Score

_TICK, _REPLANNING, _ANSWERING = 0.02, 1.0, 5.0  # s
_STARTING = 600.0  # s for Nav2 to become active, since it waits for the filter to be compiled
_STANDING = 20.0  # s before it sets off
_LONGEST = 90.0  # s for one goal


class Mission(Node):
    """It prints its score, and writes it to the new file that the parameter `out` names."""

    def __init__(self, _: object = None) -> None:
        super().__init__("mission")
        self._out: Any = self.declare_parameter("out", "").value
        if self._out and Path(self._out).exists():
            raise InputError(f"'{self._out}' exists already")
        self._planner: Any = ActionClient(self, ComputePathToPose, "compute_path_to_pose")
        self._controller: Any = ActionClient(self, FollowPath, "follow_path")
        self._manager: Any = self.create_client(Trigger, "lifecycle_manager/is_active")
        self._score, self.is_done, steps = Score(self), False, self._drive()
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_TICK, lambda: next(steps, None), clock=self.steady_clock)

    def close(self) -> None:
        """An unfinished drive has no score."""

    def _drive(self) -> Iterator[None]:
        """Each `yield` waits for the next tick."""
        answer, deadline = None, time.monotonic() + _STARTING
        while not (answer and answer.success):
            if time.monotonic() > deadline:
                self.get_logger().error(f"Nav2 is not active after {_STARTING:.0f} s; giving up")
                self.is_done = True
                return
            asked = self._manager.call_async(Trigger.Request())
            yield from _wait(Future(), _REPLANNING)
            answer = asked.result()
        yield from _wait(Future(), _STANDING)
        self._score.begin()
        began = time.monotonic()
        for start, goal in zip((0j, *GOALS), GOALS):
            self._score.end_goal((yield from self._go_to(goal, cmath.phase(goal - start))))
        text = json.dumps(self._score.summary() | {"seconds": time.monotonic() - began})
        self.get_logger().info(text)
        if self._out:
            Path(self._out).write_text(text + "\n", "utf-8")
        self.is_done = True

    def _go_to(self, goal: complex, yaw: float) -> Generator[None, None, bool]:
        request, deadline = ComputePathToPose.Goal(), time.monotonic() + _LONGEST
        request.goal.header.frame_id, pose = "map", request.goal.pose
        pose.position.x, pose.position.y = goal.real, goal.imag
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        end: Any = Future()
        while not end.done() and time.monotonic() < deadline:
            plan = yield from _wait((yield from _begin(self._planner, request)), _ANSWERING)
            if not plan or plan.status != GoalStatus.STATUS_SUCCEEDED:
                return False
            if not end.done():
                end = yield from _begin(self._controller, FollowPath.Goal(path=plan.result.path))
                yield from _wait(end, _REPLANNING)
        return end.done() and end.result().status == GoalStatus.STATUS_SUCCEEDED


def _begin(client: ActionClient, request: Any) -> Generator[None, None, Future]:
    """The future of an action's result. It is never done if the goal is refused."""
    handle = yield from _wait(client.send_goal_async(request), _ANSWERING)
    return handle.get_result_async() if handle and handle.accepted else Future()


def _wait(future: Future, seconds: float) -> Generator[None, None, Any]:
    """Its result, or None after so many seconds."""
    deadline = time.monotonic() + seconds
    while not future.done() and time.monotonic() < deadline:
        yield
    return future.result() if future.done() else None
