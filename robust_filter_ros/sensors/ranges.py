"""UWB ranges and range differences, from standard or vendor messages."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.measurement import MAX_CHANNELS, Locating
from robust_filter_ros.models.ranges import RangeDifferences, Ranges, difference_noise
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import Channel
from robust_filter_ros.parameters.sensors import RangeConfig, TdoaConfig
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Reading, Rig, Sensor
from robust_filter_ros.sensors.table import check_size, id_text, read_columns

Settings = TypeVar("Settings", bound=RangeConfig)

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_FLAT = 0.02  # an extent below this share of the largest counts as none


class Row(NamedTuple):
    """One channel, as the message gave it."""

    anchor: str
    distance: float
    variance: float | None = None
    reference: str = ""
    is_valid: bool = True


class RangeSensor(Sensor[Settings]):
    """Range, a table, or any type through field paths."""

    messages_an_instant = MAX_CHANNELS

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config, rig)
        self.epoch = round(config.epoch * 1e9)
        self.anchors = {id_text(name): place for name, place in config.anchors.items()}
        self._anchor_of_topic = {topic: id_text(a) for a, topic in config.anchor_topics.items()}
        self._unit = _METRES[config.unit]
        self._check_geometry(np.array(list(self.anchors.values())))

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        good: dict[str, Row] = {}
        skipped = []
        for row in self._rows(self._anchor_of_topic.get(topic), message):
            name = self.channel(row)
            fault = "given twice in one message" if name in good else self.fault(row)
            if fault:
                skipped.append(Channel(name, 1.0, skipped=fault))
            else:
                good[name] = row
        if not good:
            return Reading(None, skipped)
        rows = list(good.values())
        value = np.array([row.distance * self._unit for row in rows], float)
        variance = np.array([self.variance(row) for row in rows])
        # Unless something else names the anchor, frame_id does, and so is not the tag's frame.
        names_anchor = not (self.config.id_field or hasattr(message, "fields"))
        frame = "" if names_anchor or not hasattr(message, "header") else message.header.frame_id
        lever = self.mount(frame).lever
        return Reading(self.measurement(stamp, good, value, variance, lever), skipped)

    def channel(self, row: Row) -> str:
        return row.anchor

    def fault(self, row: Row) -> str:
        """Why `row` cannot be used; empty if it can."""
        if row.anchor not in self.anchors:
            return f"unknown anchor {row.anchor!r}"
        if not row.is_valid:
            return "flagged as not valid"
        return self.distance_fault(row)

    def distance_fault(self, row: Row) -> str:
        return "" if 0 < row.distance < MAX_DISTANCE else "range is zero, negative or not finite"

    def variance(self, row: Row) -> float:
        stated = None if row.variance is None else row.variance * self._unit**2
        return self.checked_variance(stated if self.config.use_covariance else None, self.sigma)

    @property
    def sigma(self) -> float:
        return self.config.sigma

    def measurement(
        self, stamp: int, rows: dict[str, Row], value: Array, variance: Array, lever: Array
    ) -> Locating:
        anchors = self.places(row.anchor for row in rows.values())
        return Ranges(self.name, stamp, tuple(rows), value, np.diag(variance), lever, anchors)

    def places(self, anchors: Iterable[str]) -> Array:
        return np.array([self.anchors[anchor] for anchor in anchors])

    def _rows(self, anchor: str | None, message: Any) -> list[Row]:
        config = self.config
        if config.range_field:
            items = _follow(message, config.items_field) if config.items_field else [message]
            check_size(len(items))
            return [self._vendor_row(anchor, message, item) for item in items]
        if hasattr(message, "fields"):
            columns = read_columns(message, ("id", "range"), ("variance", "reference"))
            return [
                Row(id_text(name), distance, variance, "" if ref is None else id_text(ref))
                for name, distance, variance, ref in zip(*columns)
            ]
        variance = getattr(message, "variance", None) or None  # absent on Humble; 0 if unknown
        return [Row(anchor or id_text(message.header.frame_id), message.range, variance)]

    def _vendor_row(self, anchor: str | None, message: Any, item: Any) -> Row:
        config, reference_field = self.config, getattr(self.config, "reference_field", "")
        if config.id_field:
            anchor = id_text(_follow(item, config.id_field))
        is_valid = True
        if config.valid_field:
            flag = _follow(item, config.valid_field)
            flag = flag[0] if isinstance(flag, bytes) else flag  # rclpy's type for `byte`
            is_valid = bool(flag) if config.valid_value is None else flag == config.valid_value
        return Row(
            anchor or id_text(message.header.frame_id),
            float(_follow(item, config.range_field)),
            reference=id_text(_follow(item, reference_field)) if reference_field else "",
            is_valid=is_valid,
        )

    def _check_geometry(self, places: Array) -> None:
        centred = places - places.mean(axis=0)
        extents = np.linalg.svd(centred[:, :2], compute_uv=False)
        if len(places) < 3 or extents[1] <= _FLAT * extents[0]:
            self.warn("geometry", "the anchors lie on a line, so they cannot tell its sides apart")
        elif np.linalg.norm(centred[:, 2]) <= _FLAT * extents[0]:
            self.warn("geometry", "the anchors are all at one height, so z rests on motion.height")


class TdoaSensor(RangeSensor[TdoaConfig]):
    """The same messages, holding differences."""

    def channel(self, row: Row) -> str:
        usual = row.reference in ("", self.config.reference)
        return row.anchor if usual else f"{row.anchor}-{row.reference}"

    def distance_fault(self, row: Row) -> str:
        reference = self._reference(row)
        if reference not in self.anchors:
            return f"unknown reference anchor {reference!r}; see {self.name}.reference"
        if self.anchors[reference] == self.anchors[row.anchor]:
            return "the anchor is its own reference"
        return "" if abs(row.distance) < MAX_DISTANCE else "difference is not finite"

    @property
    def sigma(self) -> float:
        return 2**0.5 * self.config.sigma

    def measurement(
        self, stamp: int, rows: dict[str, Row], value: Array, variance: Array, lever: Array
    ) -> Locating:
        anchors = self.places(row.anchor for row in rows.values())
        references = self.places(map(self._reference, rows.values()))
        noise = difference_noise(variance, anchors, references)
        return RangeDifferences(
            self.name, stamp, tuple(rows), value, noise, lever, anchors, references
        )

    def _reference(self, row: Row) -> str:
        return row.reference or id_text(self.config.reference)


def _follow(message: Any, path: str) -> Any:
    """The field at a dotted path, in which a number picks an item of an array."""
    try:
        for name in path.split("."):
            message = message[int(name)] if name.isdigit() else getattr(message, name)
    except (AttributeError, IndexError, TypeError):
        raise Unusable(f"the message has no field {path!r}") from None
    return message
