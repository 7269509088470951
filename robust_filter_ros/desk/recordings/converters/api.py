"""The Autonomous Platforms Inertial dataset (Shurin et al.): its quadrotor and its vessel.

Its tracks are the truth. The measurements are the same tracks, with outliers injected.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.converters.api_imu import Convention, find_convention
from robust_filter_ros.desk.recordings.converters.conversion import (
    BASE,
    MAP,
    Conversion,
    Poses,
    Stream,
    first_of_each_stamp,
    from_ned,
    from_ned_angles,
)
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.desk.recordings.messages import LABELS_TOPIC
from robust_filter_ros.desk.recordings.tables import TIME_NAMES, Table
from robust_filter_ros.desk.recordings.units import ANGLE, LENGTH
from robust_filter_ros.errors import InputError
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.outputs import Level

_TRACK_FILE = re.compile(r"(GT(_\d+)?|M\d+-[\d-]+)\.csv", re.IGNORECASE)
_WEEK = 604_800 * 10**9
_LEAST_SIGMA = 0.1  # m; what the true tracks themselves are taken to be good to

Datum = tuple[float, float, float]


def read_track(source: Path) -> tuple[Poses, Datum | None]:
    """A track from its file, or from a folder that holds one. Only the vessel's has a datum."""
    table = Table(_track_file(source))
    is_vessel = table.find("GpsTime") is not None or table.path.name.startswith("M2")
    return _read_vessel(table) if is_vessel else (_read_flight(table), None)


def convert(
    source: Path,
    injection: Injection,
    rows: slice = slice(None),
    imu: Path | None = None,
    convention: Convention | None = None,
) -> Conversion:
    """`rows` picks a part of the track; `imu` replaces the file found beside it."""
    whole, datum = read_track(source)
    truth = Poses._make(None if part is None else part[rows] for part in whole)
    if len(truth.stamps) < 2:
        raise InputError(f"the track has {len(whole.stamps)} rows, and fewer than two are chosen")
    result = Conversion("marine" if datum else "aerial", datum)
    _add_measurements(result, truth, injection)
    result.add_truth(truth)
    if datum and imu:
        raise InputError("an IMU can be added only to a flight, whose truth has an attitude")
    if not datum and (imu := imu or _imu_beside(_track_file(source))):
        _add_imu(result, Table(imu), truth, convention or Convention())
    return result


def track_files(source: Path) -> list[Path]:
    """The file itself, or every track in a folder and below it."""
    if not source.is_dir():
        return [source]
    files = sorted(file for file in source.rglob("*") if _TRACK_FILE.fullmatch(file.name))
    if not files:
        raise InputError(f"'{source}' holds no GT.csv, GT_<k>.csv or M<serial>-<time>.csv")
    return files


def _track_file(source: Path) -> Path:
    if len(files := track_files(source)) > 1:
        names = ", ".join(str(file.relative_to(source)) for file in files[:12])
        raise InputError(f"'{source}' holds {len(files)} tracks; give one, such as: {names}")
    return files[0]


def _imu_beside(track: Path) -> Path | None:
    number = track.stem[2:]  # "_3" of GT_3
    names = [f"first_imu{number}.csv", f"imu{number or '_1'}.csv", f"second_imu{number}.csv"]
    files = {file.name.lower(): file for file in track.parent.iterdir()}
    return next((files[name] for name in names if name in files), None)


def _read_vessel(table: Table) -> tuple[Poses, Datum]:
    stamps = table.stamps(table.require("GpsTime"), "s")
    stamps += _WEEK * np.cumsum(np.diff(stamps, prepend=stamps[0]) < -0.99 * _WEEK)
    columns = [table.require("Latitude"), table.require("Longitude")]
    places = np.degrees(np.column_stack([table.measure(c, ANGLE, "deg") for c in columns]))
    places[(places == 0).all(axis=1) | (np.abs(places[:, 0]) > 90)] = np.nan  # no fix yet
    kept = _usable_rows(table, stamps, places)
    datum = (places[kept[0], 0], places[kept[0], 1], 0.0)
    latitude, longitude = places[kept].T
    east, north, _ = LocalFrame(datum).from_geodetic(latitude, longitude, np.zeros(len(kept)))
    return Poses(stamps[kept], np.column_stack([east, north, np.full(len(kept), np.nan)])), datum


def _read_flight(table: Table) -> Poses:
    norths = [index for index, name in enumerate(table.names) if "north" in name.lower()]
    if norths[:1] not in ([], [1]) or table.find("compass_heading") is not None:  # named columns
        stamps = table.stamps(table.require(*TIME_NAMES), "s")
        ned = [table.measure(table.require(name), LENGTH) for name in ("North", "East", "Down")]
        columns = map(table.require, ("roll", "pitch", "compass_heading"))
        rows = np.column_stack([*ned, *(table.measure(c, ANGLE, "deg") for c in columns)])
    else:
        table.require_width(10, "time, north, east, down, three velocities, roll, pitch, yaw")
        stamps, rows = table.stamps(0, "s"), table.numbers(1, 2, 3, 7, 8, 9)
        if (np.abs(rows[:, 3:]) > 2 * np.pi + 0.01).any():
            rows[:, 3:] = np.radians(rows[:, 3:])
    kept = _usable_rows(table, stamps, rows[:, :3])
    return Poses(stamps[kept], from_ned(rows[kept, :3]), from_ned_angles(rows[kept, 3:]))


def _usable_rows(table: Table, stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    if len(kept := first_of_each_stamp(stamps, values)) < 2:
        raise InputError(f"{table.path}: fewer than two rows have all their values")
    return kept


def _add_measurements(result: Conversion, truth: Poses, injection: Injection) -> None:
    stamps, measured = truth.stamps, np.nan_to_num(truth.positions)
    hit = np.zeros(measured.shape, bool)
    axes = slice(0, 2 if result.datum else 3)
    measured[:, axes], hit[:, axes] = injection.apply(measured[:, axes])
    if injection.outliers == "bursts" and not result.datum:  # the authors' code spoils the height
        clean, _ = replace(injection, outliers="none").apply(truth.positions)
        measured[:, :2], hit[:, :2] = clean[:, :2], False
    sigma = max(injection.noise, _LEAST_SIGMA)
    if result.datum:
        sensor, channels = "gnss", ["east", "north", "up"]
        places = np.column_stack(LocalFrame(result.datum).to_geodetic(*measured.T))
        places[:, 2] = np.nan
        result.add(sensor, stamps, lambda i: messages.fix(stamps[i], BASE, places[i]))
        result.use(sensor, "navsatfix", sigma=sigma, use_covariance=False)
    else:
        sensor, channels = "position", ["x", "y", "z"]
        result.add(sensor, stamps, lambda i: messages.point(stamps[i], MAP, measured[i]))
        result.use(sensor, "position", sigma=sigma)
    spoilt = np.flatnonzero(hit.any(axis=1))

    def label(i: int) -> Any:
        names = (f"{sensor}/{channels[axis]}" for axis in np.flatnonzero(hit[spoilt[i]]))
        return messages.diagnostics(
            stamps[spoilt[i]], [(n, Level.WARN, "injected", {}) for n in names]
        )

    result.streams.append(Stream(LABELS_TOPIC, stamps[spoilt], label))
    result.notes.append(
        f"{sensor}: the true track with {injection.noise:g} m of noise and {hit.sum()} injected "
        f"outliers ({injection.outliers}, seed {injection.seed})."
    )


def _add_imu(result: Conversion, table: Table, truth: Poses, given: Convention) -> None:
    table.require_width(7, "time, three accelerations, three rates")
    columns = list(range(1, 7))  # the dataset's own header repeats its names
    if table.width > 7:
        columns = [table.require(f"{kind}_{axis}") for kind in ("Acc", "Gyr") for axis in "XYZ"]
    stamps, rows = table.stamps(0, "s"), table.numbers(*columns)
    kept = _usable_rows(table, stamps, rows)
    kept = kept[(stamps[kept] >= truth.stamps[0]) & (stamps[kept] <= truth.stamps[-1])]
    if len(kept) < 2 or len(truth.stamps) < 5:
        result.notes.append(
            f"imu: {table.path.name} shares too little time with the track; left out."
        )
        return
    stamps = stamps[kept]
    convention, agrees = find_convention(stamps, rows[kept], truth, given)
    ros = convention.to_ros(rows[kept])
    result.add("imu", stamps, lambda i: messages.imu(stamps[i], BASE, ros[i, :3], ros[i, 3:]))
    verdict = "agrees with" if agrees else "does not agree with"
    note = f"imu: read as {', '.join(convention)}, which {verdict} gravity and the true attitude."
    if agrees or all(given):
        result.use("imu", "imu")
    else:
        note += (
            " Not in the config; --imu-axes, --accel-unit and --gyro-unit together put it there."
        )
    result.notes.append(note)
