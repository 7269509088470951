"""Parameters in which anchors have no position, which no config may hold."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from robust_filter_ros.desk.inspection.check import check_topics
from robust_filter_ros.desk.inspection.events import UNREADABLE
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.sensors.ranges.reader import Reader

Unplaced = dict[str, list[str]]  # ids, by sensor
_FEWEST_RANGES, _MOST_ANCHORS = 10, 256


def with_stand_ins(given: Mapping[str, Any], bag: Bag) -> tuple[Config, Unplaced]:
    """A config in which the anchors without a position are at the origin, and their ids. Those are
    the ones that `init` left to fill in; or all, if none is listed or all are at one point."""
    parameters, unplaced, unlisted = dict(given), Unplaced(), []
    kinds = {n.removesuffix(".type"): kind for n, kind in given.items() if n.endswith(".type")}
    for name in (name for name, kind in kinds.items() if kind in ("range", "tdoa")):
        anchors = _under(given, f"{name}.anchors.")
        ids = [a for a, place in anchors.items() if place is None or place == ["x_m", "y_m", "z_m"]]
        if len(anchors) > 1 and len({str(place) for place in anchors.values()}) == 1:
            ids = list(anchors)
        if not anchors:
            named = _under(given, f"{name}.anchor_topics.") | _under(
                given, f"{name}.anchor_errors."
            )
            ids = [*named] or ["0"]
            unlisted.append(name)
        if ids and kinds[name] == "tdoa":
            raise InputError(f"{name}: differences cannot place anchors; fill in {name}.anchors")
        if ids:
            unplaced[name] = ids
            parameters |= {f"{name}.anchors.{anchor}": [0.0] * 3 for anchor in ids}
    config = make_config(parameters)
    if unlisted:
        check_topics(config, bag)
    for name in unlisted:
        settings: Any = config.sensor[name]
        for anchor in unplaced[name]:
            del parameters[f"{name}.anchors.{anchor}"]
        unplaced[name] = list(dict.fromkeys([*settings.named_anchors, *_heard(settings, bag)]))
        if not unplaced[name]:
            raise InputError(f"{name}: it lists no anchors, and the bag has no ranges to any")
        parameters |= {f"{name}.anchors.{anchor}": [0.0] * 3 for anchor in unplaced[name]}
    return make_config(parameters), unplaced


def without(parameters: Mapping[str, Any], unplaced: Unplaced) -> dict[str, Any]:
    """Leaves out those anchors, and a sensor that then has none."""
    kept = dict(parameters)
    for name, ids in unplaced.items():
        for group in ("anchors", "anchor_topics", "anchor_errors"):
            for anchor in ids:
                kept.pop(f"{name}.{group}.{anchor}", None)
        if not _under(kept, f"{name}.anchors."):
            kept = {key: value for key, value in kept.items() if not key.startswith(f"{name}.")}
            kept["sensors"] = [sensor for sensor in kept["sensors"] if sensor != name]
    return kept


def _under(parameters: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in parameters.items() if k.startswith(prefix)}


def _heard(settings: Any, bag: Bag) -> list[str]:
    reader, counts = Reader(settings), Counter[str]()
    for topic, message, _ in bag.messages(list(dict.fromkeys(settings.topics))):
        try:
            counts.update(row.anchor for row in reader.rows(topic, message) if row.is_valid)
        except UNREADABLE:
            continue
    common = counts.most_common(_MOST_ANCHORS)
    # A dot would end the parameter's name.
    return sorted(name for name, n in common if n >= _FEWEST_RANGES and name and "." not in name)
