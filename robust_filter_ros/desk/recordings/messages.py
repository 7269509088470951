"""Builds standard messages without ROS. Stamps are nanoseconds; quaternions are x, y, z, w."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rosbags.typesys import Stores, get_typestore

TYPES = get_typestore(Stores.ROS2_JAZZY)
STATIC_TF = "/tf_static"
TRUTH_TOPIC = "/ground_truth"
LABELS_TOPIC = "/ground_truth/outliers"  # laid out like the node's `~/outliers`
SEA_TOPIC = "/gnss/sea_level"  # one Float64: the sea's height, on the scale of the fixes' altitudes
IDENTITY = (0.0, 0.0, 0.0, 1.0)
ZERO = (0.0, 0.0, 0.0)

Numbers = Iterable[float]

_FLOAT64 = 8  # sensor_msgs/PointField
_GPS = 1  # sensor_msgs/NavSatStatus
_UNKNOWN, _KNOWN = 0, 3  # the covariance types of sensor_msgs/NavSatFix


def new(name: str, *fields: Any, **named: Any) -> Any:
    """Any standard message from all of its fields, such as `new("std_msgs/String", "hi")`."""
    return TYPES.types[name.replace("/", "/msg/")](*fields, **named)


def stamp_of(message: Any) -> int:
    """The stamp in a message's header."""
    return message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec


def header(stamp: int, frame: str) -> Any:
    """std_msgs/Header."""
    return new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(int(stamp), 10**9)), frame)


def fix(
    stamp: int, frame: str, geodetic: Numbers, covariance: ArrayLike | None = None, status: int = 0
) -> Any:
    """NavSatFix from latitude, longitude (degrees) and altitude. A status below 0 is no fix."""
    return new(
        "sensor_msgs/NavSatFix",
        header(stamp, frame),
        new("sensor_msgs/NavSatStatus", int(status), _GPS),
        *map(float, geodetic),
        _covariance(covariance, 3),
        _UNKNOWN if covariance is None else _KNOWN,
    )


def imu(
    stamp: int, frame: str, acceleration: Numbers, rate: Numbers, orientation: Numbers | None = None
) -> Any:
    """Imu with unknown covariances; without `orientation`, that is marked as absent."""
    orientation_covariance = np.zeros(9)
    if orientation is None:
        orientation, orientation_covariance[0] = IDENTITY, -1.0
    return new(
        "sensor_msgs/Imu",
        header(stamp, frame),
        _geometry("Quaternion", orientation),
        orientation_covariance,
        _geometry("Vector3", rate),
        np.zeros(9),
        _geometry("Vector3", acceleration),
        np.zeros(9),
    )


def twist(stamp: int, frame: str, speed: float, yaw_rate: float) -> Any:
    """TwistStamped."""
    motion = _twist((speed, 0.0, 0.0, 0.0, 0.0, yaw_rate))
    return new("geometry_msgs/TwistStamped", header(stamp, frame), motion)


def velocity(stamp: int, frame: str, east_north_up: Numbers, variance: float | None = None) -> Any:
    """TwistWithCovarianceStamped, or TwistStamped without a `variance`."""
    motion = _twist((*east_north_up, *ZERO))
    if variance is None:
        return new("geometry_msgs/TwistStamped", header(stamp, frame), motion)
    stated = new(
        "geometry_msgs/TwistWithCovariance", motion, _covariance([variance] * 3 + [0] * 3, 6)
    )
    return new("geometry_msgs/TwistWithCovarianceStamped", header(stamp, frame), stated)


def heading(stamp: int, frame: str, yaw: float) -> Any:
    """QuaternionStamped."""
    turn = _geometry("Quaternion", (0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2)))
    return new("geometry_msgs/QuaternionStamped", header(stamp, frame), turn)


def magnetic_field(stamp: int, frame: str, teslas: Numbers) -> Any:
    """MagneticField with an unknown covariance."""
    field = _geometry("Vector3", teslas)
    return new("sensor_msgs/MagneticField", header(stamp, frame), field, np.zeros(9))


def pressure(stamp: int, frame: str, pascals: float) -> Any:
    """FluidPressure, with no variance."""
    return new("sensor_msgs/FluidPressure", header(stamp, frame), float(pascals), 0.0)


def anchor_range(stamp: int, anchor: str, metres: float, variance: float = 0.0) -> Any:
    """Range, with the anchor as its frame and no limits, as UWB drivers send it."""
    limits = (0, 0.0, 0.0, 0.0)  # radiation type, field of view, least and greatest range
    return new("sensor_msgs/Range", header(stamp, anchor), *limits, float(metres), float(variance))


def point(stamp: int, frame: str, position: Numbers) -> Any:
    """PointStamped."""
    return new("geometry_msgs/PointStamped", header(stamp, frame), _geometry("Point", position))


def pose(stamp: int, frame: str, position: Numbers, orientation: Numbers = IDENTITY) -> Any:
    """PoseStamped."""
    return new("geometry_msgs/PoseStamped", header(stamp, frame), _pose((*position, *orientation)))


def odometry(
    stamp: int,
    frame: str,
    child: str,
    pose: Numbers,
    pose_covariance: ArrayLike | None = None,
    twist: Numbers = ZERO * 2,
    twist_covariance: ArrayLike | None = None,
) -> Any:
    """Odometry from a pose of seven numbers and a twist of six, as in an `Estimate`."""
    return new(
        "nav_msgs/Odometry",
        header(stamp, frame),
        child,
        new("geometry_msgs/PoseWithCovariance", _pose(pose), _covariance(pose_covariance, 6)),
        new("geometry_msgs/TwistWithCovariance", _twist(twist), _covariance(twist_covariance, 6)),
    )


def table(stamp: int, frame: str, columns: Mapping[str, ArrayLike]) -> Any:
    """PointCloud2 with a float64 field for each column and a point for each row."""
    rows = np.column_stack(list(columns.values())).astype("<f8")
    fields = [new("sensor_msgs/PointField", n, 8 * i, _FLOAT64, 1) for i, n in enumerate(columns)]
    return new(
        "sensor_msgs/PointCloud2",
        header=header(stamp, frame),
        height=1,
        width=len(rows),
        fields=fields,
        is_bigendian=False,
        point_step=8 * len(fields),
        row_step=rows.nbytes,
        data=np.frombuffer(rows.tobytes(), np.uint8),
        is_dense=bool(np.isfinite(rows).all()),
    )


def transform(
    stamp: int, parent: str, child: str, translation: Numbers, rotation: Numbers = IDENTITY
) -> Any:
    """TransformStamped: where `child` is in `parent`."""
    parts = _geometry("Vector3", translation), _geometry("Quaternion", rotation)
    placement = new("geometry_msgs/Transform", *parts)
    return new("geometry_msgs/TransformStamped", header(stamp, parent), child, placement)


def tf(transforms: Iterable[Any]) -> Any:
    """TFMessage. It has no header, so give the writer a receipt time."""
    return new("tf2_msgs/TFMessage", list(transforms))


def diagnostics(stamp: int, statuses: Iterable[tuple[Any, ...]]) -> Any:
    """DiagnosticArray from (name, level, message, values), as in a `Status`."""
    items = []
    for name, level, message, values, *_ in statuses:
        pairs = [new("diagnostic_msgs/KeyValue", key, str(values[key])) for key in values]
        items.append(new("diagnostic_msgs/DiagnosticStatus", int(level), name, message, "", pairs))
    return new("diagnostic_msgs/DiagnosticArray", header(stamp, ""), items)


def _geometry(name: str, numbers: Numbers) -> Any:
    return new(f"geometry_msgs/{name}", *map(float, numbers))


def _pose(numbers: Numbers) -> Any:
    x, y, z, *rotation = numbers
    parts = _geometry("Point", (x, y, z)), _geometry("Quaternion", rotation)
    return new("geometry_msgs/Pose", *parts)


def _twist(numbers: Numbers) -> Any:
    x, y, z, *rates = numbers
    return new("geometry_msgs/Twist", _geometry("Vector3", (x, y, z)), _geometry("Vector3", rates))


def _covariance(given: ArrayLike | None, size: int) -> np.ndarray:
    """Row by row, from a matrix or its diagonal; all zero, which means unknown, from None."""
    values = np.zeros(size) if given is None else np.asarray(given, float)
    return (np.diag(values) if values.size == size else values).ravel()
