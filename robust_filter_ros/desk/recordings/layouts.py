"""The columns that well-known programs write, as the paths of ROS messages' fields."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rosbags.interfaces import Nodetype

from robust_filter_ros.desk.recordings.messages import TYPES

# What `ros2 topic echo --csv` may have printed; of two that fit, the first is taken.
_ECHOED = (
    *(f"sensor_msgs/msg/{name}" for name in ("NavSatFix", "Imu", "Range")),
    "nav_msgs/msg/Odometry",
    *(
        f"geometry_msgs/msg/{name}Stamped"
        for name in ("Point", "Pose", "PoseWithCovariance", "Twist", "TwistWithCovariance")
    ),
)
_EUROC = {"w_rs_s_": "angular_velocity.", "a_rs_s_": "linear_acceleration.", "p_rs_r_": "position."}
# In a series' name such as /robot/odom/pose/pose/position/x, the part that is surely a field.
_HEADER_SERIES = re.compile(r"(.+)/header/(stamp|frame_id).*", re.IGNORECASE)
_KNOWN_SERIES = re.compile(
    r"(.+?)/(latitude|longitude|range|(angular_velocity|linear_acceleration|point)/[xyz]"
    r"|(pose/){0,2}position/[xyz]|(twist/){1,2}(linear|angular)/[xyz])",
    re.IGNORECASE,
)


def echoed_names(width: int, is_whole: Callable[[int], bool]) -> tuple[str, list[str]]:
    """The stamped type that has this many fields, and their paths; empty if there is none.

    `is_whole` says whether a column is written without a decimal point, as integer fields are.
    """
    for kind in _ECHOED:
        fields = list(_flattened(kind))
        if kind.endswith("/Range") and width == len(fields) - 1:
            fields.pop()  # Humble's has no variance
        integers = (index for index, (_, base) in enumerate(fields) if "int" in base)
        if len(fields) == width and all(map(is_whole, integers)):
            return kind.replace("/msg/", "/"), [path for path, _ in fields]
    return "", []


def field_paths(names: Sequence[str]) -> list[tuple[str, str]]:
    """Each column's topic, which only PlotJuggler gives, and the rest of its name."""
    topics: list[str] = []
    if "__time" in names or any(name.startswith("/") for name in names):
        for pattern in (_HEADER_SERIES, _KNOWN_SERIES):
            found = {match[1] for match in map(pattern.fullmatch, names) if match}
            # With a header in sight, /robot/pose/pose/position/x does not make /robot a topic.
            topics += [
                topic
                for topic in found
                if pattern is _HEADER_SERIES
                or not any(f"{known}/".startswith(f"{topic}/") for known in topics)
            ]
    paths = []
    for name in names:
        topic = max((t for t in topics if name.startswith(f"{t}/")), key=len, default="")
        path = name.removeprefix(f"{topic}/") if topic else name
        paths.append((topic, _EUROC.get(path[:7].lower(), path[:7]) + path[7:]))
    return paths


def _flattened(kind: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    fields: Any = TYPES.fielddefs[kind][1]
    for name, (form, detail) in fields:
        if form == Nodetype.NAME:
            yield from _flattened(detail, f"{prefix}{name}.")
        elif form == Nodetype.ARRAY:
            yield from ((f"{prefix}{name}{index}", "float64") for index in range(detail[1]))
        else:
            yield prefix + name, detail[0]
