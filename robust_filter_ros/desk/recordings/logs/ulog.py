"""PX4's ULog, through pyulog."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from robust_filter_ros.desk.recordings.converters import grades
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.logs import streams
from robust_filter_ros.errors import InputError
from robust_filter_ros.sensors.barometer import pascals_in

_RECEIVERS = ("vehicle_gps_position", "sensor_gps")  # the first is the one that the autopilot chose
_BAROMETERS = {"vehicle_air_data": "baro_pressure_pa", "sensor_baro": "pressure"}
_PLATFORMS = {10: "ground_robot", 11: "marine", 12: "marine"}  # by MAV_TYPE; the others fly
_FLAT_FIX = 2

Topic = dict[str, Any]  # its columns


def convert(path: Path) -> Conversion:
    try:
        with redirect_stdout(io.StringIO()):  # it prints what it thinks of a damaged file
            log = ULog(
                str(path), [*_RECEIVERS, *_BAROMETERS, "sensor_combined", "vehicle_magnetometer"]
            )
    except Exception as error:  # damage surfaces as almost any exception
        raise InputError(f"'{path}' is a damaged ULog: {error}") from None
    settings = log.initial_parameters
    by_instance = sorted(log.data_list, key=lambda each: -each.multi_id)
    topics: dict[str, Topic] = {each.name: each.data for each in by_instance}
    result = Conversion(_PLATFORMS.get(settings.get("MAV_TYPE"), "aerial"))
    if log.file_corruption:
        result.notes.append("Parts of the log are damaged, and are left out.")
    for sensor, name in (("gnss", "GPS"), ("imu", "IMU")):
        streams.mount(result, sensor, [settings.get(f"EKF2_{name}_POS_{a}", 0.0) for a in "XYZ"])
    receiver = next((topics[name] for name in _RECEIVERS if name in topics), None)
    boot = _boot_time(receiver)

    def stamps(topic: Topic, delay: str = "") -> np.ndarray:
        """When the values were measured. Logs either say so, or have a delay as a parameter."""
        times, sampled = topic["timestamp"], topic.get("timestamp_sample", np.zeros(1))
        times = sampled if sampled.all() and not settings.get(delay) else times
        return boot + 1000 * times.astype(np.int64) - round(1e6 * settings.get(delay, 0.0))

    if receiver:
        _add_receiver(result, stamps(receiver, "EKF2_GPS_DELAY"), receiver)
    if imu := topics.get("sensor_combined"):
        forces, rates = (
            np.column_stack([imu[f"{name}[{axis}]"] for axis in range(3)]).astype(float)
            for name in ("accelerometer_m_s2", "gyro_rad")
        )
        streams.add_imu(result, stamps(imu), forces, rates)
    if compass := topics.get("vehicle_magnetometer"):
        gauss = np.column_stack([compass[f"magnetometer_ga[{axis}]"] for axis in range(3)])
        streams.add_fields(result, stamps(compass, "EKF2_MAG_DELAY"), gauss.astype(float))
    if name := next((n for n, field in _BAROMETERS.items() if field in topics.get(n, ())), ""):
        pressures = topics[name][_BAROMETERS[name]].astype(float)
        unit = pascals_in(float(np.median(pressures)))
        times, sigma = stamps(topics[name], "EKF2_BARO_DELAY"), settings.get("EKF2_BARO_NOISE", 0.0)
        streams.add_pressures(result, times, unit * pressures, sigma)
    return result


def _boot_time(receiver: Topic | None) -> int:
    """As a Unix time in nanoseconds; 0 if no fix has told the time."""
    if not receiver or "time_utc_usec" not in receiver:
        return 0
    utc, since = (receiver[name].astype(np.int64) for name in ("time_utc_usec", "timestamp"))
    known = (utc > 0) & (receiver["fix_type"] >= _FLAT_FIX)
    return 1000 * int(np.median((utc - since)[known])) if known.any() else 0


def _add_receiver(result: Conversion, stamps: np.ndarray, topic: Topic) -> None:
    def columns(*names: str) -> np.ndarray:
        absent = np.full(len(stamps), np.nan)
        return np.column_stack([topic.get(name, absent) for name in names]).astype(float)

    if "latitude_deg" in topic:
        places = columns("latitude_deg", "longitude_deg", "altitude_ellipsoid_m", "altitude_msl_m")
    else:  # up to PX4 1.14
        places = columns("lat", "lon", "alt_ellipsoid", "alt") * [1e-7, 1e-7, 1e-3, 1e-3]
    # Some drivers give only the height above the sea.
    places = places[:, [0, 1, 2 if np.nan_to_num(places[:, 2]).any() else 3]]
    places[topic["fix_type"] == _FLAT_FIX, 2] = np.nan
    grade = grades.graded(topic["fix_type"], grades.MAVLINK)
    hdop, valid, speed_sigmas, headings = columns(
        "hdop", "vel_ned_valid", "s_variance_m_s", "heading"
    ).T
    streams.add_fixes(result, stamps, places, grade, hdop, columns("eph", "eph", "epv"))
    velocities = columns("vel_n_m_s", "vel_e_m_s", "vel_d_m_s")
    velocities[(valid == 0) | (grade == 0)] = np.nan
    streams.add_velocities(result, stamps, velocities, speed_sigmas)
    if np.nan_to_num(headings).any():  # a driver without one leaves NaN, or else zero
        streams.add_headings(result, stamps, headings)
