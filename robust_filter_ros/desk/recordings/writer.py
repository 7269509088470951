"""Writes a ROS 2 bag in MCAP, whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import StoragePlugin, Writer

from robust_filter_ros.desk.recordings.formats.blocks import LATCHED
from robust_filter_ros.desk.recordings.messages import STATIC_TF, TYPES, stamp_of
from robust_filter_ros.support.atomic import staged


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
                # `ros2 bag play` offers what is recorded, and listeners to TF ask for a latch.
                offered_qos_profiles=[LATCHED] if topic == STATIC_TF else [],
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
