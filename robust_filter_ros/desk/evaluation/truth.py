"""The true path, from a topic, a TUM file or a CSV file, and the labels of known outliers."""

import logging
import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.converters.clocks import stamps_of
from robust_filter_ros.desk.recordings.messages import LABELS_TOPIC, stamp_of
from robust_filter_ros.desk.recordings.tables import TIME_NAMES, Table
from robust_filter_ros.desk.recordings.units import LENGTH
from robust_filter_ros.errors import InputError
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.outputs import Level
from robust_filter_ros.support.jit import Array

_UNKNOWN_VARIANCE = 1e6  # m²; a height with this variance or more is not known
_FARTHEST = 1e9  # m
_FIELDS = ("position", "point", "pose.position", "pose.pose.position", "transform.translation")
_MAP_NAMES = [
    (compass, axis, f"t{axis}", *(f"{field}.{axis}" for field in _FIELDS))
    for compass, axis in zip(("east", "north", "up"), "xyz")
]
_EARTH_NAMES = [("latitude", "lat"), ("longitude", "lon", "lng", "long"), ("altitude", "alt")]
_DEGREES = {"deg": 1.0, "rad": math.degrees(1)}

Labels = dict[str, Array]  # the stamps (s) of known outliers, by "sensor/channel" or "sensor"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Truth:
    """Positions in the map frame or, if `geodetic`, as latitude, longitude and altitude."""

    track: Track
    geodetic: bool = False
    is_own: bool = False  # whether it is only our own smoothed track

    def in_map(
        self, datum: Sequence[float] | None, anywhere: bool = False, yaw: float | None = None
    ) -> Track:
        """The track about `datum`, in a map that is turned by `yaw`. One that will be aligned
        may be put `anywhere`."""
        if not self.geodetic:
            return self.track
        if datum is None and not anywhere:
            raise InputError("a truth in latitude and longitude needs a datum, or --align")
        latitude, longitude, altitude = datum or np.nan_to_num(self.track.positions[0])
        latitudes, longitudes, altitudes = self.track.positions.T
        unknown = np.isnan(altitudes)
        frame = LocalFrame((latitude, longitude, altitude), yaw or 0.0)
        local = frame.from_geodetic(latitudes, longitudes, np.where(unknown, altitude, altitudes))
        positions = np.column_stack(tuple(local))
        positions[unknown, 2] = np.nan
        return Track(self.track.times, positions)


def read_truth(source: str, bag_path: Path, time_unit: str = "") -> Truth:
    """`source` is a file, whose times may be given a unit, or else a topic of the bag."""
    path = Path(source).expanduser()
    if path.is_file():
        rows, geodetic = _read_file(path, time_unit)
    elif path.suffix:  # no topic holds a dot
        raise InputError(f"truth file '{source}' does not exist")
    else:
        rows, geodetic = _read_topic(source, bag_path)
    usable = (np.abs(rows[:, 1:3]) < _FARTHEST).all(axis=1)
    if not usable.any():
        raise InputError(f"truth '{source}' holds no position")
    if not usable.all():
        _log.warning("truth '%s': %d samples hold no position", source, np.sum(~usable))
    rows = rows[usable]
    rows[~(np.abs(rows[:, 3]) < _FARTHEST), 3] = np.nan
    # Of equal stamps, as in a bag that loops, the first counts.
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return Truth(Track(rows[:, 0], rows[:, 1:]), geodetic)


def read_labels(bag: Bag) -> Labels | None:
    """The outliers that a bag declares, laid out like the node's `~/outliers`; None if it has
    no such topic."""
    if LABELS_TOPIC not in bag:
        return None
    if (kind := bag.topic(LABELS_TOPIC).type) != "diagnostic_msgs/msg/DiagnosticArray":
        _log.warning("%s is a %s, not a DiagnosticArray; no labels are read", LABELS_TOPIC, kind)
        return None
    stamps = defaultdict(list)
    for _, message, _ in bag.messages([LABELS_TOPIC]):
        for status in message.status:
            if status.level != Level.OK:
                stamps[status.name].append(stamp_of(message) / 1e9)
    return {name: np.sort(times) for name, times in stamps.items()}


def _read_file(path: Path, time_unit: str) -> tuple[Array, bool]:
    table = Table(path)
    columns: list[int | None]
    geodetic = False
    if not table.names:
        if table.width not in (3, 4, 8):  # 8 is TUM
            raise table.error(0, "without a header, a truth's columns are t x y [z [qx qy qz qw]]")
        time, columns = 0, [1, 2, 3 if table.width > 3 else None]
    else:
        time = table.require(*TIME_NAMES)
        geodetic = table.find(*_MAP_NAMES[0]) is None and table.find(*_EARTH_NAMES[0]) is not None
        first, second, third = _EARTH_NAMES if geodetic else _MAP_NAMES
        columns = [table.require(*first), table.require(*second), table.find(*third)]
    units = (_DEGREES, _DEGREES, LENGTH) if geodetic else (LENGTH,) * 3
    x, y, z = (
        np.full(len(table), np.nan) if column is None else table.measure(column, unit)
        for column, unit in zip(columns, units)
    )
    if columns[2] is None and (down := table.find("down")) is not None:
        z = -table.measure(down, LENGTH)
    if geodetic:
        x, y = table.signed(np.c_[x, y], table.require(*first), table.require(*second))[0].T
    if geodetic and (beyond := np.flatnonzero((np.abs(x) > 90) | (np.abs(y) > 360))).size:
        raise table.error(beyond[0], "latitude and longitude are not in degrees")
    return np.column_stack([stamps_of(table, time, time_unit) / 1e9, x, y, z]), geodetic


def _read_topic(topic: str, bag_path: Path) -> tuple[Array, bool]:
    with Bag(bag_path) as bag:
        kind = bag.topic(topic).type.rpartition("/")[2]
        if kind not in _POSITION_OF:
            choices = ", ".join(_POSITION_OF)
            raise InputError(f"truth topic '{topic}' is a {kind}. Choices: {choices}")
        rows = array("d")
        for _, message, _ in bag.messages([topic]):
            rows.extend((stamp_of(message) / 1e9, *_POSITION_OF[kind](message)))
    return np.array(rows).reshape(-1, 4), kind == "NavSatFix"


def _xyz(point: Any) -> Sequence[float]:
    return point.x, point.y, point.z


def _with_covariance(message: Any) -> Sequence[float]:
    x, y, z = _xyz(message.pose.pose.position)
    return x, y, math.nan if message.pose.covariance[14] >= _UNKNOWN_VARIANCE else z


def _geodetic(fix: Any) -> Sequence[float]:
    valid = fix.status.status >= 0 and (fix.latitude or fix.longitude) and abs(fix.latitude) <= 90
    return (fix.latitude, fix.longitude, fix.altitude) if valid else (math.nan,) * 3


_POSITION_OF: dict[str, Callable[[Any], Sequence[float]]] = {
    "Odometry": _with_covariance,
    "PoseWithCovarianceStamped": _with_covariance,
    "PoseStamped": lambda message: _xyz(message.pose.position),
    "PointStamped": lambda message: _xyz(message.point),
    "TransformStamped": lambda message: _xyz(message.transform.translation),
    "NavSatFix": _geodetic,
}
