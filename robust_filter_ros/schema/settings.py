"""Settings as dataclass fields: type, default, unit, range and help in one place.

Validation, ROS parameter descriptors and the reference page all read these declarations.
"""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from robust_filter_ros.errors import InputError, unknown

REQUIRED: Any = dataclasses.MISSING


@dataclass(frozen=True)
class Setting:
    """One declared value. A default of None means that it may be left unset."""

    kind: type  # bool, int, float or str; of each item, for a list
    default: Any
    help: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    exclusive: bool = False  # the bounds themselves are out of range
    choices: tuple[str, ...] = ()
    length: int | None = None  # a list of this many items, or of any number if 0
    keyed: bool = False  # a table of such values, under names that the user chooses

    def parse(self, name: str, value: Any) -> Any:
        """`value` in its declared type, or an InputError that names the setting."""
        if value is None and self.default is None:
            return None
        if not self.keyed:
            return self._parse_entry(name, value)
        if not isinstance(value, Mapping):
            raise InputError(f"{name} must be a table of name: value, not {value!r}")
        return {key: self._parse_entry(f"{name}.{key}", item) for key, item in flatten(value)}

    @property
    def limits(self) -> str:
        """The allowed values in words; empty if there is no limit."""
        if self.choices:
            return ", ".join(self.choices)
        low, high = ("above", "below") if self.exclusive else ("at least", "at most")
        bounds = ((low, self.minimum), (high, self.maximum))
        return " and ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)

    def _parse_entry(self, name: str, value: Any) -> Any:
        if self.length is None:
            return self._parse_scalar(name, value)
        is_list = hasattr(value, "__len__") and not isinstance(value, (str, Mapping))
        if not is_list or self.length not in (0, len(value)):
            size = f" of {self.length} values" if self.length else ""
            raise InputError(f"{name} must be a list{size}, not {value!r}")
        return tuple(self._parse_scalar(name, item) for item in value)

    def _parse_scalar(self, name: str, value: Any) -> Any:
        if self.kind is str and type(value) is int:  # anchors are often named by a number
            value = str(value)
        accepted = {float: numbers.Real, int: numbers.Integral}.get(self.kind, self.kind)
        if not isinstance(value, accepted) or isinstance(value, bool) != (self.kind is bool):
            wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
            raise InputError(f"{name} must be {wanted[self.kind]}, not {value!r}")
        value = self.kind(value)
        if self.choices and value not in self.choices:
            raise unknown(name, value, self.choices)
        if self.kind in (int, float) and not self._in_range(value):
            raise InputError(f"{name} must be {self.limits or 'finite'}, not {value!r}")
        return value

    def _in_range(self, value: float) -> bool:
        low = -math.inf if self.minimum is None else self.minimum
        high = math.inf if self.maximum is None else self.maximum
        inside = low < value < high if self.exclusive else low <= value <= high
        return inside and math.isfinite(value)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted names. ROS nests a name that holds a dot, as an anchor's may."""
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def setting(kind: type, default: Any, help: str, unit: str = "", **limits: Any) -> Any:
    """Declares a dataclass field; `limits` are further fields of `Setting`."""
    metadata = {"setting": Setting(kind, default, help, unit, **limits)}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def positive(default: Any, help: str, unit: str = "", maximum: float = 1e9) -> Any:
    """Declares a number above zero."""
    return setting(float, default, help, unit, minimum=0, maximum=maximum, exclusive=True)


def settings_of(owner: Any) -> dict[str, Setting]:
    """The settings that a dataclass, or an instance of one, declares."""
    return {f.name: f.metadata["setting"] for f in dataclasses.fields(owner) if f.metadata}


def parse_settings(owner: type, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Checks `values` against the settings of `owner`. Errors put `prefix` before each name."""
    declared = settings_of(owner)
    for name in values:
        if name not in declared:
            raise unknown("parameter", prefix + name, (prefix + known for known in declared))
    for name, spec in declared.items():
        if spec.default is REQUIRED and name not in values:
            raise InputError(f"{prefix}{name} is required: {spec.help}")
    return {name: declared[name].parse(prefix + name, value) for name, value in values.items()}
