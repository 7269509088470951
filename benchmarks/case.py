"""A recording as messages in memory, with a config and the instants that are scored."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.desk.evaluation.metrics import aligned, consistency, errors_at_samples
from robust_filter_ros.desk.evaluation.replay import Message, replay
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings import messages as build
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.support.jit import Array

SETTLING = 10.0  # s at the start that are not scored
EPOCH = 1.6e9  # s; added to clocks that start near zero
Sensor = tuple[dict[str, Any], list[Any]]  # its parameters and its messages


class Score(NamedTuple):
    """In metres. What was not asked for, or needs a truth that is missing, is None."""

    rmse: float
    median: float
    inside: float | None  # the share of the truth inside the 95% ellipse
    raw: float | None  # the RMSE of the sensor alone


@dataclass(frozen=True)
class Case:
    """Without a truth, it is scored against its own fixes."""

    config: Config
    messages: list[Message]
    truth: Track | None  # at the instants that are scored
    transforms: list[Any] = field(default_factory=list)
    align: bool = False  # the truth is in a frame of its own, and is compared in 3D
    # Of a simulated drive: the kind of robot, its fault, and the sensor that has it, or "".
    kind: str = ""
    fault: str = ""
    culprit: str | None = None
    raw: float = math.inf  # the RMSE of its fixes, if that is known

    @property
    def plain(self) -> dict[str, Any]:
        """The overrides for a Kalman filter that believes every sensor."""
        return {"filter": "kf", "screen": False}

    def between(self, start: float, end: float) -> "Case":
        """A stretch, in seconds from the first message. The filter starts afresh in it."""
        first = self.messages[0][2] / 1e9
        start, end, truth = first + start, first + end, self.truth
        if truth is not None:
            truth = truth[(truth.times > start + SETTLING) & (truth.times < end)]
        kept = [entry for entry in self.messages if start <= entry[2] / 1e9 <= end]
        return replace(self, messages=kept, truth=truth)

    def run(self, overrides: Mapping[str, Any], smooth: bool = False, raw: bool = False) -> Trace:
        """A replay with some parameters changed. With `raw`, it also solves distances for the raw
        positions."""
        config = self.config.updated(overrides)
        localizer, trace = Localizer(config, record=smooth), Trace(config, raw)
        localizer.add_static_transforms(self.transforms)
        replay(localizer, self.messages, [trace.add], lambda *_: None, smooth)
        return trace

    def score(self, overrides: Mapping[str, Any], smooth: bool = False, raw: bool = False) -> Score:
        """Of one replay."""
        trace = self.run(overrides, smooth, raw)
        track, covariances, _, _ = trace.poses()
        sensed = next((fixes.track for fixes in trace.fixes().values()), None)
        truth = sensed if self.truth is None else self.truth
        if self.align:
            truth = aligned(truth, track)
        elif self.truth is not None and track.latest(truth.times[:1])[0] < 0:
            raise ValueError("no position yet at the first scored instant")
        rows, errors = self._errors(track, truth, smooth)
        distances = np.linalg.norm(errors, axis=1)
        figures = _rms(errors), float(np.median(distances))
        if self.truth is None:
            return Score(*figures, None, None)
        inside = consistency(errors, covariances[rows])["within_95"]
        alone = _rms(self._errors(sensed, truth)[1]) if raw and sensed else None
        return Score(*figures, inside, alone)

    def _errors(self, track: Track, truth: Track, smooth: bool = False) -> tuple[Array, Array]:
        """The rows of the track that are scored, and their error vectors."""
        if self.align:
            times, errors = errors_at_samples(track, truth)
            return track.latest(times), errors
        truth = truth[track.latest(truth.times) >= 0]
        rows = track.latest(truth.times)
        # The smoother gives poses at 10 Hz only, and may look ahead.
        places = sampled(truth.times, track.times, track.positions) if smooth else track[rows]
        return rows, (places.positions - truth.positions)[:, :2]


def assemble(
    sensors: Mapping[str, Sensor], truth: Track, first: str = "", **parameters: Any
) -> Case:
    """Among equal stamps, the sensor named `first` comes first."""
    groups = {name: {**group, "topic": f"/{name}"} for name, (group, _) in sensors.items()}
    messages = [(f"/{n}", m, build.stamp_of(m)) for n, (_, sent) in sensors.items() for m in sent]
    messages.sort(key=lambda entry: (entry[2], entry[0] != f"/{first}"))
    return Case(make_config({**parameters, "sensors": list(groups), **groups}), messages, truth)


def wheels(times: Array, speeds: Array, rates: Array, **parameters: Any) -> Sensor:
    sent = [build.twist(ns(t), "base_link", v, w) for t, v, w in zip(times, speeds, rates)]
    return {"type": "twist", **parameters}, sent


def imu(times: Array, accelerations: Array, rates: Array, **parameters: Any) -> Sensor:
    sent = [build.imu(ns(t), "base_link", a, w) for t, a, w in zip(times, accelerations, rates)]
    return {"type": "imu", **parameters}, sent


def receiver(times: Array, places: Array, variances: Iterable[Any] | None = None) -> Sensor:
    """From latitudes, longitudes and altitudes. A fix that states no variance is good to 3 m."""
    variances = [None] * len(times) if variances is None else variances
    sent = [build.fix(ns(t), "base_link", p, v) for t, p, v in zip(times, places, variances)]
    return {"type": "navsatfix", "sigma": 3.0}, sent


def sampled(times: Array, known: Array, places: Array) -> Track:
    """A path in the plane, interpolated to `times`."""
    x, y = (np.interp(times, known, axis) for axis in places.T[:2])
    return Track(times, np.column_stack([x, y, np.full(len(times), np.nan)]))


def tagged_rows(*paths: Path) -> dict[str, Array]:
    """libRSF's text files, in which each line begins with the kind of its record."""
    rows: dict[str, list[list[str]]] = {}
    for path in paths:
        for kind, *values in map(str.split, path.read_text().splitlines()):
            rows.setdefault(kind, []).append(values)
    return {kind: np.array(values, float) for kind, values in rows.items()}


def csv(path: Path, skip: int = 0) -> Array:
    return np.loadtxt(path, delimiter=",", skiprows=skip)


def ns(seconds: float) -> int:
    return 1000 * round(seconds * 1e6)


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))
