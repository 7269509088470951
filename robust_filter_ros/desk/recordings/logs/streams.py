"""From a log's columns to streams of messages. Stamps are Unix nanoseconds; the arrays' axes are
those of aviation, which all these logs use."""

import math

import numpy as np

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.converters.conversion import (
    BASE,
    TO_FLU,
    Conversion,
    first_of_each_stamp,
    from_ned,
)
from robust_filter_ros.desk.recordings.converters.grades import STATUSES, fix_variances
from robust_filter_ros.desk.recordings.units import LAST_STAMP

_SLOWEST_IMU = 20.0  # Hz
_LEAST_SPEED_SIGMA = 0.1  # m/s; receivers state less than they keep to while accelerating
_CALIBRATED = 3.0  # µT of iron that an autopilot's own calibration leaves
_IN_FLIGHT = 2.0  # m; the noise of a barometer, where the log gives none


def mount(result: Conversion, sensor: str, forward_right_down: list[float]) -> None:
    if any(forward_right_down):
        result.mounts[sensor] = tuple((np.round(forward_right_down * TO_FLU, 4) + 0.0).tolist())


def add_fixes(
    result: Conversion,
    stamps: np.ndarray,
    places: np.ndarray,
    grades: np.ndarray,
    hdop: np.ndarray,
    stated: np.ndarray,
) -> None:
    """`stated` holds the sigmas east, north and up."""
    grades = grades * (np.isfinite(places[:, :2]).all(axis=1) & places[:, :2].any(axis=1))
    rows, variances = _usable(stamps, grades), fix_variances(grades, hdop, stated)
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


def north_east_down(speed: np.ndarray, degrees: np.ndarray, sink: np.ndarray) -> np.ndarray:
    """From the speed over ground and the course, which is clockwise from north."""
    course = np.radians(degrees)
    return np.column_stack([speed * np.cos(course), speed * np.sin(course), sink])


def add_velocities(
    result: Conversion, stamps: np.ndarray, ned: np.ndarray, sigmas: np.ndarray
) -> None:
    """A row of NaN is left out, and a sigma of NaN or zero is unknown."""
    if not len(rows := _usable(stamps, ned)):
        return
    velocities, is_stated = from_ned(ned[rows]), bool((sigmas[rows] > 0).all())
    variances = (
        np.maximum(sigmas[rows], _LEAST_SPEED_SIGMA) ** 2 if is_stated else [None] * len(rows)
    )
    frame, stamps = result.frame("gnss"), stamps[rows]
    result.add(
        "velocity",
        stamps,
        lambda i: messages.velocity(stamps[i], frame, velocities[i], variances[i]),
    )
    offset = {"offset": list(result.mounts["gnss"])} if "gnss" in result.mounts else {}
    result.use("velocity", "velocity", **offset)


def add_headings(result: Conversion, stamps: np.ndarray, clockwise: np.ndarray) -> None:
    """In radians from true north."""
    if not len(rows := _usable(stamps, clockwise)):
        return
    stamps, yaws = stamps[rows], math.pi / 2 - clockwise[rows]
    result.add("heading", stamps, lambda i: messages.heading(stamps[i], BASE, yaws[i]))
    result.use("heading", "heading")


def add_imu(result: Conversion, stamps: np.ndarray, forces: np.ndarray, rates: np.ndarray) -> None:
    if len(rows := _usable(stamps, np.hstack([forces, rates]))) < 2:
        return
    stamps, forces, rates = stamps[rows], forces[rows] * TO_FLU, rates[rows] * TO_FLU
    frame = result.frame("imu")
    result.add("imu", stamps, lambda i: messages.imu(stamps[i], frame, forces[i], rates[i]))
    if (rate := 1e9 / np.median(np.diff(stamps))) >= _SLOWEST_IMU:
        result.use("imu", "imu")
    else:
        result.notes.append(
            f"imu: at {rate:.0f} Hz it is too sparse to integrate, and is not used."
        )


def add_pressures(
    result: Conversion, stamps: np.ndarray, pascals: np.ndarray, sigma: float
) -> None:
    """`sigma` is the autopilot's own figure in metres, which allows for propellers and wind."""
    if not len(rows := _usable(stamps, np.where(pascals > 0, pascals, np.nan))):
        return
    stamps, pascals = stamps[rows], pascals[rows]
    result.add("barometer", stamps, lambda i: messages.pressure(stamps[i], BASE, pascals[i]))
    result.use("barometer", "barometer", sigma=round(sigma if sigma > 0 else _IN_FLIGHT, 3))


def add_fields(result: Conversion, stamps: np.ndarray, gauss: np.ndarray) -> None:
    if len(rows := _usable(stamps, gauss)) and gauss[rows].any():
        result.add_fields(stamps[rows], gauss[rows])
        result.use("magnetometer", "magnetometer", iron_sigma=_CALIBRATED)


def _usable(stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A damaged record may have any time at all, and a bag can hold none after 2038."""
    rows = first_of_each_stamp(stamps, values) if len(stamps) else np.zeros(0, int)
    return rows[(stamps[rows] >= 0) & (stamps[rows] < LAST_STAMP)]
