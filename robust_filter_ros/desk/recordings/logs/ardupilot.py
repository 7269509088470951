"""ArduPilot's DataFlash logs, binary or as text, through pymavlink."""

import io
import os
from array import array
from collections import Counter, defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink import DFReader

from robust_filter_ros.desk.recordings.converters import grades
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.logs import streams
from robust_filter_ros.errors import InputError

# The fields that are read, each with the names that it has had. Time counts from the boot.
_FIELDS = {
    "GPS": "Status GWk|Week GMS|TimeMS HDop Lat Lng Alt Spd GCrs VZ Yaw U",
    "GPA": "HAcc VAcc SAcc",
    "IMU": "AccX AccY AccZ GyrX GyrY GyrZ",
    "BARO": "Press",
    "MAG": "MagX MagY MagZ",
}
_SECOND = {"GPS2": "GPS", "GPA2": "GPA", "IMU2": "IMU", "BAR2": "BARO", "MAG2": "MAG"}  # before 4.1
_UNUSED = ("ARSP", "BCN", "OF", "RFND", "VISP", "VISV", "WENC")  # the others that measure something
_ROVER, _SUBMARINE, _BOAT_FRAME = 10, 12, 2  # two of MAV_TYPE, and a rover's FRAME_CLASS
_FLAT_FIX = 2
_LEAP_SECONDS = 18
_USUAL_DELAY = 120.0  # ms of a fix, unless a parameter says; the filter learns the rest


def convert(path: Path) -> Conversion:
    try:
        # It prints a line for each damaged byte.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            tables, settings, vehicle = _read(path, unread := Counter[str]())
    except Exception as error:  # damage surfaces as almost any exception
        raise InputError(f"'{path}' is a damaged ArduPilot log: {error}") from None
    is_boat = vehicle == _ROVER and settings.get("FRAME_CLASS") == _BOAT_FRAME
    on_land = "ground_robot" if vehicle == _ROVER else "aerial"
    result = Conversion("marine" if is_boat or vehicle == _SUBMARINE else on_land)
    receivers = [number for name, number in tables if name == "GPS"]
    # Of several, the one that the autopilot used most, or else that had most fixes.
    used = max(sorted(receivers), key=lambda n: _merit(tables["GPS", n]), default=0)

    def setting(*names: str) -> float:
        return next((settings[name] for name in names if name in settings), 0.0)

    n = used + 1
    streams.mount(result, "gnss", [setting(f"GPS{n}_POS_{a}", f"GPS_POS{n}_{a}") for a in "XYZ"])
    streams.mount(result, "imu", [setting(f"INS_POS1_{axis}") for axis in "XYZ"])
    boot = _boot_time(tables["GPS", used]) if receivers else 0

    def stamps(table: np.ndarray, delay: float = 0.0) -> np.ndarray:
        return boot + 1000 * np.round(table[:, 0].clip(0, 1e15) - 1e3 * delay).astype(np.int64)

    if receivers:
        delay = setting(f"GPS{n}_DELAY_MS", "GPS_DELAY_MS" + str(n) * (n > 1)) or _USUAL_DELAY
        fixes = tables.pop(("GPS", used))
        _add_receiver(result, stamps(fixes, delay), fixes, tables.pop(("GPA", used), None))
    if (imu := tables.pop(("IMU", 0), None)) is not None:
        streams.add_imu(result, stamps(imu), imu[:, 1:])
    if (compass := tables.pop(("MAG", 0), None)) is not None:
        streams.add_fields(result, stamps(compass), compass[:, 1:] / 1e3)
    # A submarine's second barometer is in the water, and its first in the hull.
    if (air := tables.pop(("BARO", 0), None)) is not None and vehicle != _SUBMARINE:
        streams.add_pressures(
            result, stamps(air), air[:, 1], setting("EK3_ALT_M_NSE", "EK2_ALT_M_NSE")
        )
    streams.note_unread(
        result, unread | Counter({f"{k}/{n}": len(t) for (k, n), t in tables.items()})
    )
    return result


def _read(
    path: Path, unread: Counter[str]
) -> tuple[dict[tuple[str, int], np.ndarray], dict[str, float], int]:
    """By message and instance, rows of microseconds and `_FIELDS`; the parameters; the vehicle."""
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")  # the fast one may end the process
    with path.open("rb") as file:
        is_binary = file.read(2) == b"\xa3\x95"
    log = (DFReader.DFReader_binary if is_binary else DFReader.DFReader_text)(str(path))
    fields = {kind: [each.split("|") for each in text.split()] for kind, text in _FIELDS.items()}
    rows: defaultdict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
    while (
        message := log.recv_match(type=[*fields, *_SECOND, *_UNUSED, "PARM", "MSG", "VER"])
    ) is not None:
        name = message.get_type()
        unread[name] += name in _UNUSED
        if (kind := _SECOND.get(name, name)) in fields:
            values = message.to_dict()
            milliseconds = _first(values, ["T", "TimeMS"])  # as before version 3.3
            row = [values.get("TimeUS", 1e3 * milliseconds)]
            row += [_first(values, names) for names in fields[kind]]
            if np.isfinite(row[0]):
                rows[kind, int(values.get("I", name in _SECOND))].extend(row)
    tables = {
        key: np.frombuffer(own).reshape(-1, len(fields[key[0]]) + 1) for key, own in rows.items()
    }
    return tables, log.params, log.mav_type


def _merit(fixes: np.ndarray) -> tuple[float, int]:
    has_fix = fixes[:, 1] >= _FLAT_FIX
    return np.nansum(fixes[has_fix, -1]), has_fix.sum()


def _first(values: dict[str, Any], names: list[str]) -> float:
    return next((float(values[name]) for name in names if name in values), np.nan)


def _boot_time(fixes: np.ndarray) -> int:
    """As a Unix time in nanoseconds; 0 if no fix has told the time."""
    since, status, week, milliseconds = fixes[:, :4].T
    boots = (
        streams.GPS_EPOCH + streams.WEEK * week + milliseconds / 1e3 - _LEAP_SECONDS - since / 1e6
    )
    known = (week > 0) & (status >= _FLAT_FIX) & np.isfinite(boots)
    return round(1e3 * float(np.median(boots[known]))) * 10**6 if known.any() else 0


def _add_receiver(
    result: Conversion, stamps: np.ndarray, fixes: np.ndarray, accuracies: np.ndarray | None
) -> None:
    times, status, _, _, hdop, *place, speed, course, sink, yaw, _ = fixes.T
    places, grade = np.column_stack(place), grades.graded(status, grades.MAVLINK)
    places[status == _FLAT_FIX, 2] = np.nan
    sigmas = np.full((len(times), 3), np.nan)
    if accuracies is not None:  # each is logged with its fix, or just after it
        accuracies = accuracies[accuracies[:, 0].argsort(kind="stable")]
        rows = np.searchsorted(accuracies[:, 0], times).clip(0, len(accuracies) - 1)
        sigmas = accuracies[rows, 1:]
    sea = np.zeros(len(times))  # its heights count from there
    streams.add_fixes(result, stamps, places, grade, hdop, sigmas[:, [0, 0, 1]], sea)
    velocities = streams.north_east_down(speed, course, np.nan_to_num(sink))
    velocities[grade == 0] = np.nan
    streams.add_velocities(result, stamps, velocities, sigmas[:, 2])
    streams.add_headings(result, stamps, np.where(yaw > 0, np.radians(yaw), np.nan))  # 0 is none
