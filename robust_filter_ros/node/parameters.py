"""The schema as ROS parameters."""

import sys
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import yaml
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import RULES
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.parameters.files import own_parameters
from robust_filter_ros.schema.settings import Setting

_KEYED_BY_ANCHOR = (["anchors"], ["anchor_topics"], ["landmarks"], ["facing"])


def declare_config(node: Node, arguments: Sequence[str] = ()) -> Config:
    """Checks the overrides that `node` declared by itself, and declares them anew with their
    descriptors, along with every default. `arguments` are those of the process."""
    given = {name: entry.value for name, entry in node.get_parameters_by_prefix("").items()}
    if "sensors" not in given:
        raise InputError(
            f"no 'sensors' parameter reached {node.get_fully_qualified_name()}; pass a config "
            "with --ros-args --params-file, and put its parameters under '/**'"
        )
    own, foreign = own_parameters(given)
    addressed = _check_files(arguments, node.get_name(), set(own))
    config = make_config(own | {name: given[name] for name in foreign if name in addressed})
    if foreign:
        node.get_logger().warning(f"ignored as another node's: {', '.join(sorted(foreign))}")
    for name, spec, value in config.described():
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        # As checked, not as given: `sigma: 1` is declared as a double.
        checked = list(value) if isinstance(value, tuple) else value
        descriptor = _describe(name, spec, unset=value is None)
        node.declare_parameter(name, checked, descriptor, ignore_override=True)
    return config


def _check_files(arguments: Sequence[str], node: str, own: set[str]) -> set[str]:
    """Refuses an anchor that is listed twice, of which ROS silently keeps the last. Returns the
    names that are given to this node by name, which can be no other node's."""
    addressed = set()
    for file in (b for a, b in pairwise(arguments) if a == "--params-file"):
        try:
            root = yaml.compose(Path(file).read_bytes(), yaml.SafeLoader)
        except (OSError, yaml.YAMLError):
            continue  # such as a pipe; ROS has read it, and is the judge
        seen = set()
        for dotted, line in _names(root, ""):
            block, _, name = dotted.partition(".ros__parameters.")
            if dotted in seen and name in own and name.split(".")[1:2] in _KEYED_BY_ANCHOR:
                raise InputError(f"{file}: line {line}: '{name}' is given twice")
            seen.add(dotted)
            if block.replace(".", "/").rpartition("/")[2] == node:
                addressed.add(name)
    return addressed


def _names(table: yaml.Node | None, prefix: str) -> Iterator[tuple[str, int]]:
    """The dotted name and the line of each value."""
    for key, value in table.value if isinstance(table, yaml.MappingNode) else ():
        if isinstance(value, yaml.MappingNode):
            yield from _names(value, f"{prefix}{key.value}.")
        else:
            yield f"{prefix}{key.value}", key.start_mark.line + 1


def _describe(name: str, spec: Setting, unset: bool) -> ParameterDescriptor:
    names_a_filter = name.split(".")[1:] == ["filter"] or name == "filter"
    is_switch = name.split(".")[1:] == ["enabled"]
    descriptor = ParameterDescriptor(
        description=spec.help + (f" [{spec.unit}]" if spec.unit else ""),
        additional_constraints=", ".join(RULES) if names_a_filter else spec.limits,
        read_only=not (names_a_filter or is_switch or name.startswith("filter_options.")),
        dynamic_typing=unset,  # only such a parameter can be read while it has no value
    )
    if spec.minimum is not None and spec.length is None:
        if spec.kind is float:
            high = sys.float_info.max if spec.maximum is None else float(spec.maximum)
            span = FloatingPointRange(from_value=float(spec.minimum), to_value=high)
            descriptor.floating_point_range = [span]
        else:
            top = sys.maxsize if spec.maximum is None else int(spec.maximum)
            descriptor.integer_range = [IntegerRange(from_value=int(spec.minimum), to_value=top)]
    return descriptor
