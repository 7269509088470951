"""Reads a file a block at a time, so that it needs no index and little memory."""

import bz2
import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, BinaryIO, NamedTuple, Protocol

from lz4.frame import LZ4FrameDecompressor
from rosbags.interfaces import (
    Connection,
    ConnectionExtRosbag1,
    ConnectionExtRosbag2,
    MessageDefinition,
    MessageDefinitionFormat,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from zstandard import ZstdDecompressor

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BLOCK_BYTES = 1 << 20

Span = tuple[int, int]  # the first byte and the one after the last
Record = Connection | tuple[int, int, bytes]  # a message is a connection's id, a time and bytes
Raw = tuple[Connection, int, bytes]

_UNSET = QosTime(0, 0)
LATCHED = Qos(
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

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": LZ4FrameDecompressor,
    "zstd": lambda: ZstdDecompressor().decompressobj(read_across_frames=True),
}


class Storage(Protocol):
    """What rosbags' reader and `BlockFile` have in common."""

    @property
    def connections(self) -> list[Connection]:
        """One for each topic, and in ROS 1 for each publisher."""

    def messages(self, connections: Collection[Connection]) -> Iterator[Raw]:
        """The messages of these connections, by time of receipt."""


class Layout(Protocol):
    """Where a format keeps its records. Either method raises on reaching damage."""

    def spans(self) -> Iterator[Span]:
        """Stretches of the file that can be read on their own."""

    def records(self, span: Span) -> Iterator[Record]:
        """What one stretch holds, in the file's order."""


class Block(NamedTuple):
    """A span that holds messages."""

    start_time: int
    span: Span
    ids: Collection[int]  # of the connections in it


@dataclass
class BlockFile:
    """A file whose blocks are known, from its index or from a scan."""

    connections: list[Connection]
    blocks: list[Block]
    records: Callable[[Span], Iterator[Record]]
    met_damage: bool = False

    def messages(self, connections: Collection[Connection]) -> Iterator[Raw]:
        """Holds only the blocks that overlap in time. Equal times keep the file's order."""
        wanted = {connection.id: connection for connection in connections}
        time_of = itemgetter(1)
        waiting: list[Raw] = []
        for block in sorted(self.blocks, key=itemgetter(0)):
            if wanted.keys().isdisjoint(block.ids):
                continue
            due = bisect_left(waiting, block.start_time, key=time_of)
            yield from waiting[:due]
            del waiting[:due]
            for record in self.records(block.span):
                if not isinstance(record, Connection) and record[0] in wanted:
                    waiting.append((wanted[record[0]], record[1], record[2]))
            waiting.sort(key=time_of)
        yield from waiting


def scan(layout: Layout) -> BlockFile:
    """Goes through a whole file, and keeps whatever comes before the damage in each block."""

    def until_damage(items: Iterable[Any]) -> Iterator[Any]:
        try:
            yield from items
        except Exception:  # damage surfaces as almost any exception
            found.met_damage = True

    found = BlockFile([], [], lambda span: until_damage(layout.records(span)))
    connections: dict[int, Connection] = {}
    counts: Counter[int] = Counter()
    for span in until_damage(layout.spans()):
        ids, times = [], []
        for record in found.records(span):
            if isinstance(record, Connection):
                connections.setdefault(record.id, record)
            else:
                ids.append(record[0])
                times.append(record[1])
        if ids:
            found.blocks.append(Block(min(times), span, set(ids)))
            counts.update(ids)
    found.connections = [c._replace(msgcount=counts[c.id]) for c in connections.values()]
    return found


def make_connection(
    id: int, topic: str, type: str, encoding: str, definition: str, is_latched: bool = False
) -> Connection:
    """A connection as rosbags' own readers give it. `encoding` is that of its messages."""
    form = MessageDefinitionFormat.MSG if definition else MessageDefinitionFormat.NONE
    if type.count("/") == 1:  # ROS 1's spelling
        type = type.replace("/", "/msg/")
    ext = (
        ConnectionExtRosbag1(None, int(is_latched))
        if encoding == "ros1"
        else ConnectionExtRosbag2(encoding, [LATCHED] if is_latched else [])
    )
    return Connection(id, topic, type, MessageDefinition(form, definition), "", 0, ext, None)


def read_span(file: BinaryIO, start: int, end: int) -> bytes:
    """The bytes from `start` to `end`, or as many as the file has."""
    file.seek(start)
    return file.read(max(end - start, 0))


def written_size(file: BinaryIO) -> int:
    """The size without the zeros that a file system leaves in place of unwritten data."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = max(end - (1 << 14), 0)
        if kept := len(read_span(file, start, end).rstrip(b"\0")):
            return start + kept
        end = start
    return 0


def unpack(data: bytes, compression: str) -> bytes:
    """Decompresses as much as there is: the stream may be cut off."""
    return data if compression in ("", "none") else _DECOMPRESSORS[compression]().decompress(data)
