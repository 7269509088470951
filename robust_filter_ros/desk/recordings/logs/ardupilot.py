"""ArduPilot's DataFlash logs, binary or as text, through pymavlink."""

import io
import os
from array import array
from collections import defaultdict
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
_ROVER, _SUBMARINE, _BOAT_FRAME = 10, 12, 2  # two of MAV_TYPE, and a rover's FRAME_CLASS
_FLAT_FIX = 2
_GPS_EPOCH, _WEEK, _LEAP_SECONDS = 315_964_800, 604_800, 18  # s
_USUAL_DELAY = 120.0  # ms of a fix, unless a parameter says; the filter learns the rest


def convert(path: Path) -> Conversion:
    try:
        # It prints a line for each damaged byte.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            tables, settings, vehicle = _read(path)
    except Exception as error:  # damage surfaces as almost any exception
        raise InputError(f"'{path}' is a damaged ArduPilot log: {error}") from None
    is_boat = vehicle == _ROVER and settings.get("FRAME_CLASS") == _BOAT_FRAME
    on_land = "ground_robot" if vehicle == _ROVER else "aerial"
    result = Conversion("marine" if is_boat or vehicle == _SUBMARINE else on_land)
    receivers = [number for name, number in tables if name == "GPS"]
    # Of several, the one that the autopilot used most.
    used = max(sorted(receivers), key=lambda n: np.nansum(tables["GPS", n][:, -1]), default=0)

    def setting(*names: str) -> float:
        return next((settings[name] for name in names if name in settings), 0.0)

    n = used + 1
    streams.mount(result, "gnss", [setting(f"GPS{n}_POS_{a}", f"GPS_POS{n}_{a}") for a in "XYZ"])
    streams.mount(result, "imu", [setting(f"INS_POS1_{axis}") for axis in "XYZ"])
    boot = _boot_time(tables["GPS", used]) if receivers else 0

    def stamps(table: np.ndarray, delay: float = 0.0) -> np.ndarray:
        return boot + 1000 * np.round(table[:, 0] - 1e3 * delay).astype(np.int64)

    if receivers:
        delay = setting(f"GPS{n}_DELAY_MS", "GPS_DELAY_MS" + str(n) * (n > 1)) or _USUAL_DELAY
        fixes = tables["GPS", used]
        _add_receiver(result, stamps(fixes, delay), fixes, tables.get(("GPA", used)))
    if (imu := tables.get(("IMU", 0))) is not None:
        streams.add_imu(result, stamps(imu), imu[:, 1:4], imu[:, 4:7])
    if (compass := tables.get(("MAG", 0))) is not None:
        streams.add_fields(result, stamps(compass), compass[:, 1:] / 1e3)
    # A submarine's second barometer is in the water, and its first in the hull.
    if (air := tables.get(("BARO", 0))) is not None and vehicle != _SUBMARINE:
        streams.add_pressures(
            result, stamps(air), air[:, 1], setting("EK3_ALT_M_NSE", "EK2_ALT_M_NSE")
        )
    return result


def _read(path: Path) -> tuple[dict[tuple[str, int], np.ndarray], dict[str, float], int]:
    """By message and instance, rows of microseconds and `_FIELDS`; the parameters; the vehicle."""
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")  # the fast one may end the process
    with path.open("rb") as file:
        is_binary = file.read(2) == b"\xa3\x95"
    log = (DFReader.DFReader_binary if is_binary else DFReader.DFReader_text)(str(path))
    fields = {kind: [each.split("|") for each in text.split()] for kind, text in _FIELDS.items()}
    rows: defaultdict[tuple[str, int], array[float]] = defaultdict(lambda: array("d"))
    while (message := log.recv_match(type=[*fields, "PARM", "MSG", "VER"])) is not None:
        if (kind := message.get_type()) in fields:
            values = message.to_dict()
            milliseconds = _first(values, ["T", "TimeMS"])  # as before version 3.3
            row = [values.get("TimeUS", 1e3 * milliseconds)]
            row += [_first(values, names) for names in fields[kind]]
            if np.isfinite(row[0]):
                rows[kind, int(values.get("I", 0))].extend(row)
    tables = {key: np.array(own).reshape(-1, len(fields[key[0]]) + 1) for key, own in rows.items()}
    return tables, log.params, log.mav_type


def _first(values: dict[str, Any], names: list[str]) -> float:
    return next((float(values[name]) for name in names if name in values), np.nan)


def _boot_time(fixes: np.ndarray) -> int:
    """As a Unix time in nanoseconds; 0 if no fix has told the time."""
    since, status, week, milliseconds = fixes[:, :4].T
    boots = _GPS_EPOCH + _WEEK * week + milliseconds / 1e3 - _LEAP_SECONDS - since / 1e6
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
        rows = np.searchsorted(accuracies[:, 0], times).clip(0, len(accuracies) - 1)
        sigmas = accuracies[rows, 1:]
    streams.add_fixes(result, stamps, places, grade, hdop, sigmas[:, [0, 0, 1]])
    velocities = streams.north_east_down(speed, course, np.nan_to_num(sink))
    velocities[grade == 0] = np.nan
    streams.add_velocities(result, stamps, velocities, sigmas[:, 2])
    streams.add_headings(result, stamps, np.where(yaw > 0, np.radians(yaw), np.nan))  # 0 is none
