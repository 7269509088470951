"""A UWB tag: what it learns of itself and of its anchors, and their ladders."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, TypeVar

import numpy as np

from robust_filter_ros.findings import INFO, UNUSABLE, Finding, declare
from robust_filter_ros.models.channels import DISTANCE, terms_of
from robust_filter_ros.models.ladder import Observation
from robust_filter_ros.models.measurement import MAX_CHANNELS
from robust_filter_ros.models.state import HEIGHT, ZERO, Nuisance
from robust_filter_ros.outputs import Channel
from robust_filter_ros.sensors.ranges.config import RangeConfig, TdoaConfig
from robust_filter_ros.sensors.ranges.model import (
    RangeDifferences,
    Ranges,
    diagonal,
    difference_noise,
)
from robust_filter_ros.sensors.ranges.reader import Reader, Row
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Calibration, Fields, Reading, Rig, Sensor
from robust_filter_ros.sensors.slots import Slot, Slots
from robust_filter_ros.sensors.table import METRES, id_text
from robust_filter_ros.support.jit import Array

Settings = TypeVar("Settings", bound=RangeConfig)

_SLOTS = 12  # anchors whose lasting errors are held at once
_ON_A_LINE, _IN_A_PLANE = 0.02, 0.07  # the anchors' least extent over their largest
_BELOW_THE_FLOOR = 0.3  # m
_FAR_OFF = 0.7, 0.05  # the tag's offset in metres, and its scale
_OFFSET, _SCALE = 0.065, 0.01  # the sigmas of those, before anything is learnt
_LEAST_WHITE = 0.7  # of a range's sigma, when the rest is in the anchor's lasting error
_REHEARSED = {"a": [3.0, 0.0, 4.0], "b": [0.0, 5.0, 0.0], "c": [-4.0, -3.0, 0.0]}  # anchors

_BLOCKED = declare(
    "anchor_wrong",
    "an anchor reads steadily wrong; is it behind a wall, or has it been moved?",
    "check the line of sight and the surveyed position of the anchor that is rejected",
)
_TWICE = UNUSABLE(reason="given twice in one message")
_NO_RANGE = UNUSABLE(reason="range is zero, negative or not finite")
_UNKNOWN_ANCHOR = declare(
    "unknown_anchor", "unknown anchor {anchor!r}", "add it to {sensor}.anchors", subject="anchor"
)
_FLAGGED = declare(
    "flagged",
    "flagged as not valid",
    "check the anchor's power and line of sight, and {sensor}.valid_field",
)
_IN_LINE = declare(
    "anchors_in_line",
    "the anchors lie on a line, so they cannot tell its sides apart",
    "move an anchor off the line",
    INFO,
)
_IN_PLANE = declare(
    "anchors_in_plane",
    "the anchors are nearly at one height, or in one plane, so z has a mirror image; "
    "it rests on motion.height and on staying above the floor",
    "set motion.height, or mount some anchors higher",
    INFO,
)


class RangeSensor(Sensor[Settings]):
    """Range, a table, or any type through field paths."""

    config_type: ClassVar[type[RangeConfig]] = RangeConfig
    messages_an_instant = MAX_CHANNELS
    rehearsed_with: ClassVar = {"anchors": _REHEARSED}
    arrivals = 1  # whose noise is in one value

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config, rig)
        self.epoch, self._reader = round(config.epoch * 1e9), Reader(config)
        self.anchors = {id_text(name): place for name, place in config.anchors.items()}
        self._given = {id_text(name): error for name, error in config.anchor_errors.items()}
        self._unit = METRES[config.unit]
        self._plane: Any = None  # z of the anchors by x, y and 1, if that makes a mirror image
        self._check_geometry(np.array(list(self.anchors.values())))
        self._declare_states()
        self._terms: dict[tuple[Any, ...], np.ndarray] = {}

    def _declare_states(self) -> None:
        config, gain = self.config, self.config.range_scale
        self._latency, self._bias = self.learn_latency(), ZERO
        if "range_offset" in config.learns:
            self._bias = self.learn("range_offset", Nuisance(_OFFSET), config.range_offset, gain)
        self._scale = self.learn("range_scale", Nuisance(_SCALE), gain, gain)
        if self._plane is None:  # or else a large offset could stand in for the height
            far_off = {self._bias: _FAR_OFF[0], self._scale: _FAR_OFF[1]}
            self.allow_recalibration(far_off, _FAR_OFF[0])
        lasts = self.may_learn("anchor_errors")
        self._white = self.learn_noise(_LEAST_WHITE if lasts else 1.0)
        self._slots = Slots(self, min(len(self.anchors), _SLOTS), _BLOCKED(), last=lasts)

    def calibrations(self, slots: dict[str, Slot] | None) -> dict[str, Calibration]:
        errors = {
            f"anchor_errors.{name}": Calibration(state, self._given.get(name, 0.0))
            for name, (state, _) in sorted((slots or {}).items())
            if self.may_learn("anchor_errors")
        }
        return self._calibrations | errors

    def mirrored_height(self, x: Array) -> float | None:
        if self._plane is None:
            return None
        height = 2 * (self._plane @ (x[0], x[1], 1.0) - self.mount().lever[2]) - x[HEIGHT]
        return height if height > self.rig.floor else None

    def observe(self, ranges: Ranges, slots: dict[str, Slot] | None, gap: float) -> Observation:
        """Gives each anchor a state for its error, and a ladder."""
        chosen, redrawn = self._slots.assign(ranges.ids, slots := slots or {})
        terms = self._terms.get(key := (ranges.terms.tobytes(), *chosen))
        if terms is None:
            terms = self._remember(key, ranges.terms.copy())
            terms["offset"], terms["ladder"] = zip(*chosen)
        return Observation(ranges.but(terms=terms), slots, redrawn=redrawn)

    def terms(self, ids: tuple[str, ...], lever: Array) -> np.ndarray:
        terms = self._terms.get(key := (ids, lever.tobytes()))
        if terms is None:
            channel, end = np.divmod(np.arange(len(ids)), self.arrivals)
            tag = {"lever": lever, "latency": self._latency, "white": self._white}
            ends = {"channel": channel, "sign": 1 - 2 * end, "vector": self.places(ids)}
            errors = {"gain": self._scale, "bias": self._bias}
            terms = self._remember(key, terms_of(len(ids), kind=DISTANCE, **tag, **ends, **errors))
        return terms

    def _remember(self, key: tuple[Any, ...], terms: np.ndarray) -> np.ndarray:
        """To make terms costs more than to fuse them."""
        if len(self._terms) > MAX_CHANNELS:
            self._terms.clear()
        return self._terms.setdefault(key, terms)

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"header": {"frame_id": name}, "range": 5.0 + jump} for name in _REHEARSED]

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        good: dict[str, Row] = {}
        skipped = []
        for row in self._reader.rows(topic, message):
            name = self.channel(row)
            fault = _TWICE if name in good else self.fault(row)
            if fault:
                skipped.append(Channel(name, 1.0, skipped=fault))
            else:
                good[name] = row
        if not good:
            return Reading(None, skipped)
        # Unless something else names the anchor, frame_id does, and so is not the tag's frame.
        names_anchor = not (self.config.id_field or hasattr(message, "fields"))
        frame = "" if names_anchor or not hasattr(message, "header") else message.header.frame_id
        return Reading(self.measurement(stamp, good, self.mount(frame).lever), skipped)

    def channel(self, row: Row) -> str:
        return row.anchor

    def fault(self, row: Row) -> Finding | None:
        """Why `row` cannot be used, if it cannot."""
        if row.anchor not in self.anchors:
            return _UNKNOWN_ANCHOR(self.name, anchor=row.anchor)
        if not row.is_valid:
            return _FLAGGED(self.name)
        return self.distance_fault(row)

    def distance_fault(self, row: Row) -> Finding | None:
        return None if 0 < row.distance < MAX_DISTANCE else _NO_RANGE

    def measurement(self, stamp: int, rows: dict[str, Row], lever: Array) -> Ranges:
        config, ids = self.config, tuple(row.anchor for row in rows.values())
        excess = [config.range_offset + self._given.get(name, 0.0) for name in ids]
        value, variance = self.values(rows, excess)
        noise, terms = diagonal(tuple(variance)), self.terms(ids, lever)
        return Ranges(self.index, stamp, tuple(rows), value, noise, terms, ids)

    def values(self, rows: dict[str, Row], excess: list[float]) -> tuple[Array, list[float]]:
        """In metres, without the errors that the user has given; and their variances."""
        config, unit, value, variance = self.config, self._unit, [], []
        for row, known in zip(rows.values(), excess):
            value.append((row.distance * unit - known) / config.range_scale)
            stated = (
                row.variance * unit**2
                if row.variance is not None and config.use_covariance
                else None
            )
            variance.append(self.checked_variance(stated, config.sigma * math.sqrt(self.arrivals)))
        return np.array(value, float), variance

    def places(self, anchors: Iterable[str]) -> Array:
        return np.array([self.anchors[anchor] for anchor in anchors], float)

    def _check_geometry(self, places: Array) -> None:
        centred = places - places.mean(axis=0)
        extents = np.linalg.svd(centred[:, :2], compute_uv=False)
        if len(places) < 3 or extents[1] <= _ON_A_LINE * extents[0]:
            self.warn(_IN_LINE)
            return
        ground = np.c_[places[:, :2], np.ones(len(places))]
        plane = np.linalg.lstsq(ground, places[:, 2], rcond=None)[0]
        is_level = math.hypot(*plane[:2]) < 0.5
        if is_level and np.linalg.norm(ground @ plane - places[:, 2]) <= _IN_A_PLANE * extents[0]:
            motion = self.rig.motion
            if motion.height_sigma > 1:  # otherwise the height prior tells the two sides apart
                self._plane = plane
                self.rig.floor = min(motion.height or 0.0, *places[:, 2]) - _BELOW_THE_FLOOR
            if self._plane is not None or np.linalg.norm(centred[:, 2]) <= _ON_A_LINE * extents[0]:
                self.warn(_IN_PLANE)


class TdoaSensor(RangeSensor[TdoaConfig]):
    """The same messages, holding differences."""

    config_type = TdoaConfig
    stand_ins = ("range",)
    arrivals = 2

    def channel(self, row: Row) -> str:
        usual = row.reference in ("", self.config.reference)
        return row.anchor if usual else f"{row.anchor}-{row.reference}"

    def distance_fault(self, row: Row) -> Finding | None:
        reference = self._reference(row)
        if reference not in self.anchors:
            reason = f"unknown reference anchor {reference!r}; see {self.name}.reference"
            return UNUSABLE(reason=reason)
        if self.anchors[reference] == self.anchors[row.anchor]:
            return UNUSABLE(reason="the anchor is its own reference")
        if not abs(row.distance) < MAX_DISTANCE:
            return UNUSABLE(reason="difference is not finite")
        return None

    def measurement(self, stamp: int, rows: dict[str, Row], lever: Array) -> Ranges:
        pairs = [(row.anchor, self._reference(row)) for row in rows.values()]
        excess = [self._given.get(a, 0.0) - self._given.get(b, 0.0) for a, b in pairs]
        ids, (value, variance) = sum(pairs, ()), self.values(rows, excess)
        places = self.places(ids)
        noise = difference_noise(np.array(variance), places[::2], places[1::2])
        terms = self.terms(ids, lever)
        return RangeDifferences(self.index, stamp, tuple(rows), value, noise, terms, ids)

    def _reference(self, row: Row) -> str:
        return row.reference or id_text(self.config.reference)
