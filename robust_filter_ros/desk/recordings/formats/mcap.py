"""MCAP files, by their summary or else from the front. The format: https://mcap.dev/spec.

The mcap library parses the summary and the records. Its own iterators stop at a cut-off chunk,
and hold a whole file in memory to sort it if it has no index, so the walk over records is here.
"""

import re
import struct
from binascii import crc32
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Schema
from rosbags.interfaces import Connection

from robust_filter_ros.desk.recordings.formats.blocks import (
    BLOCK_BYTES,
    Block,
    BlockFile,
    Record,
    Span,
    make_connection,
    read_span,
    unpack,
    written_size,
)

MAGIC = b"\x89MCAP0\r\n"
_PREFIX = struct.Struct("<BQ")  # opcode, length
_MESSAGE = int(Opcode.MESSAGE)
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_LATCH = re.compile(r"durability: *(1|transient_local)\b")  # as Humble and as Jazzy write it


class Layout:
    """Each span is a run of records that ends with a chunk, or after a megabyte."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = written_size(file)
        self._schemas: dict[int, Schema] = {}
        self.is_closed = read_span(file, max(self._size - len(MAGIC), 1), self._size) == MAGIC

    def indexed(self) -> BlockFile | None:
        """None unless the summary lists everything. Each of its parts is optional."""
        try:
            self._file.seek(0)
            summary = SeekingReader(self._file).get_summary()
        except Exception:  # damage surfaces as almost any exception
            return None
        if not (summary and summary.statistics and summary.chunk_indexes):
            return None
        channels, counts = summary.channels, summary.statistics.channel_message_counts
        if not (
            counts.keys() <= channels.keys()
            and len(channels) >= summary.statistics.channel_count
            and sum(counts.values()) == summary.statistics.message_count > 0
            and {channel.schema_id for channel in channels.values()} <= {0, *summary.schemas}
        ):
            return None
        self._schemas.update(summary.schemas)
        connections = [
            self._connection(channel)._replace(msgcount=counts.get(key, 0))
            for key, channel in channels.items()
        ]
        blocks = [
            Block(
                chunk.message_start_time,
                (chunk.chunk_start_offset, chunk.chunk_start_offset + chunk.chunk_length),
                chunk.message_index_offsets or channels,
            )
            for chunk in summary.chunk_indexes
        ]
        return BlockFile(connections, blocks, self.records)

    def spans(self) -> Iterator[Span]:
        start = end = len(MAGIC)
        while end + _PREFIX.size <= self._size:
            opcode, length = _PREFIX.unpack(read_span(self._file, end, end + _PREFIX.size))
            if opcode in (0, Opcode.FOOTER):
                break
            end = min(end + _PREFIX.size + length, self._size)
            if opcode == Opcode.CHUNK or end - start > BLOCK_BYTES:
                yield start, end
                start = end
        yield start, end

    def records(self, span: Span) -> Iterator[Record]:
        yield from self._parse(read_span(self._file, *span))

    def _parse(self, data: bytes) -> Iterator[Record]:
        end, size, file = 0, len(data), BytesIO(data)
        while end < size:
            opcode, length = _PREFIX.unpack_from(data, end)
            start, end = end + _PREFIX.size, end + _PREFIX.size + length
            if opcode == _MESSAGE and end <= size:  # several times as fast as the library's class
                channel, _, time, _ = _MESSAGE_HEAD.unpack_from(data, start)
                yield channel, time, data[start + _MESSAGE_HEAD.size : end]
                continue
            file.seek(start)
            body = ReadDataStream(file)
            if opcode == Opcode.CHUNK:
                yield from self._parse(_chunk_records(Chunk.read(body), is_whole=end <= size))
            elif end > size:
                raise EOFError
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(body)
                self._schemas[schema.id] = schema
            elif opcode == Opcode.CHANNEL:
                yield self._connection(Channel.read(body))

    def _connection(self, channel: Channel) -> Connection:
        name = definition = ""
        if schema := self._schemas.get(channel.schema_id):
            is_ros = schema.encoding.endswith(("msg", "idl"))
            name, definition = schema.name, schema.data.decode(errors="replace") if is_ros else ""
        offers = channel.metadata.get("offered_qos_profiles", "")
        is_latched = bool(_LATCH.search(offers)) or channel.metadata.get("latching") == "1"
        return make_connection(
            channel.id, channel.topic, name, channel.message_encoding, definition, is_latched
        )


def _chunk_records(chunk: Chunk, is_whole: bool) -> bytes:
    records = unpack(chunk.data, chunk.compression)
    if is_whole and len(records) != chunk.uncompressed_size:
        raise ValueError("a chunk's size is wrong")
    if is_whole and chunk.uncompressed_crc and crc32(records) != chunk.uncompressed_crc:
        raise ValueError("a chunk's checksum is wrong")
    return records
