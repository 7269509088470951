"""u-blox's binary protocol, through pyubx2. Its NAV-PVT holds a whole solution."""

from array import array
from calendar import timegm
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from pyubx2 import ERR_LOG, UBX_MSGIDS, UBXReader

from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.converters.grades import Grade
from robust_filter_ros.desk.recordings.logs import streams

_SOLUTION = b"\xb5\x62\x01\x07"
_LENGTHS = ("height", "hMSL", "hAcc", "vAcc", "velN", "velE", "velD", "sAcc")  # mm and mm/s
_FLAT_FIX, _FIXES = 2, (2, 3, 4)  # the last is helped by dead reckoning
_CARRIER = {1: Grade.FLOAT, 2: Grade.FIXED}


def convert(path: Path) -> Conversion:
    result, rows, unread = Conversion(""), array("d"), Counter[str]()

    def count_damage(_: Exception) -> None:
        unread["damaged"] += 1

    with path.open("rb") as file:
        for raw, _ in UBXReader(
            file, parsing=False, quitonerror=ERR_LOG, errorhandler=count_damage
        ):
            if not raw.startswith(_SOLUTION):
                others = {b"$": "NMEA", b"\xd3": "RTCM"}
                unread[others.get(raw[:1]) or UBX_MSGIDS.get(raw[2:4], "unknown")] += 1
                continue
            try:
                message = UBXReader.parse(raw)
                if message.validDate and message.validTime and (rows or _grade(message)):
                    rows.extend(_row(message))
                else:
                    unread["NAV-PVT with no sure time"] += 1
            except Exception as error:  # it has errors of its own, and lets others through
                count_damage(error)
    streams.note_unread(result, unread)
    if not rows and unread["RXM-RAWX"]:
        result.notes.append("RTKLIB's convbin turns its raw measurements into RINEX.")
    table = np.frombuffer(rows).reshape(-1, 4 + len(_LENGTHS))
    stamps, grade = 1000 * np.round(1e6 * table[:, 0]).astype(np.int64), table[:, 1].astype(int)
    unknown, sea = np.full(len(table), np.nan), table[:, 4] - table[:, 5]
    streams.add_fixes(result, stamps, table[:, 2:5], grade, unknown, table[:, [6, 6, 7]], sea)
    velocities = np.where(grade[:, None] > 0, table[:, 8:11], np.nan)
    streams.add_velocities(result, stamps, velocities, table[:, 11])
    return result


def _row(m: Any) -> list[float]:
    seconds = timegm((m.year, m.month, m.day, m.hour, m.min, m.second)) + 1e-9 * m.nano
    lengths = [1e-3 * getattr(m, name) for name in _LENGTHS]
    lengths[0] = np.nan if m.fixType == _FLAT_FIX else lengths[0]
    return [seconds, _grade(m), m.lat, m.lon, *lengths]


def _grade(message: Any) -> int:
    if not message.gnssFixOk or message.fixType not in _FIXES:
        return Grade.NONE
    return _CARRIER.get(message.carrSoln, Grade.DIFFERENTIAL if message.diffSoln else Grade.SINGLE)
