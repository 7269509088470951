"""Finds each sensor topic's message type from the graph, and explains a topic's silence."""

from difflib import get_close_matches
from importlib import import_module

from rclpy.node import Node

from robust_filter_ros.errors import InputError
from robust_filter_ros.node.inbox import Inbox
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.sensors import RangeConfig, SensorConfig


class Discovery:
    """Subscribes `inbox` to every topic of `config`, as soon as its type is known."""

    def __init__(self, node: Node, config: Config, inbox: Inbox) -> None:
        self._node = node
        self._inbox = inbox
        self._readers = {topic: s for s in config.sensor.values() for topic in s.topics}
        self._resolved = {topic: self._resolve(topic) for topic in self._readers}
        self._unusable: dict[str, str] = {}  # why a topic's type cannot be loaded

    def subscribe(self) -> None:
        """Makes the subscriptions that have become possible since the last call."""
        for topic, sensor in self._readers.items():
            if topic in self._inbox.subscriptions or topic in self._unusable:
                continue
            names = _types_read_by(sensor)
            if len(names) != 1:
                names = tuple(n for n in self._published_types(topic) if not names or n in names)
            if not names:
                continue
            try:
                message_type = import_type(names[0])
            except (ImportError, AttributeError, ValueError):
                self._unusable[topic] = (
                    f"{self._resolved[topic]} has the type {names[0]}, which is not installed; "
                    "source its package and start the node again"
                )
            else:
                self._inbox.subscribe(topic, message_type)

    def faults(self, sensor: SensorConfig) -> list[str]:
        """What the graph shows to be wrong with a sensor's topics."""
        return [fault for topic in sensor.topics if (fault := self._fault(sensor, topic))]

    def _fault(self, sensor: SensorConfig, topic: str) -> str:
        if topic in self._unusable:
            return self._unusable[topic]
        name, published = self._resolved[topic], self._published_types(topic)
        if not published:
            others = {other for other, _ in self._node.get_topic_names_and_types()}
            nearest = get_close_matches(name, others - set(self._resolved.values()), 1, 0.75)
            return f"nothing publishes {name}" + "".join(f"; did you mean {n}?" for n in nearest)
        readable = _types_read_by(sensor)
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


def _types_read_by(sensor: SensorConfig) -> tuple[str, ...]:
    """Empty if any type will do."""
    return () if isinstance(sensor, RangeConfig) and sensor.range_field else sensor.message_types
