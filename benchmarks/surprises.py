"""Ways in which dead reckoning goes wrong that nobody would put on a list of a sensor's faults. The
sensor of position stays right. Each takes a share for every tick, which is 1 while it lasts."""

from collections.abc import Callable

import numpy as np
from robots import Robot, spread
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d

from robust_filter_ros.desk.recordings.course import TICK
from robust_filter_ros.desk.recordings.devices import Random, lasting
from robust_filter_ros.support.jit import Array

Surprise = Callable[[Random, Robot, Array], None]


def _move(robot: Robot, velocity: Array) -> None:
    """Gives the base a further velocity in the map, which its wheels do not see."""
    course, devices = robot.course, robot.devices
    path = cumulative_trapezoid(velocity, dx=TICK, axis=0, initial=0)
    force = course.attitude.inv().apply(np.gradient(velocity, TICK, axis=0))
    course.position = course.position + path
    for name, change in (("place", path), ("imu", force), ("doppler", velocity)):
        if name in devices:
            devices[name].values[:, :3] += course.at(devices[name].times, change)


def _spoil(robot: Robot, name: str, share: Array, change: Callable[[Array, Array], Array]) -> None:
    """`change` makes other readings from a device's times and readings."""
    if device := robot.devices.get(name):
        shares = robot.course.at(device.times, share[:, None])
        device.values += shares * (change(device.times, device.values) - device.values)


def conveyor(random: Random, robot: Robot, share: Array) -> None:
    way = spread(random, 0.2, 3) * np.exp(1j * random.uniform(0, 7))
    _move(robot, np.outer(share, [way.real, way.imag, 0]))


def bogged(random: Random, robot: Robot, share: Array) -> None:
    """It gets on at only a share of its wheels' speed, or not at all."""
    _move(robot, -min(random.uniform(0.2, 1.4), 1) * share[:, None] * robot.course.velocity)


def rammed(random: Random, robot: Robot, share: Array) -> None:
    """It runs into something, loses up to 2 m/s with a jolt, and comes free with another."""
    held = uniform_filter1d(1.0 * (share > 0.5), round(spread(random, 0.04, 0.3) / TICK))
    velocity = robot.course.velocity
    lost = 2 / np.maximum(np.linalg.norm(velocity, axis=1), 2)
    _move(robot, -(held * lost)[:, None] * velocity)


def crabbing(random: Random, robot: Robot, share: Array) -> None:
    aside = np.cross(
        [0, 0, random.choice([-1, 1]) * spread(random, 0.04, 0.4)], robot.course.velocity
    )
    _move(robot, share[:, None] * aside)


def gusts(random: Random, robot: Robot, share: Array) -> None:
    t, size = robot.course.times, spread(random, 0.05, 0.3) * robot.kind.speeds[1]
    waves = np.sin(np.outer(t, random.uniform(0.1, 1, 3)) + random.uniform(0, 7, 3))
    _move(robot, size * share[:, None] * waves * [1, 1, 0])


def flat_tyre(random: Random, robot: Robot, share: Array) -> None:
    """One wheel shrinks, so the odometry reads fast and sees a bend."""
    loss, bend = spread(random, 0.03, 0.3), random.normal(0, 0.1 / robot.kind.speeds[1])
    _spoil(robot, "wheels", share, lambda _, v: v + np.outer(v[:, 0], [loss, 0, bend]))


def lost_ticks(random: Random, robot: Robot, share: Array) -> None:
    """The encoders' counter cannot keep up with more than some speed."""
    most = random.uniform(0.3, 0.8) * robot.kind.speeds[1]
    _spoil(robot, "wheels", share, lambda _, v: v.clip(-most, [most, 9, 9]))


def buffered(random: Random, robot: Robot, share: Array) -> None:
    """A driver's queue fills, so its readings are older than their stamps."""
    late = spread(random, 0.3, 2.5)
    name = str(random.choice([name for name in ("wheels", "imu") if name in robot.devices]))
    _spoil(robot, name, share, lambda t, v: v[np.searchsorted(t, t - late)])


def hot_gyro(random: Random, robot: Robot, share: Array) -> None:
    """Its scale and its biases stray."""
    gain, sizes = spread(random, 0.5, 1.4), np.repeat([0.5, 0.05], 3) * spread(random, 0.15, 2)
    gains, time = [1, 1, 1, gain, gain, gain], spread(random, 2, 30)
    _spoil(robot, "imu", share, lambda t, v: v * gains + sizes * lasting(random, t, 6, time))


def loose_imu(random: Random, robot: Robot, share: Array) -> None:
    """It has sagged on its bracket, and rattles."""
    sag, rattle = random.normal(0, [1, 1, 0.1, 0, 0, 0]), np.repeat([1.0, 0.1], 3)
    _spoil(robot, "imu", share, lambda _, v: random.normal(v + sag, rattle))


# Each with the sensors of which the robot must have one. The fit never meets the last two.
SURPRISES: dict[Surprise, tuple[str, ...]] = {
    conveyor: ("wheels", "imu"),
    bogged: ("wheels",),
    rammed: ("wheels",),
    crabbing: ("wheels", "imu"),
    flat_tyre: ("wheels",),
    lost_ticks: ("wheels",),
    buffered: ("wheels", "imu"),
    hot_gyro: ("imu",),
    gusts: ("wheels", "imu"),
    loose_imu: ("imu",),
}
LEFT_OUT = (gusts, loose_imu)
