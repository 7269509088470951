"""NMEA 0183 sentences as columns of numbers, through pynmeagps."""

import datetime
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from pynmeagps import VALCKSUM, VALNONE, NMEAReader

from robust_filter_ros.desk.recordings.converters import grades
from robust_filter_ros.desk.recordings.converters.grades import Grade

# What is kept of each kind besides `_COMMON`. A column takes the first of its fields that is there.
_COLUMNS = {
    "GGA": "clock lat lon alt sep HDOP",
    "GNS": "clock lat lon alt sep HDOP",
    "RMC": "clock day lat lon knots course",
    "GLL": "clock lat lon",
    "GST": "clock stdLong stdLat stdAlt",
    "ZDA": "clock day",
    "VTG": "knots course",
    "HDT": "heading",
    "THS": "heading",
}
_FIELDS = {"knots": ("spd", "sogn"), "course": ("cog", "cogt"), "heading": ("headingT", "headt")}
_COMMON = ("number", "talker", "grade")  # its place in the file; its two letters; 0 if not valid
ALL_CONSTELLATIONS = int.from_bytes(b"GN", "big")

# A logger may put anything before a sentence, and after its checksum.
_SENTENCE = re.compile(rb"([$!]([A-Z]{2})([A-Z][A-Z0-9]{1,4}),[^$!*\0-\x1f\x7f-\xff]*)(\*\w\w)?")
_CHUNK, _LONGEST, _SAMPLE = 1 << 16, 1000, 1000  # bytes; bytes; sentences
_MODES = {"R": Grade.FIXED, "F": Grade.FLOAT, "D": Grade.DIFFERENTIAL, "P": 1, "A": 1, "S": 1}
_YEARS = range(1990, 2038)  # outside them, a receiver has not yet learnt the date

Columns = dict[str, np.ndarray]  # of one kind of sentence


def read(path: Path, notes: list[str]) -> tuple[dict[str, Columns], Counter[str]]:
    """The sentences by kind, and how many there were of each kind that is not read."""
    rows = {kind: array("d") for kind in _COLUMNS}
    names = {kind: text.split() for kind, text in _COLUMNS.items()}
    unread, latest, damaged, total = Counter[str](), dict[str, bytes](), 0, 0
    # Where most sentences have a checksum, one without has been cut off.
    sample = [bool(match[4]) for match, _ in islice(_found(path), _SAMPLE)]
    has_checksums = 2 * sum(sample) > len(sample)
    for number, (match, is_last) in enumerate(_found(path)):
        body, talker, kind, checksum = match[1], match[2], match[3].decode(), match[4]
        if talker.startswith(b"P") or kind not in rows:
            unread[talker.decode() * talker.startswith(b"P") + kind] += 1
            continue
        total += 1
        message = _parsed(body, checksum) if checksum or not (has_checksums or is_last) else None
        if message is None:
            damaged += 1
        elif body != latest.get(kind) or "clock" not in names[kind]:  # or it was logged twice
            rows[kind].extend((number, int.from_bytes(talker, "big"), _grade(message)))
            rows[kind].extend([_value(message, name) for name in names[kind]])
        latest[kind] = body
    if damaged:
        notes.append(f"{damaged} of {total} sentences are damaged, and are left out.")
    tables = {}
    for kind, values in rows.items():
        titles = (*_COMMON, *names[kind])
        tables[kind] = dict(zip(titles, np.frombuffer(values).reshape(-1, len(titles)).T))
    return tables, unread


def _found(path: Path) -> Iterator[tuple[re.Match[bytes], bool]]:
    """Each sentence, and whether the file ends with it. Binary data may lie between them."""
    with path.open("rb") as file:
        rest = b""
        for chunk in iter(partial(file.read, _CHUNK), b""):
            text = rest + chunk.replace(b"\0", b"")
            cut = max(text.rfind(b"$"), len(text) - _LONGEST, 0)
            yield from ((match, False) for match in _SENTENCE.finditer(text, 0, cut))
            rest = text[cut:]
    yield from ((match, match.end() == len(rest)) for match in _SENTENCE.finditer(rest))


def _parsed(body: bytes, checksum: bytes | None) -> Any:
    try:
        line = body + (checksum or b"*00") + b"\r\n"
        return NMEAReader.parse(line, validate=VALCKSUM if checksum else VALNONE)
    except Exception:  # it has errors of its own, and lets others through
        return None


def _grade(message: Any) -> int:
    if message.msgID == "GGA":
        return grades.GGA.get(getattr(message, "quality", 0), Grade.NONE)
    if getattr(message, "status", "A") != "A":
        return Grade.NONE
    # GNS has a letter for each constellation. Before version 2.3 there was none.
    modes = getattr(message, "posMode", "") or getattr(message, "mi", "") or "A"
    return max(_MODES.get(mode, Grade.NONE) for mode in modes)


def _value(message: Any, name: str) -> float:
    """NaN if the field is empty. The `clock` counts from midnight, and the `day` from 1970."""
    try:
        if name == "clock":
            time = message.time
            return (time.hour * 60 + time.minute) * 60 + time.second + time.microsecond / 1e6
        if name == "day":
            is_split = message.msgID == "ZDA"
            date = (
                datetime.date(message.year, message.month, message.day)
                if is_split
                else message.date
            )
            return (date - datetime.date(1970, 1, 1)).days if date.year in _YEARS else np.nan
        return next(
            float(getattr(message, f)) for f in _FIELDS.get(name, [name]) if hasattr(message, f)
        )
    except (AttributeError, TypeError, ValueError, StopIteration):
        return np.nan
