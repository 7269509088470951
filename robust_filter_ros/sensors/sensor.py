"""What every kind of sensor does: find a message's time, its mounting and its noise, and keep the
list of what it learns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from transforms3d.euler import euler2mat

from robust_filter_ros.errors import Unusable
from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.findings import INFO, Finding, Kind, declare
from robust_filter_ros.models.inertial import ImuSample
from robust_filter_ros.models.ladder import FOLLOWS, SETTING, WALKS, Error, Ladder, Registry, Source
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import Shape
from robust_filter_ros.models.state import ZERO, Layout, Nuisance
from robust_filter_ros.outputs import Channel
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.sensors.config import SensorConfig
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.mounting import CENTRED, Mount, StaticFrames
from robust_filter_ros.support.jit import Array

Settings = TypeVar("Settings", bound=SensorConfig)
Fields = dict[str, Any]  # of a made-up message

MAX_DISTANCE = 1e8  # m; well beyond any navigation satellite
VARIANCE_RANGE = (1e-12, 1e14)  # outside it a variance is a placeholder, not a figure
CALIBRATION_TIME = 2000.0  # s in which a steady error may wander by as much as it was unknown
_LATENCY = 0.18  # s; the sigma of a stamp's, before anything is learnt
_NOISIEST = 100.0  # times the stated sigma
# A learnt value that is far off takes a minute or two to learn. That seldom begins under way.
_FAR_OFF, _RECALIBRATING = Shape(CALIBRATION_TIME, 0, 0.01, 0, 0, 0.01, 0), 1e-3
_MAX_FRAMES = 64  # remembered for one sensor

_IN_DEGREES = declare(
    "rotation_in_degrees",
    "{sensor}.rotation is in radians",
    "if those are degrees, write [{radians}]",
    says_cure=True,
)
_UNSTAMPED = declare(
    "no_stamp", "{topic} {fault}", "set {sensor}.stamp to 'receipt'", says_cure=True
)
_BAD_COVARIANCE = declare(
    "bad_covariance",
    "a message's covariance is zero, negative, not finite or not positive definite; "
    "using the configured sigma",
    "set its sigma to the real noise, and {sensor}.use_covariance to false",
    INFO,
)
_UNMOUNTED = declare(
    "no_mounting",
    "no static transform from {base} to {frame!r}",
    "publish one, or set {sensor}.offset and {sensor}.rotation",
    INFO,
    says_cure=True,
)
_MOUNTED = declare("mounted", "found the static transform to {frame!r}", severity=INFO)


@dataclass
class Rig:
    """What the sensors of one robot share. They add to it as they are made, in their `order`."""

    configs: Mapping[str, SensorConfig]
    motion: Motion
    layout: Layout
    registry: Registry
    frames: StaticFrames
    datum: Datum
    map_frame: str
    is_flat: bool  # whether the published poses have no height
    notices: list[Finding]  # not yet given to the user
    timekeeper: SensorConfig | None = None  # the sensor of motion from which latencies count
    has_compass: bool = False
    floor: float = -math.inf  # the least z of the base

    def has(self, *types: str) -> bool:
        """Whether the robot has a sensor of any of these types."""
        return any(config.type in types for config in self.configs.values())

    @property
    def is_located(self) -> bool:
        """Whether any sensor gives position, and so can settle a quarrel of IMU and wheels."""
        return any(config.locates for config in self.configs.values())


class Reading(NamedTuple):
    """The usable part of a message, if any, and the channels that were left out."""

    event: Measurement | ImuSample | None
    skipped: Sequence[Channel] = ()


class Calibration(NamedTuple):
    """A value that is learnt: `given` + `gain` × a state."""

    state: int
    given: float = 0.0
    gain: float = 1.0


class Sensor(Source, ABC, Generic[Settings]):
    """Subclasses implement `read`, and declare their states and ladders in `__init__`."""

    config_type: ClassVar[type[SensorConfig]]
    epoch = 0  # ns within which messages form one update
    messages_an_instant = 16  # more with one stamp mean that the driver's clock has stopped
    is_choosy = False  # whether to ask `concerns` of each message
    raw_states: Sequence[int] = ()  # which its raw position is solved for too, such as clocks
    misalignment = ZERO  # the state that holds the steady error of its heading
    # For warming up: other types that call the same kernels, or else parameters that it needs.
    stand_ins: ClassVar[Sequence[str]] = ()
    rehearsed_with: ClassVar[Mapping[str, Any]] = {}

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config.name, rig.registry)
        self.config, self.rig, self.locates = config, rig, config.locates
        rig.has_compass |= config.gives_heading
        self.warnings: dict[str, Finding] = {}  # by code; they stay in the diagnostics
        self.whites: list[int] = []  # the notes that hold its learnt noises
        self._calibrations: dict[str, Calibration] = {}
        self._offset = round(config.time_offset * 1e9)
        self._mounts: dict[str, Mount] = {}
        self._last_stamp, self._repeats = -1, 0
        if max(map(abs, config.rotation or (0,))) > 1.01 * math.tau:
            radians = ", ".join(f"{math.radians(angle):.4f}" for angle in config.rotation or ())
            self.warn(_IN_DEGREES, radians=radians)

    @abstractmethod
    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        """Raises Unusable if the whole message is of no use."""

    def concerns(self, message: Any) -> bool:
        """Whether a message has anything for it. If not, the message is passed over in silence."""
        return True

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        """The messages of one instant of a robot that stands, off by `jump` if that is not 0."""
        return []

    def calibrations(self, memory: Any) -> dict[str, Calibration]:
        """What the sensor learns, by name. `memory` is what `observe` last returned."""
        return self._calibrations

    def may_learn(self, name: str) -> bool:
        return name.partition(".")[0] not in (self.config.fixed or ())

    def learn(self, name: str, prior: Nuisance, given: float = 0.0, gain: float = 1.0) -> int:
        """The state for a calibration value; ZERO if the user has fixed it."""
        if not self.may_learn(name):
            return ZERO
        state = self.rig.layout.reserve([prior._replace(is_calibration=True)])
        self._calibrations[name] = Calibration(state, given, gain)
        return state

    def learn_noise(self, least: float = 1.0) -> int:
        """The note for a white noise, whose sigma is at `least` this share of the stated."""
        most = _NOISIEST if self.may_learn("noise") else 1.0
        self.whites.append(self.rig.layout.reserve_white(min(least, 1.0) ** 2, most**2))
        return self.whites[-1]

    def allow_recalibration(self, sigmas: Mapping[int, float], shaken: float = 0.0) -> None:
        """Some learnt values may turn out to be off by as much as these `sigmas`, and to have put
        the position off by `shaken` metres in a second."""
        errors = [Error(state, sigma, WALKS) for state, sigma in sigmas.items() if state != ZERO]
        if errors and self.config.screen:
            errors += [Error(axis, shaken, FOLLOWS) for axis in range(2 if shaken else 0)]
            self.add_ladder(Ladder(errors, _FAR_OFF, 1.0, 2, _RECALIBRATING, SETTING, 0.1))

    def learn_latency(self) -> int:
        """The state for the latency of its stamps. Only a sensor of motion can reveal one."""
        timekeeper = self.rig.timekeeper
        if timekeeper is None or timekeeper.order >= self.config.order:
            return ZERO
        walk = _LATENCY / math.sqrt(10 * CALIBRATION_TIME)  # so that a false one can be unlearnt
        return self.learn("latency", Nuisance(_LATENCY, walk, is_latency=self.locates))

    def header_stamp(self, message: Any) -> int | None:
        header = getattr(message, "header", None)
        return int(header.stamp.sec) * 1_000_000_000 + int(header.stamp.nanosec) if header else None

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
            raise Unusable(_UNSTAMPED(self.name, topic=topic, fault=fault))
        return self._last_stamp + self._offset

    def warn(self, kind: Kind, **figures: Any) -> None:
        """Says it once in the log, and from then on in the diagnostics."""
        if kind.code not in self.warnings:
            self.warnings[kind.code] = finding = kind(self.name, **figures)
            self.rig.notices.append(finding.signed())

    def mount(self, frame: str = "") -> Mount:
        """The sensor on the base: from its parameters, else from /tf_static, else centred."""
        if frame not in self._mounts:
            if len(self._mounts) >= _MAX_FRAMES:
                self._mounts.clear()
            self._mounts[frame] = self._look_up(self.config.frame or frame)
        return self._mounts[frame]

    def is_mounted(self, frame: str) -> bool:
        """Whether its parameters or /tf_static say how it is turned."""
        frame = self.config.frame or frame
        return not frame or bool(self.config.rotation or self.rig.frames.find(frame))

    def remount(self) -> bool:
        """Looks up the mountings again. Returns whether one that was in use has turned."""
        old, self._mounts = self._mounts, {}
        return any(not np.allclose(self.mount(f).rotation, old[f].rotation, atol=0.05) for f in old)

    def checked_noise(self, covariance: Array, fallback: Array) -> Array:
        """A message's `covariance` if it is one, else `fallback`, axis by axis. Planar localisers
        leave the other axes at zero, which is no fault; for any other flaw there is a warning."""
        variances = covariance.diagonal().tolist()
        low, high = VARIANCE_RANGE
        if low < min(variances) and max(variances) < high and is_positive_definite(covariance):
            return covariance
        is_stated = np.array([low < variance < high for variance in variances])
        mixed = np.where(np.outer(is_stated, is_stated), covariance, 0.0)
        mixed += np.where(np.outer(~is_stated, ~is_stated), fallback, 0.0)
        is_usable = is_stated.any() and is_positive_definite(mixed)
        if not is_usable or covariance.diagonal()[~is_stated].any():
            self.warn_of_covariance()
        return mixed if is_usable else fallback

    def checked_variance(self, variance: float | None, sigma: float) -> float:
        """The same for one channel; None, for a message that states none, is no fault."""
        if variance is not None:
            if VARIANCE_RANGE[0] < variance < VARIANCE_RANGE[1]:
                return variance
            self.warn_of_covariance()
        return sigma**2

    def warn_of_covariance(self) -> None:
        self.warn(_BAD_COVARIANCE)

    def _look_up(self, frame: str) -> Mount:
        config, base = self.config, self.rig.frames.base
        found = self.rig.frames.find(frame) if frame else CENTRED
        if found is None and config.offset is None and config.rotation is None:
            self.warn(_UNMOUNTED, base=base, frame=frame)
        elif self.warnings.pop(_UNMOUNTED.code, None):
            self.rig.notices.append(_MOUNTED(self.name, frame=frame).signed())
        rotation, lever = found or CENTRED
        if config.rotation is not None:
            rotation = euler2mat(*config.rotation)
        if np.array_equal(rotation, CENTRED.rotation):
            rotation = CENTRED.rotation  # which spares a fast sensor the product
        return Mount(rotation, np.array(lever if config.offset is None else config.offset, float))


def along_x(x: float, z: float = 0.0) -> Fields:
    """A made-up point or vector."""
    return {"x": x, "y": 0.0, "z": z}


def block(covariance: Any, entries: Sequence[int]) -> Array:
    """Some rows and columns of a message's flat, square covariance."""
    flat = np.asarray(covariance, np.float64)
    square = flat.reshape(round(len(flat) ** 0.5), -1)
    return square.take(entries, 0).take(entries, 1)
