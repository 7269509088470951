"""GNSS fixes."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from robust_filter_ros.errors import Unusable
from robust_filter_ros.outputs import make
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import correlation_time
from robust_filter_ros.sensors.points import PointConfig, PointSensor
from robust_filter_ros.sensors.sensor import Reading, Rig

_STATUS_UNKNOWN = -2  # NavSatFix's default from Jazzy on
_PX4_FLAT_FIX, _PX4_FIXES = 2, range(2, 7)  # SensorGps.fix_type; 8 is extrapolated
_MAX_ALTITUDE = 1e6  # m
_FIRST_HEIGHTS, _FAR_FROM_DATUM = 5, 20.0  # fixes; m


@dataclass(frozen=True, kw_only=True)
class NavSatFixConfig(PointConfig):
    """GNSS fixes."""

    message_types = ("sensor_msgs/msg/NavSatFix", "gps_msgs/msg/GPSFix", "px4_msgs/msg/SensorGps")

    sigma: float = positive(3.0, "Noise east and north, when a message has no covariance.", "m")
    vertical_sigma: float | None = positive(None, "The same for up; unset, twice `sigma`.", "m")
    correlation_time: float = correlation_time(60.0)
    use_status: bool = setting(bool, True, "Skip messages whose status is not a fix.")


class _Fix(NamedTuple):
    latitude: float
    longitude: float
    altitude: float
    status: int  # as in NavSatFix
    covariance: Any
    frame: str


class NavSatFixSensor(PointSensor[NavSatFixConfig]):
    """NavSatFix, GPSFix or PX4's SensorGps."""

    config_type = NavSatFixConfig
    axes = ("east", "north", "up")
    vertical_factor = 2.0

    def __init__(self, config: NavSatFixConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._heights: list[float] = []

    def header_stamp(self, message: Any) -> int | None:
        if hasattr(message, "fix_type"):
            return 1000 * message.timestamp
        return super().header_stamp(message)

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        fix = _from_px4(message) if hasattr(message, "fix_type") else _from_standard(message)
        latitude, longitude, altitude = self._checked_place(fix)
        frame = self.rig.datum.frame or self.rig.datum.offer(
            stamp, (latitude, longitude, altitude), self.config.sigma
        )
        if math.isnan(altitude):
            value: Sequence[float] = frame.from_geodetic(latitude, longitude, frame.datum[2])[:2]
        else:
            value = frame.from_geodetic(latitude, longitude, altitude)
            if len(self._heights) < _FIRST_HEIGHTS:
                self._check_datum(altitude - frame.datum[2], altitude)
        covariance = fix.covariance
        if not covariance[0] and self.config.use_covariance:  # common, so spare the full check
            self.warn_of_covariance()
            covariance = None
        return Reading(self.measurement(stamp, value, covariance, self.mount(fix.frame).lever))

    def _checked_place(self, fix: _Fix) -> tuple[float, float, float]:
        latitude, longitude, altitude, status, _, _ = fix
        if status < 0 and self.config.use_status:
            if status == _STATUS_UNKNOWN:
                remedy = f"if the fixes are good, set {self.name}.use_status to false"
                raise Unusable(f"the driver leaves the status unset; {remedy}")
            raise Unusable("no fix")
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise Unusable("latitude or longitude is not finite, or out of range")
        if not latitude and not longitude:
            raise Unusable("latitude and longitude are exactly 0")
        return latitude, longitude, altitude if abs(altitude) < _MAX_ALTITUDE else math.nan

    def _check_datum(self, height: float, altitude: float) -> None:
        self._heights.append(height)
        height = statistics.median(self._heights)
        is_far = len(self._heights) == _FIRST_HEIGHTS and abs(height) > _FAR_FROM_DATUM
        if is_far and not self.rig.is_flat:
            remedy = f"set the datum's altitude to about {altitude:.0f}, or two_d_mode to true"
            self.warn(
                "datum", f"the fixes put the robot at z = {height:.0f} m in the map; {remedy}"
            )


def _from_standard(m: Any) -> _Fix:
    place = m.latitude, m.longitude, m.altitude
    return make(_Fix, (*place, m.status.status, m.position_covariance, m.header.frame_id))


def _from_px4(m: Any) -> _Fix:
    if hasattr(m, "latitude_deg"):
        latitude, longitude, altitude = m.latitude_deg, m.longitude_deg, m.altitude_ellipsoid_m
    else:  # up to PX4 1.14
        latitude, longitude, altitude = 1e-7 * m.lat, 1e-7 * m.lon, 1e-3 * m.alt_ellipsoid
    altitude = math.nan if m.fix_type == _PX4_FLAT_FIX else altitude
    flat, up = float(m.eph) * m.eph, float(m.epv) * m.epv
    covariance = (flat, 0.0, 0.0, 0.0, flat, 0.0, 0.0, 0.0, up)
    return _Fix(
        latitude, longitude, altitude, 0 if m.fix_type in _PX4_FIXES else -1, covariance, ""
    )
