"""A receiver's NMEA 0183 sentences, through pynmeagps."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pynmeagps import VALCKSUM, VALNONE, NMEAReader

from robust_filter_ros.desk.recordings.converters import grades
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.converters.grades import Grade
from robust_filter_ros.desk.recordings.logs import streams, text_of

# A logger may put anything before a sentence, and after its checksum.
_SENTENCE = re.compile(
    r"(\$[A-Z]{2}(?:GGA|GNS|RMC|GLL|GST|ZDA|VTG|HDT|THS),[-\w.,+ ]*)(\*[0-9A-Fa-f]{2})?", re.ASCII
)
_AT_SEA = re.compile(r"!AIVD[MO],|\$[A-Z]{2}(DBT|DPT|VHW|MTW|MWV),")  # ships, depth, water, wind
_MODES = {"R": Grade.FIXED, "F": Grade.FLOAT, "D": Grade.DIFFERENTIAL, "P": 1, "A": 1, "S": 1}
_KNOT, _STANDING = 1852 / 3600, 0.1  # m/s; below the second, a receiver may give no course
_SECOND, _DAY = 10**9, 86_400 * 10**9
_STAND_IN = 2 * _SECOND  # of a silence, before another talker or sentence is heard in its place
_PAUSE = 60 * _SECOND
_YEARS = range(1990, 2038)  # outside them, a receiver has not yet learnt the date


class _Heard(NamedTuple):
    stamp: int  # its own, or else that of the last sentence that had one
    message: Any


def convert(path: Path) -> Conversion:
    text = text_of(path.read_bytes())
    result = Conversion("marine" if _AT_SEA.search(text) else "")
    heard: defaultdict[str, list[_Heard]] = defaultdict(list)
    for each in _timed(list(_messages(text, result.notes)), result.notes):
        heard[each.message.msgID].append(each)
    _add_fixes(
        result, _preferred(*(heard[kind] for kind in ("GGA", "GNS", "RMC", "GLL"))), heard["GST"]
    )
    for add, kinds in ((_add_velocities, ("RMC", "VTG")), (_add_headings, ("HDT", "THS"))):
        add(result, _preferred(*([h for h in heard[k] if _is_valid(h.message)] for k in kinds)))
    return result


def _messages(text: str, notes: list[str]) -> Iterator[Any]:
    """Where most sentences have a checksum, one without has been cut off."""
    found = _SENTENCE.findall(text)
    has_checksums = 2 * sum(bool(checksum) for _, checksum in found) > len(found)
    if not has_checksums and not text.endswith(("\n", "\r")):
        found = found[:-1]
    damaged = 0
    for body, checksum in found:
        try:
            if has_checksums and not checksum:
                raise ValueError
            sentence = f"{body}{checksum or '*00'}\r\n".encode()
            message = NMEAReader.parse(sentence, validate=VALCKSUM if checksum else VALNONE)
        except Exception:  # it has errors of its own, and lets others through
            message = None
        damaged += message is None
        yield from filter(None, [message])
    if damaged:
        notes.append(f"{damaged} of {len(found)} sentences are damaged, and are left out.")


def _timed(messages: Sequence[Any], notes: list[str]) -> list[_Heard]:
    """Most sentences hold only the time of day, so the day goes on by itself at midnight, until a
    sentence gives the date."""
    heard: list[_Heard] = []
    last, is_dated = None, False
    for message in messages:
        # Before its first fix, a receiver's clock may show anything.
        time = getattr(message, "time", None)
        if isinstance(time, datetime.time) and (last is not None or _grade(message)):
            since_midnight = ((time.hour * 60 + time.minute) * 60 + time.second) * _SECOND
            since_midnight += 1000 * time.microsecond
            days = 0 if last is None else round((last - since_midnight) / _DAY)
            last = days * _DAY + since_midnight
            if date := _date(message):
                shift = ((date - datetime.date(1970, 1, 1)).days - days) * _DAY
                first = _session_start(heard, last) if is_dated and shift else 0
                if shift:
                    heard[first:] = [_Heard(t + shift, m) for t, m in heard[first:]]
                last, is_dated = last + shift, True
        if last is not None:
            heard.append(_Heard(last, message))
    if heard and not is_dated:
        notes.append("No sentence gives the date, so the log is dated 1970-01-01.")
    return heard


def _session_start(heard: Sequence[_Heard], stamp: int) -> int:
    """A logger may append to its file on another day. This is where the sentences begin that lead
    up to `stamp` with no pause and no date, and so were given the old day."""
    first = len(heard)
    while first and abs(stamp - heard[first - 1].stamp) < _PAUSE:
        if _date(heard[first - 1].message):
            break
        first -= 1
        stamp = heard[first].stamp
    return first


def _date(message: Any) -> datetime.date | None:
    try:
        if message.msgID == "ZDA":
            date = datetime.date(message.year, message.month, message.day)
        else:
            date = message.date
        return date if date.year in _YEARS and (message.msgID == "ZDA" or _grade(message)) else None
    except (AttributeError, TypeError, ValueError):
        return None


def _preferred(*kinds: Iterable[_Heard]) -> list[_Heard]:
    """Several talkers and kinds of sentence may tell the same. The first kind is preferred, and in
    it the talker of all constellations, or else the busiest."""
    chosen: list[_Heard] = []
    for sentences in map(list, kinds):
        counts = Counter(each.message.talker for each in sentences)
        for talker in sorted(counts, key=lambda talker: (talker != "GN", -counts[talker])):
            taken = np.sort(np.array([-_DAY, *(each.stamp for each in chosen), 2**62]))
            own = [each for each in sentences if each.message.talker == talker]
            stamps = np.array([each.stamp for each in own])
            after = np.searchsorted(taken, stamps).clip(1)
            apart = np.minimum(taken[after] - stamps, stamps - taken[after - 1])
            chosen += [each for each, gap in zip(own, apart) if gap > _STAND_IN / 2]
    return sorted(chosen, key=lambda each: each.stamp)


def _grade(message: Any) -> int:
    if message.msgID == "GGA":
        return grades.GGA.get(getattr(message, "quality", 0), Grade.NONE)
    if message.msgID not in ("GNS", "RMC", "GLL") or getattr(message, "status", "A") != "A":
        return Grade.NONE
    # GNS has a letter for each constellation. Before version 2.3 there was none.
    return max(_MODES.get(mode, Grade.NONE) for mode in getattr(message, "posMode", "") or "A")


def _is_valid(message: Any) -> bool:
    if message.msgID == "RMC":
        return _grade(message) > 0
    return (getattr(message, "posMode", "") or getattr(message, "mi", "") or "A") in _MODES


def _columns(sentences: Sequence[_Heard], *fields: str) -> tuple[np.ndarray, np.ndarray]:
    """The stamps, and a row for each field. A field's names in different sentences have `|`
    between them, and one that is empty is NaN."""

    def number(message: Any, names: str) -> float:
        values = (getattr(message, name, "") for name in names.split("|"))
        return next((float(value) for value in values if isinstance(value, (int, float))), np.nan)

    rows = [[number(each.message, names) for each in sentences] for names in fields]
    return np.array([each.stamp for each in sentences], np.int64), np.array(rows)


def _add_fixes(result: Conversion, fixes: list[_Heard], errors: list[_Heard]) -> None:
    fixes = [each for each in fixes if getattr(each.message, "time", "") != ""]
    stamps, (latitude, longitude, above_sea, geoid, hdop) = _columns(
        fixes, "lat", "lon", "alt", "sep", "HDOP"
    )
    places = np.column_stack([latitude, longitude, above_sea + np.nan_to_num(geoid)])
    times, sigmas = _columns(errors, "stdLong", "stdLat", "stdAlt")
    by_stamp = dict(zip(times.tolist(), sigmas.T))
    stated = np.array([by_stamp.get(stamp, [np.nan] * 3) for stamp in stamps.tolist()])
    grade = np.array([_grade(each.message) for each in fixes], int)
    streams.add_fixes(result, stamps, places, grade, hdop, stated.reshape(-1, 3))


def _add_velocities(result: Conversion, sentences: list[_Heard]) -> None:
    stamps, (knots, course) = _columns(sentences, "spd|sogn", "cog|cogt")
    is_standing = np.isnan(course) & (_KNOT * knots < _STANDING)
    speed, course = np.where(is_standing, 0.0, [_KNOT * knots, course])
    level = np.zeros(len(stamps))  # NMEA has no climb, and a `velocity` takes 0 for unknown
    streams.add_velocities(result, stamps, streams.north_east_down(speed, course, level), level)


def _add_headings(result: Conversion, sentences: list[_Heard]) -> None:
    """A heading has no time. Several between two fixes are spread evenly over the usual gap."""
    stamps, (degrees,) = _columns(sentences, "headingT|headt")
    epochs, firsts, owners, counts = np.unique(stamps, True, True, True)
    if len(epochs) > 1:
        shares = (np.arange(len(stamps)) - firsts[owners]) / counts[owners]
        stamps = stamps + (shares * np.median(np.diff(epochs))).astype(np.int64)
    streams.add_headings(result, stamps, np.radians(degrees))
