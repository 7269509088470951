"""ROS parameter files, read as ROS reads them so that one file serves the node and `run`."""

import logging
import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import yaml

from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.parameters.config import _OWNED_BY_ROS, Config, make_config, nest
from robust_filter_ros.schema.settings import settings_of
from robust_filter_ros.sensors import SENSORS
from robust_filter_ros.support.resources import find_config

NODE_NAME = "robust_filter"
MAX_BYTES = 1 << 20
MAX_BLOCKS = 512
Blocks = dict[str, dict[str, Any]]  # flat parameters by node name or pattern, in the file's order
_UNSET = "null"  # what `ros2 param dump` writes for no value, and ROS reads back as text
_WORDS = {
    form(word): truth
    for truth, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for form in (str.lower, str.title, str.upper)
}

_log = logging.getLogger(__name__)


def load_config(
    path: str | Path, overrides: Mapping[str, Any] | None = None, node: str | None = None
) -> Config:
    """Reads a parameter file or a shipped config. `overrides`, under dotted names, win over it.

    `node`, such as `/robot1/robust_filter`, is needed when the file describes several.
    """
    file = find_config(path)
    try:
        parameters, foreign = _for_one_node(_read_blocks(file), node, overrides or {})
        config = make_config(parameters)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if foreign:
        _log.warning("%s: ignored as another node's: %s", file, ", ".join(foreign))
    return config


def load_parameters(path: str | Path, node: str | None = None) -> dict[str, Any]:
    """What `load_config` reads, under dotted names and not yet checked."""
    file = find_config(path)
    try:
        return _for_one_node(_read_blocks(file), node, {})[0]
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def own_parameters(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Splits flat parameters into those for `make_config` and the names of other nodes'.

    A file's `/**` block reaches every node, so a strange name is no fault. One that is a slip of
    the finger away from ours is kept, for `make_config` to refuse. Unset values are left out.
    """
    listed = given.get("sensors")
    sensors = [str(name) for name in listed] if isinstance(listed, (list, tuple)) else []
    ours = [*settings_of(Config), "motion", "recovery", "filter_options", *sensors]
    # A sensor that `sensors` does not list is a fault too.
    ours += [n.removesuffix(".type") for n, value in given.items() if _is_sensor_type(n, value)]
    own, foreign = {}, []
    for name, value in given.items():
        group = name.split(".")[0]
        if group in _OWNED_BY_ROS or value is None or (isinstance(value, str) and value == _UNSET):
            continue
        if group in ours or any(_is_near(group, known) for known in ours):
            own[name] = value
        else:
            foreign.append(name)
    return own, foreign


def dump_parameters(parameters: Mapping[str, Any]) -> str:
    """The text of a parameter file that ROS accepts, from plain Python values."""
    tree = nest({k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()})
    document = {"/**": {"ros__parameters": tree}}
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, default_flow_style=None)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # ROS reads no aliases

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = None if _plain_value(text) == text else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _is_sensor_type(name: str, value: Any) -> bool:
    return name.split(".")[1:] == ["type"] and isinstance(value, str) and value in SENSORS


def _is_near(name: str, known: str) -> bool:
    """One letter wrong, two swapped, or up to two too many or too few."""
    likeness = SequenceMatcher(None, name.lower(), known.lower()).ratio()
    return likeness >= 0.75 and round((1 - likeness) * (len(name) + len(known))) <= 2


def _read_blocks(file: Path) -> Blocks:
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
    try:
        root = yaml.compose(file.read_bytes(), yaml.SafeLoader)
        entries = _entries(root, "", set()) if isinstance(root, yaml.MappingNode) else {}
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise InputError("nested too deeply") from None
    blocks: Blocks = {}
    for dotted, value in entries.items():
        pattern, marker, name = dotted.partition(".ros__parameters.")
        if marker:
            blocks.setdefault(_full_name(pattern), {})[name] = value
    return blocks


def _full_name(name: str) -> str:
    """A node's name or pattern from the root. Nested namespaces arrive joined by dots."""
    return "/" + "/".join(filter(None, re.split("[./]", name)))


def _matches(pattern: str, node: str) -> bool:
    """As in ROS, `*` stands for one part of a name and `**` for any number of them."""
    parts = node.split("/")[1:]
    reached = {0}  # how many of the node's parts the pattern so far can cover
    for token in pattern.split("/")[1:]:
        if token == "**":
            reached = set(range(min(reached, default=len(parts) + 1), len(parts) + 1))
        else:
            reached = {k + 1 for k in reached if k < len(parts) and token in ("*", parts[k])}
    return len(parts) in reached


def _described_nodes(blocks: Blocks) -> list[str]:
    """The full name of each node of ours that the file tells apart."""
    names = []
    for pattern, values in blocks.items():
        namespace, _, last = pattern.rpartition("/")
        is_renamed = any(_is_sensor_type(name, value) for name, value in values.items())
        if last in ("*", "**", NODE_NAME):
            names.append(f"{namespace}/{NODE_NAME}".replace("/**", ""))
        elif is_renamed:
            names.append(pattern.replace("/**", ""))
    # Another node that happens to look like ours counts only if none has our name.
    usual = [n for n in names if n.endswith(f"/{NODE_NAME}") and "sensors" in _merged(blocks, n)[0]]
    names = list(dict.fromkeys(usual or names))
    reach = {name: {pattern for pattern in blocks if _matches(pattern, name)} for name in names}
    # A block for all robots beside one for a single robot describes that one robot.
    return [name for name in names if not any(reach[name] < other for other in reach.values())]


def _merged(
    blocks: Blocks, node: str, overrides: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], list[str]]:
    """As `own_parameters`. Later blocks win, and all in a block that names the node is its own."""
    given: dict[str, Any] = {}
    addressed = set(overrides or ())
    for pattern, values in blocks.items():
        if _matches(pattern, node):
            given |= values
            addressed.update(() if pattern.endswith("*") else values)
    given.update(overrides or {})
    own, foreign = own_parameters(given)
    own |= {name: given[name] for name in foreign if name in addressed}
    return own, [name for name in foreign if name not in addressed]


def _for_one_node(
    blocks: Blocks, node: str | None, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    if len(blocks) > MAX_BLOCKS:
        raise InputError(f"more than {MAX_BLOCKS} nodes")
    if node is not None:
        names = [_full_name(node)]
        if "sensors" not in _merged(blocks, names[0], overrides)[0]:
            raise unknown("node", names[0], _described_nodes(blocks))
    elif not (names := _described_nodes(blocks)):
        raise InputError(f"no 'ros__parameters' under '/**' or '{NODE_NAME}'")
    first, *others = (_merged(blocks, name, overrides) for name in names)
    if any(other[0] != first[0] for other in others):
        raise InputError(
            f"it describes several nodes: {', '.join(names)}. Say which with --node NAME, "
            "or in Python with load_config(..., node=NAME)"
        )
    return first


def _entries(table: yaml.MappingNode, prefix: str, seen: set[int]) -> dict[str, Any]:
    """Values under dotted names. Keys stay text, so that an anchor called 007 keeps its name."""
    entries: dict[str, Any] = {}
    keys = set()
    for key, node in table.value:
        name = f"{prefix}{key.value}"
        where = f"line {key.start_mark.line + 1}: '{key.value}'"
        if name in keys:
            raise InputError(f"{where} is given twice")
        if id(node) in seen:
            raise InputError(f"{where} is a YAML alias, which ROS refuses")
        keys.add(name)
        seen.add(id(node))
        if isinstance(node, yaml.MappingNode):
            entries.update(_entries(node, f"{name}.", seen))
        elif isinstance(node, yaml.SequenceNode):
            entries[name] = [_scalar(item, where) for item in node.value]
            if len(set(map(type, entries[name]))) > 1:
                raise InputError(f"{where} mixes types, which ROS refuses; write 1.0 for 1")
        else:
            entries[name] = _scalar(node, where)
    return entries


def _scalar(node: yaml.Node, where: str) -> Any:
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{where} nests lists or tables in a list, which ROS refuses")
    if node.style:
        return node.value
    if not node.value:
        raise InputError(f"{where} has no value")
    return _plain_value(node.value)


def _plain_value(text: str) -> Any:
    """An unquoted scalar, typed as ROS types it: unlike in PyYAML, 1e-3 is a number."""
    if text in _WORDS:
        return _WORDS[text]
    if re.fullmatch(r"[-+]?0[0-7]{1,18}", text):
        return int(text, 8)
    if re.fullmatch(r"[-+]?(0|[1-9][0-9]{0,18}|0[xX][0-9a-fA-F]{1,16})", text):
        return int(text, 0)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text
