"""The schema as ROS parameters."""

import sys

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import RULES
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.schema.settings import Setting


def declare_config(node: Node) -> Config:
    """Checks the overrides that `node` declared by itself, and declares them anew with their
    descriptors, along with every default."""
    given = {name: entry.value for name, entry in node.get_parameters_by_prefix("").items()}
    if "sensors" not in given:
        raise InputError(
            f"no 'sensors' parameter reached {node.get_fully_qualified_name()}; pass a config "
            "with --ros-args --params-file, and put its parameters under '/**'"
        )
    config = make_config(given)
    for name, spec, value in config.described():
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        # As checked, not as given: `sigma: 1` is declared as a double.
        checked = list(value) if isinstance(value, tuple) else value
        descriptor = _describe(name, spec, unset=value is None)
        node.declare_parameter(name, checked, descriptor, ignore_override=True)
    return config


def _describe(name: str, spec: Setting, unset: bool) -> ParameterDescriptor:
    names_a_filter = name.split(".")[1:] == ["filter"] or name == "filter"
    descriptor = ParameterDescriptor(
        description=spec.help + (f" [{spec.unit}]" if spec.unit else ""),
        additional_constraints=", ".join(RULES) if names_a_filter else spec.limits,
        read_only=not (names_a_filter or name.startswith("filter_options.")),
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
