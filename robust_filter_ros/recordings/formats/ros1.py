"""ROS 1 bags, a chunk at a time. rosbags alone needs the index, and holds all of it in memory."""

import os
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from rosbags.rosbag1.reader import Header, Reader, RecordType, read_bytes, read_uint32
from rosbags.typesys.msg import normalize_msgtype

from robust_filter_ros.recordings.formats.blocks import (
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


class Layout:
    """Each span is one chunk record."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = written_size(file)

    def spans(self) -> Iterator[Span]:
        start = len(MAGIC)
        while start < self._size:
            self._file.seek(start)
            is_chunk = Header.read(self._file).get_uint8("op") == RecordType.CHUNK
            size = read_uint32(self._file)
            # A recorder fills in a chunk's size only when it closes the chunk.
            end = self._size if is_chunk and not size else self._file.tell() + size
            if is_chunk:
                yield start, min(end, self._size)
            start = end

    def records(self, span: Span) -> Iterator[Record]:
        self._file.seek(span[0])
        compression = Header.read(self._file, RecordType.CHUNK).get_string("compression")
        data = unpack(read_span(self._file, self._file.tell() + 4, span[1]), compression)
        chunk = BytesIO(data)
        while chunk.tell() < len(data):
            header = Header.read(chunk)
            if header.get_uint8("op") == RecordType.MSGDATA:
                body = read_bytes(chunk, read_uint32(chunk))
                yield header.get_uint32("conn"), header.get_time("time"), body
            else:
                details = Header.read(chunk)
                yield make_connection(
                    header.get_uint32("conn"),
                    header.get_string("topic"),
                    normalize_msgtype(details.get_string("type")),
                    "ros1",
                    details.get_string("message_definition"),
                )


class _ChunkIndex(Reader):
    """Reads the index of chunks, and passes over that of messages."""

    def read_index_data(self, pos: int, indexes: Any) -> None:
        assert self.bio
        Header.read(self.bio, RecordType.IDXDATA)
        self.bio.seek(read_uint32(self.bio), os.SEEK_CUR)


def open_indexed(path: Path, file: BinaryIO) -> BlockFile | None:
    """None if the index is missing or damaged."""
    blocks = []
    counts: Counter[int] = Counter()
    try:
        with _ChunkIndex(path) as index:
            for info in index.chunk_infos:
                chunk = index.chunks[info.pos]
                span = (info.pos, chunk.datapos + chunk.datasize)
                blocks.append(Block(info.start_time, span, info.connection_counts))
                counts.update(info.connection_counts)
            connections = [c._replace(msgcount=counts[c.id]) for c in index.connections]
    except Exception:  # damage surfaces as almost any exception
        return None
    return BlockFile(connections, blocks, Layout(file).records)
