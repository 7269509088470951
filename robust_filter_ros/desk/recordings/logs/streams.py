"""From a log's columns to streams of messages. Stamps are Unix nanoseconds; the arrays' axes are
those of aviation, which all these logs use."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.ndimage import median_filter

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.converters.conversion import (
    BASE,
    TO_FLU,
    Conversion,
    Stream,
    from_ned,
)
from robust_filter_ros.desk.recordings.converters.grades import STATUSES, fix_variances
from robust_filter_ros.desk.recordings.units import LAST_STAMP

GPS_EPOCH, WEEK = 315_964_800, 604_800  # s
_LEAST_SPEED_SIGMA = 0.1  # m/s; receivers state less than they keep to while accelerating
_CALIBRATED = 3.0  # µT of iron that an autopilot's own calibration leaves
_IN_FLIGHT = 2.0  # m; the noise of a barometer, where the log gives none
_STRAY = 5.0  # s from its neighbours in the file, beyond their usual gaps


def mount(result: Conversion, sensor: str, forward_right_down: list[float]) -> None:
    if any(forward_right_down):
        result.mounts[sensor] = tuple((np.round(forward_right_down * TO_FLU, 4) + 0.0).tolist())


def note_unread(result: Conversion, counts: Mapping[str, int]) -> None:
    """Names the kinds of record that are left out."""
    if named := [f"{count} {kind}" for kind, count in sorted(counts.items()) if count]:
        result.notes.append(f"These records are not used: {', '.join(named[:40])}.")


def add_fixes(
    result: Conversion,
    stamps: np.ndarray,
    places: np.ndarray,
    grades: np.ndarray,
    hdop: np.ndarray,
    stated: np.ndarray,
    sea: np.ndarray,
) -> None:
    """`stated` holds the sigmas east, north and up. `sea` is the level of the sea on the scale of
    the heights, or NaN."""
    grades = grades * (np.isfinite(places[:, :2]).all(axis=1) & places[:, :2].any(axis=1))
    rows, variances = _usable(result, "gnss", stamps, grades), fix_variances(grades, hdop, stated)
    if not grades[rows].any():
        result.notes.append("gnss: the receiver never had a fix.")
        return
    frame = result.frame("gnss")

    def build(i: int) -> object:
        row = rows[i]
        covariance = variances[row] if grades[row] else None
        return messages.fix(stamps[row], frame, places[row], covariance, STATUSES[grades[row]])

    result.add("gnss", stamps[rows], build)
    result.use("gnss", "navsatfix")
    if len(levels := sea[np.isfinite(sea + places[:, 2]) & (grades > 0)]):
        level = messages.new("std_msgs/Float64", float(np.median(levels)))
        result.streams.append(Stream(messages.SEA_TOPIC, stamps[rows[:1]], lambda _: level))


def north_east_down(speed: np.ndarray, degrees: np.ndarray, sink: np.ndarray) -> np.ndarray:
    """From the speed over ground and the course, which is clockwise from north."""
    course = np.radians(degrees)
    return np.column_stack([speed * np.cos(course), speed * np.sin(course), sink])


def add_velocities(
    result: Conversion, stamps: np.ndarray, ned: np.ndarray, sigmas: np.ndarray
) -> None:
    """A row of NaN is left out, and a sigma of NaN or zero is unknown."""
    if not len(rows := _usable(result, "velocity", stamps, ned)):
        return
    velocities, is_stated = from_ned(ned[rows]), bool((sigmas[rows] > 0).all())
    variances = np.maximum(sigmas[rows], _LEAST_SPEED_SIGMA) ** 2
    frame, stamps = result.frame("gnss"), stamps[rows]

    def build(i: int) -> object:
        variance = variances[i] if is_stated else None
        return messages.velocity(stamps[i], frame, velocities[i], variance)

    result.add("velocity", stamps, build)
    offset = {"offset": list(result.mounts["gnss"])} if "gnss" in result.mounts else {}
    result.use("velocity", "velocity", **offset)


def add_headings(result: Conversion, stamps: np.ndarray, clockwise: np.ndarray) -> None:
    """In radians from true north."""
    if not len(rows := _usable(result, "heading", stamps, clockwise)):
        return
    stamps, yaws = stamps[rows], math.pi / 2 - clockwise[rows]
    result.add("heading", stamps, lambda i: messages.heading(stamps[i], BASE, yaws[i]))
    result.use("heading", "heading")


def add_imu(result: Conversion, stamps: np.ndarray, values: np.ndarray) -> None:
    """Each row holds a force and then a rate."""
    if len(rows := _usable(result, "imu", stamps, values)) < 2:
        return
    frame = result.frame("imu")

    def build(i: int) -> object:
        return messages.imu(stamps[rows[i]], frame, *values[rows[i]].reshape(2, 3) * TO_FLU)

    result.add("imu", stamps[rows], build)
    result.use_imu(1e9 / np.median(np.diff(stamps[rows])))


def add_pressures(
    result: Conversion, stamps: np.ndarray, pascals: np.ndarray, sigma: float
) -> None:
    """`sigma` is the autopilot's own figure in metres, which allows for propellers and wind."""
    if not len(
        rows := _usable(result, "barometer", stamps, np.where(pascals > 0, pascals, np.nan))
    ):
        return
    stamps, pascals = stamps[rows], pascals[rows]
    result.add("barometer", stamps, lambda i: messages.pressure(stamps[i], BASE, pascals[i]))
    result.use("barometer", "barometer", sigma=round(sigma if sigma > 0 else _IN_FLIGHT, 3))


def add_fields(result: Conversion, stamps: np.ndarray, gauss: np.ndarray) -> None:
    if len(rows := _usable(result, "magnetometer", stamps, gauss)) and gauss[rows].any():
        result.add_fields(stamps[rows], gauss[rows])
        result.use("magnetometer", "magnetometer", iron_sigma=_CALIBRATED)


def are_stray(seconds: np.ndarray, period: float = math.inf) -> np.ndarray:
    """Which of these times, in the file's order, lie far from their neighbours. A damaged record
    may have any time at all. The clock may go round in a `period`."""
    apart = abs(seconds - median_filter(seconds, 7, mode="mirror"))
    usual = np.median(abs(np.diff(seconds))) if len(seconds) > 1 else 0.0
    return np.minimum(apart, period - apart) > _STRAY + 10 * usual


def _usable(result: Conversion, sensor: str, stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows that have values and a time of their own, by time."""
    if not len(stamps):
        return np.zeros(0, int)
    has_values = np.isfinite(values).reshape(len(stamps), -1).all(axis=1)
    is_timed = ~are_stray(stamps / 1e9) & (stamps >= 0) & (stamps < LAST_STAMP)
    rows = np.flatnonzero(has_values & is_timed)
    firsts = rows[np.unique(stamps[rows], return_index=True)[1]]
    losses = {"a time that cannot be right": has_values.sum() - len(rows)}
    losses["the same time as an earlier one"] = len(rows) - len(firsts)
    for why, count in losses.items():
        result.notes += [f"{sensor}: {count} records have {why}, and are left out."] * bool(count)
    return firsts
