"""MCAP files without an index, read from the front. The format: https://mcap.dev/spec."""

import struct
from binascii import crc32
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from rosbags.rosbag2.storage_mcap import read_exact, read_string
from rosbags.typesys.msg import normalize_msgtype

from robust_filter_ros.recordings.formats.blocks import (
    BLOCK_BYTES,
    Record,
    Span,
    make_connection,
    read_span,
    unpack,
    written_size,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_PREFIX = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, log time, publish time
_CHUNK_HEAD = struct.Struct("<QQQI")  # first time, last time, unpacked size, CRC


class Layout:
    """Each span is a run of records that ends with a chunk, or after a megabyte."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = written_size(file)
        self._schemas: dict[int, tuple[str, str]] = {}
        self.is_closed = read_span(file, max(self._size - len(MAGIC), 1), self._size) == MAGIC

    def spans(self) -> Iterator[Span]:
        start = end = len(MAGIC)
        while end + _PREFIX.size <= self._size:
            opcode, length = _PREFIX.unpack(read_span(self._file, end, end + _PREFIX.size))
            if opcode in (0, _FOOTER):
                break
            end = min(end + _PREFIX.size + length, self._size)
            if opcode == _CHUNK or end - start > BLOCK_BYTES:
                yield start, end
                start = end
        yield start, end

    def records(self, span: Span) -> Iterator[Record]:
        yield from self._parse(read_span(self._file, *span))

    def _parse(self, data: bytes) -> Iterator[Record]:
        end = 0
        while end < len(data):
            opcode, length = _PREFIX.unpack_from(data, end)
            start, end = end + _PREFIX.size, end + _PREFIX.size + length
            is_whole = end <= len(data)
            if opcode == _CHUNK:
                yield from self._parse(_chunk_records(data[start:end], is_whole))
            elif not is_whole:
                raise EOFError
            elif opcode == _MESSAGE:
                channel, _, time, _ = _MESSAGE_HEAD.unpack_from(data, start)
                yield channel, time, data[start + _MESSAGE_HEAD.size : end]
            elif opcode == _SCHEMA:
                body = BytesIO(data[start:end])
                (key,) = struct.unpack("<H", body.read(2))
                name, encoding = read_string(body), read_string(body)
                is_ros = encoding.endswith(("msg", "idl"))
                name = normalize_msgtype(name) if is_ros else name
                self._schemas[key] = name, read_string(body) if is_ros else ""
            elif opcode == _CHANNEL:
                body = BytesIO(data[start:end])
                key, schema = struct.unpack("<HH", body.read(4))
                topic, encoding = read_string(body), read_string(body)
                name, definition = self._schemas.get(schema, ("", ""))
                yield make_connection(key, topic, name, encoding, definition)


def _chunk_records(chunk: bytes, is_whole: bool) -> bytes:
    body = BytesIO(chunk)
    *_, checksum = _CHUNK_HEAD.unpack(body.read(_CHUNK_HEAD.size))
    compression = read_string(body)
    size = int.from_bytes(read_exact(body, 8), "little")
    records = unpack(body.read(size), compression)
    if is_whole and checksum and crc32(records) != checksum:
        raise ValueError("a chunk's checksum is wrong")
    return records
