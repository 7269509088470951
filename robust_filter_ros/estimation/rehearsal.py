"""Calls every kernel that the estimator can reach, so that Numba compiles or loads it early."""

import numpy as np

from robust_filter_ros.estimation import heading
from robust_filter_ros.estimation.estimator import Estimator, Event
from robust_filter_ros.estimation.odometry import estimate_of
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.inertial import GRAVITY, ImuSample, bias_states
from robust_filter_ros.models.position import Position
from robust_filter_ros.models.ranges import Ranges, difference_noise
from robust_filter_ros.models.rotation import from_quaternion
from robust_filter_ros.models.state import Layout, Nuisance
from robust_filter_ros.models.twist import Twist
from robust_filter_ros.numerics.jit import COMPILED
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.sensors import ImuConfig, PositionConfig, TwistConfig


def rehearse(config: Config) -> None:
    """Runs two made-up seconds of each configured sensor through a throwaway estimator."""
    if not COMPILED:
        return
    layout, lever, anchors = Layout(), np.zeros(3), 5 * np.eye(3)
    layout.reserve(bias_states(ImuConfig(name="", type="imu")))
    errors = layout.reserve([Nuisance(0.1, 0.1)] * 2)

    def event(name: str, stamp: int) -> Event:
        sensor = config.sensor[name]
        if isinstance(sensor, ImuConfig):
            return ImuSample(name, stamp, np.array([0, 0, GRAVITY, 0, 0, 0]), lever)
        if isinstance(sensor, TwistConfig):
            return Twist(
                name, stamp, ("a", "b"), np.ones(2), np.eye(2), lever, np.eye(1, 3), errors
            )
        if isinstance(sensor, PositionConfig):
            return Position(name, stamp, ("a", "b"), np.ones(2), np.eye(2), lever, 0)
        return Ranges(name, stamp, ("a", "b", "c"), np.full(3, 5.0), np.eye(3), lever, anchors)

    estimator, now = Estimator(config, layout, record=False), Snapshot()
    for stamp in (*range(0, 1_400_000_000, 200_000_000), 9_000_000_000):
        for name in config.sensor:
            now = estimator.step(now, event(name, stamp))
            if now.beliefs:
                estimate_of(now, stamp)
    heading.prune(list(heading.fan_out(now.beliefs[0], lever)))
    difference_noise(np.ones(3), anchors, -anchors)
    from_quaternion(0.0, 0.0, 0.0, 1.0)
