"""ROS 1 bags, a chunk at a time. The format: https://wiki.ros.org/Bags/Format/2.0.

rosbags' reader needs the index, and holds an entry for every message in memory.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from rosbags.interfaces import Connection

from robust_filter_ros.desk.recordings.formats.blocks import (
    Block,
    BlockFile,
    Record,
    Span,
    make_connection,
    read_span,
    unpack,
    written_size,
)

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_PAIR = struct.Struct("<II")  # seconds and nanoseconds, or a connection and its count

Fields = dict[bytes, bytes]


class Layout:
    """Each span is one chunk record."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = written_size(file)

    def spans(self) -> Iterator[Span]:
        start = len(MAGIC)
        while start < self._size:
            self._file.seek(start)
            is_chunk = _fields(self._file)[b"op"] == _CHUNK
            size = _number(self._file.read(4))
            # A recorder fills in a chunk's size only when it closes the chunk.
            end = self._size if is_chunk and not size else self._file.tell() + size
            if is_chunk:
                yield start, min(end, self._size)
            start = end

    def records(self, span: Span) -> Iterator[Record]:
        self._file.seek(span[0])
        compression = _fields(self._file)[b"compression"].decode()
        data = unpack(read_span(self._file, self._file.tell() + 4, span[1]), compression)
        chunk = BytesIO(data)
        while chunk.tell() < len(data):
            header = _fields(chunk)
            if header[b"op"] == _MESSAGE:
                yield _number(header[b"conn"]), _time(header[b"time"]), _sized(chunk)
            else:
                yield _connection(header, _fields(chunk))


def open_indexed(file: BinaryIO) -> BlockFile | None:
    """By the index of chunks at the file's end; None if that is missing or damaged."""
    connections, chunks = [], []
    try:
        file.seek(len(MAGIC))
        bag = _fields(file)
        if not file.seek(_number(bag[b"index_pos"])):
            return None
        for _ in range(_number(bag[b"conn_count"])):
            connections.append(_connection(_fields(file), _fields(file)))
        for _ in range(_number(bag[b"chunk_count"])):
            chunks.append((_fields(file), dict(_PAIR.iter_unpack(_sized(file)))))
        blocks = [
            Block(_time(info[b"start_time"]), _span(file, _number(info[b"chunk_pos"])), counts)
            for info, counts in chunks
        ]
    except Exception:  # damage surfaces as almost any exception
        return None
    totals: Counter[int] = Counter()
    for _, counts in chunks:
        totals.update(counts)
    connections = [c._replace(msgcount=totals[c.id]) for c in connections]
    return BlockFile(connections, blocks, Layout(file).records)


def _span(file: BinaryIO, start: int) -> Span:
    file.seek(start)
    if _fields(file)[b"op"] != _CHUNK:
        raise ValueError("the index leads to no chunk")
    size = _number(file.read(4))
    return start, file.tell() + size


def _connection(header: Fields, details: Fields) -> Connection:
    if header[b"op"] != _CONNECTION:
        raise ValueError("a record is of no known kind")
    return make_connection(
        _number(header[b"conn"]),
        re.sub("/+", "/", header[b"topic"].decode()).rstrip("/"),
        details[b"type"].decode(),
        "ros1",
        details[b"message_definition"].decode(errors="replace"),
        details.get(b"latching") == b"1",
    )


def _fields(file: BinaryIO) -> Fields:
    """A record's header: `name=value` items, each after its length."""
    data, fields, end = _sized(file), {}, 0
    while end < len(data):
        start = end + 4
        end = start + _number(data[end:start])
        name, value = data[start:end].split(b"=", 1)
        fields[name] = value
    return fields


def _sized(file: BinaryIO) -> bytes:
    (size,) = struct.unpack("<I", file.read(4))
    if len(data := file.read(size)) < size:
        raise EOFError
    return data


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    seconds, nanoseconds = _PAIR.unpack(data)
    return seconds * 10**9 + nanoseconds
