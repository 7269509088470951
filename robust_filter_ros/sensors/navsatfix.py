"""GNSS fixes."""

import math
from typing import Any

from robust_filter_ros.errors import Unusable
from robust_filter_ros.parameters.sensors import NavSatFixConfig
from robust_filter_ros.sensors.position import PositionSensor
from robust_filter_ros.sensors.sensor import Reading

_STATUS_UNKNOWN = -2  # the message's default from Jazzy on
_MAX_ALTITUDE = 1e6  # m


class NavSatFixSensor(PositionSensor[NavSatFixConfig]):
    """NavSatFix."""

    axes = ("east", "north", "up")
    vertical_factor = 2.0

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        latitude, longitude, altitude = self._checked_place(message)
        frame = self.rig.datum.frame or self.rig.datum.offer(
            stamp, (latitude, longitude, altitude), self.config.sigma
        )
        if math.isnan(altitude):
            value = list(frame.from_geodetic(latitude, longitude, frame.datum[2])[:2])
        else:
            value = list(frame.from_geodetic(latitude, longitude, altitude))
        covariance = message.position_covariance
        if not covariance[0] and self.config.use_covariance:  # common, so spare the full check
            self.warn_of_covariance()
            covariance = None
        lever = self.mount(message.header.frame_id).lever
        return Reading(self.position(stamp, value, covariance, lever))

    def _checked_place(self, message: Any) -> tuple[float, float, float]:
        latitude, longitude, status = message.latitude, message.longitude, message.status.status
        if status < 0 and self.config.use_status:
            if status == _STATUS_UNKNOWN:
                remedy = f"if the fixes are good, set {self.name}.use_status to false"
                raise Unusable(f"the driver leaves the status unset; {remedy}")
            raise Unusable("no fix")
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            raise Unusable("latitude or longitude is not finite, or out of range")
        if not latitude and not longitude:
            raise Unusable("latitude and longitude are exactly 0")
        altitude = message.altitude
        return latitude, longitude, altitude if abs(altitude) < _MAX_ALTITUDE else math.nan
