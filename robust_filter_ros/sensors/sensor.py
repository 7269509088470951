"""What every kind of sensor does with a message: find its time, its mounting and its noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.estimator import Event
from robust_filter_ros.filters.checks import is_positive_definite
from robust_filter_ros.models.rotation import from_euler, matrix
from robust_filter_ros.models.state import Layout
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import Channel
from robust_filter_ros.parameters.sensors import SensorConfig
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.mounting import CENTRED, Mount, StaticFrames

Settings = TypeVar("Settings", bound=SensorConfig)

MAX_DISTANCE = 1e8  # m; well beyond any navigation satellite
VARIANCE_RANGE = (1e-12, 1e14)  # outside it a variance is a placeholder, not a figure
_MAX_FRAMES = 64  # remembered for one sensor
_MAX_WARNINGS = 16


@dataclass
class Rig:
    """What the sensors of one robot share."""

    layout: Layout
    frames: StaticFrames
    datum: Datum
    map_frame: str
    notices: list[str] = field(default_factory=list)  # not yet given to the user


class Reading(NamedTuple):
    """The usable part of a message, if any, and the channels that were left out."""

    event: Event | None
    skipped: Sequence[Channel] = ()


class Sensor(ABC, Generic[Settings]):
    """Subclasses implement `read`, and reserve any states of their own in `__init__`."""

    epoch = 0  # ns within which messages form one update
    messages_an_instant = 16  # more with one stamp mean that the driver's clock has stopped

    def __init__(self, config: Settings, rig: Rig) -> None:
        self.config, self.rig, self.name = config, rig, config.name
        self.warnings: dict[str, str] = {}  # by kind; they stay in the diagnostics
        self._offset = round(config.time_offset * 1e9)
        self._mounts: dict[str, Mount] = {}
        self._last_stamp, self._repeats = -1, 0

    @abstractmethod
    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        """Raises Unusable if the whole message is of no use."""

    def stamp_of(self, topic: str, message: Any, receipt: int) -> int:
        """The time of `message`, with the sensor's offset."""
        if self.config.stamp == "receipt":
            return receipt + self._offset
        header = getattr(message, "header", None)
        stamp = header.stamp.sec * 1_000_000_000 + header.stamp.nanosec if header else 0
        self._repeats = self._repeats + 1 if stamp == self._last_stamp else 0
        self._last_stamp, fault = stamp, ""
        if header is None:
            fault = "has no header"
        elif self._repeats and not stamp:  # one zero may be a simulation's start
            fault = "is always stamped zero"
        elif self._repeats > self.messages_an_instant:
            fault = "has a stamp that does not advance"
        if fault:
            raise Unusable(f"{topic} {fault}; set {self.name}.stamp to 'receipt'")
        return stamp + self._offset

    def warn(self, kind: str, text: str) -> None:
        """Says `text` once."""
        if kind not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings[kind] = text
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
            rotation = matrix(from_euler(*config.rotation))
        if np.array_equal(rotation, CENTRED.rotation):
            rotation = CENTRED.rotation  # which spares a fast sensor the product
        return Mount(rotation, np.array(lever if config.offset is None else config.offset, float))


def block(covariance: Any, entries: Sequence[int]) -> Array:
    """Some rows and columns of a message's flat, square covariance."""
    flat = np.asarray(covariance, np.float64)
    square = flat.reshape(round(len(flat) ** 0.5), -1)
    return square.take(entries, 0).take(entries, 1)
