"""Healthy robots of many kinds, each drawn at random with its course and its sensors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import rare_devices
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings import devices
from robust_filter_ros.desk.recordings.course import GRAVITY, TICK, Course
from robust_filter_ros.desk.recordings.devices import Device, Random
from robust_filter_ros.support.jit import Array

SECONDS = 110
RTK, PLAIN = 0.02, 1.5  # m; a receiver's sigma


class Kind(NamedTuple):
    """`aids` gives the chance that a robot of this kind has each further sensor."""

    platform: str
    speeds: tuple[float, float]  # m/s
    locator: str
    aids: dict[str, float]
    slides: bool = False  # whether it also moves sideways


KINDS = {
    "mower": Kind("ground_robot", (0.3, 1.0), "rtk", {"imu": 0.7, "wheels": 0.85, "compass": 0.1}),
    "rover": Kind(
        "ground_robot", (0.7, 2.0), "plain", {"imu": 0.5, "wheels": 0.65, "compass": 0.3}
    ),
    "car": Kind("car", (4.0, 18.0), "plain", {"imu": 0.5, "wheels": 0.55, "doppler": 0.1}),
    "rtk car": Kind("car", (4.0, 18.0), "rtk", {"imu": 0.7, "wheels": 0.5}),
    "forklift": Kind("ground_robot", (0.4, 1.6), "uwb", {"imu": 0.4, "wheels": 0.7}),
    "mecanum": Kind("ground_robot", (0.3, 1.0), "uwb", {"imu": 0.5, "wheels": 1.0}, slides=True),
    "courier": Kind(
        "ground_robot", (0.4, 1.5), "matcher", {"imu": 0.5, "wheels": 0.7, "camera": 0.4}
    ),
    "boat": Kind(
        "marine", (1.0, 5.0), "plain", {"imu": 0.3, "compass": 0.8, "doppler": 0.6}, slides=True
    ),
    "drone": Kind(
        "aerial",
        (1.0, 8.0),
        "plain",
        {"imu": 0.9, "compass": 0.7, "barometer": 0.8, "doppler": 0.5},
        slides=True,
    ),
    "aeroplane": Kind(
        "aerial", (12.0, 20.0), "plain", {"imu": 1.0, "barometer": 0.5, "doppler": 0.6}
    ),
}


class Robot(NamedTuple):
    kind: Kind
    course: Course
    devices: dict[str, Device]  # the one that gives position is first, and is called "place"

    @property
    def parameters(self) -> dict[str, Any]:
        motion = {"no_side_slip": False} if self.kind.slides else {}
        return {"platform": self.kind.platform, "datum": devices.DATUM, "motion": motion}


def spread(random: Random, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())


def draw_robot(random: Random, kind: Kind) -> Robot:
    course = _course(random, kind)

    def times(*rates: float) -> Array:
        return course.every(random.choice(rates), random.uniform(0, 0.02))

    makers: dict[str, Callable[[], Device]] = {
        "rtk": lambda: devices.receiver(
            random, course, times(1, 5, 5), RTK, spread(random, 0.2, 0.8)
        ),
        "plain": lambda: _receiver(random, course, times(1, 2, 5)),
        "matcher": lambda: rare_devices.matcher(random, course, times(1, 5), 0.05),
        "uwb": lambda: _tag(random, course, times(2, 10, 20)),
        "imu": lambda: draw_imu(random, course, times(25, 25, 50)),
        "wheels": lambda: draw_wheels(random, course, times(5, 10, 20), kind.slides),
        "compass": lambda: rare_devices.compass(
            random, course, times(1, 5, 25), spread(random, 0.005, 0.03)
        ),
        "doppler": lambda: rare_devices.doppler(
            random, course, times(1, 5), spread(random, 0.03, 0.2)
        ),
        "barometer": lambda: rare_devices.barometer(
            random, course, times(2, 10), spread(random, 0.1, 0.3)
        ),
        "camera": lambda: rare_devices.camera(random, course, times(5, 10), 0.003),
    }
    aids = {name: makers[name]() for name, chance in kind.aids.items() if random.random() < chance}
    return Robot(kind, course, {"place": makers[kind.locator](), **aids})


def _course(random: Random, kind: Kind) -> Course:
    """Straights, bends and stops. Some robots are already under way at the start."""
    (slow, fast), ticks = kind.speeds, round(SECONDS / TICK)
    may_stop, sharpest = slow < 10, min(0.8, 2.0 / slow)
    legs = [(random.uniform(0.5, 6), 0.0, 0.0, 0.0)] if may_stop and random.random() < 0.8 else []
    while sum(leg[0] for leg in legs) < SECONDS:
        side = random.uniform(-slow, slow) * kind.slides * (0.2 if kind.platform == "marine" else 1)
        legs.append(
            (random.uniform(4, 20), random.uniform(slow, fast), side, random.normal(0, 0.01))
        )
        bend = random.choice([-1, 1]) * random.uniform(0.25, 1) * sharpest
        legs.append(
            (random.uniform(2, 6), slow, 0.0, bend * (0.3 if kind.platform == "marine" else 1))
        )
        legs += [(random.uniform(3, 12), 0.0, 0.0, 0.0)] * (may_stop and random.random() < 0.2)
    table = np.repeat(np.array(legs)[:, 1:], [int(leg[0] / TICK) + 1 for leg in legs], axis=0)
    ramp = (12 if kind.platform == "marine" else 1 if fast < 3 else 4) * spread(random, 0.7, 1.5)
    for seconds in (ramp, 0.3):
        table = uniform_filter1d(table, round(seconds / TICK), axis=0, mode="nearest")
    ahead, left, turning = table[:ticks].round(9).T
    yaw = random.uniform(-np.pi, np.pi) + TICK * np.cumsum(turning)
    hills = np.sin(TICK * np.cumsum(ahead) / (5 * fast) + random.uniform(0, 7))
    flies = kind.platform == "aerial"
    pitch = hills * (
        0.15 if flies else 0.02 * (kind.locator in ("rtk", "plain") and not kind.slides)
    )
    roll = -np.arctan(ahead * turning / GRAVITY) * flies
    return Course(np.column_stack([ahead, left, 0 * left]), np.column_stack([yaw, pitch, roll]))


def _receiver(random: Random, course: Course, times: Array) -> Device:
    """A third of them stamp their fixes late."""
    receiver = devices.receiver(random, course, times, PLAIN, spread(random, 0.15, 0.7))
    receiver.times = times + random.uniform(0, 0.15) * (random.random() < 1 / 3)
    return receiver


def draw_imu(random: Random, course: Course, times: Array) -> Device:
    """It is mounted a little askew, and its scales are a little off."""
    shake = spread(random, 0.004, 0.08)
    imu = devices.imu(random, course, times, shake, 2e-4 + shake / 30)
    askew = Rotation.from_rotvec(random.normal(0, [0.005, 0.02, 0.02]))
    imu.values = askew.apply(imu.values.reshape(-1, 3)).reshape(-1, 6) * random.normal(1, 0.005, 6)
    return imu


def draw_wheels(random: Random, course: Course, times: Array, slides: bool) -> Device:
    wheels = devices.wheels(
        random, course, times, spread(random, 0.01, 0.06), spread(random, 0.005, 0.02)
    )
    wheels.values *= random.normal(1, [0.015, 0.08, 0.03]) * np.array([1, slides, 1])
    wheels.parameters |= {
        "use_lateral_speed": slides,
        "yaw_rate_sigma": random.choice([0.03, 0.05]).item(),
    }
    return wheels


def _tag(random: Random, course: Course, times: Array) -> Device:
    """Four to six anchors round the course."""
    low, high = course.position.min(axis=0)[:2] - 3, course.position.max(axis=0)[:2] + 3
    corners = np.array([(0, 0), (1, 1), (1, 0), (0, 1), (0.5, 1), (1, 0.5)])[
        : random.integers(4, 7)
    ]
    anchors = {
        f"A{k}": [*(low + corner * (high - low)).tolist(), random.uniform(0.3, 4)]
        for k, corner in enumerate(corners)
    }
    tag = devices.tag(random, course, times, anchors, spread(random, 0.04, 0.12))
    own = random.normal(random.normal(0, 0.05), 0.02, len(anchors))
    tag.values[:, 0] += own[tag.values[:, 1].astype(int)]
    return tag
