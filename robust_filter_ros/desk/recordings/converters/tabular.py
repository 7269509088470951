"""A user's own tables of fixes, positions, ranges, IMU samples and speeds, as CSV."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.converters.columns import Columns, check_choices
from robust_filter_ros.desk.recordings.converters.conversion import BASE, MAP, TOPICS, Conversion
from robust_filter_ros.desk.recordings.converters.grades import STATUSES
from robust_filter_ros.desk.recordings.converters.survey import Anchors, read_survey
from robust_filter_ros.desk.recordings.tables import Table
from robust_filter_ros.desk.recordings.units import GRAVITY
from robust_filter_ros.errors import InputError

_IMU = ("ax", "ay", "az", "gx", "gy", "gz")
_NEEDED_ROLE = {"gnss": "latitude", "imu": "ax", "wheels": "speed", "position": "x"}
_SENSOR_OF = {topic: name for name, topic in TOPICS.items()}


def convert(
    paths: Sequence[Path],
    platform: str,
    mapped: Mapping[str, str],
    units: Mapping[str, str],
    survey: Path | None = None,
) -> Conversion:
    """Each file gives the sensors whose columns it has. `mapped` and `units` are by role."""
    is_numbered = any(map(str.isdecimal, mapped.values()))  # then the user knows the layout
    tables = [Table(path, names_echo=not is_numbered) for path in paths]
    files = [[Columns(part, mapped, units) for part in table.by_topic()] for table in tables]
    check_choices([log for logs in files for log in logs], mapped, units)
    result = Conversion(platform)
    anchors = read_survey(survey, result.notes) if survey else {}
    heard: set[str] = set()
    for table, logs in zip(tables, files):
        if table.echoed_type:
            result.notes.append(f"{table.path.name} is read as an echo of {table.echoed_type}.")
        sources: dict[str, str] = {}  # the topic in the file, by the topic in the bag
        for log in logs:
            before = len(result.streams)
            heard |= _add_sensors(result, log, anchors)
            _note_source(result, log, before, sources)
            for stream in result.streams[before:]:
                log.check_times(stream.stamps, _SENSOR_OF[stream.topic])
            if result.streams[before:]:
                _note_left_out(result, log)
        if not sources:
            raise logs[0].nothing_found()
    if heard:
        result.use(
            "uwb", "range", **({"anchors": dict(sorted(anchors.items()))} if anchors else {})
        )
    if missing := sorted(heard - set(anchors)):
        result.notes.append(
            f"uwb: no position for the anchors {', '.join(missing[:20])}. Give --anchors, or add "
            "them to the config under uwb.anchors."
        )
    if heard and (silent := sorted(set(anchors) - heard)):
        result.notes.append(f"uwb: no range to the anchors {', '.join(silent[:20])}.")
    return result


def _add_sensors(result: Conversion, log: Columns, anchors: Anchors) -> set[str]:
    """Gives the anchors that were heard, and adds to `anchors` those that the log places."""
    if log.has("latitude", "longitude"):
        _add_fixes(result, log)
    if log.has(*_IMU):
        _add_imu(result, log)
    if log.has("speed", "yaw_rate"):
        _add_twists(result, log)
    if ranges := _ranges_in(log, anchors):
        anchors.update(_anchors_in(log, ranges[1]) | anchors)
        return _add_ranges(result, log, *ranges)
    # Beside a fix they repeat it, and in an Odometry they drift in a frame of their own.
    if log.has("x", "y") and not log.has("latitude") and not log.is_odometry:
        _add_positions(result, log)
    return set()


def _note_source(result: Conversion, log: Columns, first: int, sources: dict[str, str]) -> None:
    """Two topics of one kind are two devices, which must not be mixed; but for anchors."""
    topic = log.table.topic
    for stream in result.streams[first:]:
        other = sources.setdefault(stream.topic, topic)
        if other != topic and stream.topic != TOPICS["uwb"]:
            role = _NEEDED_ROLE[_SENSOR_OF[stream.topic]]
            raise InputError(
                f"{log.table.path}: both {other} and {topic} would become {stream.topic}. Choose "
                f"one by a column's full name, as in --column {role}={topic}/..."
            )
    if topic:
        made = " and ".join(stream.topic for stream in result.streams[first:])
        result.notes.append(f"{topic} becomes {made}." if made else f"{topic} is not used.")


def _note_left_out(result: Conversion, log: Columns) -> None:
    if names := log.left_out():
        result.notes.append(f"{log.table.path.name}: these columns are left out: {names}.")
    if 0 < len(missing := [role for role in _IMU if not log.has(role)]) < len(_IMU):
        needs = f"an IMU also needs {', '.join(missing)}; name any with --column"
        result.notes.append(f"{log.table.path.name}: {needs}.")


def _filled(result: Conversion, log: Columns, values: np.ndarray, what: str) -> np.ndarray:
    """The rows that have every value. In a log of several sensors, most may belong to others."""
    rows = np.flatnonzero(~np.isnan(values).any(axis=1))
    if not len(rows):
        raise InputError(f"{log.table.path}: no row holds a whole {what}")
    if skipped := len(values) - len(rows):
        result.notes.append(f"{log.table.path.name}: {skipped} rows hold no whole {what}.")
    return rows


def _add_fixes(result: Conversion, log: Columns) -> None:
    places = log.places()
    beyond = (np.abs(places[:, :2]) > [90, 360]).any(axis=1)
    if 2 * beyond.sum() > np.isfinite(places[:, 0]).sum():
        raise log.table.error(beyond.argmax(), "latitude and longitude are not decimal degrees")
    rows = _filled(result, log, places[:, :2], "fix")
    stamps, places = log.stamps[rows], places[rows]
    status = np.nan_to_num(log.values("status")[rows, 0]).clip(-1, 2)
    if (grade := log.grades()) is not None:
        status = STATUSES[grade[rows]]
    covariances = log.fix_covariances(grade)[rows]
    is_known = covariances.any(axis=1) & np.isfinite(covariances).all(axis=1)

    def build(i: int) -> Any:
        covariance = covariances[i] if is_known[i] else None
        return messages.fix(stamps[i], BASE, places[i], covariance, status[i])

    result.add("gnss", stamps, build)
    result.use("gnss", "navsatfix", **({} if is_known.any() else {"use_covariance": False}))


def _add_positions(result: Conversion, log: Columns) -> None:
    points = log.values("x", "y", "z")
    if not log.has("z"):
        points[:, 2] = 0.0
    rows = _filled(result, log, points, "position")
    stamps, points = log.stamps[rows], points[rows]
    result.add("position", stamps, lambda i: messages.point(stamps[i], MAP, points[i]))
    result.use("position", "position")


def _add_imu(result: Conversion, log: Columns) -> None:
    values = log.values(*_IMU)
    rows = _filled(result, log, values, "IMU sample")
    stamps, values = log.stamps[rows], values[rows]
    gravity = np.median(np.linalg.norm(values[:, :3], axis=1))
    if not log.names_unit("ax") and not 0.5 < gravity / GRAVITY < 2:
        raise InputError(
            f"{log.table.path}: accelerations are about {gravity:.3g}, where gravity is 9.8 m/s²; "
            "give their unit, as in --unit accel=g"
        )
    if not log.names_unit("gx") and np.percentile(np.abs(values[:, 3:]).max(axis=1), 95) > 10:
        raise InputError(
            f"{log.table.path}: rates are too large for rad/s; give their unit, as in "
            "--unit gyro=deg/s"
        )
    quaternions = log.values("qx", "qy", "qz", "qw")[rows]
    is_set = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01
    is_set &= log.values("orientation_variance")[rows, 0] != -1

    def build(i: int) -> Any:
        orientation = quaternions[i] if is_set[i] else None
        return messages.imu(stamps[i], BASE, values[i, :3], values[i, 3:], orientation)

    result.add("imu", stamps, build)
    result.use("imu", "imu")


def _add_twists(result: Conversion, log: Columns) -> None:
    values = log.values("speed", "yaw_rate")
    rows = _filled(result, log, values, "speed and yaw rate")
    stamps, values = log.stamps[rows], values[rows]
    result.add("wheels", stamps, lambda i: messages.twist(stamps[i], BASE, *values[i]))
    result.use("wheels", "twist")


def _ranges_in(log: Columns, anchors: Anchors) -> tuple[np.ndarray, np.ndarray] | None:
    """Distances and their anchors, (rows, k): from one column of each, or a column an anchor."""
    if log.has("range") and (log.has("anchor") or not log.has("latitude")):
        names = np.array(log.ids("anchor") if log.has("anchor") else [""] * len(log.table))
        # Drivers with a topic for each anchor leave the name empty.
        unnamed = log.table.topic.lstrip("/") or log.table.path.stem
        return log.values("range"), np.where(names == "", unnamed, names)[:, None]
    if columns := log.anchor_columns(anchors):
        distances = np.column_stack(list(columns.values()))
        return distances, np.tile(list(columns), (len(distances), 1))
    return None


def _add_ranges(
    result: Conversion, log: Columns, metres: np.ndarray, names: np.ndarray
) -> set[str]:
    stamps = np.repeat(log.stamps, metres.shape[1])
    kept = _filled(result, log, metres.reshape(-1, 1), "range")
    stamps, names = stamps[kept], names.ravel()[kept]
    metres = metres.ravel()[kept]
    metres[np.abs(metres) > np.finfo(np.float32).max] = np.inf
    result.add("uwb", stamps, lambda i: messages.anchor_range(stamps[i], str(names[i]), metres[i]))
    return set(names.tolist())


def _anchors_in(log: Columns, names: np.ndarray) -> Anchors:
    """Beside a range, an x, y and z that never change for an anchor are its position."""
    if not log.has("range", "x", "y", "z"):
        return {}
    points = log.values("x", "y", "z")
    places = {name: np.unique(points[names[:, 0] == name], axis=0) for name in set(names[:, 0])}
    fixed = {str(name): found[0].tolist() for name, found in places.items() if len(found) == 1}
    return {name: place for name, place in fixed.items() if np.isfinite(place).all()}
