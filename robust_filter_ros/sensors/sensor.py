"""What every kind of sensor does: find a message's time, its mounting and its noise, and keep the
list of what it learns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from transforms3d.euler import euler2mat

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.estimator import Event
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.models.faults import Registry, Source
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import ZERO, Layout, Nuisance
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import Channel, Estimate
from robust_filter_ros.schema.motion import Motion, Recovery
from robust_filter_ros.sensors.config import SensorConfig
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.mounting import CENTRED, Mount, StaticFrames

Settings = TypeVar("Settings", bound=SensorConfig)

MAX_DISTANCE = 1e8  # m; well beyond any navigation satellite
VARIANCE_RANGE = (1e-12, 1e14)  # outside it a variance is a placeholder, not a figure
_MAX_FRAMES = 64  # remembered for one sensor
_MAX_WARNINGS = 16


@dataclass
class Rig:
    """What the sensors of one robot share. They add to it as they are made, in their `order`."""

    configs: Mapping[str, SensorConfig]
    motion: Motion
    recovery: Recovery
    layout: Layout
    registry: Registry
    frames: StaticFrames
    datum: Datum
    map_frame: str
    is_flat: bool  # whether the published poses have no height
    timekeeper: SensorConfig | None = None  # the sensor of motion from which latencies count
    latencies: list[int] = field(default_factory=list)  # the locating sensors' states
    has_compass: bool = False
    floor: float = -math.inf  # the least z of the base
    notices: list[str] = field(default_factory=list)  # not yet given to the user


class Reading(NamedTuple):
    """The usable part of a message, if any, and the channels that were left out."""

    event: Event | None
    skipped: Sequence[Channel] = ()


class Calibration(NamedTuple):
    """A value that is learnt: `given` + `gain` × a state."""

    state: int
    given: float = 0.0
    gain: float = 1.0


class Sensor(Source, ABC, Generic[Settings]):
    """Subclasses implement `read`, and declare their states and modes in `__init__`."""

    config_type: ClassVar[type[SensorConfig]]
    epoch = 0  # ns within which messages form one update
    messages_an_instant = 16  # more with one stamp mean that the driver's clock has stopped

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config.name, rig.registry)
        self.config, self.rig, self.locates = config, rig, config.locates
        self.warnings: dict[str, str] = {}  # by kind; they stay in the diagnostics
        self.grave: set[str] = set()  # the kinds that make its status WARN
        self._calibrations: dict[str, Calibration] = {}
        self._offset = round(config.time_offset * 1e9)
        self._mounts: dict[str, Mount] = {}
        self._last_stamp, self._repeats = -1, 0
        if max(map(abs, config.rotation or (0,))) > 1.01 * math.tau:
            radians = ", ".join(f"{math.radians(angle):.4f}" for angle in config.rotation or ())
            remedy = f"if those are degrees, write [{radians}]"
            self.warn("degrees", f"{self.name}.rotation is in radians; {remedy}", grave=True)

    @abstractmethod
    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        """Raises Unusable if the whole message is of no use."""

    def audit(self, now: Snapshot, estimate: Estimate) -> None:
        """Twice a second: a chance to warn of what would explain the sensor's misfit."""

    def calibrations(self, memory: Any) -> dict[str, Calibration]:
        """What the sensor learns, by name. `memory` is what `observe` last returned."""
        return self._calibrations

    def excess_noise(self, memory: Any) -> float:
        """How far its noise from message to message exceeds the stated, apart from its modes."""
        return 1.0

    def may_learn(self, name: str) -> bool:
        return name not in (self.config.fixed or ())

    def learn(self, name: str, prior: Nuisance, given: float = 0.0, gain: float = 1.0) -> int:
        """The state for a calibration value; ZERO if the user has fixed it."""
        if not self.may_learn(name):
            return ZERO
        state = self.rig.layout.reserve([prior])
        self._calibrations[name] = Calibration(state, given, gain)
        return state

    def learn_latency(self) -> int:
        """The state for the latency of its stamps. Only a sensor of motion can reveal one."""
        timekeeper = self.rig.timekeeper
        if timekeeper is None or timekeeper.order >= self.config.order:
            return ZERO
        state = self.learn("latency", Nuisance(PRIORS.latency))
        if self.locates:
            self.rig.latencies.append(state)
        return state

    def header_stamp(self, message: Any) -> int | None:
        header = getattr(message, "header", None)
        return header.stamp.sec * 1_000_000_000 + header.stamp.nanosec if header else None

    def stamp_of(self, topic: str, message: Any, receipt: int) -> int:
        """The time of `message`, with the sensor's offset."""
        if self.config.stamp == "receipt":
            return receipt + self._offset
        stamp = self.header_stamp(message)
        if stamp is not None and stamp != self._last_stamp:
            self._last_stamp, self._repeats = stamp, 0
            return stamp + self._offset
        self._repeats, fault = self._repeats + 1, ""
        if stamp is None:
            fault = "has no header"
        elif not stamp:  # one zero may be a simulation's start
            fault = "is always stamped zero"
        elif self._repeats > self.messages_an_instant:
            fault = "has a stamp that does not advance"
        if fault:
            raise Unusable(f"{topic} {fault}; set {self.name}.stamp to 'receipt'")
        return self._last_stamp + self._offset

    def warn(self, kind: str, text: str, grave: bool = False) -> None:
        """Says `text` once."""
        if kind not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings[kind] = text
            if grave:
                self.grave.add(kind)
            self.rig.notices.append(f"{self.name}: {text}")

    def mount(self, frame: str = "") -> Mount:
        """The sensor on the base: from its parameters, else from /tf_static, else centred."""
        if frame not in self._mounts:
            if len(self._mounts) >= _MAX_FRAMES:
                self._mounts.clear()
            self._mounts[frame] = self._look_up(self.config.frame or frame)
        return self._mounts[frame]

    def remount(self) -> bool:
        """Looks up the mountings again. Returns whether one that was in use has turned."""
        old, self._mounts = self._mounts, {}
        return any(not np.allclose(self.mount(f).rotation, old[f].rotation, atol=0.05) for f in old)

    def checked_noise(self, covariance: Array, fallback: Array) -> Array:
        """A message's `covariance` if it is one, else `fallback`, with a warning."""
        variances = covariance.diagonal().tolist()
        low, high = VARIANCE_RANGE
        if low < min(variances) and max(variances) < high and is_positive_definite(covariance):
            return covariance
        self.warn_of_covariance()
        return fallback

    def checked_variance(self, variance: float | None, sigma: float) -> float:
        """The same for one channel; None, for a message that states none, is no fault."""
        if variance is not None:
            if VARIANCE_RANGE[0] < variance < VARIANCE_RANGE[1]:
                return variance
            self.warn_of_covariance()
        return sigma**2

    def warn_of_covariance(self) -> None:
        if "covariance" not in self.warnings:
            fault = "is zero, negative, not finite or not positive definite"
            self.warn("covariance", f"a message's covariance {fault}; using the configured sigma")

    def _look_up(self, frame: str) -> Mount:
        config, base = self.config, self.rig.frames.base
        found = self.rig.frames.find(frame) if frame else CENTRED
        if found is None and config.offset is None and config.rotation is None:
            remedy = f"publish one, or set {self.name}.offset and {self.name}.rotation"
            self.warn("mounting", f"no static transform from {base} to {frame!r}; {remedy}")
        elif self.warnings.pop("mounting", None):
            self.rig.notices.append(f"{self.name}: found the static transform to {frame!r}")
        rotation, lever = found or CENTRED
        if config.rotation is not None:
            rotation = euler2mat(*config.rotation)
        if np.array_equal(rotation, CENTRED.rotation):
            rotation = CENTRED.rotation  # which spares a fast sensor the product
        return Mount(rotation, np.array(lever if config.offset is None else config.offset, float))


def block(covariance: Any, entries: Sequence[int]) -> Array:
    """Some rows and columns of a message's flat, square covariance."""
    flat = np.asarray(covariance, np.float64)
    square = flat.reshape(round(len(flat) ** 0.5), -1)
    return square.take(entries, 0).take(entries, 1)
