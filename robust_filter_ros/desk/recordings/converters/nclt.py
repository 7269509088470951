"""The University of Michigan's NCLT dataset, in ROS frames. Its own are north-east-down for the
world and forward-right-down for the body, and its times are microseconds."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.converters.conversion import (
    BASE,
    TO_FLU,
    Conversion,
    Poses,
    first_of_each_stamp,
    from_ned,
    from_ned_angles,
)
from robust_filter_ros.desk.recordings.converters.nclt_files import day_files
from robust_filter_ros.desk.recordings.tables import TIME_NAMES, Table
from robust_filter_ros.desk.recordings.units import ANGLE, LENGTH
from robust_filter_ros.errors import InputError
from robust_filter_ros.models.geodesy import LocalFrame

DATUM = (42.293227, -83.709657, 270.0)

_MOUNTS = {"gnss": (0.0, 0.25, 0.51), "rtk": (-0.24, 0.0, 1.24), "imu": (-0.11, 0.18, 0.71)}
_RECEIVERS = ("gnss", "rtk")
_TRACK = 0.61  # m between the wheels in effect: fitted to the true yaw of two days
_GOOD_RTK = 5.0  # m from the ground truth
_SAME_FIX = 150_000_000  # ns; a new fix comes every 200 ms
_TWIST_PERIOD = 100_000_000  # ns, where twists are derived from angles and positions


class Fixes(NamedTuple):
    """Every row of a `gps.csv` or `gps_rtk.csv`."""

    stamps: np.ndarray  # (n,), ns
    geodetic: np.ndarray  # (n, 3): degrees, degrees and metres; NaN without an altitude
    valid: np.ndarray  # (n,): the receiver had a fix

    def east_north(self) -> np.ndarray:
        """(n, 2), in the frame of the truth."""
        latitude, longitude, _ = self.geodetic.T
        altitude = np.full_like(latitude, DATUM[2])
        return np.column_stack(LocalFrame(DATUM).from_geodetic(latitude, longitude, altitude)[:2])


def read_fixes(path: Path) -> Fixes:
    """Reads a `gps.csv` or `gps_rtk.csv`."""
    table = Table(path)
    table.require_width(6, "time, mode, satellites, latitude, longitude, altitude")
    mode, latitude, longitude, altitude = table.numbers(1, 3, 4, 5).T
    valid = (mode >= 2) & np.isfinite(latitude + longitude)
    beyond = valid & ((np.abs(latitude) > np.pi / 2) | (np.abs(longitude) > 2 * np.pi))
    if 2 * beyond.sum() > valid.sum():
        raise table.error(beyond.argmax(), "latitude and longitude are not in radians")
    altitude = np.where(mode >= 3, altitude, np.nan)
    geodetic = np.column_stack([np.degrees(latitude), np.degrees(longitude), altitude])
    return Fixes(table.stamps(0, "us"), geodetic, valid)


def read_truth(path: Path) -> Poses:
    """Reads a `groundtruth_<day>.csv`, or a table with a header that names north and east."""
    table = Table(path)
    if table.names:
        stamps = table.stamps(table.require(*TIME_NAMES))
        columns = [table.require("north", "x"), table.require("east", "y"), table.find("down", "z")]
        columns += [table.find("roll"), table.find("pitch"), table.find("yaw", "heading")]
        rows = np.full((len(table), 6), np.nan)
        for index, column in enumerate(columns):
            if column is not None:
                rows[:, index] = table.measure(column, LENGTH if index < 3 else ANGLE)
    else:
        table.require_width(7, "time, north, east, down, roll, pitch, yaw")
        stamps, rows = table.stamps(0, "us"), table.numbers(*range(1, 7))
    kept = first_of_each_stamp(stamps, rows[:, :2])
    if not len(kept):
        raise InputError(f"{path}: holds no position")
    return Poses(stamps[kept], from_ned(rows[kept, :3]), from_ned_angles(rows[kept, 3:]))


def convert(source: Path, truth: Path | None = None) -> Conversion:
    """From a day's folder, its `_sen.tar.gz` or its `gps.csv`: whichever sensors are there."""
    result = Conversion("ground_robot", DATUM)
    with day_files(source) as files:
        fixes = {name: read_fixes(files[name]) for name in _RECEIVERS if name in files}
        for name in fixes:
            _add_fixes(result, name, fixes[name])
        # The RTK receiver is a reference, unless it is the only one.
        result.use(next(iter(fixes)), "navsatfix", sigma=3.0, use_covariance=False)
        if "imu" in files:
            _add_imu(result, files)
        _add_wheels(result, files)
        if truth := truth or files.get("truth"):
            result.add_truth(_overlapping(read_truth(truth), fixes, truth))
        elif len(fixes) == 2 and "rtk_error" in files:
            _add_rtk_as_truth(result, fixes["rtk"], files["rtk_error"])
    return result


def _overlapping(truth: Poses, fixes: dict[str, Fixes], path: Path) -> Poses:
    stamps = next(iter(fixes.values())).stamps
    if truth.stamps[-1] < stamps.min() or truth.stamps[0] > stamps.max():
        raise InputError(f"{path}: its times lie outside the recording; is it of another day?")
    return truth


def _add_fixes(result: Conversion, name: str, fixes: Fixes) -> None:
    stamps, geodetic, valid = fixes
    # The receiver reports a fix in two sentences, one without the altitude: keep the other.
    same = (np.abs(np.diff(stamps)) < _SAME_FIX) & (geodetic[1:, :2] == geodetic[:-1, :2]).all(1)
    full = valid & np.isfinite(geodetic[:, 2])
    repeats = ~full & (np.append(same & full[1:], False) | np.append(False, same & full[:-1]))
    if repeats.any():
        result.notes.append(
            f"{name}: left out {repeats.sum()} repeats of a fix without its altitude."
        )
    stamps, geodetic, status = stamps[~repeats], geodetic[~repeats], valid[~repeats] - 1
    result.mounts[name] = _MOUNTS[name]
    result.add(name, stamps, lambda i: messages.fix(stamps[i], name, geodetic[i], None, status[i]))


def _add_rtk_as_truth(result: Conversion, rtk: Fixes, errors: Path) -> None:
    stamps, error = _read_series(errors, 1, "time, error")
    good = rtk.valid & np.isin(rtk.stamps, stamps[error[:, 0] < _GOOD_RTK])
    if good.any():
        positions = np.column_stack([rtk.east_north(), np.full(len(good), np.nan)])
        result.add_truth(Poses(rtk.stamps[good], positions[good]))
        result.notes.append(
            f"No ground truth: the RTK fixes within {_GOOD_RTK:g} m of it stand in for it."
        )


def _add_imu(result: Conversion, files: dict[str, Path]) -> None:
    table = Table(files["imu"])
    if table.names:
        columns = [table.require(f"{kind}_{axis}") for kind in ("accel", "gyro") for axis in "xyz"]
    else:
        table.require_width(10, "time, then x, y, z of magnetic field, acceleration and rate")
        columns = list(range(4, 10))
    stamps, rows = table.stamps(0, "us"), table.numbers(*columns) * np.tile(TO_FLU, 2)
    orientations: Any = [None] * len(stamps)
    if "attitude" in files:
        known, angles = _read_series(files["attitude"], 3, "time, roll, pitch, heading")
        orientations = from_ned_angles(_interpolate(stamps, known, np.unwrap(angles, axis=0)))

    def build(i: int) -> Any:
        return messages.imu(stamps[i], "imu", rows[i, :3], rows[i, 3:], orientations[i])

    result.mounts["imu"] = _MOUNTS["imu"]
    result.add("imu", stamps, build)
    if not table.names:
        result.add_fields(stamps, table.numbers(1, 2, 3))
    result.use_imu((len(stamps) - 1) * 1e9 / max(np.ptp(stamps), 1))


def _add_wheels(result: Conversion, files: dict[str, Path]) -> None:
    """Speed from the wheels; yaw rate from a heading if there is one, since wheels slip."""
    if "odometry" in files:
        known, poses = _read_series(files["odometry"], 6, "time, x, y, z, roll, pitch, yaw")
        stamps = _regular(known, files["odometry"])
        x, y, yaw = _interpolate(
            stamps, known, np.column_stack([poses[:, :2], np.unwrap(poses[:, 5])])
        ).T
        speed, yaw_rate = _rate(x) * np.cos(yaw) + _rate(y) * np.sin(yaw), -_rate(yaw)
        if "wheels" in files:
            speed = _interpolate(stamps, *_read_wheels(files["wheels"])).mean(axis=1)
    elif "wheels" in files:
        stamps, wheels = _read_wheels(files["wheels"])
        speed, yaw_rate = wheels.mean(axis=1), (wheels[:, 1] - wheels[:, 0]) / _TRACK
    elif "summary" in files and "truth" in files:
        stamps, speed, yaw_rate = _read_summary(files["summary"], files["truth"])
        result.notes.append("wheels: interpolated to 10 Hz from 1 Hz wheel speeds and IMU heading.")
    else:
        return
    result.add("wheels", stamps, lambda i: messages.twist(stamps[i], BASE, speed[i], yaw_rate[i]))
    from_wheels_alone = "wheels" in files and "odometry" not in files
    result.use(
        "wheels", "twist", speed_sigma=0.1, yaw_rate_sigma=0.2 if from_wheels_alone else 0.03
    )


def _read_wheels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    return _read_series(path, 2, "time, left speed, right speed")


def _read_summary(path: Path, truth_path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A 1 Hz table with no times of its own: it lines up with the truth, row for row."""
    table, truth = Table(path), Table(truth_path)
    if len(table) != len(truth):
        raise InputError(f"{path}: {len(table)} rows, but {truth_path.name} has {len(truth)}")
    known = truth.stamps(0, "us")
    rows = table.numbers(*map(table.require, ("wheel_left", "wheel_right", "prev_ms25_heading")))
    kept = first_of_each_stamp(known, rows)
    known, rows = known[kept], rows[kept]
    stamps = _regular(known, path)
    heading = _interpolate(stamps, known - 10**9, np.unwrap(rows[:, 2:], axis=0))[:, 0]
    return stamps, _interpolate(stamps, known, rows[:, :2]).mean(axis=1), -_rate(heading)


def _read_series(path: Path, count: int, layout: str) -> tuple[np.ndarray, np.ndarray]:
    """Increasing stamps, and the `count` columns after them where all are numbers."""
    table = Table(path)
    table.require_width(count + 1, layout)
    stamps = table.stamps(0, "us")
    rows = table.numbers(*range(1, count + 1)).reshape(len(table), count)
    kept = first_of_each_stamp(stamps, rows)
    if not len(kept):
        raise InputError(f"{path}: holds no row without gaps")
    return stamps[kept], rows[kept]


def _regular(known: np.ndarray, path: Path) -> np.ndarray:
    if not len(known) or not 2 * _TWIST_PERIOD <= known[-1] - known[0] < 86400e9:
        raise InputError(f"{path}: its times must span between 0.2 s and a day")
    return np.arange(known[0], known[-1], _TWIST_PERIOD)


def _rate(values: np.ndarray) -> np.ndarray:
    return np.gradient(values, _TWIST_PERIOD / 1e9)


def _interpolate(stamps: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(stamps - known[0], known - known[0], c) for c in rows.T])
