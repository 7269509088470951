"""Finds each sensor topic's message type from the graph, and explains a topic's silence."""

from difflib import get_close_matches
from importlib import import_module

from rclpy.node import Node

from robust_filter_ros.errors import InputError
from robust_filter_ros.node import qos
from robust_filter_ros.node.inbox import Inbox
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.config import SensorConfig

_FIX = "sensor_msgs/msg/NavSatFix"


class Discovery:
    """Subscribes `inbox` to every topic of `config`, as soon as its type is known."""

    def __init__(self, node: Node, config: Config, inbox: Inbox) -> None:
        self._node = node
        self._inbox = inbox
        self._readers = {topic: s for s in config.sensor.values() for topic in s.topics}
        self._resolved = {topic: self._resolve(topic) for topic in self._readers}
        self._unusable: dict[str, str] = {}  # why a topic's type cannot be loaded
        self._presumed: set[str] = set()  # topics whose type no publisher has confirmed yet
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
                self._unusable[topic] = (
                    f"{self._resolved[topic]} has the type {name}, which is not installed; "
                    "source its package and start the node again"
                )
            else:
                current = self._inbox.subscriptions.get(topic)
                if current is None:
                    self._inbox.subscribe(topic, message_type)
                elif current.msg_type is not message_type:
                    # DDS allows a topic one type, so the new one waits for the next call, by
                    # which the executor has let go of the old.
                    self._inbox.unsubscribe(topic)

    def faults(self, sensor: SensorConfig) -> list[str]:
        """What the graph shows to be wrong with a sensor's topics."""
        return [fault for topic in sensor.topics if (fault := self._fault(sensor, topic))]

    def _type_of(self, topic: str, sensor: SensorConfig) -> str:
        """Empty while it is unknown."""
        readable = sensor.readable_types
        if len(readable) == 1:
            return readable[0]
        for name in self._published_types(topic):
            if not readable or name in readable:
                self._presumed.discard(topic)
                return name
        # Fixes are rare, and nearly always of this type: the first is not to be missed.
        if _FIX in readable:
            self._presumed.add(topic)
            return _FIX
        return ""

    def _fault(self, sensor: SensorConfig, topic: str) -> str:
        if topic in self._unusable:
            return self._unusable[topic]
        name, published = self._resolved[topic], self._published_types(topic)
        if not published:
            others = {other for other, _ in self._node.get_topic_names_and_types()}
            nearest = get_close_matches(name, others - set(self._resolved.values()), 1, 0.75)
            return f"nothing publishes {name}" + "".join(f"; did you mean {n}?" for n in nearest)
        readable = sensor.readable_types
        if readable and not set(published) & set(readable):
            return f"{name} has the type {published[0]}, not {' or '.join(readable)}"
        return ""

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
