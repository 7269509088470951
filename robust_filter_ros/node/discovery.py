"""Finds each sensor topic's message type from the graph, and explains a topic's silence."""

import time
from difflib import get_close_matches
from importlib import import_module

from rclpy.node import Node

from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import Finding
from robust_filter_ros.node import qos, troubles
from robust_filter_ros.node.inbox import Inbox
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.config import SensorConfig

_USUAL = ("sensor_msgs/msg/NavSatFix", "sensor_msgs/msg/Imu")
# Fast DDS may never announce the next subscription, if one is withdrawn just as a new peer joins.
_JOINING = 1.0  # s


class Discovery:
    """Subscribes `inbox` to every topic of `config`, as soon as its type is known."""

    def __init__(self, node: Node, config: Config, inbox: Inbox) -> None:
        self._node = node
        self._inbox = inbox
        self._readers = {topic: s for s in config.sensor.values() for topic in s.topics}
        self._resolved = {topic: self._resolve(topic) for topic in self._readers}
        self._unusable: dict[str, Finding] = {}  # why a topic's type cannot be loaded
        self._presumed: set[str] = set()  # topics whose type no publisher has confirmed yet
        self._mistaken: dict[str, float] = {}  # when a publisher of another type was first seen
        for topic in self._readers:
            qos.overrides(node, topic, "subscription")  # a bad one stops the node now, not later

    def subscribe(self) -> None:
        """Makes the subscriptions that have become possible since the last call."""
        for topic, sensor in self._readers.items():
            is_settled = topic in self._inbox.subscriptions and topic not in self._presumed
            if is_settled or topic in self._unusable or not (name := self._type_of(topic, sensor)):
                continue
            try:
                message_type = import_type(name)
            except (ImportError, AttributeError, ValueError):
                self._unusable[topic] = troubles.NOT_INSTALLED(
                    sensor.name, topic=self._resolved[topic], type=name
                )
            else:
                current = self._inbox.subscriptions.get(topic)
                if current is None:
                    self._inbox.subscribe(topic, message_type)
                elif current.msg_type is not message_type:
                    self._withdraw(topic)
                else:
                    self._mistaken.pop(topic, None)

    def faults(self, sensor: SensorConfig) -> list[Finding]:
        """What the graph shows to be wrong with a sensor's topics."""
        return [fault for topic in sensor.topics if (fault := self._fault(sensor, topic))]

    def _withdraw(self, topic: str) -> None:
        """DDS allows a topic one type, so the right one waits for a later call, by which the
        executor has let go of this one."""
        self._presumed.add(topic)
        if time.monotonic() - self._mistaken.setdefault(topic, time.monotonic()) >= _JOINING:
            del self._mistaken[topic]
            self._inbox.unsubscribe(topic)

    def _type_of(self, topic: str, sensor: SensorConfig) -> str:
        """Empty while it is unknown."""
        readable = sensor.readable_types
        if len(readable) == 1:
            return readable[0]
        for name in self._published_types(topic):
            if not readable or name in readable:
                self._presumed.discard(topic)
                return name
        # Fixes and IMUs are nearly always of these types, and the first is not to be missed.
        if readable and readable[0] in _USUAL and sensor.type != "heading":
            self._presumed.add(topic)
            return readable[0]
        return ""

    def _fault(self, sensor: SensorConfig, topic: str) -> Finding | None:
        if topic in self._unusable:
            return self._unusable[topic]
        name, published = self._resolved[topic], self._published_types(topic)
        if not published:
            others = {other for other, _ in self._node.get_topic_names_and_types()}
            nearest = get_close_matches(name, others - set(self._resolved.values()), 1, 0.75)
            hint = "".join(f"; did you mean {other}?" for other in nearest)
            return troubles.UNPUBLISHED(sensor.name, topic=name, hint=hint)
        readable = sensor.readable_types
        if readable and not set(published) & set(readable):
            wanted = " or ".join(readable)
            return troubles.WRONG_TYPE(sensor.name, topic=name, type=published[0], wanted=wanted)
        return None

    def _published_types(self, topic: str) -> list[str]:
        return sorted({p.topic_type for p in self._node.get_publishers_info_by_topic(topic)})

    def _resolve(self, topic: str) -> str:
        try:
            return self._node.resolve_topic_name(topic)
        except (RuntimeError, ValueError):
            sensor = self._readers[topic].name
            raise InputError(f"{sensor}: {topic!r} is not a valid ROS topic name") from None


def import_type(name: str) -> type:
    """The class of a message type, such as `sensor_msgs/msg/Imu`."""
    module, _, leaf = name.rpartition("/")
    return getattr(import_module(module.replace("/", ".")), leaf)
