"""Rows from the pages of a database that SQLite refuses: https://sqlite.org/fileformat2.html.

SQLite reaches rows through a tree whose inner pages may be written late, so a cut can hide rows
that lie well before it. Here each leaf page is read on its own, and a row's shape tells its table.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from robust_filter_ros.desk.recordings.formats.blocks import (
    BLOCK_BYTES,
    Record,
    Span,
    make_connection,
    read_span,
    written_size,
)

MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_NUMBER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # by serial type

Value = int | str | bytes | None


class Layout:
    """Each span is a run of pages. A last, empty span gives the topics."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._size = written_size(file)
        size = int.from_bytes(read_span(file, 16, 18), "big")
        self._page_size = 65536 if size == 1 else max(size, 512)
        self._topics: dict[int, tuple[str, str]] = {}
        self._definitions: dict[str, str] = {}

    def spans(self) -> Iterator[Span]:
        end = self._size - self._size % self._page_size
        for start in range(self._page_size, end, BLOCK_BYTES):  # the first page is the schema's
            yield start, min(start + BLOCK_BYTES, end)
        yield end, end

    def records(self, span: Span) -> Iterator[Record]:
        if span[0] == span[1]:  # by now every definition has been met
            for key, (topic, kind) in self._topics.items():
                yield make_connection(key, topic, kind, "cdr", self._definitions.get(kind, ""))
        for key, row in sorted(self._rows(span), key=lambda entry: entry[0]):
            match row:
                case [None, int(topic_id), int(time), bytes(data)]:
                    yield topic_id, time, data
                case [None, str(topic), str(kind), "cdr", *_]:
                    self._topics[key] = topic, kind
                case [None, str(kind), "ros2msg" | "ros2idl", str(definition), _]:
                    self._definitions[kind] = definition

    def _rows(self, span: Span) -> Iterator[tuple[int, list[Value]]]:
        for start in range(*span, self._page_size):
            page = read_span(self._file, start, start + self._page_size)
            if page[0] != _TABLE_LEAF:
                continue
            count = min(int.from_bytes(page[3:5], "big"), (len(page) - 8) // 2)
            for cell in struct.unpack_from(f">{count}H", page, 8):
                with suppress(IndexError, ValueError):  # one lost row spoils no other
                    size, at = _varint(page, cell)
                    key, at = _varint(page, at)
                    yield key, _values(self._payload(page, at, size))

    def _payload(self, page: bytes, at: int, size: int) -> bytes:
        """A row's bytes; those that do not fit are in a chain of overflow pages."""
        usable = self._page_size
        if size <= usable - 35:
            return page[at : at + size]
        least = (usable - 12) * 32 // 255 - 23
        local = least + (size - least) % (usable - 4)
        local = local if local <= usable - 35 else least
        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(payload) < size:
            end = int.from_bytes(link, "big") * usable
            if not 0 < end <= self._size or size > self._size:
                raise ValueError("the rest of the row is lost")
            overflow = read_span(self._file, end - usable, end)
            link = overflow[:4]
            payload += overflow[4:]
        return bytes(payload[:size])


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, and where the next item starts."""
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9


def _values(payload: bytes) -> list[Value]:
    header_end, at = _varint(payload, 0)
    values: list[Value] = []
    end = header_end
    while at < header_end:
        serial, at = _varint(payload, at)
        start, end = end, end + (_NUMBER_SIZES[serial] if serial < 12 else (serial - 12) // 2)
        field = payload[start:end]
        if serial >= 12:
            values.append(field.decode() if serial % 2 else field)
        elif serial >= 8:  # the constants 0 and 1
            values.append(serial - 8)
        else:
            values.append(int.from_bytes(field, "big", signed=True) if serial else None)
    if end != len(payload):
        raise ValueError("not a row")
    return values
