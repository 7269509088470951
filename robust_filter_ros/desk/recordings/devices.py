"""Simulated sensors on a `Course`. Each gives its readings as numbers, which a fault may spoil
before they become messages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.course import Course
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.support.jit import Array

START = 1_700_000_000 * 10**9  # the stamp of a course's beginning
DATUM = (48.0, 11.0, 500.0)
BASE = "base_link"

Random = np.random.Generator


@dataclass
class Device:
    """A row of `values` for each of `times`."""

    parameters: dict[str, Any]  # what its owner would configure
    times: Array
    values: Array
    build: Callable[[int, Array], Any]  # the message for a stamp and a row

    def keep(self, chosen: Any) -> None:
        """Drops the other readings."""
        self.times, self.values = self.times[chosen], self.values[chosen]

    def messages(self) -> Iterator[tuple[Any, int]]:
        """Each with its stamp."""
        for stamp, row in zip(map(stamp_at, self.times), self.values):
            yield self.build(stamp, row), stamp


def stamp_at(time: float) -> int:
    return START + round(time * 1e6) * 1000


def lasting(random: Random, times: Array, axes: int, seconds: float) -> Array:
    """Unit noise that forgets itself in about `seconds`."""
    noise, kept = random.normal(size=(len(times), axes)), np.exp(-np.diff(times) / seconds)
    for k, share in enumerate(kept):
        noise[k + 1] = share * noise[k] + np.sqrt(1 - share**2) * noise[k + 1]
    return noise


def imu(random: Random, course: Course, times: Array, accel: float, gyro: float) -> Device:
    """Forces, then rates, with these noise densities and a consumer's biases."""
    root = np.sqrt(1 / (times[1] - times[0]))
    values = course.at(times, np.hstack([course.force, course.rate]))
    values += np.repeat([0.05, 0.003], 3) * random.normal(size=6)
    values += np.repeat([accel, gyro], 3) * root * random.normal(size=values.shape)
    return Device({"type": "imu"}, times, values, lambda t, v: messages.imu(t, BASE, v[:3], v[3:]))


def wheels(random: Random, course: Course, times: Array, speed: float, rate: float) -> Device:
    """Speeds ahead and to the left, and the yaw rate, with these sigmas. At rest they read 0."""

    def build(stamp: int, row: Array) -> Any:
        message = messages.twist(stamp, BASE, row[0], row[2])
        message.twist.linear.y = float(row[1])
        return message

    true = course.at(times, np.column_stack([course.own_velocity[:, :2], course.rate[:, 2]]))
    values = random.normal(true, [speed, speed, rate]) * (abs(true).max(axis=1) > 1e-6)[:, None]
    return Device({"type": "twist"}, times, values, build)


def receiver(
    random: Random, course: Course, times: Array, sigma: float, white: float = 1
) -> Device:
    """East, north, up and the stated sigma. All but the share `white` of the error lasts."""
    frame = LocalFrame(DATUM)

    def build(stamp: int, row: Array) -> Any:
        variances = (row[3] * np.array([1, 1, 2])) ** 2
        return messages.fix(stamp, BASE, frame.to_geodetic(*row[:3].tolist()), variances)

    error = white * random.normal(size=(len(times), 3))
    error += np.sqrt(1 - white**2) * lasting(random, times, 3, 60.0)
    places = course.at(times, course.position) + sigma * error * [1, 1, 2]
    return Device({"type": "navsatfix"}, times, np.c_[places, np.full(len(times), sigma)], build)


def tag(
    random: Random,
    course: Course,
    times: Array,
    anchors: Mapping[str, Sequence[float]],
    sigma: float,
) -> Device:
    """The range and the anchor's number. It polls one anchor after another."""
    names, turns = list(anchors), np.arange(len(times)) % len(anchors)
    places = np.array(list(anchors.values()))[turns]
    lengths = np.linalg.norm(course.at(times, course.position) - places, axis=1)
    return Device(
        {"type": "range", "anchors": dict(anchors)},
        times,
        np.column_stack([random.normal(lengths, sigma), turns]),
        lambda stamp, row: messages.anchor_range(stamp, names[int(row[1])], row[0]),
    )
