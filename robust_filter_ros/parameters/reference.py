"""The text of docs/parameters.md, from the declarations."""

from collections.abc import Iterable, Sequence
from typing import Any

from robust_filter_ros.parameters.config import MAX_SENSORS, Config
from robust_filter_ros.parameters.files import MAX_BYTES
from robust_filter_ros.schema.motion import PLATFORMS, Motion, Recovery
from robust_filter_ros.schema.settings import REQUIRED, Setting, settings_of
from robust_filter_ros.sensors import SENSORS
from robust_filter_ros.sensors.config import SensorConfig
from robust_filter_ros.sensors.ranges.config import MAX_ANCHORS

_FEW = 8  # parameters that two types may share, and still each list
_INTRODUCTION = f"""# Parameters

<!-- Made by: python -m robust_filter_ros.parameters.reference > docs/parameters.md -->

One ROS parameter file, under `/**` or `robust_filter`, serves the node and the offline commands.
An unknown name or a value out of range stops either at the start, and the error says what is valid.
A file may hold {MAX_SENSORS} sensors, {MAX_ANCHORS} anchors for each, and {MAX_BYTES >> 20} MiB.
Options of the filters go under `filter_options.<filter>`; see [filters](filters.md#options).
"""


def page() -> str:
    """The whole reference, as Markdown."""
    common = settings_of(SensorConfig)
    sections = {
        "General": _table(settings_of(Config)),
        "`motion.*`": _motion(),
        "`recovery.*`": _table(settings_of(Recovery)),
        "Every sensor": _table(common),
    }
    described: dict[str, dict[str, Setting]] = {}
    for name in SENSORS.own:
        kind = SENSORS[name].config_type
        own = {key: spec for key, spec in settings_of(kind).items() if key not in common}
        types = ", ".join(f"`{each.rpartition('/')[2]}`" for each in kind.message_types)
        about = f"{kind.__doc__} Reads {types}."
        # A type that has most of an earlier one's parameters is told by the difference.
        for other, theirs in described.items():
            shared = [key for key, spec in theirs.items() if own.get(key) == spec]
            if len(shared) > _FEW:
                lacking = " and ".join(f"`{key}`" for key in theirs if key not in own)
                exception = lacking and f" except {lacking}"
                about += f" It has the parameters of `{other}`{exception}, and these."
                own = {key: spec for key, spec in own.items() if key not in shared}
        described[name] = own
        sections[f"`type: {name}`"] = f"{about}\n\n{_table(own)}"
    return "\n".join([_INTRODUCTION, *(f"## {k}\n\n{body}" for k, body in sections.items())])


def _table(settings: dict[str, Setting]) -> str:
    rows = (
        [_named(name, spec), _shown(spec.default), spec.help + _choices(spec)]
        for name, spec in settings.items()
    )
    return _markdown(["Name", "Default", "Meaning"], rows)


def _named(name: str, spec: Setting) -> str:
    return f"`{name}` ({spec.unit})" if spec.unit else f"`{name}`"


def _choices(spec: Setting) -> str:
    return f" One of {spec.limits}." if spec.choices else ""


def _motion() -> str:
    rows = (
        [_named(name, spec), *(_shown(getattr(m, name)) for m in PLATFORMS.values()), spec.help]
        for name, spec in settings_of(Motion).items()
    )
    return _markdown(["Name", *(f"`{name}`" for name in PLATFORMS), "Meaning"], rows)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"`{list(value)}`"
    if value is REQUIRED:
        return "required"
    if value in (None, "", {}):
        return "unset"
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    return f"{value:g}" if isinstance(value, float) else f"`{value}`"


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


if __name__ == "__main__":
    print(page(), end="")
