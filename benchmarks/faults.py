"""The faults of simulated sensors. Each changes a device's readings where `hit` is true."""

from collections.abc import Callable

import numpy as np
from robots import Robot, spread
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings.devices import Device, Random
from robust_filter_ros.support.jit import Array

Fault = Callable[[Random, Robot, Device, Array], None]
FOR_GOOD = ("turned", "sign", "misread", "uncalibrated", "misaligned")  # from start to end


def _sign(random: Random) -> float:
    return float(random.choice([-1, 1]))


def _far(random: Random, device: Device) -> Array:
    """An offset of a position, which is well beyond its noise."""
    sigma = device.parameters.get("sigma") or device.values[0, 3]
    way = np.exp(1j * random.uniform(0, 7))
    size = spread(random, 6 * sigma + 0.3, 50 * sigma + 10)
    return size * np.array(
        [way.real, way.imag, random.normal() * ("sigma" not in device.parameters)]
    )


def outage(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.keep(~hit)


def frozen(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit] = device.values[hit][:1]


def jump(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit, :3] += _far(random, device)


def drift(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    """It slides off, and then snaps or slides back."""
    share = np.linspace(0, 1, hit.sum())
    share = share if random.random() < 0.6 else np.sin(np.pi * share)
    device.values[hit, :3] += np.outer(share, _far(random, device))


def floating(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    """It states a coarser grade for a while, and is further off than even that says."""
    sigma = spread(random, 4, 30) * device.values[0, 3] ** 1.5 + 0.2
    share = np.minimum(np.linspace(0, spread(random, 1, 30), hit.sum()), 1)
    device.values[hit, :3] += np.outer(share, random.normal(0, 2.5 * sigma, 3))
    device.values[hit, 3] = sigma


def scatter(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    size = np.linalg.norm(_far(random, device)[:2])
    device.values[hit, :3] += random.normal(0, size, (hit.sum(), 3))


def spikes(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    struck = (random.random(len(hit)) < spread(random, 0.02, 0.3)) & (device.times > 10)
    if device.parameters["type"] == "range":
        device.values[struck, 0] += random.exponential(spread(random, 1, 10), struck.sum())
    else:
        scatter(random, robot, device, struck)


def blocked(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    for anchor in range(random.integers(1, len(device.parameters["anchors"]) - 2)):
        device.values[hit & (device.values[:, 1] == anchor), 0] += spread(random, 0.4, 4)


def uncalibrated(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    """Every range is too long, by the tag's delay or by a share."""
    delay, share = spread(random, 0.1, 1.0), spread(random, 0.01, 0.08)
    device.values[:, 0] += delay if random.random() < 0.5 else share * device.values[:, 0]


def spin(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit, 0] += random.uniform(0.2, 1) * robot.kind.speeds[1]


def stuck(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    """The wheels go on as they were, whatever the robot does."""
    device.values[hit, 0] = random.normal(device.values[hit, 0][:1], 0.02, hit.sum())


def stall(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit] = 0.0


def skid(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit, 2] += _sign(random) * spread(random, 0.1, 0.6)


def sign(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit, 2] *= -1


def misread(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    """A wrong radius of the wheels, or skid steering."""
    device.values[hit] *= (
        [spread(random, 0.85, 1.15), 1, 1] if random.random() < 0.5 else [1, 1, 1.4]
    )


def gyro_step(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[np.cumsum(hit) > 0, 5] += _sign(random) * spread(random, 0.015, 0.2)


def accel_step(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    device.values[hit, random.integers(3)] += _sign(random) * spread(random, 0.2, 3)


def knock(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    struck = hit & (device.times < device.times[hit][0] + 0.1)
    device.values[struck] += spread(random, 1, 8) * random.normal(0, [6, 6, 3, 0.1, 0.1, 0.4])


def turned(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    turn = Rotation.from_euler(random.choice(["x", "z"]), random.choice([0.5, 1]) * np.pi)
    device.values = turn.apply(device.values.reshape(-1, 3)).reshape(-1, 6)


def misaligned(random: Random, robot: Robot, device: Device, hit: Array) -> None:
    """A compass with another convention, or on a turned bracket."""
    device.values[hit] += _sign(random) * random.uniform(0.5, np.pi)


def offset(size: float) -> Fault:
    """Of a compass beside iron, a barometer in a draught, or a velocity among buildings."""

    def offset(random: Random, robot: Robot, device: Device, hit: Array) -> None:
        device.values[hit] += spread(random, size, 10 * size) * random.normal(
            size=device.values.shape[1]
        )

    return offset


FAULTS: dict[str, list[Fault]] = {  # by the type of sensor
    "navsatfix": [spikes, jump, jump, drift, floating, scatter, frozen, outage],
    "position": [spikes, jump, drift, drift, outage],
    "range": [spikes, blocked, blocked, uncalibrated, outage],
    "twist": [spin, stuck, stall, skid, sign, misread, outage],
    "imu": [gyro_step, accel_step, knock, frozen, turned, outage],
    "heading": [offset(0.2), misaligned, outage],
    "velocity": [offset(1.0), outage],
    "barometer": [offset(2.0), outage],
}
