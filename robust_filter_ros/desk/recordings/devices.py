"""Simulated sensors on a `Course`. Each gives its readings as numbers, which a fault may spoil
before they become messages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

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


def matcher(random: Random, course: Course, times: Array, sigma: float) -> Device:
    """Positions in the map, as a scan matcher gives them."""
    values = random.normal(course.at(times, course.position), 0.7 * sigma)
    parameters = {"type": "position", "sigma": sigma}
    return Device(parameters, times, values, lambda t, v: messages.point(t, "map", v))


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


def compass(random: Random, course: Course, times: Array, sigma: float) -> Device:
    """The yaw."""
    values = random.normal(course.at(times, course.angles[:, :1]), sigma)
    return Device({"type": "heading"}, times, values, lambda t, v: messages.heading(t, BASE, v[0]))


def doppler(random: Random, course: Course, times: Array, sigma: float) -> Device:
    """Velocity east, north and up."""

    def build(stamp: int, row: Array) -> Any:
        vector = messages.new("geometry_msgs/Vector3", *row.tolist())
        return messages.new("geometry_msgs/Vector3Stamped", messages.header(stamp, BASE), vector)

    values = random.normal(course.at(times, course.velocity), sigma)
    return Device({"type": "velocity"}, times, values, build)


def barometer(random: Random, course: Course, times: Array, sigma: float) -> Device:
    """The height, which its messages give as a pressure."""

    def build(stamp: int, row: Array) -> Any:
        return messages.pressure(stamp, BASE, 101_000 * np.exp(-(DATUM[2] + row[0]) / 8350))

    values = random.normal(course.at(times, course.position[:, 2:]), sigma)
    return Device({"type": "barometer"}, times, values, build)


def camera(random: Random, course: Course, times: Array, sigma: float) -> Device:
    """Visual odometry: poses in a frame of its own, from steps that are each `sigma` off. A row is
    the step ahead and to the left, and the turn."""
    yaws = course.at(times, course.angles)[:, 0]
    places = course.at(times, course.position)[:, :2] @ np.array([1, 1j])
    steps = np.diff(places, prepend=places[0]) * np.exp(-1j * np.r_[yaws[0], yaws[:-1]])
    values = np.column_stack([steps.real, steps.imag, np.diff(yaws, prepend=yaws[0])])
    pose = np.zeros(3)

    def build(stamp: int, row: Array) -> Any:
        step = complex(row[0], row[1]) * np.exp(1j * pose[2])
        pose[:] += step.real, step.imag, row[2]
        turn = Rotation.from_euler("z", pose[2]).as_quat()
        return messages.pose(stamp, "camera_odom", (pose[0], pose[1], 0.0), turn)

    noisy = random.normal(values, [sigma, sigma, sigma / 4])
    return Device({"type": "twist", "differential": True}, times, noisy, build)
