"""Publishes a bag over DDS with /clock, in place of `ros2 bag play`."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_full_topic_name import validate_full_topic_name
from rosbags.interfaces import Connection, QosDurability
from rosbags.serde import SerdeError
from rosgraph_msgs.msg import Clock
from tqdm import tqdm

from robust_filter_ros.desk.live.listener import LISTENER_NAME
from robust_filter_ros.desk.live.pacing import Follower
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag, absolute
from robust_filter_ros.desk.recordings.definitions import to_cdr, types_of
from robust_filter_ros.desk.recordings.messages import STATIC_TF
from robust_filter_ros.errors import InputError
from robust_filter_ros.node.discovery import import_type
from robust_filter_ros.node.inbox import CATCH_UP, DEPTH
from robust_filter_ros.node.messages import set_stamp

_OWN_TOPICS = ("/clock", "/rosout", "/parameter_events")  # recorded copies would only mislead
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_TICK = 0.01  # s of wall time between messages on /clock
# A subscriber's view of a match may lag behind ours, and our node takes over a second to change a
# topic's type.
_SETTLE = 2.0  # s without a new subscriber
_MAX_LAG = 0.05  # s; further behind, the player slips rather than catch up in a burst
# The player waits for the filter node after this many messages, or this much of the bag's time:
# too few to fill a queue, and too short for one topic to make another's messages late.
_BATCH, _BATCH_TIME = 50, 500_000_000  # ns
_LISTENER_BATCH = 250  # messages, whose poses and reports a listener takes in one go

_log = logging.getLogger(__name__)


@contextmanager
def temporary_node(name: str, namespace: str = "") -> Iterator[Node]:
    """A node in a context of its own, which leaves Ctrl-C to Python."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield Node(name, namespace=namespace, context=context, start_parameter_services=False)
    finally:
        context.try_shutdown()


class Player:
    """Advertises `topics`, or all that can be played, and latches /tf_static at once."""

    def __init__(self, node: Node, bag: Bag, topics: Sequence[str] = ()) -> None:
        self._node = node
        self._bag = bag
        self._publishers: dict[str, Any] = {}
        self._encoders: dict[int, Callable[[bytes], bytes]] = {}  # by the connection's identity
        self._clock = node.create_publisher(Clock, "/clock", 10)
        for topic in topics:
            bag.topic(topic)
        others = [name for name in bag.topics if name not in _OWN_TOPICS]
        for topic in dict.fromkeys(map(absolute, topics or others)):
            try:
                self._advertise(topic)
            except InputError as error:
                if topics and topic != STATIC_TF:
                    raise
                _log.warning("%s; it is not played", error)
        self._static = self._publishers.pop(STATIC_TF, None)
        if not self._publishers:
            raise InputError(f"bag '{bag.path}' holds no topic that can be played here")
        if self._static:  # as one message, since a latch keeps only the last
            merged = messages.tf(bag.static_transforms())
            self._static.publish(bytes(messages.TYPES.serialize_cdr(merged, merged.__msgtype__)))
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def wait(self, required: Sequence[str] = (), timeout: float = math.inf) -> None:
        """Until each `required` topic has a subscriber, or any topic if none is required."""
        for topic in required:
            self._bag.topic(topic)
            if absolute(topic) not in self._publishers:
                raise InputError(f"cannot wait for '{topic}', which is not played")
        deadline, changed = time.monotonic() + timeout, 0.0
        counts: dict[str, int] = {}
        while True:
            latest = {name: p.get_subscription_count() for name, p in self._publishers.items()}
            if latest != counts:
                counts, changed = latest, time.monotonic()
            missing = [topic for topic in required if not counts[absolute(topic)]]
            if missing or not any(counts.values()):
                if time.monotonic() > deadline:
                    names = ", ".join(missing) or "any topic of the bag"
                    raise InputError(f"nothing subscribed to {names} within {timeout:g} s")
            elif time.monotonic() > changed + _SETTLE:
                return
            time.sleep(0.05)

    def play(self, rate: float = 1.0, offset: float = 0.0) -> int:
        """Plays from `offset` seconds after the first message, and returns how many it sent."""
        pace, start, sent = None, None, 0
        filters = self._followers(self._readers())
        listeners = self._followers([f"/{LISTENER_NAME}"])
        batch, batch_end = _BATCH, 0
        raws = self._bag.serialized(self._publishers)
        total = self._bag.count(self._publishers)
        for connection, receipt, data in tqdm(raws, total=total, unit=" messages", disable=None):
            if start is None:
                start = receipt + offset * 1e9 if offset else 0
            if receipt < start:
                continue
            pace = pace or _Pace(self._publish_time, receipt, rate)
            if batch >= _BATCH or receipt >= batch_end:
                for follower in filters:
                    follower.catch_up()
                batch, batch_end = 0, receipt + _BATCH_TIME
            for follower in () if sent % _LISTENER_BATCH else listeners:
                follower.catch_up()
            pace.wait_until(receipt)
            try:
                data = self._encoders[id(connection)](data)
            except SerdeError:
                raise InputError(
                    f"bag '{self._bag.path}' is damaged on {connection.topic}"
                ) from None
            self._publishers[absolute(connection.topic)].publish(data)
            sent, batch = sent + 1, batch + 1
        if pace is None:
            raise InputError(f"bag '{self._bag.path}' has no message from {offset:g} s on")
        self._publish_time(receipt)
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=2))
        time.sleep(0.3)  # best-effort subscribers acknowledge nothing
        return sent

    def close(self) -> None:
        self._executor.shutdown()

    def _readers(self) -> list[str]:
        """The full names of the nodes that subscribe to a played topic."""
        found = (r for t in self._publishers for r in self._node.get_subscriptions_info_by_topic(t))
        return sorted({f"{r.node_namespace.rstrip('/')}/{r.node_name}" for r in found})

    def _followers(self, names: list[str]) -> list[Follower]:
        """Those of these nodes that can be waited for."""
        services = {name for name, _ in self._node.get_service_names_and_types()}
        found = [name for name in names if f"{name}/{CATCH_UP}" in services]
        followers = [Follower(self._node, self._executor, name) for name in found]
        return [follower for follower in followers if follower.wait_until_found(10 * _SETTLE)]

    def _publish_time(self, nanoseconds: int) -> None:
        message = Clock()
        set_stamp(message.clock, nanoseconds)
        self._clock.publish(message)

    def _advertise(self, topic: str) -> None:
        connections = self._bag.connections(topic)
        name = self._bag.topic(topic).type
        try:
            kind = import_type(name)
            validate_full_topic_name(topic)
        except (ImportError, AttributeError, ValueError):
            raise InputError(f"topic '{topic}' has type {name}, which is not installed") from None
        except rclpy.exceptions.InvalidTopicNameException:
            raise InputError(f"{topic!r} is not a valid name in ROS 2") from None
        for connection in connections:
            self._encoders[id(connection)] = _encoder(connection, kind)
        is_latched = topic == STATIC_TF or any(map(_was_latched, connections))
        qos = _LATCHED if is_latched else DEPTH
        self._publishers[topic] = self._node.create_publisher(kind, topic, qos)


class _Pace:
    """Ties the bag's time to the wall's, and keeps /clock going between messages."""

    def __init__(self, publish_time: Callable[[int], None], first: int, rate: float) -> None:
        self._publish_time = publish_time
        self._first = self._published = first
        self._speed = rate * 1e9  # ns of the bag in a second
        self._began = self._next_tick = time.monotonic()

    def wait_until(self, receipt: int) -> None:
        due = self._began + (receipt - self._first) / self._speed
        while True:
            now = time.monotonic()
            if now >= self._next_tick:
                reached = min(self._first + int((now - self._began) * self._speed), receipt)
                self._published = max(self._published, reached)  # /clock never goes back
                self._publish_time(self._published)
                self._next_tick = now + _TICK
            if now >= due:
                self._began += max(now - due - _MAX_LAG, 0)
                return
            time.sleep(min(due, self._next_tick) - now)


def differs_from_installed(connection: Connection) -> bool:
    """Whether subscribers here cannot read the recorded bytes as they are."""
    try:
        return _added_fields(connection, import_type(connection.msgtype)) > 0
    except (ImportError, AttributeError, ValueError):  # InputError among them
        return True


def _added_fields(connection: Connection, installed: Any) -> int:
    """How many fields the installed type has gained at its end, as Range has since Humble."""
    recorded = [name.lower() for name, _ in types_of(connection).fielddefs[connection.msgtype][1]]
    fields = list(installed.get_fields_and_field_types())
    if any(ours != theirs.rstrip("_") for ours, theirs in zip(fields, recorded)):
        raise InputError(
            f"topic '{connection.topic}' was recorded with another version of {connection.msgtype}"
        )
    return max(len(fields) - len(recorded), 0)


def _encoder(connection: Connection, installed: Any) -> Callable[[bytes], bytes]:
    """From recorded bytes to those of the installed type, with zeros for the added fields."""
    convert = to_cdr(connection)
    padding = bytes(16 * _added_fields(connection, installed))
    return lambda data: convert(data) + padding


def _was_latched(connection: Connection) -> bool:
    offers = getattr(connection.ext, "offered_qos_profiles", [])
    is_kept = any(offer.durability == QosDurability.TRANSIENT_LOCAL for offer in offers)
    return is_kept or bool(getattr(connection.ext, "latching", False))
