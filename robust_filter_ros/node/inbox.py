"""Hands sensor messages on in order, and sheds load when they pile up.

While the node keeps up, a message is handled inside its own callback. But an executor does not
tell how far behind it is, and the classic one serves topics by turns, which lets a slow topic run
ahead of a fast one's backlog. So every few milliseconds the inbox takes all that DDS holds into
one queue, where waiting can be seen.
"""

import heapq
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from robust_filter_ros.node import qos, troubles
from robust_filter_ros.node.messages import nanoseconds
from robust_filter_ros.outputs import Status, status_of

CATCH_UP = "_catch_up"  # a hidden service, with which our player waits for a node
DEPTH = 1000  # a second of the fastest IMU
HURRY = 0.25  # s of waiting, after which only one message of each slice publishes its pose
MAX_WAIT = 0.5  # s; a message that has waited longer is shed ...
SPARED = 10  # ... if more than this many of its topic wait behind it, so that rare fixes survive
_SLICE = 0.02  # s between looks at DDS, and of work before timers and services get a turn
_PATIENCE = 30.0  # s after a player has asked the node to catch up, in which nothing is given up
_QOS = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches any publisher


class _Letter(NamedTuple):
    taken: float  # on the monotonic clock
    receipt: int  # on the node's clock
    topic: str
    message: Any


class Inbox:
    """Calls `handle(topic, message, receipt_ns, in_a_hurry)` for each message that is not shed."""

    def __init__(
        self, node: Node, handle: Callable[[str, Any, int, bool], None], may_hurry: bool
    ) -> None:
        self._may_hurry = may_hurry
        self.subscriptions: dict[str, Subscription] = {}
        self.before_each_slice: Callable[[], None] = lambda: None
        self._node = node
        self._now = node.get_clock().now
        self._handle = handle
        self._fresh: list[_Letter] = []  # not yet put in order
        self._queue: deque[_Letter] = deque()
        self._waiting: Counter[str] = Counter()
        self._resuming = False
        self._next_sweep = 0.0
        self._patient_until = 0.0
        # Since the start:
        self.handled: Counter[str] = Counter()
        self.unanswered = 0  # messages that were fused in a hurry, and published no pose
        self._shed_in_all: Counter[str] = Counter()
        self._overflows: set[str] = set()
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

        self.subscriptions[topic] = qos.subscribe(self._node, message_type, topic, on_message, _QOS)

    def unsubscribe(self, topic: str) -> None:
        self._node.destroy_subscription(self.subscriptions.pop(topic))

    def catch_up(self) -> None:
        """Handles all that has arrived. For a player that waits for this, no message is stale."""
        self._patient_until = time.monotonic() + _PATIENCE
        self._next_sweep = 0.0
        self._work(to_the_end=True)

    def losses(self) -> str:
        """All that overload has cost since the start; empty if nothing."""
        return _losses(self._shed_in_all, self._overflows, self.unanswered)

    def status(self) -> Status:
        """How the node has kept up since the last call."""
        losses = _losses(self._shed, self._overflowed, self._hurried)
        values: dict[str, float | int | str] = {
            "shed": self._shed_in_all.total(),
            "waiting": self._waiting.total(),
            "longest_wait": self._longest_wait,
        }
        self._shed.clear()
        self._overflowed.clear()
        self._hurried, self._longest_wait = 0, 0.0
        found = [troubles.OVERLOADED("load", losses=losses)] if losses else []
        return status_of("load", found, values, "keeping up")

    def _accept(self, topic: str, message: Any) -> None:
        self._fresh.append(_Letter(time.monotonic(), self._now().nanoseconds, topic, message))
        self._waiting[topic] += 1

    def _sweep(self) -> None:
        for topic, subscription in self.subscriptions.items():
            before = len(self._fresh)
            for message in take_all(subscription, DEPTH):
                self._accept(topic, message)
            # The executor may have taken one. A user who asks for a short queue wants the losses.
            depth = min(subscription.qos_profile.depth, DEPTH)
            if len(self._fresh) - before >= depth - 1 > SPARED:
                self._overflowed.add(topic)
                self._overflows.add(topic)

    def _resume(self) -> None:
        self._resuming, self._next_sweep = False, 0.0
        self._work()

    def _work(self, to_the_end: bool = False) -> None:
        if time.monotonic() >= self._next_sweep:
            self.before_each_slice()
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
            waited = now - taken
            if waited > self._longest_wait:
                self._longest_wait = waited
            is_late = waited > HURRY and now > self._patient_until
            if is_late and waited > MAX_WAIT and self._waiting[topic] > SPARED:
                self._shed[topic] += 1
                self._shed_in_all[topic] += 1
            else:
                # Publishing costs as much as filtering, and a stale pose is the smaller loss.
                in_a_hurry = is_late and has_answered and self._may_hurry and bool(self._queue)
                if in_a_hurry:
                    self._hurried += 1
                    self.unanswered += 1
                self.handled[topic] += 1
                self._handle(topic, message, receipt, in_a_hurry)
                has_answered = True
            if now >= self._next_sweep and not to_the_end:
                break
        if (piled_up or self._queue) and not self._resuming and (executor := self._node.executor):
            # Until the task's turn comes, callbacks only queue, so the executor catches up too.
            # The events executor has no guard conditions, and repeats timers that are reset.
            self._resuming = True
            executor.create_task(self._resume)


def take_all(subscription: Subscription, limit: int) -> Iterator[Any]:
    """The messages that DDS holds, ahead of the executor."""
    with subscription.handle:
        for _ in range(limit):
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            yield taken[0]


def _losses(shed: Counter[str], overflowed: set[str], hurried: int) -> str:
    losses = [f"shed {count} messages of {topic}" for topic, count in shed.items()]
    losses += [f"the queue of {topic} overflowed" for topic in sorted(overflowed)]
    losses += [f"published no pose for {hurried} messages"] if hurried else []
    return ", ".join(losses)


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
