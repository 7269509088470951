"""A simulated robot that drives round a circle, with an IMU, wheels and positions."""

from collections.abc import Iterator

import numpy as np

from robust_filter_ros.desk.evaluation.replay import Message
from robust_filter_ros.desk.recordings import messages as build
from robust_filter_ros.parameters.config import make_config

RADIUS, SPEED = 10.0, 1.0  # m, m/s
CONFIG = make_config(
    {
        "platform": "ground_robot",
        "sensors": ["gnss", "imu", "wheels"],
        "gnss": {"type": "position", "topic": "/gnss", "sigma": 0.5},
        "imu": {"type": "imu", "topic": "/imu"},
        "wheels": {"type": "twist", "topic": "/wheels"},
    }
)


def circling(
    seconds: int, rates: tuple[int, int, int] = (200, 50, 10), faulty: bool = False
) -> Iterator[Message]:
    """`rates` are those of the IMU, the wheels and the fixes, in Hz; the first is a multiple of the
    others. If `faulty`, then in every 10 s after the first the fixes drift off at 2 m/s for 6 s,
    and in the midst of that the wheels spin at three times the speed for 3 s."""
    random, turning = np.random.default_rng(0), SPEED / RADIUS
    imu_rate, wheel_rate, fix_rate = rates
    for tick in range(imu_rate * seconds):
        time, stamp = tick / imu_rate, 10**18 + tick * 10**9 // imu_rate
        into_fault = time % 10 if faulty and time >= 10 else np.inf
        force = random.normal((0, SPEED * turning, 9.81), 0.05)
        rate = random.normal((0, 0, turning), 0.002)
        yield "/imu", build.imu(stamp, "base_link", force, rate), stamp
        if tick % (imu_rate // wheel_rate) == 0:
            speed = SPEED * (3 if 2 <= into_fault < 5 else 1)
            read = random.normal((speed, turning), 0.02)
            yield "/wheels", build.twist(stamp, "base_link", *read), stamp
        if tick % (imu_rate // fix_rate) == 0:
            place = RADIUS * np.array([np.cos(turning * time), np.sin(turning * time), 0])
            place[0] += 2 * into_fault if into_fault < 6 else 0
            yield "/gnss", build.point(stamp, "map", random.normal(place, 0.5)), stamp
