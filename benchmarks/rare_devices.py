"""Simulated sensors that the fit's robots carry besides those of the package's own simulator."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.course import Course
from robust_filter_ros.desk.recordings.devices import BASE, DATUM, Device, Random
from robust_filter_ros.support.jit import Array


def matcher(random: Random, course: Course, times: Array, sigma: float) -> Device:
    """Positions in the map, as a scan matcher gives them."""
    values = random.normal(course.at(times, course.position), 0.7 * sigma)
    parameters = {"type": "position", "sigma": sigma}
    return Device(parameters, times, values, lambda t, v: messages.point(t, "map", v))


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
