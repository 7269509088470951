"""GNSS fixes."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from robust_filter_ros.errors import InputError, Unusable
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.outputs import make
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import correlation_time
from robust_filter_ros.sensors.points import PointConfig, PointSensor
from robust_filter_ros.sensors.sensor import VARIANCE_RANGE, Reading, Rig, block
from robust_filter_ros.sensors.table import METRES, follow, is_good

_STATUS_UNKNOWN = -2  # NavSatFix's default from Jazzy on
_PX4_FLAT_FIX, _PX4_FIXES = 2, range(2, 7)  # SensorGps.fix_type; 8 is extrapolated
_MAX_ALTITUDE = 1e6  # m
_DEGREES = {"deg": 1.0, "rad": math.degrees(1), "deg_e7": 1e-7}
_FLAT_95, _UP_95 = 2.45, 1.96  # sigmas that hold 95%, on two axes and on one
_FIRST_HEIGHTS, _FAR_FROM_DATUM = 5, 20.0  # fixes; m

_NO_FIX = declare(
    "no_fix", "no fix", "nothing is wrong if it was indoors; otherwise check the antenna"
)
_STATUS_UNSET = declare(
    "status_unset",
    "the driver leaves the status unset",
    "if the fixes are good, set {sensor}.use_status to false",
    says_cure=True,
)
_DATUM_HEIGHT = declare(
    "datum_height",
    "the fixes put the robot at z = {height:.0f} m in the map",
    "set the datum's altitude to about {altitude:.0f}, or two_d_mode to true",
    INFO,
    says_cure=True,
)


@dataclass(frozen=True, kw_only=True)
class NavSatFixConfig(PointConfig):
    """GNSS fixes."""

    message_types = ("sensor_msgs/msg/NavSatFix", "gps_msgs/msg/GPSFix", "px4_msgs/msg/SensorGps")

    is_on_earth = True

    sigma: float = positive(3.0, "Noise east and north, when a message has no covariance.", "m")
    vertical_sigma: float | None = positive(None, "The same for up; unset, twice `sigma`.", "m")
    correlation_time: float = correlation_time(60.0)
    use_status: bool = setting(bool, True, "Skip messages whose status is not a fix.")
    latitude_field: str = setting(str, "", "Vendor types: path of the latitude.")
    longitude_field: str = setting(str, "", "Vendor types: path of the longitude.")
    altitude_field: str = setting(str, "", "Vendor types: path of the altitude, if there is one.")
    sigma_field: str = setting(str, "", "Vendor types: path of the horizontal accuracy.")
    valid_field: str = setting(str, "", "Vendor types: path of a flag that marks a good fix.")
    valid_value: int | None = setting(int, None, "The flag's good value; unset, any but zero.")
    angle_unit: str = setting(
        str, "deg", "Vendor types: unit of latitude and longitude.", choices=tuple(_DEGREES)
    )
    unit: str = setting(
        str, "m", "Vendor types: unit of altitude and accuracy.", choices=tuple(METRES)
    )

    @property
    def readable_types(self) -> tuple[str, ...]:
        return () if self.latitude_field else self.message_types

    def check(self) -> None:
        super().check()
        others = (self.altitude_field, self.sigma_field, self.valid_field)
        if any((self.latitude_field, self.longitude_field, *others)):
            for name in ("latitude_field", "longitude_field"):
                if not getattr(self, name):
                    raise InputError(f"{self.name}.{name} is required with the other field paths")


class _Fix(NamedTuple):
    latitude: float
    longitude: float
    altitude: float
    status: int  # as in NavSatFix
    covariance: Any
    frame: str


class NavSatFixSensor(PointSensor[NavSatFixConfig]):
    """NavSatFix, GPSFix, PX4's SensorGps, or any type through field paths."""

    config_type = NavSatFixConfig
    stand_ins = ("position",)
    axes = ("east", "north", "up")
    vertical_factor = 2.0

    def __init__(self, config: NavSatFixConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._heights: list[float] = []

    def header_stamp(self, message: Any) -> int | None:
        if hasattr(message, "fix_type") and not self.config.latitude_field:
            return 1000 * message.timestamp
        return super().header_stamp(message)

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        if self.config.latitude_field:
            fix = _from_vendor(message, self.config)
        else:
            fix = _from_px4(message) if hasattr(message, "fix_type") else _from_standard(message)
        place = latitude, longitude, altitude = self._checked_place(fix)
        datum, lever = self.rig.datum, self.mount(fix.frame).lever
        frame = datum.frame or datum.offer(stamp, place, self._sigma_for_datum(fix), lever)
        if datum.lacks_altitude and not math.isnan(altitude):
            datum.level(stamp, altitude, lever)
            altitude = math.nan
        if math.isnan(altitude):
            value: Sequence[float] = frame.from_geodetic(latitude, longitude, frame.datum[2])[:2]
        else:
            value = frame.from_geodetic(latitude, longitude, altitude)
            if len(self._heights) < _FIRST_HEIGHTS:
                self._check_datum(altitude - frame.datum[2], altitude)
        covariance = fix.covariance
        if covariance is None or not self.config.use_covariance:
            covariance = None
        elif not covariance[0]:  # common, so spare the full check
            self.warn_of_covariance()
            covariance = None
        elif frame.yaw:
            covariance = (frame.turn @ block(covariance, range(3)) @ frame.turn.T).ravel()
        return Reading(self.measurement(stamp, value, covariance, lever))

    def _sigma_for_datum(self, fix: _Fix) -> float:
        """To tie a site's map to the Earth, it matters how good each fix is."""
        is_stated = fix.covariance is not None and self.config.use_covariance
        variance = fix.covariance[0] if is_stated and self.rig.datum.is_being_learnt else 0.0
        is_valid = VARIANCE_RANGE[0] < variance < VARIANCE_RANGE[1]
        return math.sqrt(variance) if is_valid else self.config.sigma

    def _checked_place(self, fix: _Fix) -> tuple[float, float, float]:
        latitude, longitude, altitude, status, _, _ = fix
        if status < 0 and self.config.use_status:
            raise Unusable((_STATUS_UNSET if status == _STATUS_UNKNOWN else _NO_FIX)(self.name))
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
            self.warn(_DATUM_HEIGHT, height=height, altitude=altitude)


def _from_standard(m: Any) -> _Fix:
    place, covariance = (m.latitude, m.longitude, m.altitude), m.position_covariance
    if not covariance[0] and hasattr(m, "err"):  # gpsd gives its accuracy only as bounds of 95%
        covariance = _diagonal((m.err_horz or m.err) / _FLAT_95, m.err_vert / _UP_95)
    return make(_Fix, (*place, m.status.status, covariance, m.header.frame_id))


def _from_vendor(m: Any, config: NavSatFixConfig) -> _Fix:
    def number(path: str, unit: float) -> float:
        return unit * float(follow(m, path)) if path else math.nan

    degrees, metres = _DEGREES[config.angle_unit], METRES[config.unit]
    flag = follow(m, config.valid_field) if config.valid_field else None
    sigma = number(config.sigma_field, metres)
    return _Fix(
        number(config.latitude_field, degrees),
        number(config.longitude_field, degrees),
        number(config.altitude_field, metres),
        0 if is_good(flag, config.valid_value) else -1,
        _diagonal(sigma, NavSatFixSensor.vertical_factor * sigma) if config.sigma_field else None,
        getattr(getattr(m, "header", None), "frame_id", ""),
    )


def _diagonal(flat: float, up: float) -> tuple[float, ...]:
    """A covariance from two sigmas."""
    return (flat * flat, 0.0, 0.0, 0.0, flat * flat, 0.0, 0.0, 0.0, up * up)


def _from_px4(m: Any) -> _Fix:
    """Some drivers give only the height above the sea."""
    if hasattr(m, "latitude_deg"):
        latitude, longitude = m.latitude_deg, m.longitude_deg
        altitude = m.altitude_ellipsoid_m or m.altitude_msl_m
    else:  # up to PX4 1.14
        latitude, longitude, altitude = (
            1e-7 * m.lat,
            1e-7 * m.lon,
            1e-3 * (m.alt_ellipsoid or m.alt),
        )
    altitude = math.nan if m.fix_type == _PX4_FLAT_FIX else altitude
    covariance = _diagonal(float(m.eph), float(m.epv))
    return _Fix(
        latitude, longitude, altitude, 0 if m.fix_type in _PX4_FIXES else -1, covariance, ""
    )
