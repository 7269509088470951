"""A receiver's NMEA 0183 log."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.logs import sentences, streams
from robust_filter_ros.desk.recordings.logs.sentence_times import FIXES, Epochs, add_seconds
from robust_filter_ros.desk.recordings.logs.sentences import ALL_CONSTELLATIONS, Columns

_AT_SEA = {"VDM", "VDO", "DBT", "DPT", "VHW", "MTW", "MWV"}  # ships, depth, water and wind
_KNOT, _STANDING = 1852 / 3600, 0.1  # m/s; below the second, a receiver may give no course
_STAND_IN = 1.0  # s from the nearest sentence of a better talker, within which another is not heard
_SAME_TIME = 0.005  # s
_CLEAR = 3.0  # standard errors


def convert(path: Path) -> Conversion:
    result = Conversion("")
    tables, unread = sentences.read(path, result.notes)
    result.platform = "marine" if _AT_SEA & unread.keys() else ""
    streams.note_unread(result, unread)
    epochs = add_seconds(tables, result.notes)
    fixes = _united([tables[kind] for kind in FIXES], ("grade", "lat", "lon", "alt", "sep", "HDOP"))
    _add_fixes(result, fixes, _united([tables["GST"]], ("stdLong", "stdLat", "stdAlt")))
    if not result.sensors:
        return result
    is_ahead = False  # a heading that does not show its epoch is taken to stand as VTG does
    for kind in ("VTG", "HDT", "THS"):
        table = tables[kind]
        is_ahead = _is_ahead(table, epochs, fixes, is_ahead)
        table["seconds"] = epochs.of(table["number"], is_ahead)
    for kind in ("RMC", "VTG", "HDT", "THS"):
        tables[kind]["seconds"] = np.where(tables[kind]["grade"], tables[kind]["seconds"], np.nan)
    motion = _united([tables["RMC"], tables["VTG"]], ("knots", "course"))
    is_standing = np.isnan(motion["course"]) & (_KNOT * motion["knots"] < _STANDING)
    speed, course = np.where(is_standing, 0.0, [_KNOT * motion["knots"], motion["course"]])
    level = np.zeros(len(speed))  # NMEA has no climb, and a `velocity` takes 0 for unknown
    streams.add_velocities(
        result, _stamps(motion), streams.north_east_down(speed, course, level), level
    )
    headings = _united([tables["HDT"], tables["THS"]], ("heading",))
    streams.add_headings(result, _stamps(headings), np.radians(headings["heading"]))
    return result


def _united(kinds: Sequence[Columns], names: Sequence[str]) -> Columns:
    """By time. Several talkers and kinds of sentence may tell the same. Within a kind the talker of
    all constellations is heard, or else the busiest. At each time the first kind is."""
    parts, taken = [], np.zeros(0)
    for table in kinds:
        seconds, rows = table["seconds"], np.zeros(0, int)
        talkers = zip(*np.unique(table["talker"], return_counts=True))
        for talker, _ in sorted(talkers, key=lambda t: (t[0] != ALL_CONSTELLATIONS, -t[1])):
            own = np.flatnonzero((table["talker"] == talker) & np.isfinite(seconds))
            rows = np.r_[rows, own[_distance(seconds[own], seconds[rows]) > _STAND_IN]]
        parts.append((table, rows := rows[_distance(seconds[rows], taken) > _SAME_TIME]))
        taken = np.r_[taken, seconds[rows]]
    order = taken.argsort(kind="stable")
    return {
        name: np.concatenate([t[name][r] if name in t else r * np.nan for t, r in parts])[order]
        for name in ("seconds", *names)
    }


def _distance(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each time to the nearest of the `others`."""
    others = np.r_[-np.inf, np.sort(others), np.inf]
    after = np.searchsorted(others, times)
    return np.minimum(others[after] - times, times - others[after - 1])


def _add_fixes(result: Conversion, fixes: Columns, errors: Columns) -> None:
    def latest(times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each fix, the row of `values` that was last given within a second; else NaN."""
        row = np.searchsorted(times, fixes["seconds"] + _SAME_TIME)
        is_fresh = fixes["seconds"] - np.r_[-np.inf, times][row] < _STAND_IN - _SAME_TIME
        return np.vstack([np.full(values.shape[1], np.nan), values])[row * is_fresh]

    # An RMC between two GGAs says little of its quality, and a GST may be slower than either.
    full = np.isfinite(fixes["HDOP"]) & (fixes["grade"] > 0)
    grade, hdop = latest(fixes["seconds"][full], np.c_[fixes["grade"][full], fixes["HDOP"][full]]).T
    grade = np.where(np.isnan(grade) | (fixes["grade"] == 0), fixes["grade"], grade).astype(int)
    stated = latest(errors["seconds"], np.c_[errors["stdLong"], errors["stdLat"], errors["stdAlt"]])
    sea = np.nan_to_num(fixes["sep"])
    places = np.c_[fixes["lat"], fixes["lon"], fixes["alt"] + sea]
    streams.add_fixes(result, _stamps(fixes), places, grade, hdop, stated, sea)


def _is_ahead(table: Columns, epochs: Epochs, fixes: Columns, otherwise: bool) -> bool:
    """Whether sentences with no time come before their epoch's fix. The way that they point then
    fits the track at the next epoch better than at the last. If that is unclear, it is moot."""
    good = (fixes["grade"] > 0) & np.isfinite(fixes["lat"] + fixes["lon"])
    times, latitude = fixes["seconds"][good], fixes["lat"][good]
    if len(table["number"]) < 3 or len(times) < 3:
        return otherwise
    north, east = (each[2:] - each[:-2] for each in (latitude, fixes["lon"][good]))
    steps = north + 1j * east * np.cos(np.radians(latitude[1:-1]))
    said = np.exp(-1j * np.radians(table["course"] if "course" in table else table["heading"]))
    misses = []
    for is_ahead in (False, True):
        step = np.interp(epochs.of(table["number"], is_ahead), times[1:-1], steps)
        turn = np.angle(step * said * np.nansum(step * said).conjugate())  # less its mounting
        misses.append(abs(step) * turn**2)
    gains = (gains := misses[0] - misses[1])[np.isfinite(gains)]
    is_clear = len(gains) > 2 and abs(gains.mean()) * len(gains) ** 0.5 > _CLEAR * gains.std()
    return bool(gains.mean() > 0) if is_clear else otherwise


def _stamps(table: Columns) -> np.ndarray:
    return 1000 * np.round(1e6 * table["seconds"]).astype(np.int64)
