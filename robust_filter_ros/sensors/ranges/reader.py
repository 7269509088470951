"""The rows of a message of ranges: a Range, a table, or any type through field paths."""

import re
from typing import Any, NamedTuple

from robust_filter_ros.sensors.ranges.config import RangeConfig
from robust_filter_ros.sensors.table import check_size, follow, id_text, is_good, read_columns


class Row(NamedTuple):
    """One channel, as the message gave it."""

    anchor: str
    distance: float
    variance: float | None = None
    reference: str = ""
    is_valid: bool = True


class Reader:
    """Ids come out as the config spells them, whether either writes 0x6a2b, 27179 or 27179.0."""

    def __init__(self, config: RangeConfig) -> None:
        self._config, self._known = config, {id_text(name) for name in config.anchors}
        self._by_number = {_number(name): name for name in sorted(self._known)}
        self._anchor_of_topic = {topic: id_text(a) for a, topic in config.anchor_topics.items()}

    def rows(self, topic: str, message: Any) -> list[Row]:
        config, anchor = self._config, self._anchor_of_topic.get(topic)
        if config.range_field:
            items = follow(message, config.items_field) if config.items_field else [message]
            check_size(len(items))
            rows = [row for item in items for row in self._vendor_rows(anchor, message, item)]
            check_size(len(rows))
            return rows
        if hasattr(message, "fields"):
            columns = read_columns(message, ("id", "range"), ("variance", "reference"))
            return [
                Row(self._id(name), distance, variance, "" if ref is None else self._id(ref))
                for name, distance, variance, ref in zip(*columns)
            ]
        variance = getattr(message, "variance", None) or None  # absent on Humble; 0 if unknown
        return [Row(anchor or self._id(message.header.frame_id), message.range, variance)]

    def _id(self, given: Any) -> str:
        name = id_text(given)
        number = None if name in self._known else _number(name)
        return name if number is None else self._by_number.get(number, name)

    def _vendor_rows(self, anchor: str | None, message: Any, item: Any) -> list[Row]:
        config, reference_field = self._config, getattr(self._config, "reference_field", "")
        distance = follow(item, config.range_field)
        flag = follow(item, config.valid_field) if config.valid_field else None
        name = follow(item, config.id_field) if config.id_field else None
        reference = self._id(follow(item, reference_field)) if reference_field else ""
        if not _is_array(distance):
            anchor = (anchor or message.header.frame_id) if name is None else name
            return [Row(self._id(anchor), float(distance), None, reference, self._is_good(flag))]
        check_size(len(distance))
        flags: Any = flag if _is_array(flag) else [flag] * len(distance)
        names: Any = name if _is_array(name) else range(len(distance))
        return [  # such an array has a place for every anchor that there may be, and 0 if unheard
            Row(self._id(name), float(length), None, reference, self._is_good(flag))
            for name, length, flag in zip(names, distance, flags)
            if length and (self._is_good(flag) or self._id(name) in self._known)
        ]

    def _is_good(self, flag: Any) -> bool:
        return is_good(flag, self._config.valid_value)


def _is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, (str, bytes))


def _number(name: str) -> int | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]+", name):
        return int(name, 16)
    return int(name.partition(".")[0]) if re.fullmatch(r"[0-9]+(\.0*)?", name) else None
