"""The whole configuration, built and checked from ROS-style parameters."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.filters import RULES, make_filter
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.schema.motion import PLATFORMS, Motion, Recovery
from robust_filter_ros.schema.settings import (
    REQUIRED,
    Setting,
    flatten,
    parse_settings,
    positive,
    setting,
    settings_of,
)
from robust_filter_ros.sensors import SENSORS
from robust_filter_ros.sensors.config import SensorConfig, Vector

MAX_SENSORS = 32
_OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")
# A sensor could have these names before they became parameters, and so still may.
_ONCE_FREE = {"screen", "datum_yaw", "initial_pose", "state_file", "alert_limit"}
_GROUPS = ("motion", "recovery", "filter_options")


@dataclass(frozen=True, kw_only=True)
class Config:
    """Checked parameters. Build one with `make_config` or `load_config`."""

    filter: str = setting(str, "auto", "The update rule. It can be changed while the node runs.")
    screen: bool = setting(
        bool,
        True,
        "Allow for lasting faults of the sensors. If false, the filter alone judges each "
        "measurement, as in the papers. It is the default of every sensor's `screen`.",
    )
    platform: str = setting(
        str, "ground_robot", "Sets the defaults of `motion.*`.", choices=tuple(PLATFORMS)
    )
    sensors: tuple[str, ...] = setting(
        str, REQUIRED, "Names of the sensors, each with a group of parameters.", length=0
    )
    datum: Vector | None = setting(
        float,
        None,
        "Latitude, longitude and altitude of the map's origin. Unset, it is learnt if anchors or "
        "positions define the map, and is otherwise at the first fixes that agree.",
        "°, °, m",
        length=3,
    )
    datum_yaw: float | None = setting(
        float,
        None,
        "The angle of the map's x axis, anticlockwise from east. Unset, it is learnt when the "
        "datum is, and is otherwise 0.",
        "rad",
        minimum=-math.tau,
        maximum=math.tau,
    )
    initial_pose: Vector | None = setting(
        float, None, "The x, y and yaw in the map to start from.", "m, m, rad", length=3
    )
    state_file: str = setting(
        str, "", "Where the node keeps the pose, the datum and the learnt values between runs."
    )
    alert_limit: float | None = positive(
        None,
        "The error that the robot can bear. A pose that may be further off is not trusted. Unset, "
        "it is 15 times the least sigma that a sensor of position has stated, from 1 to 50 m.",
        "m",
    )
    history: float = positive(2.0, "How late a measurement may be and still be fused.", "s", 60)
    max_rate: float = setting(
        float, 0.0, "Most poses published in a second; 0 for one a message.", "Hz", minimum=0
    )
    frequency: float = setting(
        float,
        0.0,
        "Publish at this steady rate, predicting between messages; 0 for one pose a message.",
        "Hz",
        minimum=0,
        maximum=1000,
    )
    two_d_mode: bool = setting(
        bool, False, "Publish every pose and transform with a height, roll and pitch of zero."
    )
    map_frame: str = setting(str, "map", "Frame of the estimate.")
    odom_frame: str = setting(str, "odom", "Frame of the robot's continuous odometry.")
    base_link_frame: str = setting(str, "base_link", "Frame of the robot's body.")
    tf: str = setting(
        str,
        "auto",
        "Transform to broadcast; `auto` is map → odom once another node gives odom → base_link. "
        "`both` gives odom → base_link too, and publishes it on `odometry/local`; `odom_to_base` "
        "gives only that.",
        choices=("auto", "both", "map_to_odom", "map_to_base", "odom_to_base", "none"),
    )

    motion: Motion
    recovery: Recovery
    sensor: dict[str, SensorConfig]  # by name, in the order of `sensors`
    filter_options: dict[str, dict[str, Any]]
    parameters: dict[str, Any]  # as the user gave them, under dotted names

    @property
    def gives_odom(self) -> bool:
        """Whether the node reckons the pose in odom itself."""
        return self.tf in ("both", "odom_to_base")

    def updated(self, changes: Mapping[str, Any]) -> "Config":
        """A checked copy with some parameters, under dotted names, changed."""
        return make_config({**self.parameters, **changes})

    def rule_for(
        self, sensor: str, defaults: Mapping[str, Any] | None = None, name: str = ""
    ) -> Rule:
        """The update rule of one sensor, or the one of this `name`. `defaults`, by filter, replace
        its type's."""
        name = name or self.sensor[sensor].filter or self.filter
        defaults = self.sensor[sensor].filter_defaults if defaults is None else defaults
        options = defaults.get(name, {})
        if name == "auto":  # the estimator learns the noise, and its ladders hold lasting errors
            options = {"learn_noise": False, "track_bias": False, **options}
        return make_filter(name, **{**options, **self.filter_options.get(name, {})})

    def described(self) -> Iterator[tuple[str, Setting, Any]]:
        """Every parameter's dotted name, declaration and value, the defaults included."""
        groups: dict[str, Any] = {"": self, "motion.": self.motion, "recovery.": self.recovery}
        groups.update({f"{name}.": sensor for name, sensor in self.sensor.items()})
        for name, options in self.filter_options.items():
            groups[f"filter_options.{name}."] = make_filter(name, **options)
        for prefix, group in groups.items():
            for name, spec in settings_of(group).items():
                value = getattr(group, name)
                if spec.keyed:
                    entry = replace(spec, keyed=False)
                    yield from ((f"{prefix}{name}.{key}", entry, value[key]) for key in value)
                else:
                    yield prefix + name, spec, value


def make_config(parameters: Mapping[str, Any]) -> Config:
    """Checks parameters given as nested tables, under dotted names, or both."""
    flat = {k: v for k, v in flatten(parameters) if k.split(".")[0] not in _OWNED_BY_ROS}
    tree = nest(flat)
    groups = {name: tree.pop(name) for name in list(tree) if isinstance(tree[name], dict)}
    top = parse_settings(Config, tree)
    top.update(_checked_frames(top))
    names = _checked_sensor_names(top["sensors"])
    for name in groups:
        if name not in (*_GROUPS, *names):
            raise unknown("parameter group", name, (*_GROUPS, *names))
    motion = parse_settings(Motion, groups.get("motion", {}), "motion.")
    screen = {"screen": top.get("screen", Config.screen)}
    config = Config(
        **top,
        motion=replace(PLATFORMS[top.get("platform", Config.platform)], **motion),
        recovery=Recovery(**parse_settings(Recovery, groups.get("recovery", {}), "recovery.")),
        sensor={name: _make_sensor(name, screen | groups.get(name, {})) for name in names},
        filter_options=_checked_filter_options(groups.get("filter_options", {})),
        parameters=flat,
    )
    for name in (config.filter, *(s.filter for s in config.sensor.values() if s.filter)):
        make_filter(name, **config.filter_options.get(name, {}))
    if config.datum and not (abs(config.datum[0]) <= 90 and abs(config.datum[1]) <= 180):
        raise InputError(f"datum must start with latitude and longitude in degrees: {config.datum}")
    return config


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted names as nested tables."""
    tree: dict[str, Any] = {}
    for dotted, value in flatten(flat):  # so that no table of the caller's becomes a branch
        *path, leaf = dotted.split(".")
        branch = tree
        for name in path:
            if isinstance(branch, dict):
                branch = branch.setdefault(name, {})
        if not isinstance(branch, dict) or leaf in branch:
            raise InputError(f"{dotted} is given both as a value and as a group")
        branch[leaf] = value
    return tree


def _checked_frames(given: Mapping[str, Any]) -> dict[str, str]:
    """Without the leading slash that ROS 1 allowed and tf2 refuses."""
    names = ("map_frame", "odom_frame", "base_link_frame")
    frames = {name: given.get(name, getattr(Config, name)).lstrip("/") for name in names}
    if len(set(frames.values()) - {""}) < len(names):
        raise InputError(f"{', '.join(names)} must be three different names, none of them empty")
    return frames


def _checked_sensor_names(names: tuple[str, ...]) -> tuple[str, ...]:
    if not 1 <= len(names) <= MAX_SENSORS:
        raise InputError(f"sensors must list 1 to {MAX_SENSORS} names, not {len(names)}")
    taken = {*_GROUPS, *_OWNED_BY_ROS, *settings_of(Config)} - _ONCE_FREE
    for name in names:
        if name in taken or not re.fullmatch(r"[\w-]+", name):
            raise InputError(
                f"sensors: {name!r} is listed twice, is the name of a parameter, "
                "or holds more than letters, digits, '_' and '-'"
            )
        taken.add(name)
    return names


def _checked_filter_options(given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    for name, options in given.items():
        if name not in RULES or not isinstance(options, dict):
            raise unknown("group under filter_options", name, RULES)
    return {n: parse_settings(RULES[n], given[n], f"filter_options.{n}.") for n in given}


def _make_sensor(name: str, values: Mapping[str, Any]) -> SensorConfig:
    if "type" not in values:
        raise InputError(f"{name}.type is required. Choices: {', '.join(SENSORS)}")
    if str(values["type"]) not in SENSORS:
        raise unknown(f"{name}.type", str(values["type"]), SENSORS)
    kind = SENSORS[values["type"]].config_type
    sensor = kind(name=name, **parse_settings(kind, values, f"{name}."))
    sensor.check()
    return sensor
