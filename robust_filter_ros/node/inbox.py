"""Hands sensor messages on in order, and sheds load when they pile up.

While the node keeps up, a message is handled inside its own callback. But an executor does not
tell how far behind it is, and the classic one serves topics by turns, which lets a slow topic run
ahead of a fast one's backlog. So every few milliseconds the inbox takes all that DDS holds into
one queue, where waiting can be seen.
"""

import heapq
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from robust_filter_ros.node.messages import nanoseconds
from robust_filter_ros.outputs import Level, Status

DEPTH = 1000  # a second of the fastest IMU
HURRY = 0.25  # s of waiting, after which only one message of each slice publishes its pose
MAX_WAIT = 0.5  # s; a message that has waited longer is shed ...
SPARED = 10  # ... if more than this many of its topic wait behind it, so that rare fixes survive
_SLICE = 0.02  # s between looks at DDS, and of work before timers and services get a turn
_QOS = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches any publisher


class _Letter(NamedTuple):
    taken: float  # on the monotonic clock
    receipt: int  # on the node's clock
    topic: str
    message: Any


class Inbox:
    """Calls `handle(topic, message, receipt_ns, in_a_hurry)` for each message that is not shed."""

    def __init__(self, node: Node, handle: Callable[[str, Any, int, bool], None]) -> None:
        self.subscriptions: dict[str, Subscription] = {}
        self._node = node
        self._now = node.get_clock().now
        self._handle = handle
        self._fresh: list[_Letter] = []  # not yet put in order
        self._queue: deque[_Letter] = deque()
        self._waiting: Counter[str] = Counter()
        self._resuming = False
        self._next_sweep = 0.0
        self._shed_in_all = 0
        # Since the last status:
        self._shed: Counter[str] = Counter()
        self._overflowed: set[str] = set()
        self._hurried = 0
        self._longest_wait = 0.0

    def subscribe(self, topic: str, message_type: type) -> None:
        def on_message(message: Any) -> None:
            self._accept(topic, message)
            if not self._resuming or len(self._fresh) >= DEPTH:
                self._work()

        self.subscriptions[topic] = self._node.create_subscription(
            message_type, topic, on_message, _QOS
        )

    def status(self) -> Status:
        """How the node has kept up since the last call."""
        losses = [f"shed {count} messages of {topic}" for topic, count in self._shed.items()]
        losses += [f"the queue of {topic} overflowed" for topic in sorted(self._overflowed)]
        losses += [f"published no pose for {self._hurried} messages"] if self._hurried else []
        self._shed_in_all += self._shed.total()
        values: dict[str, float | int | str] = {
            "shed": self._shed_in_all,
            "waiting": self._waiting.total(),
            "longest_wait": self._longest_wait,
        }
        self._shed.clear()
        self._overflowed.clear()
        self._hurried, self._longest_wait = 0, 0.0
        if losses:
            return Status("load", Level.WARN, f"overloaded: {', '.join(losses)}", values)
        return Status("load", Level.OK, "keeping up", values)

    def _accept(self, topic: str, message: Any) -> None:
        self._fresh.append(_Letter(time.monotonic(), self._now().nanoseconds, topic, message))
        self._waiting[topic] += 1

    def _sweep(self) -> None:
        for topic, subscription in self.subscriptions.items():
            with subscription.handle:
                for _ in range(DEPTH - 1):  # the executor may have taken one
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                    if taken is None:
                        break
                    self._accept(topic, taken[0])
                else:
                    self._overflowed.add(topic)

    def _resume(self) -> None:
        self._resuming, self._next_sweep = False, 0.0
        self._work()

    def _work(self) -> None:
        if time.monotonic() >= self._next_sweep:
            self._sweep()
            self._next_sweep = time.monotonic() + _SLICE
        piled_up = len(self._fresh) > 1
        self._queue.extend(_interleaved(self._fresh) if piled_up else self._fresh)
        self._fresh.clear()
        has_answered = False
        while self._queue:
            now = time.monotonic()
            taken, receipt, topic, message = self._queue.popleft()
            self._waiting[topic] -= 1
            self._longest_wait = max(self._longest_wait, now - taken)
            if now - taken > MAX_WAIT and self._waiting[topic] > SPARED:
                self._shed[topic] += 1
            else:
                # Publishing costs as much as filtering, and a stale pose is the smaller loss.
                in_a_hurry = has_answered and now - taken > HURRY and bool(self._queue)
                self._hurried += in_a_hurry
                self._handle(topic, message, receipt, in_a_hurry)
                has_answered = True
            if now >= self._next_sweep:
                break
        if (piled_up or self._queue) and not self._resuming and (executor := self._node.executor):
            # Until the task's turn comes, callbacks only queue, so the executor catches up too.
            # The events executor has no guard conditions, and repeats timers that are reset.
            self._resuming = True
            executor.create_task(self._resume)


def _interleaved(letters: list[_Letter]) -> Iterable[_Letter]:
    """By stamp, which spares the estimator most rewinds. Each topic keeps its own order."""

    def stamp(letter: _Letter) -> int:
        header = getattr(letter.message, "header", None)
        given = getattr(header, "stamp", None)  # a vendor's `header` may be anything
        return (isinstance(given, Time) and nanoseconds(given)) or letter.receipt

    topics: dict[str, list[_Letter]] = {}
    for letter in letters:
        topics.setdefault(letter.topic, []).append(letter)
    return heapq.merge(*topics.values(), key=stamp)
