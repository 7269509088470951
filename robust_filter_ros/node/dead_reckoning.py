"""The pose in odom, with no ROS in it. It adds up velocities and never looks at a position or a
heading, so nothing that moves the estimate in the map can make it jump."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.node.rotations import matrix_of, turned
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.support.jit import Array

_HOLD = 2_000_000_000  # ns for which a velocity is believed; after that the pose stands still
_REPAYMENT_TIME = 0.5  # s over which a prediction that proves wrong is put right
_JUMP_BACK = 1_000_000_000  # ns; a stamp so far behind the last is on a new clock
_STRIDE = 0.02  # s of travel that are added up before the pose is moved, which costs more
_LEVELLING_TIME = 1.0  # s in which roll and pitch follow the estimate's
_ERROR_TIME = 1.0  # s for which an error of the velocity is taken to last
_LONGEST_GAP = 60.0  # s of one silence that the covariance counts
_FLOOR = 1e-6 * np.eye(6)  # m² or rad²; consumers invert the covariance
_PLANAR = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])
_UNTILTED = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 1.0])


class DeadReckoning:
    """Starts at the origin with the `first` estimate. If `flat`, it stays in the plane."""

    def __init__(self, first: Estimate, flat: bool) -> None:
        self._flat = flat
        self._axes = _PLANAR if flat else np.ones(6)
        self._drifting = np.outer(*[_PLANAR if flat else _UNTILTED] * 2)
        self._latest, self._time = first, first.stamp
        self._pose = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])
        self._covariance = np.zeros((6, 6))
        self._step, self._seconds = np.zeros(6), 0.0  # not yet in the pose
        self._owed = np.zeros(6)  # distance and turn that predictions have missed
        if not flat:
            up = matrix_of(first.pose[3:])[2]
            axis = np.array([up[1], -up[0], 0.0])
            sine = math.hypot(*axis)
            self._pose[3:] = turned(self._pose[3:], axis * math.atan2(sine, up[2]) / (sine or 1))

    def follow(self, estimate: Estimate) -> None:
        """Takes the twist of the next estimate, and its tilt."""
        old, new = self._latest, estimate
        if new.stamp < old.stamp - _JUMP_BACK:
            self._time = new.stamp
        elif max(new.stamp, self._time) - old.stamp > _HOLD:
            self._travel(new.stamp, old.twist)
        else:
            if self._time > old.stamp:  # predicted with the old twist; the pose must not go back
                known = max(min(new.stamp, self._time) - old.stamp, 0)
                late = self._time - old.stamp - known
                self._owed += (new.twist - old.twist) * 1e-9 * (known / 2 + late)
            self._travel(new.stamp, (old.twist + new.twist) / 2)
        self._latest = new

    def at(self, stamp: int) -> Estimate:
        """Moves the base on to `stamp`, with the last twist, and gives it in odom."""
        latest = self._latest
        self._travel(stamp, latest.twist)
        self._stride()
        covariance = self._covariance + _FLOOR
        if not self._flat:
            covariance[3, 3] = covariance[4, 4] = max(latest.pose_covariance.diagonal()[3:5])
        twist = latest.twist * self._axes * (stamp - latest.stamp <= _HOLD)
        return Estimate(stamp, self._pose, covariance, twist, latest.twist_covariance)

    def _travel(self, until: int, twist: Array) -> None:
        if until > self._time:
            moving = min(until, self._latest.stamp + _HOLD) - self._time
            self._step += twist * (1e-9 * max(moving, 0))
            self._seconds += 1e-9 * (until - self._time)
            self._time = until
            if self._seconds >= _STRIDE:
                self._stride()

    def _stride(self) -> None:
        if not self._seconds:
            return
        before, seconds = self._pose, self._seconds
        repaid = self._owed * min(seconds / _REPAYMENT_TIME, 1.0)
        self._owed -= repaid
        step = (self._step + repaid) * self._axes
        rotation = matrix_of(before[3:])
        if not self._flat:  # rates alone would let the tilt drift; gravity tells it
            lean = np.cross(matrix_of(self._latest.pose[3:])[2], rotation[2])
            step[3:] += lean * min(seconds / _LEVELLING_TIME, 1.0)
        self._pose, self._step, self._seconds = _moved(before, step), np.zeros(6), 0.0

        F, G = np.eye(6), np.zeros((6, 6))
        F[0, 5], F[1, 5] = before[1] - self._pose[1], self._pose[0] - before[0]
        G[:3, :3] = G[3:, 3:] = rotation
        noise = G @ (self._latest.twist_covariance * self._drifting) @ G.T * self._drifting
        growth = noise * min(seconds, _LONGEST_GAP) * _ERROR_TIME
        self._covariance = F @ self._covariance @ F.T + growth


def _moved(pose: Array, step: Array) -> Array:
    """Along an arc: `step` is the distance and the turn in the body's axes."""
    half_turn = step[3:] / 2
    midway, angle = turned(pose[3:], half_turn), math.hypot(*half_turn.tolist())
    chord = step[:3] * (math.sin(angle) / angle if angle else 1.0)
    return np.concatenate([pose[:3] + matrix_of(midway) @ chord, turned(midway, half_turn)])


class LocalOdometry:
    """Follows the main localiser, whose twist is rid of the errors that it has learnt. While that
    has no estimate, a second one with only the wheels and the IMU stands in."""

    def __init__(self, config: Config, main: Localizer) -> None:
        self._main, self._flat = main, config.two_d_mode
        self._path: DeadReckoning | None = None
        self._config, self._is_standing_in = _of_motion_alone(config), False
        self._stand_in = Localizer(self._config) if self._config else None

    def switch_sensors(self, switches: Mapping[str, bool]) -> None:
        """`switches` holds each sensor's `enabled`."""
        if self._stand_in and self._config:
            own = {f"{name}.enabled": switches[f"{name}.enabled"] for name in self._config.sensor}
            self._stand_in.reconfigure(self._config.updated(own))

    def add_static_transforms(self, transforms: Iterable[Any]) -> None:
        if self._stand_in:
            self._stand_in.add_static_transforms(transforms)

    def feed(self, topic: str, message: Any, receipt: int, estimate: Estimate | None) -> int | None:
        """Takes a message, and the main localiser's answer to it. Returns the stamp that the pose
        has reached, or None if the message did not move it."""
        if estimate is not None:
            self._is_standing_in = False
        elif self._stand_in and topic in self._stand_in.topics and self._main.estimate is None:
            if not self._is_standing_in:
                self._stand_in.reset()
                self._is_standing_in = True
            estimate = self._stand_in.feed(topic, message, receipt).estimate
        if estimate is None:
            return None
        self._path = self._path or DeadReckoning(estimate, self._flat)
        self._path.follow(estimate)
        return estimate.stamp

    def at(self, stamp: int) -> Estimate | None:
        """None until a message has moved the pose."""
        return self._path.at(stamp) if self._path else None


def _of_motion_alone(config: Config) -> Config | None:
    kept = [name for name, sensor in config.sensor.items() if sensor.type in ("imu", "twist")]
    others = set(config.sensor) - set(kept)
    if not kept or not others:
        return None
    parameters = {k: v for k, v in config.parameters.items() if k.split(".")[0] not in others}
    return make_config({**parameters, "sensors": kept})
