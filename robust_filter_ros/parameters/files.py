"""ROS parameter files, read as ROS reads them so that one file serves the node and `run`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.config import Config, make_config, nest
from robust_filter_ros.storage.resources import find_config

NODE_NAME = "robust_filter"
MAX_BYTES = 1 << 20
_WORDS = {
    form(word): truth
    for truth, words in ((True, "y yes true on"), (False, "n no false off"))
    for word in words.split()
    for form in (str.lower, str.title, str.upper)
}


def load_config(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Reads a parameter file or a shipped config. `overrides`, under dotted names, win over it."""
    file = find_config(path)
    try:
        return make_config({**_read_parameters(file), **(overrides or {})})
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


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


def _read_parameters(file: Path) -> dict[str, Any]:
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
    try:
        root = yaml.compose(file.read_bytes(), yaml.SafeLoader)
        entries = _entries(root, "", set()) if isinstance(root, yaml.MappingNode) else {}
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise InputError("nested too deeply") from None
    parameters = {}
    for dotted, value in entries.items():
        node, marker, name = dotted.partition(".ros__parameters.")
        if marker and re.split("[./]", node)[-1] in ("**", "*", NODE_NAME):
            parameters[name] = value
    if not parameters:
        raise InputError(f"no 'ros__parameters' under '/**' or '{NODE_NAME}'")
    return parameters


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
