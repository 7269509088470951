"""The map frame: level about a datum, and perhaps turned. Everything goes through ECEF, so there
are no zones, and no special cases at the date line or the equator."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from pyproj import Transformer

from robust_filter_ros.support.jit import Array

_GEODETIC_TO_ECEF = (
    "+proj=pipeline +step +proj=axisswap +order=2,1 "
    "+step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart +ellps=WGS84"
)


@cache
def _earth() -> Transformer:
    return Transformer.from_pipeline(_GEODETIC_TO_ECEF)


def to_ecef(latitude: float, longitude: float, altitude: float) -> Array:
    """Degrees and metres above the WGS 84 ellipsoid, as Earth-fixed metres."""
    return np.array(_earth().transform(latitude, longitude, altitude))


def from_ecef(point: Array) -> tuple[float, float, float]:
    """The inverse of `to_ecef`."""
    x, y, z = point.tolist()
    return _earth().transform(x, y, z, direction="INVERSE")


class LocalFrame:
    """Level about a latitude, longitude and altitude, with its x axis `yaw` anticlockwise from
    east. Takes scalars or arrays."""

    def __init__(self, datum: Sequence[float], yaw: float = 0.0) -> None:
        latitude, longitude, altitude = map(float, datum)
        self.datum, self.yaw = (latitude, longitude, altitude), float(yaw)
        cos, sin = math.cos(yaw), math.sin(yaw)
        self.turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])  # from east, north, up
        affine = f" +step +proj=affine +s11={cos!r} +s12={sin!r} +s21={-sin!r} +s22={cos!r}"
        self._transformer = Transformer.from_pipeline(
            f"{_GEODETIC_TO_ECEF} +step +proj=topocentric +ellps=WGS84 "
            f"+lat_0={latitude!r} +lon_0={longitude!r} +h_0={altitude!r}{affine * bool(yaw)}"
        )
        lat, lon = np.radians([latitude, longitude])
        east = [-np.sin(lon), np.cos(lon), 0.0]
        up = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        self.axes = self.turn @ np.array([east, np.cross(up, east), up])  # rows, in ECEF
        self.origin = to_ecef(*self.datum)

    def from_geodetic(self, latitude: Any, longitude: Any, altitude: Any) -> tuple[Any, Any, Any]:
        """x, y and z."""
        return self._transformer.transform(latitude, longitude, altitude)

    def to_geodetic(self, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
        """Latitude, longitude and altitude."""
        return self._transformer.transform(x, y, z, direction="INVERSE")

    def from_ecef(self, points: Array) -> Array:
        """Earth-fixed points, one a row, in this frame."""
        return (points - self.origin) @ self.axes.T
