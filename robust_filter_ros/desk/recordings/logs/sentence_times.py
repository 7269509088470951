"""When each NMEA sentence was true. Most hold only the time of day, and some no time at all."""

from typing import NamedTuple

import numpy as np

from robust_filter_ros.desk.recordings.logs.sentences import Columns
from robust_filter_ros.desk.recordings.logs.streams import are_stray

FIXES = ("GGA", "GNS", "RMC", "GLL")  # in order of preference
_DAY = 86_400.0
_STEP_BACK = 600.0  # s; a clock that shows an earlier time than that has gone on to another day
_PAUSE, _NEAR = 60.0, 2.0  # s after which a logger may have restarted; s from a fix
_BLIND = 3600.0  # s after the last fix for which a clock is believed


class Epochs(NamedTuple):
    """The sentences that have a time, in the file's order."""

    numbers: np.ndarray
    seconds: np.ndarray  # Unix

    def of(self, numbers: np.ndarray, belong_to_next: bool) -> np.ndarray:
        """The times of sentences that have none: each that of the epoch before it, or of the one
        after. Several between two epochs are spread evenly over the usual gap."""
        after = np.searchsorted(self.numbers, numbers)
        padded, steps = np.r_[np.nan, self.seconds, np.nan], np.diff(self.seconds)
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
        gap = np.fmin(abs(padded[after + 1] - padded[after]), usual)
        rank, count = _ranks(after)
        if belong_to_next:
            return padded[after + 1] - gap * (1 - (rank + 1) / count)
        return padded[after] + gap * rank / count


def add_seconds(tables: dict[str, Columns], notes: list[str]) -> Epochs:
    """Gives each table that has a `clock` the column `seconds`, which is NaN where the clock
    cannot be believed. Only a receiver that has a fix knows the time."""
    timed = {kind: table for kind, table in tables.items() if "clock" in table}
    for table in timed.values():
        _spread_whole_seconds(table)

    def joined(name: str) -> np.ndarray:
        return np.concatenate(
            [t.get(name, np.full(len(t["clock"]), np.nan)) for t in timed.values()]
        )

    order = joined("number").argsort()
    has_fix = np.concatenate([(t["grade"] > 0) & (kind in FIXES) for kind, t in timed.items()])
    seconds, is_near = _counted(joined("clock")[order], has_fix[order])
    days = np.where(is_near, joined("day")[order], np.nan)
    if np.isfinite(days).any():
        seconds += _DAY * _of_stretch(days - np.floor(seconds / _DAY), seconds)
    elif is_near.any():
        notes.append("No sentence gives the date, so the log is dated 1970-01-01.")
    ends = np.cumsum([len(table["clock"]) for table in timed.values()])
    for table, part in zip(timed.values(), np.split(seconds[order.argsort()], ends)):
        table["seconds"] = part
    return Epochs(joined("number")[order][np.isfinite(seconds)], seconds[np.isfinite(seconds)])


def _counted(clock: np.ndarray, has_fix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seconds from the first midnight, and which of them lie near a fix."""
    sure = np.flatnonzero(has_fix & np.isfinite(clock))
    if not len(sure):
        return np.full(len(clock), np.nan), has_fix & False
    sure = sure[~are_stray(clock[sure], _DAY)]
    days = np.r_[0, np.cumsum(-((np.diff(clock[sure]) + _STEP_BACK) // _DAY))]
    known = clock[sure] + _DAY * (days - days.min())
    # Any other sentence is believed if its clock lies between those of the fixes around it.
    before = np.searchsorted(sure, np.arange(len(clock)), "right")
    last, following = np.r_[known[0], known][before], np.r_[known, known[-1] + _BLIND][before]
    seconds = clock - _DAY * np.floor((clock - last + _NEAR) / _DAY)
    seconds[seconds > np.maximum(last, following) + _NEAR] = np.nan
    return seconds, np.minimum(abs(seconds - last), abs(seconds - following)) < _NEAR


def _of_stretch(values: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Fills each NaN with the value before it, unless only the one after is of the same stretch. A
    logger may append to its file on another day."""
    given, is_timed = np.flatnonzero(np.isfinite(values)), np.isfinite(seconds)
    stretch = np.zeros(len(seconds), np.int32)
    stretch[is_timed] = np.r_[0, np.cumsum(abs(np.diff(seconds[is_timed])) > _PAUSE)]
    count = np.searchsorted(given, np.arange(len(values)), "right")
    before, after = given[np.maximum(count - 1, 0)], given[np.minimum(count, len(given) - 1)]
    is_later = (stretch[before] != stretch) & (stretch[after] == stretch)
    return values[np.where(is_later, after, before)]


def _spread_whole_seconds(table: Columns) -> None:
    """Some receivers give several fixes a second, and leave the fraction out of their time."""
    for talker in np.unique(table["talker"]):
        rows = np.flatnonzero(table["talker"] == talker)
        rank, count = _ranks(clock := table["clock"][rows])
        if (rate := np.median(count)) > 1 and not np.nan_to_num(clock % 1).any():
            rank[: count[0]] += max(int(rate) - count[0], 0)  # the log began within that second
            table["clock"][rows] += rank / np.maximum(count, rate)


def _ranks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's place in its run of equal values, and the length of that run."""
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(firsts, append=len(values))
    return np.arange(len(values)) - firsts.repeat(lengths), lengths.repeat(lengths)
