"""A UWB tag: what it learns of itself and of its anchors, and what can go wrong with it."""

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from robust_filter_ros.estimation.relocation import allow_stretch, landing
from robust_filter_ros.filters.memory import ChannelTable, indices
from robust_filter_ros.findings import INFO, declare
from robust_filter_ros.models.faults import STAY, Doubt, Leap, Observation, Onset, Transition
from robust_filter_ros.models.measurement import MAX_CHANNELS
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import CLIMB, HEIGHT, POSITION, ZERO, Nuisance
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
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Calibration, Fields, Reading, Rig, Sensor
from robust_filter_ros.sensors.table import METRES, id_text
from robust_filter_ros.support.jit import Array, kernel

Settings = TypeVar("Settings", bound=RangeConfig)

_SLOTS = 12  # anchors whose lasting errors are held at once
_ON_A_LINE, _IN_A_PLANE = 0.02, 0.07  # the anchors' least extent over their largest
_BELOW_THE_FLOOR = 0.3  # m
_FAR_OFF = 0.7, 0.05  # the tag's offset in metres, and its scale
_SHAKEN = 0.5  # m by which the position may then have been wrong
_TOLERANCE = 5.0  # sigmas of error from which an anchor is reported as wrong
_REHEARSED = {"a": [3.0, 0.0, 4.0], "b": [0.0, 5.0, 0.0], "c": [-4.0, -3.0, 0.0]}  # anchors
_MIRROR_RATE = 0.01  # 1/s

_SHIELDED = declare(
    "ranges_wrong",
    "nearly all its ranges are wrong; is the tag shielded, or the survey mistaken?",
    "if it lasts, check the tag's antenna, the survey and {sensor}.unit",
)
_BLOCKED = declare(
    "anchor_wrong",
    "an anchor reads steadily wrong; is it behind a wall, or has it been moved?",
    "check the line of sight and the surveyed position of the anchor that is rejected",
)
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
        self.allow_noise(_SHIELDED(), config.screen, self.may_learn("noise"))
        chain, moved = self.chain(), {POSITION: _SHAKEN, POSITION + 1: _SHAKEN}
        self._mirror = chain.allow(
            Transition([chain.sound], STAY, 0.0, Onset.PROPOSED, (), {HEIGHT: _SHAKEN})
        )
        self.allow_recalibration(
            moved | {self._bias: _FAR_OFF[0]}, moved | {self._scale: _FAR_OFF[1]}
        )
        if config.screen:
            allow_stretch(chain)
        self._blockages = {slot: self._allow_blocking() for slot in self._slots if config.screen}
        self.fault_states = list(self._blockages.values())
        self.landing = landing(chain, rig.motion, self.fault_states)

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
        self._holds = np.array([(slot, held, held, 0) for slot in self._slots], float).reshape(
            -1, 4
        )

    def calibrations(self, memory: _Heard | None) -> dict[str, Calibration]:
        errors = {
            f"anchor_errors.{name}": Calibration(slot, self._given.get(name, 0.0))
            for name, slot in sorted(memory.slots.items() if memory else ())
        }
        return self._calibrations | errors

    def _allow_blocking(self) -> int:
        """An anchor behind a wall, or one that was moved, reads steadily wrong. Returns the state
        of that error."""
        chain, slot = self.chain(), self.rig.layout.reserve([Nuisance(0.0)])
        blocked = chain.mode(_BLOCKED(), walks={slot: PRIORS.blocked_walk})
        for origin, rate in ((chain.sound, PRIORS.blocked_rate), (blocked, PRIORS.jump_again_rate)):
            chain.allow(
                Transition([origin], blocked, rate, Onset.SUDDEN, (), {slot: PRIORS.blocked})
            )
        rate = 1 / PRIORS.blocked_duration
        chain.allow(Transition([blocked], chain.sound, rate, Onset.SUDDEN, (slot,)))
        return slot

    def leaps(
        self, x: Array, held: np.ndarray, exposure: float, doubts: Callable[[], Doubt]
    ) -> Iterable[Leap]:
        """The mirror image of the height."""
        if self._plane is not None:
            across = self._plane @ (x[0], x[1], 1.0) - self.mount().lever[2] - x[HEIGHT]
            if x[HEIGHT] + 2 * across > self.rig.floor:
                mirror = {HEIGHT: 2 * across, CLIMB: -2 * x[CLIMB]}
                yield Leap(self._mirror, _MIRROR_RATE * exposure, mirror)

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
            states = tuple([slots.get(name, ZERO) for name in ranges.ids])
            weighed.slots, weighed.tolerance = indices(states), _TOLERANCE
            if self._blockages:
                weighed.blockages = indices(tuple([self._blockages.get(s, ZERO) for s in states]))
                weighed.offsets = weighed.blockages if self.arrivals == 1 else weighed.offsets
                fresh += [self._blockages[slot] for slot in fresh]
        return Observation(weighed, memory, redrawn=fresh)

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"header": {"frame_id": name}, "range": 5.0 + jump} for name in _REHEARSED]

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
            return _UNKNOWN_ANCHOR(self.name, anchor=row.anchor)
        if not row.is_valid:
            return _FLAGGED(self.name)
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
