"""RTKLIB's solutions. The columns are in its manual's appendix B.1."""

import re
from array import array
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
from pynmeagps import leapsecond
from pyproj import Transformer

from robust_filter_ros.desk.recordings.converters import grades
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.logs import streams
from robust_filter_ros.errors import InputError

_TITLES = re.compile(r"%\s+(GPST|UTC|JST)[\s,]+(.*)")
_JST = 9 * 3600  # s ahead of UTC
_WIDTH = 12  # of a row: time, place, grade, three sigmas, velocity and its sigma


def convert(path: Path) -> Conversion:
    result, rows, damaged = Conversion(""), array("d"), 0
    clock, titles, sea = "", list[str](), np.nan
    with path.open(encoding="latin-1") as file:
        for line in (line.replace("\0", "") for line in file):
            if found := _TITLES.search(line):
                clock, titles = found[1], found[2].replace(",", " ").split()
                if "baseline" in titles[0]:
                    raise InputError(f"'{path}' holds baselines; have RTKLIB write lat/lon/height")
            elif "%" in line:
                sea = 0.0 if "/geodetic" in line else sea
            elif titles and line.strip(" ,\n"):
                try:
                    rows.extend(_row(line, clock, titles))
                except (ValueError, OverflowError):
                    damaged += 1
    if damaged:
        result.notes.append(f"{damaged} lines are damaged or cut off, and are left out.")
    table = np.frombuffer(rows).reshape(-1, _WIDTH)
    stamps, places = 1000 * np.round(1e6 * table[:, 0]).astype(np.int64), table[:, 1:4]
    if titles[0].startswith("x-ecef"):
        places = np.column_stack(Transformer.from_crs(4978, 4979).transform(*places.T))
    grade, unknown = grades.graded(table[:, 4], grades.RTKLIB), np.full(len(table), np.nan)
    streams.add_fixes(
        result, stamps, places, grade, unknown, table[:, 5:8], np.full_like(unknown, sea)
    )
    streams.add_velocities(result, stamps, table[:, 8:11] * [1, 1, -1], table[:, 11])
    return result


def _row(line: str, clock: str, titles: list[str]) -> list[float]:
    numbers = [float(word) for word in re.split(r"[\s,;/:]+", line.strip(" ,\n"))]
    if "/" in line:
        year, month, day, hour, minute = map(int, numbers[:5])
        seconds = datetime(year, month, day, hour, minute, 0, 0, timezone.utc).timestamp()
        seconds, numbers = seconds + sum(numbers[5:6]), numbers[6:]
    else:
        week, second, *numbers = numbers
        seconds = streams.GPS_EPOCH + streams.WEEK * week + second
    leap = leapsecond(datetime.fromtimestamp(seconds, timezone.utc))
    seconds -= {"GPST": leap, "UTC": 0, "JST": _JST}[clock]
    if "(d'" in titles[0]:  # degrees, minutes and seconds
        angles = np.reshape(numbers[:6], (2, 3))
        numbers[:6] = np.copysign(abs(angles) @ (1, 1 / 60, 1 / 3600), angles[:, 0])
    named = dict(zip((title.partition("(")[0] for title in titles), numbers, strict=True))
    level = max(named.get(name, 0.0) for name in ("sdx", "sdy", "sdz"))  # any of them may lie so
    sigmas = (named.get(name, level) for name in ("sde", "sdn", "sdu"))
    motion = (named.get(name, np.nan) for name in ("vn", "ve", "vu", "sdvn"))
    return [seconds, *numbers[:4], *sigmas, *motion]
