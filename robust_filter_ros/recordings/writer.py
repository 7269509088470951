"""Writes a ROS 2 bag in MCAP, whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from robust_filter_ros.recordings.bag import STATIC_TF
from robust_filter_ros.recordings.messages import TYPES, stamp_of
from robust_filter_ros.storage.atomic import staged

_UNSET = QosTime(0, 0)
# `ros2 bag play` offers what the bag records, and listeners to /tf_static ask for a latch.
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """Takes the messages that `recordings.messages` builds."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, message: Any, receipt: int | None = None) -> None:
        """`receipt` is in nanoseconds; by default it is the stamp in the message's header."""
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                kind,
                typestore=TYPES,
                offered_qos_profiles=[_LATCHED] if topic == STATIC_TF else [],
            )
        time = stamp_of(message) if receipt is None else int(receipt)
        self._writer.write(self._connections[topic], time, TYPES.serialize_cdr(message, kind))


@contextmanager
def write_bag(path: str | Path) -> Iterator[BagWriter]:
    """The bag appears at `path` when the block ends without an error, and replaces nothing."""
    # From version 9 on, the metadata spells QoS in a way that Humble cannot read.
    with (
        staged(Path(path)) as folder,
        Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer,
    ):
        yield BagWriter(writer)


def config_beside(bag: str | Path) -> Path:
    """Where a converter puts the config for a bag."""
    return Path(f"{Path(bag).absolute()}.yaml")
