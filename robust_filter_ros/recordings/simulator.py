"""A seeded drive of a wheeled robot, with its truth and its sensors' messages.

The robot stands for two seconds, then winds round a loop at about 2 m/s. Its GNSS has spikes and
one burst of false fixes. Later it crosses a hall, which has no GNSS but UWB anchors, and there
some ranges are too long, as behind an obstacle.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import interp1d
from scipy.spatial.transform import Rotation

from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import Level
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.recordings import messages
from robust_filter_ros.recordings.bag import LABELS_TOPIC, TRUTH_TOPIC
from robust_filter_ros.recordings.writer import config_beside, write_bag

START = 1_700_000_000 * 10**9  # the stamp of the drive's beginning
DATUM = (48.0, 11.0, 500.0)
TOPICS = {"gnss": "/gnss/fix", "imu": "/imu/data", "wheels": "/wheels", "uwb": "/uwb/range"}

_BASE = "base_link"
_GRAVITY = 9.807
_BURST = (0.3, 0.37)  # as shares of the duration
_GNSS_SIGMA, _RANGE_SIGMA, _SPEED_SIGMA, _YAW_RATE_SIGMA = 1.0, 0.1, 0.05, 0.02
_ACCEL_NOISE, _GYRO_NOISE = 0.02, 0.001  # densities


class Event(NamedTuple):
    """One message, in the order of the arguments of `Localizer.feed`."""

    topic: str
    message: Any
    stamp: int


@dataclass(frozen=True)
class Drive:
    """What `simulate` returns."""

    events: list[Event]  # in order of time
    parameters: dict[str, Any]  # for `make_config`; only what the robot's owner would know
    outliers: dict[int, str]  # the stamp of each falsified message, and `gnss` or `uwb/<anchor>`
    motion: interp1d  # seconds from START to x, y, yaw, speed, yaw rate and acceleration

    def truth(self, stamps: Any) -> Array:
        """The true x, y, z, qx, qy, qz, qw at one stamp or at many."""
        x, y, yaw, *_ = self.motion((np.asarray(stamps) - START) / 1e9)
        zero = np.zeros_like(x)
        turns = Rotation.from_rotvec(np.stack([zero, zero, yaw], axis=-1)).as_quat()
        return np.concatenate([np.stack([x, y, zero], axis=-1), turns], axis=-1)

    def write(self, path: Path) -> None:
        """Writes a bag with the truth and the labels, and its config beside it."""
        with write_bag(path) as bag:
            for topic, message, stamp in self.events:
                bag.write(topic, message)
                if topic == TOPICS["wheels"]:
                    truth = messages.odometry(stamp, "map", _BASE, self.truth(stamp))
                    bag.write(TRUTH_TOPIC, truth)
                if stamp in self.outliers:
                    label = (self.outliers[stamp], Level.WARN, "injected", dict[str, Any]())
                    bag.write(LABELS_TOPIC, messages.diagnostics(stamp, [label]))
        with config_beside(path).open("x", encoding="utf-8") as file:
            file.write(dump_parameters(self.parameters))


def simulate(
    seed: int = 0,
    duration: float = 90.0,
    imu_rate: float = 50.0,
    range_rate: float = 30.0,
    hall: tuple[float, float] = (0.62, 0.8),
) -> Drive:
    """A drive of `duration` seconds. `hall` says between which shares of that it is indoors."""
    rng = np.random.default_rng(seed)
    motion = _course(rng, duration)
    indoors = (hall[0] * duration, hall[1] * duration)
    anchors = _anchors(motion(np.linspace(*indoors, 50))[:2])
    outliers: dict[int, str] = {}

    def times(rate: float, phase: float, span: tuple[float, float] = (0, duration)) -> Array:
        """Each sensor has its own phase, so that no two messages share a stamp."""
        every = np.arange(phase, duration, 1 / rate)
        return every[(every >= span[0]) & (every < span[1])]

    in_reach = (indoors[0] - 2, indoors[1] + 2)
    events = [
        *_imu(rng, motion, times(imu_rate, 0), imu_rate),
        *_wheels(rng, motion, times(10, 0.0102)),
        *_gnss(rng, motion, times(5, 0.0504), duration, indoors, outliers),
        *_uwb(rng, motion, times(range_rate, 0.0056, in_reach), anchors, outliers),
    ]
    sensors: dict[str, dict[str, Any]] = {
        "gnss": {"type": "navsatfix", "sigma": _GNSS_SIGMA},
        "imu": {"type": "imu"},
        "wheels": {"type": "twist", "speed_sigma": _SPEED_SIGMA, "yaw_rate_sigma": _YAW_RATE_SIGMA},
        "uwb": {"type": "range", "sigma": _RANGE_SIGMA, "anchors": anchors},
    }
    parameters = {"platform": "ground_robot", "datum": list(DATUM), "sensors": list(sensors)}
    groups = {name: {"topic": TOPICS[name], **group} for name, group in sensors.items()}
    return Drive(sorted(events, key=lambda e: e.stamp), {**parameters, **groups}, outliers, motion)


def _course(rng: np.random.Generator, duration: float) -> interp1d:
    t = np.arange(0, duration + 0.02, 0.01)
    ramp = np.clip((t - 2) / 3, 0, 1)
    speed = ramp**2 * (3 - 2 * ramp) * (2 + 0.4 * np.sin(t / 2.5))
    distance = cumulative_trapezoid(speed, t, initial=0)
    heading, wiggle = rng.uniform(-np.pi, np.pi, 2)
    yaw = heading + distance / 30 + 0.6 * np.sin(distance / 6 + wiggle)
    x, y = cumulative_trapezoid(speed * [np.cos(yaw), np.sin(yaw)], t, initial=0)
    rows = [x, y, yaw, speed, np.gradient(yaw, t), np.gradient(speed, t)]
    return interp1d(t, rows, fill_value="extrapolate")


def _anchors(path: Array) -> dict[str, list[float]]:
    """Six, high and low, round the part of the course that is indoors."""
    (west, south), (east, north) = path.min(axis=1) - 4, path.max(axis=1) + 4
    places = [(x, y) for x in (west, (west + east) / 2, east) for y in (south, north)]
    heights = (0.5, 4.0, 4.0, 0.5, 0.5, 4.0)
    return {
        f"A{i}": [round(float(value), 2) for value in (*place, height)]
        for i, (place, height) in enumerate(zip(places, heights))
    }


def _stamp(t: float) -> int:
    return START + round(t * 1e6) * 1000


def _imu(rng: np.random.Generator, motion: interp1d, t: Array, rate: float) -> Iterator[Event]:
    *_, speed, yaw_rate, acceleration = motion(t)
    force = np.column_stack([acceleration, speed * yaw_rate, np.full_like(t, _GRAVITY)])
    force += rng.normal(0, 0.05, 3) + rng.normal(0, _ACCEL_NOISE * rate**0.5, force.shape)
    turn = np.outer(yaw_rate, [0, 0, 1])
    turn += rng.normal(0, 0.003, 3) + rng.normal(0, _GYRO_NOISE * rate**0.5, turn.shape)
    for stamp, f, w in zip(map(_stamp, t), force, turn):
        yield Event(TOPICS["imu"], messages.imu(stamp, _BASE, f, w), stamp)


def _wheels(rng: np.random.Generator, motion: interp1d, t: Array) -> Iterator[Event]:
    readings = rng.normal(motion(t)[3:5].T, [_SPEED_SIGMA, _YAW_RATE_SIGMA])
    for stamp, (speed, yaw_rate) in zip(map(_stamp, t), readings):
        yield Event(TOPICS["wheels"], messages.twist(stamp, _BASE, speed, yaw_rate), stamp)


def _gnss(
    rng: np.random.Generator,
    motion: interp1d,
    t: Array,
    duration: float,
    indoors: tuple[float, float],
    outliers: dict[int, str],
) -> Iterator[Event]:
    def jump(low: float, high: float) -> Array:
        bearing = rng.uniform(0, 2 * np.pi)
        return rng.uniform(low, high) * np.array([np.cos(bearing), np.sin(bearing), 0])

    frame, burst = LocalFrame(DATUM), jump(15, 25)
    sigmas = _GNSS_SIGMA * np.array([1, 1, 2])
    for time, x, y in zip(t, *motion(t)[:2]):
        stamp = _stamp(time)
        if indoors[0] <= time < indoors[1]:
            yield Event(TOPICS["gnss"], messages.fix(stamp, _BASE, (0, 0, 0), status=-1), stamp)
            continue
        position = rng.normal([x, y, 0], sigmas)
        in_burst = _BURST[0] <= time / duration < _BURST[1]
        if in_burst or rng.random() < 0.06:
            position += burst if in_burst else jump(10, 40)
            outliers[stamp] = "gnss"
        fix = messages.fix(stamp, _BASE, frame.to_geodetic(*position), sigmas**2)
        yield Event(TOPICS["gnss"], fix, stamp)


def _uwb(
    rng: np.random.Generator,
    motion: interp1d,
    t: Array,
    anchors: dict[str, list[float]],
    outliers: dict[int, str],
) -> Iterator[Event]:
    """The tag polls one anchor after another."""
    names = list(anchors)
    for index, (stamp, x, y) in enumerate(zip(map(_stamp, t), *motion(t)[:2])):
        anchor = names[index % len(names)]
        metres = rng.normal(np.linalg.norm(np.subtract(anchors[anchor], (x, y, 0))), _RANGE_SIGMA)
        if rng.random() < 0.1:
            metres += rng.uniform(1, 5)
            outliers[stamp] = f"uwb/{anchor}"
        yield Event(TOPICS["uwb"], messages.anchor_range(stamp, anchor, metres), stamp)
