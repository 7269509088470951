"""A UWB tag: what it learns of itself and of its anchors, and what can go wrong with it."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from robust_filter_ros.filters.memory import ChannelTable, indices
from robust_filter_ros.models.faults import Change, Observation, Situation
from robust_filter_ros.models.measurement import MAX_CHANNELS
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import CLIMB, HEIGHT, POSITION, ZERO, Nuisance
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.outputs import Channel
from robust_filter_ros.sensors.noisy import Noisy
from robust_filter_ros.sensors.ranges.config import RangeConfig, TdoaConfig
from robust_filter_ros.sensors.ranges.model import (
    RangeDifferences,
    Ranges,
    diagonal,
    difference_noise,
)
from robust_filter_ros.sensors.ranges.reader import Reader, Row
from robust_filter_ros.sensors.roughness import ROUGHNESS, STREAM_SIZE, follow
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Calibration, Reading, Rig, Sensor
from robust_filter_ros.sensors.table import id_text

Settings = TypeVar("Settings", bound=RangeConfig)

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_SLOTS = 12  # anchors whose lasting errors are held at once
_ON_A_LINE, _IN_A_PLANE = 0.02, 0.07  # the anchors' least extent over their largest
_BELOW_THE_FLOOR = 0.3  # m
_FAR_OFF = 0.7, 0.05  # the tag's offset in metres, and its scale
_MIRROR_RATE = 0.01  # 1/s


class _Heard(NamedTuple):
    """What is remembered of the anchors."""

    origin: int  # the stamp from which times count
    streams: ChannelTable  # each channel's, and then the time of its last value
    slots: dict[str, int]  # the state of each one's lasting error, the longest unheard first

    def copy(self) -> "_Heard":
        return _Heard(self.origin, self.streams.copy(), self.slots.copy())


@kernel
def _observe(
    streams: Array,
    rows: np.ndarray,
    time: float,
    value: Array,
    noise: Array,
    least: float,
    white: Array,
) -> None:
    """Follows each channel's stream, and writes the part of `noise` that is new each time."""
    shares = np.empty(len(rows))
    for i, row in enumerate(rows):
        stream = streams[row]
        follow(stream, complex(value[i]), time - stream[STREAM_SIZE], math.sqrt(noise[i, i]), 1)
        stream[STREAM_SIZE], shares[i] = time, min(max(stream[ROUGHNESS], least), 1.0)
        for j in range(i + 1):
            white[i, j] = white[j, i] = noise[i, j] * shares[i] * shares[j]


class RangeSensor(Sensor[Settings], Noisy):
    """Range, a table, or any type through field paths."""

    config_type: ClassVar[type[RangeConfig]] = RangeConfig
    messages_an_instant = MAX_CHANNELS
    arrivals = 1  # whose noise is in one value

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config, rig)
        self.epoch, self._reader = round(config.epoch * 1e9), Reader(config)
        self.anchors = {id_text(name): place for name, place in config.anchors.items()}
        self._given = {id_text(name): error for name, error in config.anchor_errors.items()}
        self._unit = _METRES[config.unit]
        self._plane: Any = None  # z of the anchors by x, y and 1, if that makes a mirror image
        self._check_geometry(np.array(list(self.anchors.values())))
        self._declare_states()
        cause = "nearly all its ranges are wrong; is the tag shielded, or the survey mistaken?"
        self.allow_noise(cause, config.screen, self.may_learn("noise"))

    def _declare_states(self) -> None:
        config, gain = self.config, self.config.range_scale
        self._latency, self._bias, self._slots = self.learn_latency(), ZERO, range(0)
        if "range_offset" in config.learns:
            prior = Nuisance(PRIORS.range_offset)
            self._bias = self.learn("range_offset", prior, config.range_offset, gain)
        self._scale = self.learn("range_scale", Nuisance(PRIORS.range_scale), gain, gain)
        if self.may_learn("anchor_errors"):
            error = Nuisance.stationary(PRIORS.anchor_error * config.sigma, PRIORS.anchor_time)
            count = min(len(self.anchors), _SLOTS)
            first = self.rig.layout.reserve([error] * count)
            self._slots = range(first, first + count)
        # Successive ranges share their reflections, so they say less of an anchor than it seems.
        held = PRIORS.anchor_hold
        self._holds = np.array([(slot, held, held) for slot in self._slots], float).reshape(-1, 3)

    def calibrations(self, memory: _Heard | None) -> dict[str, Calibration]:
        errors = {
            f"anchor_errors.{name}": Calibration(slot, self._given.get(name, 0.0))
            for name, slot in sorted(memory.slots.items() if memory else ())
        }
        return self._calibrations | errors

    def changes(self, situation: Situation) -> Iterable[Change]:
        yield from super().changes(situation)
        misfit = max(map(abs, situation.residual))
        moved = {POSITION + i: min(misfit, 1.0) for i in range(2)}
        for state, sigma in zip((self._bias, self._scale), _FAR_OFF):
            if state != ZERO:
                yield Change(self.index, PRIORS.recalibration_rate, (), moved | {state: sigma})
        if self._plane is not None:
            x = situation.state
            across = self._plane @ (x[0], x[1], 1.0) - self.mount().lever[2] - x[HEIGHT]
            mirror = {HEIGHT: 2 * across, CLIMB: -2 * x[CLIMB]}
            if x[HEIGHT] + 2 * across > self.rig.floor:
                yield Change(self.index, _MIRROR_RATE, None, {HEIGHT: abs(across) / 2}, mirror)

    def observe(self, ranges: Ranges, memory: _Heard | None, gap: float) -> Observation:
        memory = memory or _Heard(ranges.stamp, ChannelTable(STREAM_SIZE + 1), {})
        origin, streams, slots = memory
        rows, white = streams.rows(ranges.channels), np.empty(ranges.noise.shape)
        # What is not new in each range is in the lasting errors, if there are any.
        least = PRIORS.least_white_range if self._slots else 1.0
        time = 1e-9 * (ranges.stamp - origin)
        _observe(streams.table, rows, time, ranges.value, ranges.noise, least, white)
        head = (ranges.source, ranges.stamp, ranges.channels, ranges.value, white, ranges.lever)
        tail = (ranges.latency, ranges.ids, ranges.anchors, ranges.scale, ranges.bias)
        weighed, fresh = type(ranges)(*head, *tail), []
        weighed.holds = self._holds
        if self._slots:
            for name in ranges.ids:
                slot = slots.pop(name, None)
                if slot is None and len(slots) < len(self._slots):
                    slot = self._slots[len(slots)]
                elif slot is None and (oldest := next(iter(slots))) not in ranges.ids:
                    fresh.append(slot := slots.pop(oldest))
                if slot is not None:
                    slots[name] = slot
            weighed.slots = indices(tuple([slots.get(name, ZERO) for name in ranges.ids]))
        return Observation(weighed, memory, redrawn=fresh)

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        good: dict[str, Row] = {}
        skipped = []
        for row in self._reader.rows(topic, message):
            name = self.channel(row)
            fault = "given twice in one message" if name in good else self.fault(row)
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

    def fault(self, row: Row) -> str:
        """Why `row` cannot be used; empty if it can."""
        if row.anchor not in self.anchors:
            return f"unknown anchor {row.anchor!r}"
        if not row.is_valid:
            return "flagged as not valid"
        return self.distance_fault(row)

    def distance_fault(self, row: Row) -> str:
        return "" if 0 < row.distance < MAX_DISTANCE else "range is zero, negative or not finite"

    def measurement(self, stamp: int, rows: dict[str, Row], lever: Array) -> Ranges:
        config, ids = self.config, tuple(row.anchor for row in rows.values())
        excess = [config.range_offset + self._given.get(name, 0.0) for name in ids]
        value, variance = self.values(rows, excess)
        head = (
            self.index,
            stamp,
            tuple(rows),
            value,
            diagonal(tuple(variance)),
            lever,
            self._latency,
        )
        return Ranges(*head, ids, self.places(ids), self._scale, self._bias)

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
            self.warn("geometry", "the anchors lie on a line, so they cannot tell its sides apart")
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
                self.warn(
                    "geometry",
                    "the anchors are nearly at one height, or in one plane, so z has a mirror "
                    "image; it rests on motion.height and on staying above the floor",
                )


class TdoaSensor(RangeSensor[TdoaConfig]):
    """The same messages, holding differences."""

    config_type = TdoaConfig
    arrivals = 2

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

    def measurement(self, stamp: int, rows: dict[str, Row], lever: Array) -> Ranges:
        pairs = [(row.anchor, self._reference(row)) for row in rows.values()]
        excess = [self._given.get(a, 0.0) - self._given.get(b, 0.0) for a, b in pairs]
        ids, (value, variance) = sum(pairs, ()), self.values(rows, excess)
        places = self.places(ids)
        noise = difference_noise(np.array(variance), places[::2], places[1::2])
        head = (self.index, stamp, tuple(rows), value, noise, lever, self._latency)
        return RangeDifferences(*head, ids, places, self._scale, ZERO)

    def _reference(self, row: Row) -> str:
        return row.reference or id_text(self.config.reference)
