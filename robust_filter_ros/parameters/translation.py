"""Turns the parameter files of robot_localization into our parameters."""

import math
import re
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.files import MAX_BYTES

PLATFORM_NOTE = "`platform` is taken to be ground_robot; change it for a car, a boat or a drone."
GRAVITY_NOTE = (
    "An IMU's accelerations were fused without removing gravity, so its driver seems to take that "
    "out, and only its gyro is used. If they do hold gravity, remove `use_acceleration`."
)

_INPUT = re.compile(r"(odom|pose|twist|imu)\d+")
_FLAGS = (
    *("x", "y", "z", "roll", "pitch", "yaw"),
    *("vx", "vy", "vz", "vroll", "vpitch", "vyaw", "ax", "ay", "az"),
)
_ANGLES = {"roll", "pitch", "yaw"}
_FRAMES = ("map_frame", "odom_frame", "base_link_frame")
_TF = {  # by whether a filter in the map broadcasts, and whether one in odom does
    (True, True): "both",
    (True, False): "map_to_odom",
    (False, True): "odom_to_base",
    (False, False): "none",
}
_NAVSAT_KEYS = {
    *("magnetic_declination_radians", "yaw_offset", "zero_altitude"),
    *("use_odometry_yaw", "wait_for_datum", "publish_filtered_gps"),
}
_WHY_LEFT_OUT = {  # by a pattern of names
    r"(odom|pose|twist|imu)\d+(_config)?": "robot_localization did not read them",
    r".*rejection_threshold": "the filter finds outliers without a threshold",
    r".*noise_covariance|alpha|beta|kappa": "set `platform`, and `motion.*` to adjust it",
    r"initial_.*|delay": "the node starts from measurements that agree, or from `initial_pose`",
    r".*_queue_size": "each queue holds 1000 messages; `qos_overrides` changes that",
    r".*gravitational_acceleration": "if the messages lack gravity, see `use_acceleration`",
    r".*control.*|(ac|de)celeration_.*": "commanded velocities are not used",
    r"broadcast_.*|use_local_cartesian": "the map lies at the datum, and there is no utm frame",
    r"publish_filtered_gps|print_diagnostics|smooth_lagged_data|reset_on_time_jump"
    r"|predict_to_current_time": "this is always on",
    r"zero_altitude": "`two_d_mode` does that",
    r".*": "there is no counterpart",
}


class _Section:
    """One node's parameters, and which of them have been taken."""

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.name, self.values, self.left = name, values, dict.fromkeys(values)

    def take(self, key: str, default: Any) -> Any:
        """The value, which must be of the default's type."""
        self.left.pop(key, None)
        value, kind = self.values.get(key, default), type(default)
        if kind is float:
            return self.number(key, value)
        if not isinstance(value, kind):
            wanted = {bool: "true or false", str: "text", list: "a list"}[kind]
            raise InputError(f"{self.name}: {key} must be {wanted}, not {value!r:.60}")
        return value

    def number(self, key: str, value: Any) -> float:
        try:
            number = float(value)  # to PyYAML, 1e-3 is text
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{self.name}: {key} must be a number, not {value!r:.60}")
        return number

    @property
    def is_filter(self) -> bool:
        return any(map(_INPUT.fullmatch, self.values))

    @property
    def is_navsat(self) -> bool:
        return not self.is_filter and bool(_NAVSAT_KEYS & set(self.values))

    @property
    def is_in_map(self) -> bool:
        return self.take("world_frame", "") == self.take("map_frame", "map")


@dataclass
class _Input:
    """A topic, with all that the filters fuse of it."""

    name: str
    topic: str
    fused: set[str] = field(default_factory=set)
    is_relative: bool = False  # whether some filter takes its poses as not in the map
    in_map: bool = False  # whether the filter in the map takes its positions as they are
    lacks_gravity: bool = False  # whether some filter fuses its accelerations as they are


def translate(*paths: str | Path) -> tuple[dict[str, Any], list[str]]:
    """Our parameters, under dotted names, for one or two EKFs and their navsat_transform, with
    notes on what the user must check and on what has no counterpart."""
    sections: list[_Section] = []
    at_fault = ""
    try:
        for at_fault in map(str, paths):
            for section in _read(Path(at_fault).expanduser()):
                _overlay(sections, section)
        at_fault = ", ".join(map(str, paths))
        return _translate(sections)
    except InputError as error:
        raise InputError(f"{at_fault}: {error}") from None


def _overlay(sections: list[_Section], later: _Section) -> None:
    """As in ROS, a later file's values for a node win. But a launch file may give two files that
    name no node, or the same one, to different nodes."""
    for index, earlier in enumerate(sections):
        both = earlier, later
        if all(s.is_filter for s in both):
            is_other_node = earlier.is_in_map != later.is_in_map
        else:
            is_other_node = any(s.is_filter for s in both) and any(s.is_navsat for s in both)
        if earlier.name == later.name and not is_other_node:
            sections[index] = _Section(later.name, {**earlier.values, **later.values})
            return
    sections.append(later)


def _translate(sections: list[_Section]) -> tuple[dict[str, Any], list[str]]:
    filters, navsats = [s for s in sections if s.is_filter], [s for s in sections if s.is_navsat]
    if not filters:
        raise InputError("no node of robot_localization: nothing has an odom0, imu0 or the like")
    filters.sort(key=lambda section: not section.is_in_map)
    if len({f.is_in_map for f in filters}) < len(filters) or len(navsats) > 1:
        names = ", ".join(section.name for section in filters + navsats)
        raise InputError(
            "keep one filter in the map frame, one in the odom frame and one navsat_transform "
            f"at most; it has {names}"
        )
    notes = [PLATFORM_NOTE]
    navsat = navsats[0] if navsats else _Section("navsat_transform", {})
    navsat.left.pop("frequency", None)  # the filters' is taken
    parameters = {"platform": "ground_robot", **_general(filters), **_datum(navsat, notes)}
    sensors = _sensors(_inputs(filters, notes), navsat, notes)
    if not sensors:
        raise InputError("no input has a true flag in its `_config` that can be carried over")
    parameters["sensors"] = list(sensors)
    parameters |= {f"{name}.{k}": v for name, group in sensors.items() for k, v in group.items()}
    if any(group.get("use_lateral_speed") for group in sensors.values()):
        parameters["motion.no_side_slip"] = False
        notes.append(
            "vy is fused, so the base may move sideways. If it cannot, and its vy is always 0, "
            "remove `motion.no_side_slip` and `use_lateral_speed`."
        )
    if parameters["tf"] in ("both", "odom_to_base"):
        notes.append(
            f"`tf: {parameters['tf']}` broadcasts odom → base_link, so the base's driver must not. "
            "The pose in odom is on odometry/local, and that in the map on odometry/filtered."
        )
    if parameters["tf"] == "odom_to_base" and "gnss" in sensors:
        notes.append(
            "The fixes moved odom → base_link, which here follows only the wheels and the IMU. "
            "To steer by the fixes, set `tf: both` and work in the map frame."
        )
    for section in filters + navsats:
        for key in [k for k in section.left if k.startswith(("use_sim_time", "qos_overrides."))]:
            parameters.setdefault(key, section.values[key])
            del section.left[key]
    return parameters, notes + _left_out(filters + navsats)


def _general(filters: list[_Section]) -> dict[str, Any]:
    """The filter in the map comes first, and wins."""
    broadcasts = {f.is_in_map for f in filters if f.take("publish_tf", True)}
    general = {
        "frequency": max(f.take("frequency", 30.0) for f in filters),
        "two_d_mode": max(f.take("two_d_mode", False) for f in filters),
        "tf": _TF[True in broadcasts, False in broadcasts],
    }
    for key in _FRAMES:
        if given := [frame for f in filters if (frame := f.take(key, ""))]:
            general[key] = given[0]
    if (history := max(f.take("history_length", 0.0) for f in filters)) > 2:
        general["history"] = min(history, 59.0)
    return general


def _datum(navsat: _Section, notes: list[str]) -> dict[str, Any]:
    if not navsat.take("wait_for_datum", False):  # without which `datum` is not read
        return {}
    # In ROS 1 the names of two frames may follow.
    datum = [navsat.number("datum", value) for value in navsat.take("datum", [])[:3]]
    if len(datum) < 2:
        notes.append(
            "The node waits for no datum: the first fixes set it, until `datum` is called."
        )
        return {}
    notes.append("The third value of `datum` is the altitude here. Replace the 0.0 by your site's.")
    # navsat_transform corrects the datum's heading as it does an IMU's.
    if not (yaw := math.remainder(sum(datum[2:3]) + _turn(navsat), math.tau)):
        return {"datum": [*datum[:2], 0.0]}
    notes.append(f"The map's x axis is taken to point {yaw:g} rad from east; check `datum_yaw`.")
    return {"datum": [*datum[:2], 0.0], "datum_yaw": yaw}


def _turn(navsat: _Section) -> float:
    return navsat.take("magnetic_declination_radians", 0.0) + navsat.take("yaw_offset", 0.0)


def _gap_before(key: str, section: _Section) -> str:
    """The first input of this kind that is missing, if its number is lower."""
    kind = key.rstrip(string.digits)
    first = next(n for n in count() if f"{kind}{n}" not in section.values)
    return "" if key in (f"{kind}{n}" for n in range(first)) else f"{kind}{first}"


def _inputs(filters: list[_Section], notes: list[str]) -> list[_Input]:
    inputs: dict[str, _Input] = {}
    for section in filters:
        for key in filter(_INPUT.fullmatch, section.values):
            if gap := _gap_before(key, section):
                notes.append(
                    f"{key} is left out: robot_localization never read it, since {section.name} "
                    f"has no {gap}. To fuse it, close that gap and translate again."
                )
                continue
            topic, flags = section.take(key, ""), section.take(f"{key}_config", [False] * 15)
            if len(flags) != len(_FLAGS) or {type(flag) for flag in flags} != {bool}:
                raise InputError(f"{section.name}: {key}_config must be 15 times true or false")
            is_taken = any(other.name == key for other in inputs.values())
            name = f"{key}_local" if is_taken else key
            entry = inputs.setdefault(topic.lstrip("/"), _Input(name, topic))
            fused = {axis for axis, flag in zip(_FLAGS, flags) if flag}
            entry.fused |= fused
            if key.startswith("imu") and fused & {"ax", "ay", "az"}:
                removes = section.take(f"{key}_remove_gravitational_acceleration", False)
                entry.lacks_gravity |= not removes
            ways = [section.take(f"{key}_{way}", False) for way in ("differential", "relative")]
            in_odom = key.startswith(("odom", "pose")) and not section.is_in_map
            entry.in_map |= section.is_in_map and bool(fused & {"x", "y"}) and not any(ways)
            if fused & {"x", "y", "yaw"}:
                entry.is_relative |= any(ways) or in_odom
    return list(inputs.values())


def _sensors(inputs: list[_Input], navsat: _Section, notes: list[str]) -> dict[str, dict[str, Any]]:
    doubt = ""  # why an IMU's yaw may not be that of the map
    if turn := _turn(navsat):
        doubt = f"it is {turn:.3f} rad off east-north-up"
    elif not navsat.values and any(e.in_map or _is_from_navsat(e, navsat) for e in inputs):
        doubt = "no navsat_transform shows that it is 0 to the east; give that file with --from too"
    has_gyro = any(e.name.startswith("imu") and e.fused - _ANGLES for e in inputs)
    sensors = {}
    for entry in inputs:
        if entry.name.startswith("imu") and entry.fused:
            group = _imu(entry, has_gyro, doubt, notes)
        elif _is_from_navsat(entry, navsat) and "gnss" not in sensors:
            sensors["gnss"] = {"type": "navsatfix", "topic": "gps/fix"}
            notes.append(
                f"{entry.name} ({entry.topic}) is taken to come from navsat_transform, so `gnss` "
                "reads the fixes themselves. Set gnss.topic to what gps/fix was remapped to."
            )
            continue
        else:
            group = _motion_or_pose(entry, notes)
        if group:
            sensors[entry.name] = {"type": group["type"], "topic": entry.topic, **group}
        else:
            fused = ", ".join(axis for axis in _FLAGS if axis in entry.fused) or "nothing"
            notes.append(f"{entry.name} ({entry.topic}) is left out: it gave only {fused}.")
    if navsat.values and "gnss" not in sensors:
        notes.append("No input seems to come from navsat_transform; add a `navsatfix` sensor.")
    return sensors


def _is_from_navsat(entry: _Input, navsat: _Section) -> bool:
    """The launch file has the remappings, so only the topic's name can tell."""
    pattern = "gps|gnss|navsat" if navsat.values else "odometry/gps$"
    is_named = bool(re.search(pattern, entry.topic.lower()))
    return is_named and entry.name.startswith("odom") and bool(entry.fused & {"x", "y"})


def _imu(entry: _Input, has_gyro: bool, doubt: str, notes: list[str]) -> dict[str, Any]:
    is_absolute = "yaw" in entry.fused and not entry.is_relative
    if is_absolute and doubt:
        is_absolute = False
        notes.append(
            f"{entry.name}'s yaw is not used, since {doubt}. The heading comes from motion."
        )
    if entry.fused <= _ANGLES:
        if has_gyro:
            return {"type": "heading"} if is_absolute else {}
        notes.append(
            f"{entry.name}'s rates and accelerations are used too. If its messages hold only an "
            "orientation, make its type `heading` and remove `use_orientation`."
        )
    if entry.lacks_gravity and GRAVITY_NOTE not in notes:
        notes.append(GRAVITY_NOTE)
    gyro_only = {"use_acceleration": False} if entry.lacks_gravity else {}
    return {"type": "imu", "use_orientation": is_absolute, **gyro_only}


def _motion_or_pose(entry: _Input, notes: list[str]) -> dict[str, Any]:
    fused = entry.fused
    has_place = bool(fused & {"x", "y"}) and not entry.name.startswith("twist")
    has_speed = bool(fused & {"vx", "vy"}) and not entry.name.startswith("pose")
    turns = bool(fused & {"yaw", "vyaw"})
    if has_speed:
        if has_place:
            notes.append(f"Of {entry.name} only the velocity is used, not the pose.")
        return {"type": "twist", "use_yaw_rate": turns, "use_lateral_speed": "vy" in fused}
    if not has_place:
        return {}
    if not entry.in_map:
        return {"type": "twist", "differential": True, "use_yaw_rate": turns}
    return {"type": "position", **({"use_orientation": True} if "yaw" in fused else {})}


def _left_out(sections: list[_Section]) -> list[str]:
    names: dict[str, list[str]] = {reason: [] for reason in _WHY_LEFT_OUT.values()}
    for key in dict.fromkeys(key for section in sections for key in section.left):
        pattern = next(p for p in _WHY_LEFT_OUT if re.fullmatch(p, key, re.S))
        names[_WHY_LEFT_OUT[pattern]].append(key)
    return [f"Left out: {', '.join(keys)} ({reason})." for reason, keys in names.items() if keys]


def _read(file: Path) -> list[_Section]:
    if not file.is_file():
        raise InputError("not a file")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
    nodes: dict[str, dict[str, Any]] = {}
    try:
        document = yaml.safe_load(file.read_bytes())
        for path, value in _leaves(document, (), set()):
            # ROS 1's files have no such marker, and may not name the node either.
            cut = path.index("ros__parameters") if "ros__parameters" in path else len(path) - 1
            name = ".".join(part for part in path[cut:] if part != "ros__parameters")
            nodes.setdefault("/".join(path[:cut]), {})[name] = value
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise InputError("nested too deeply") from None
    common = nodes.pop("/**", {})
    if not any(_INPUT.fullmatch(key) for values in nodes.values() for key in values):
        nodes["/**"], common = common, {}
    return [
        _Section(name or "the file", values if _NAVSAT_KEYS & set(values) else common | values)
        for name, values in nodes.items()
    ]


def _leaves(tree: Any, path: tuple[str, ...], seen: set[int]) -> Iterator[tuple[Any, Any]]:
    if isinstance(tree, dict):
        if id(tree) in seen:
            raise ValueError(f"'{path[-1]}' is an alias of a table, which ROS refuses")
        seen.add(id(tree))
        for key, value in tree.items():
            yield from _leaves(value, (*path, str(key)), seen)
    elif path:
        yield path, tree
