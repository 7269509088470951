"""Recognises the sensors that give a place: fixes, positions and air pressure."""

from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from robust_filter_ros.desk.inspection.draft import Unfit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.samples import Sample, xyz
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.sensors.barometer import pascals_in
from robust_filter_ros.sensors.position import seem_degrees

FIX_TYPES = ("sensor_msgs/msg/NavSatFix", "gps_msgs/msg/GPSFix", "px4_msgs/msg/SensorGps")
POSITION_TYPES = tuple(
    f"geometry_msgs/msg/{name}Stamped" for name in ("Point", "Pose", "PoseWithCovariance")
)
PRESSURE = "sensor_msgs/msg/FluidPressure"
SPAN = 2.0  # s over which places give a velocity that their noise does not drown
_STATUS_UNSET = -2
_AIR = (30e3, 110e3)  # Pa


def receiver(sample: Sample) -> Found:
    """A GNSS receiver."""
    rows = sample.rows(_fix)
    is_place = (np.abs(rows[:, :2]) <= (90, 360)).all(axis=1) & rows[:, :2].any(axis=1)
    is_unset = bool((rows[:, 3] == _STATUS_UNSET).all())
    good = is_place & (is_unset | (rows[:, 3] >= 0))
    if not good.any():
        raise Unfit("it never has a fix")
    latitude, longitude, altitude = rows[good, :3].T
    frame = LocalFrame((latitude[0], longitude[0], 0.0))
    east, north, _ = frame.from_geodetic(latitude, longitude, np.zeros(len(latitude)))
    track = Series.of(sample.times[good], np.column_stack([east, north, np.nan_to_num(altitude)]))
    header = getattr(sample.messages[0], "header", None)
    found = Found("gnss", "navsatfix", [sample], header.frame_id if header else "")
    found.series = _travel(track)
    # One driver often publishes the same fixes in two types.
    found.merit = good.mean() * sample.size * (1.1 if sample.type == FIX_TYPES[0] else 1.0)
    if is_unset:
        found.group.guess("use_status", False, "The driver never sets the status.")
    if sample.type == FIX_TYPES[0] and not any(m.position_covariance[0] for m in sample.messages):
        found.group.set("use_covariance", False, "The fixes state none, so `sigma` is their noise.")
    return found


def position(sample: Sample) -> Found:
    """Positions in the map, as from a beacon system or a lidar's localisation."""
    points = Series.of(sample.times, sample.rows(_point))
    if len(points.times) and seem_degrees(points.rows[:, :2]):
        cure = "add it as a `navsatfix`, with latitude_field and longitude_field"
        raise Unfit(f"its x and y seem to be in degrees; {cure}")
    found = Found("position", "position", [sample], merit=sample.size)
    found.series = _travel(points)
    if not np.any(getattr(getattr(sample.messages[-1], "pose", None), "covariance", 0)):
        found.group.guess("sigma", 1.0, "Its noise in metres; the messages state none.")
    return found


def barometer(sample: Sample) -> Found:
    """Air pressure."""
    pascals = float(np.median(np.nan_to_num(sample.rows(lambda m: m.fluid_pressure), posinf=0)))
    if not _AIR[0] < pascals * pascals_in(pascals) < _AIR[1]:
        raise Unfit(f"it reads {pascals:.6g}, which is not the pressure of air in Pa or hPa")
    return Found("barometer", "barometer", [sample], merit=sample.size)


def _travel(track: Series) -> Series:
    """The velocity, with a running median against noise and false fixes."""
    times, rows = track.slope(SPAN)
    if len(times) > 1:
        samples = min(int(SPAN / max(float(np.median(np.diff(times))), 1e-3)), 100)
        rows = median_filter(rows, (samples | 1, 1), mode="nearest")
    return Series(times, rows)


def _fix(message: Any) -> tuple[float, float, float, float]:
    """Latitude, longitude, altitude, and a status that is negative without a fix."""
    if hasattr(message, "status"):
        return message.latitude, message.longitude, message.altitude, message.status.status
    status = 0 if message.fix_type >= 2 else -1
    if hasattr(message, "latitude_deg"):
        return message.latitude_deg, message.longitude_deg, message.altitude_msl_m, status
    return 1e-7 * message.lat, 1e-7 * message.lon, 1e-3 * message.alt, status  # up to PX4 1.14


def _point(message: Any) -> tuple[float, float, float]:
    pose = getattr(message, "pose", None)
    return xyz(getattr(pose, "pose", pose).position if pose else message.point)
