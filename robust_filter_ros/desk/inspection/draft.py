"""A config in the making: its values, where each came from, and what is still missing."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import Finding
from robust_filter_ros.parameters.config import Config, make_config

_NO_PLACE = "[x_m, y_m, z_m]"  # refused on loading, by a message that names the anchor


class Unfit(Exception):
    """A topic looks like a sensor's but cannot be used. The message says why."""


class WrongUnit(Unfit):
    """It would be of use, if its driver were mended."""


@dataclass
class Group:
    """Parameters that belong together, such as one sensor's, with a comment on some."""

    values: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)  # names of the values that may be wrong

    def set(self, name: str, value: Any, comment: str = "") -> None:
        """Gives a value that the bag shows for certain."""
        self.values[name] = value
        if comment:
            self.comments[name] = comment

    def guess(self, name: str, value: Any, reason: str) -> None:
        """Gives a value that the user should check."""
        self.set(name, value, reason)
        self.guesses.append(name)

    @property
    def survey(self) -> str:
        """The name of its known points."""
        return "landmarks" if "landmarks" in self.values else "anchors"

    @property
    def unplaced(self) -> list[str]:
        """The anchors whose position the user must supply."""
        return [name for name, place in self.values.get(self.survey, {}).items() if place is None]


@dataclass
class Draft:
    """What `robust-filter init` writes."""

    origin: str  # what it was made from
    top: Group = field(default_factory=Group)
    sensors: dict[str, Group] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # why, by topic
    problems: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def questions(self) -> dict[str, str]:
        """What the user must supply, by sensor."""
        return {
            name: f"{name}.{sensor.survey}: the position in metres of {', '.join(sensor.unplaced)}"
            for name, sensor in self.sensors.items()
            if sensor.unplaced
        }

    def config(self, overrides: Mapping[str, Any] | None = None) -> Config:
        """Without the sensors whose anchors are not known yet."""
        ready = {name: s.values for name, s in self.sensors.items() if not s.unplaced}
        if not ready:
            raise InputError(f"{self.origin} has no sensor that can be used as it is")
        given = {**self.top.values, "sensors": list(ready), **ready}
        return make_config(given).updated(overrides or {})

    def lines(self) -> Iterator[str]:
        """Lines for a terminal: each sensor, and each guess."""
        for name, sensor in self.sensors.items():
            topics = sensor.values.get("anchor_topics", ())
            where = sensor.values.get("topic") or f"{len(topics)} topics"
            about = sensor.comments.get("type")
            yield f"{name} ({sensor.values['type']}) on {where}" + (f": {about}" if about else "")
        for prefix, group in [("", self.top), *((f"{n}.", s) for n, s in self.sensors.items())]:
            for name in group.guesses:
                value = group.values[name]
                shown = "" if isinstance(value, Mapping) else f" = {_yaml(value)}"
                yield f"guessed {prefix}{name}{shown}. {group.comments[name]}"

    def unused(self) -> list[str]:
        """The topics that were left out, those with one reason together."""
        topics: dict[str, list[str]] = {}
        for topic, reason in sorted(self.left_out.items()):
            topics.setdefault(reason, []).append(topic)
        return [f"{_few(names)}: {reason}" for reason, names in topics.items()]

    def text(self) -> str:
        """A parameter file with comments."""
        lines = _comment(f"Written by `robust-filter init` from {self.origin}.")
        for title, items in (
            ("You must supply", list(self.questions().values())),
            ("Problems", [str(problem.signed()) for problem in self.problems]),
            ("Notes", self.notes),
            ("Left out", self.unused()),
        ):
            lines += [f"# {title}:"] if items else []
            lines += [line for item in items for line in _comment(item, "# - ", "#   ")]
        lines += ["/**:", "  ros__parameters:", *_lines(self.top, "    ")]
        lines.append(f"    sensors: {_yaml(list(self.sensors))}")
        for name, sensor in self.sensors.items():
            lines += ["", f"    {_yaml(name)}:", *_lines(sensor, "      ")]
        return "\n".join(lines) + "\n"


def _few(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{names[0]} and {len(names) - 1} more"


def _comment(text: str, first: str = "# ", rest: str = "# ") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(
        printable,
        100,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _lines(group: Group, indent: str) -> Iterator[str]:
    for name, value in group.values.items():
        if comment := group.comments.get(name):
            label = "GUESS: " if name in group.guesses else ""
            yield from _comment(label + comment, f"{indent}# ", f"{indent}# ")
        if isinstance(value, Mapping):
            yield f"{indent}{_yaml(name)}:"
            yield from _lines(Group(dict(value)), indent + "  ")
        else:
            yield f"{indent}{_yaml(name)}: {_NO_PLACE if value is None else _yaml(value)}"


def _yaml(value: Any) -> str:
    """One value on one line. Text is quoted unless every reader takes it for text."""
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(map(_yaml, value))}]"
    if not isinstance(value, str):
        return yaml.safe_dump(value).split("\n")[0]
    is_word = re.fullmatch(r"[A-Za-z/][\w/.]+", value, re.ASCII) and yaml.safe_load(value) == value
    return value if is_word else json.dumps(value, ensure_ascii=False)
