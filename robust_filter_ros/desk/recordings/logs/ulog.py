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

# In order of preference: a vehicle's topic is of the sensor that the autopilot chose.
_RECEIVERS = ("vehicle_gnss", "vehicle_gps_position", "sensor_gnss", "sensor_gps")
_BAROMETERS = {"vehicle_air_data": "baro_pressure_pa", "sensor_baro": "pressure"}
_IMU, _COMPASS = "sensor_combined", "vehicle_magnetometer"
_UNUSED = (  # the other topics that measure something
    *("airspeed", "distance_sensor", "sensor_gnss_relative", "sensor_mag", "sensor_optical_flow"),
    *("sensor_uwb", "vehicle_gnss_heading", "vehicle_visual_odometry", "wheel_encoders"),
)
_PLATFORMS = {10: "ground_robot", 11: "marine", 12: "marine"}  # by MAV_TYPE; the others fly
_FLAT_FIX = 2

Topic = dict[str, Any]  # its columns


def convert(path: Path) -> Conversion:
    try:
        with redirect_stdout(io.StringIO()):  # it prints what it thinks of a damaged file
            log = ULog(str(path), [*_RECEIVERS, *_BAROMETERS, _IMU, _COMPASS, *_UNUSED])
    except Exception as error:  # damage surfaces as almost any exception
        raise InputError(f"'{path}' is a damaged ULog: {error}") from None
    settings = log.initial_parameters
    result = Conversion(_PLATFORMS.get(settings.get("MAV_TYPE"), "aerial"))
    if log.file_corruption:
        result.notes.append("Parts of the log are damaged, and are left out.")
    unused = sorted(log.data_list, key=lambda each: each.multi_id)

    def take(*names: str) -> Topic:
        """The first instance of the first of these topics that is there; else empty."""
        found = next((each for name in names for each in unused if each.name == name), None)
        unused[:] = [each for each in unused if each is not found]
        fields = found.data if found else {}
        return {name.removeprefix("receiver."): fields[name] for name in reversed(fields)}

    receiver = take(*_RECEIVERS)
    boot = _boot_time(receiver)

    def stamps(topic: Topic, delay: str = "") -> np.ndarray:
        """When the values were measured. Logs either say so, or have a delay as a parameter."""
        times, sampled = topic["timestamp"], topic.get("timestamp_sample", np.zeros(1))
        times = sampled if sampled.all() and not settings.get(delay) else times
        return boot + 1000 * times.astype(np.int64) - round(1e6 * settings.get(delay, 0.0))

    streams.mount(result, "imu", [settings.get(f"EKF2_IMU_POS_{axis}", 0.0) for axis in "XYZ"])
    if receiver:
        streams.mount(result, "gnss", _antenna(receiver, settings))
        turn = np.radians(settings.get("EKF2_GPS_YAW_OFF", 0.0))
        _add_receiver(result, stamps(receiver, "EKF2_GPS_DELAY"), receiver, turn)
    if imu := take(_IMU):
        streams.add_imu(result, stamps(imu), _vectors(imu, "accelerometer_m_s2", "gyro_rad"))
    if compass := take(_COMPASS):
        streams.add_fields(
            result, stamps(compass, "EKF2_MAG_DELAY"), _vectors(compass, "magnetometer_ga")
        )
    air = take(*_BAROMETERS)
    if field := next((field for field in _BAROMETERS.values() if field in air), ""):
        pressures, sigma = air[field].astype(float), settings.get("EKF2_BARO_NOISE", 0.0)
        unit = pascals_in(float(np.median(pressures)))
        streams.add_pressures(result, stamps(air, "EKF2_BARO_DELAY"), unit * pressures, sigma)
    counts = {f"{each.name}/{each.multi_id}": len(each.data["timestamp"]) for each in unused}
    streams.note_unread(result, counts)
    return result


def _vectors(topic: Topic, *names: str) -> np.ndarray:
    return np.column_stack([topic[f"{name}[{axis}]"] for name in names for axis in range(3)])


def _boot_time(receiver: Topic) -> int:
    """As a Unix time in nanoseconds; 0 if no fix has told the time."""
    if "time_utc_usec" not in receiver:
        return 0
    utc, since = (receiver[name].astype(np.int64) for name in ("time_utc_usec", "timestamp"))
    known = (utc > 0) & (receiver["fix_type"] >= _FLAT_FIX)
    return 1000 * int(np.median((utc - since)[known])) if known.any() else 0


def _antenna(receiver: Topic, settings: dict[str, Any]) -> list[float]:
    """Forward, right and down. From 1.18 on, each of two receivers has parameters of its own."""
    if "antenna_offset[0]" in receiver:
        return np.median(_vectors(receiver, "antenna_offset"), axis=0).tolist()
    device = np.median(receiver.get("device_id", 0))
    second = (settings.get(f"SENS_{kind}1_ID") for kind in ("GPS", "GNSS"))
    n = int(bool(device) and device in second)
    forms = (f"SENS_GNSS{n}_OFF", f"SENS_GPS{n}_OFF", "EKF2_GPS_POS_")
    form = next((form for form in forms if f"{form}X" in settings), forms[-1])
    return [settings.get(form + axis, 0.0) for axis in "XYZ"]


def _add_receiver(result: Conversion, stamps: np.ndarray, topic: Topic, turn: float) -> None:
    """`turn` is that of two antennas on the vehicle, unless their driver has allowed for it."""

    def columns(*names: str) -> np.ndarray:
        """A field's names in different versions have `|` between them."""
        absent = np.full(len(stamps), np.nan)
        found = (next((topic[n] for n in each.split("|") if n in topic), absent) for each in names)
        return np.column_stack(list(found)).astype(float)

    places = columns("latitude|latitude_deg|lat", "longitude|longitude_deg|lon")
    heights = columns(
        "altitude_ellipsoid|altitude_ellipsoid_m|alt_ellipsoid", "altitude_msl|altitude_msl_m|alt"
    )
    if "lat" in topic:  # up to PX4 1.14
        places, heights = 1e-7 * places, 1e-3 * heights
    # Some drivers give only the height above the sea.
    height = heights[:, 0 if np.nan_to_num(heights[:, 0]).any() else 1]
    places = np.c_[places, np.where(topic["fix_type"] == _FLAT_FIX, np.nan, height)]
    grade = grades.graded(topic["fix_type"], grades.MAVLINK)
    hdop, valid, speed_sigmas, headings, offsets = columns(
        "hdop", "vel_ned_valid", "speed_accuracy|s_variance_m_s", "heading", "heading_offset"
    ).T
    stated, sea = columns("eph", "eph", "epv"), height - heights[:, 1]
    streams.add_fixes(result, stamps, places, grade, hdop, stated, sea)
    velocities = columns("vel_north|vel_n_m_s", "vel_east|vel_e_m_s", "vel_down|vel_d_m_s")
    velocities[(valid == 0) | (grade == 0)] = np.nan
    streams.add_velocities(result, stamps, velocities, speed_sigmas)
    if np.nan_to_num(headings).any():  # a driver without one leaves NaN, or else zero
        streams.add_headings(result, stamps, headings - turn * np.isnan(offsets))
