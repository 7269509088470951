"""A seeded drive of a wheeled robot, with its truth and its sensors' messages.

The robot stands for two seconds, then winds round a loop at about 2 m/s. Its GNSS has spikes and
one burst of false fixes. Later it crosses a hall, which has no GNSS but UWB anchors, and there
some ranges are too long, as behind an obstacle.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from robust_filter_ros.desk.recordings import devices, messages
from robust_filter_ros.desk.recordings.course import TICK, Course
from robust_filter_ros.desk.recordings.devices import BASE, DATUM, START, Device, stamp_at
from robust_filter_ros.desk.recordings.messages import LABELS_TOPIC, TRUTH_TOPIC
from robust_filter_ros.desk.recordings.writer import config_beside, write_bag
from robust_filter_ros.outputs import Level
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.support.jit import Array

TOPICS = {"gnss": "/gnss/fix", "imu": "/imu/data", "wheels": "/wheels", "uwb": "/uwb/range"}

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
    course: Course

    def truth(self, stamps: Any) -> Array:
        """The true x, y, z, qx, qy, qz, qw at one stamp or at many."""
        return self.course.poses((np.asarray(stamps) - START) / 1e9)

    def write(self, path: Path) -> None:
        """Writes a bag with the truth and the labels, and its config beside it."""
        with write_bag(path) as bag:
            for topic, message, stamp in self.events:
                bag.write(topic, message)
                if topic == TOPICS["wheels"]:
                    truth = messages.odometry(stamp, "map", BASE, self.truth(stamp))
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
    course, indoors = _course(rng, duration), (hall[0] * duration, hall[1] * duration)
    anchors = _anchors(course.at(np.linspace(*indoors, 50), course.position[:, :2]).T)

    def times(rate: float, phase: float, span: tuple[float, float] = (0, duration)) -> Array:
        """Each sensor has its own phase, so that no two messages share a stamp."""
        every = np.arange(phase, duration, 1 / rate)
        return every[(every >= span[0]) & (every < span[1])]

    in_reach = (indoors[0] - 2, indoors[1] + 2)
    made = {
        "imu": devices.imu(rng, course, times(imu_rate, 0), _ACCEL_NOISE, _GYRO_NOISE),
        "wheels": devices.wheels(rng, course, times(10, 0.0102), _SPEED_SIGMA, _YAW_RATE_SIGMA),
        "gnss": devices.receiver(rng, course, times(5, 0.0504), _GNSS_SIGMA),
        "uwb": devices.tag(rng, course, times(range_rate, 0.0056, in_reach), anchors, _RANGE_SIGMA),
    }
    made["wheels"].values[:, 1] = 0.0
    outliers = _spoil_fixes(rng, made["gnss"], duration, indoors) | _spoil_ranges(rng, made["uwb"])
    events = [Event(TOPICS[name], *each) for name in made for each in made[name].messages()]
    for index, (topic, _, stamp) in enumerate(events):
        if topic == TOPICS["gnss"] and stamp_at(indoors[0]) <= stamp < stamp_at(indoors[1]):
            events[index] = Event(topic, messages.fix(stamp, BASE, (0, 0, 0), status=-1), stamp)
    sensors: dict[str, dict[str, Any]] = {
        "gnss": {"type": "navsatfix", "sigma": _GNSS_SIGMA},
        "imu": {"type": "imu"},
        "wheels": {"type": "twist", "speed_sigma": _SPEED_SIGMA, "yaw_rate_sigma": _YAW_RATE_SIGMA},
        "uwb": {"type": "range", "sigma": _RANGE_SIGMA, "anchors": anchors},
    }
    parameters = {"platform": "ground_robot", "datum": list(DATUM), "sensors": list(sensors)}
    groups = {name: {"topic": TOPICS[name], **group} for name, group in sensors.items()}
    return Drive(sorted(events, key=lambda e: e.stamp), {**parameters, **groups}, outliers, course)


def _course(rng: np.random.Generator, duration: float) -> Course:
    t = np.arange(0, duration + 2 * TICK, TICK)
    ramp = np.clip((t - 2) / 3, 0, 1)
    speed = ramp**2 * (3 - 2 * ramp) * (2 + 0.4 * np.sin(t / 2.5))
    distance = cumulative_trapezoid(speed, t, initial=0)
    heading, wiggle = rng.uniform(-np.pi, np.pi, 2)
    yaw = heading + distance / 30 + 0.6 * np.sin(distance / 6 + wiggle)
    return Course(np.outer(speed, [1, 0, 0]), np.outer(yaw, [1, 0, 0]))


def _anchors(path: Array) -> dict[str, list[float]]:
    """Six, high and low, round the part of the course that is indoors."""
    (west, south), (east, north) = path.min(axis=1) - 4, path.max(axis=1) + 4
    places = [(x, y) for x in (west, (west + east) / 2, east) for y in (south, north)]
    heights = (0.5, 4.0, 4.0, 0.5, 0.5, 4.0)
    return {
        f"A{i}": [round(float(value), 2) for value in (*place, height)]
        for i, (place, height) in enumerate(zip(places, heights))
    }


def _spoil_fixes(
    rng: np.random.Generator, gnss: Device, duration: float, indoors: tuple[float, float]
) -> dict[int, str]:
    def jump(low: float, high: float) -> Array:
        bearing = rng.uniform(0, 2 * np.pi)
        return rng.uniform(low, high) * np.array([np.cos(bearing), np.sin(bearing)])

    burst, outliers = jump(15, 25), {}
    for time, row in zip(gnss.times, gnss.values):
        in_burst = _BURST[0] <= time / duration < _BURST[1]
        if (in_burst or rng.random() < 0.06) and not indoors[0] <= time < indoors[1]:
            row[:2] += burst if in_burst else jump(10, 40)
            outliers[stamp_at(time)] = "gnss"
    return outliers


def _spoil_ranges(rng: np.random.Generator, tag: Device) -> dict[int, str]:
    names, outliers = list(tag.parameters["anchors"]), {}
    for time, row in zip(tag.times, tag.values):
        if rng.random() < 0.1:
            row[0] += rng.uniform(1, 5)
            outliers[stamp_at(time)] = f"uwb/{names[int(row[1])]}"
    return outliers
