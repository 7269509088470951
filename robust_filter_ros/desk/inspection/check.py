"""Holds a config against a bag, so that all that is wrong with its topics is said at once."""

from collections.abc import Iterator
from difflib import get_close_matches
from itertools import islice
from typing import Any

from robust_filter_ros.desk.inspection.samples import fields_of
from robust_filter_ros.desk.recordings.bag import Bag, absolute
from robust_filter_ros.desk.recordings.messages import TYPES
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import Finding, declare
from robust_filter_ros.parameters.config import Config

_MOST_NAMES = 24
_MESSAGES_TRIED = 50  # for one whose array is not empty

EMPTY_TOPIC = declare(
    "empty_topic",
    "the bag has no message on {topic}",
    "check its driver, or name another topic",
    says_cure=True,
)


def check_topics(config: Config, bag: Bag) -> list[Finding]:
    """Refuses topics that are missing or cannot be read. Returns the problems that a run can
    live with."""
    faults, problems = [], []
    for sensor in config.sensor.values():
        for topic in dict.fromkeys(sensor.topics):
            if topic not in bag:
                faults.append(f"{sensor.name}: {_missing(sensor, topic, bag)}")
            elif not bag.topic(topic).size:
                problems.append(EMPTY_TOPIC(sensor.name, topic=topic))
            elif fault := _unreadable(sensor, topic, bag):
                faults.append(f"{sensor.name}: {fault}")
    if faults:
        wanted = {kind for sensor in config.sensor.values() for kind in sensor.readable_types}
        topics = sorted(bag.topics.items(), key=lambda item: (item[1].type not in wanted, item[0]))
        choices = _listed([f"{name} ({topic.type})" for name, topic in topics])
        lines = [f"the config does not fit '{bag.path}':", *faults, f"Choices: {choices}"]
        raise InputError(("\n  " if len(faults) > 1 else " ").join(lines))
    return problems


def _missing(sensor: Any, topic: str, bag: Bag) -> str:
    fitting = [name for name, held in bag.topics.items() if held.type in sensor.readable_types]
    choices = fitting or list(bag.topics)
    nearest = get_close_matches(absolute(topic), choices, 1, 0.0 if fitting else 0.6)
    return f"no topic {topic!r}" + (f"; did you mean '{nearest[0]}'?" if nearest else ".")


def _unreadable(sensor: Any, topic: str, bag: Bag) -> str:
    kind = bag.topic(topic).type
    if kind in sensor.readable_types:
        return ""
    try:
        messages = [m for _, m, _ in islice(bag.messages([topic]), _MESSAGES_TRIED)]
    except InputError as error:
        return str(error)
    if not messages:
        return ""
    message = max(messages, key=lambda message: len(list(_paths(message))))
    fields = f"Its fields: {_listed(list(_paths(message)))}."
    if not sensor.readable_types:  # it reads any type, by paths to its fields
        wrong = ", ".join(_wrong_paths(sensor, message))
        return wrong and f"{kind} on {topic} has nothing at {wrong}. {fields}"
    own = {name for name, _ in fields_of(message)}
    standard = (TYPES.fielddefs[name][1] for name in sensor.readable_types if name in TYPES.types)
    if any(own >= {name for name, _ in each} - {"variance"} for each in standard):
        return ""  # it is read like the standard type whose fields it has
    fault = f"{topic} is a {kind}, but a `{sensor.type}` reads {' or '.join(sensor.readable_types)}"
    if hasattr(sensor, "range_field"):
        cure = f"set {sensor.name}.range_field, with id_field and items_field as needed"
        return f"{fault}; for another type, {cure}. {fields}"
    return f"{fault}."


def _wrong_paths(sensor: Any, message: Any) -> Iterator[str]:
    holder, paths = message, {n: path for n, path in vars(sensor).items() if n.endswith("_field")}
    if items_field := paths.pop("items_field", ""):
        items = _at(message, items_field)
        if not hasattr(items, "__len__"):
            yield f"items_field {items_field!r}"
            return
        if not len(items):
            return
        holder = items[0]
    for name, path in paths.items():
        if path and _at(holder, path) is None:
            yield f"{name} {path!r}"


def _at(value: Any, path: str) -> Any:
    """None if the path names no field. An index beyond one message's array may fit the next."""
    for name in path.split("."):
        if name.isdigit() and hasattr(value, "__len__"):
            if int(name) >= len(value):
                return ()
            value = value[int(name)]
        else:
            value = getattr(value, name, None)
    return value


def _paths(message: Any, prefix: str = "") -> Iterator[str]:
    for name, value in fields_of(message):
        is_array = hasattr(value, "__len__") and not isinstance(value, str)
        inner = [*fields_of(value[0])] if is_array and len(value) else []
        if inner:
            yield f"{prefix}{name}[].{{{', '.join(name for name, _ in inner)}}}"
        elif name != "header" and any(fields_of(value)):
            yield from _paths(value, f"{prefix}{name}.")
        else:
            yield prefix + name + "[]" * is_array


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return (", ".join(names[:_MOST_NAMES]) or "none") + more
