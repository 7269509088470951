"""The path that the wheels alone give. Places in the plane are complex numbers."""

from dataclasses import dataclass

import numpy as np

from robust_filter_ros.desk.calibration.readings import Readings
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.jit import Array

_FEWEST = 20  # messages
_GAP = 1.5  # s without a message, over which the motion is unknown
_GYRO_SIGMA = 0.02  # rad/s


@dataclass
class Reckoning:
    """Sums from the first message on."""

    sensor: str
    by_gyro: bool  # whether the turns are an IMU's, since the wheels give none
    times: Array
    places: np.ndarray
    yaws: Array
    variances: Array  # (n, 3): of the steps ahead, the steps sideways and the turns

    def yaw(self, times: Array) -> Array:
        return np.interp(times, self.times, self.yaws)

    def place(self, times: Array) -> np.ndarray:
        return np.interp(times, self.times, self.places)

    def motion(self, starts: Array, ends: Array) -> tuple[np.ndarray, Array]:
        """The step, in the base's frame at the start, and the turn."""
        yaw = self.yaw(starts)
        return (self.place(ends) - self.place(starts)) * np.exp(-1j * yaw), self.yaw(ends) - yaw

    def sigmas(self, times: Array) -> Array:
        """Of the motion from each time to the next."""
        sums = np.column_stack([np.interp(times, self.times, v) for v in self.variances.T])
        return np.sqrt(np.diff(sums, axis=0) + 1e-8)


def reckon(readings: Readings, config: Config) -> Reckoning | None:
    """From the first odometry that gives a speed and, with a gyro if need be, a yaw rate."""
    for name, rows in readings.twists.items():
        by_gyro = bool(np.isnan(rows[:, 3]).mean() > 0.5)
        rows = rows if by_gyro else rows[np.isfinite(rows[:, 3])]
        if len(rows) < _FEWEST or np.ptp(rows[:, 0]) < 1 or (by_gyro and not readings.gyros):
            continue
        times, ahead, left, rate, speed_sigma, rate_sigma = rows.T
        dt = np.diff(times, prepend=times[0])
        yaws = np.cumsum(rate * dt)  # as in the estimator, a message is the mean since the last
        if by_gyro:
            stamps, rates = next(iter(readings.gyros.values())).T
            yaws = np.interp(times, stamps, np.cumsum(rates * np.diff(stamps, prepend=stamps[0])))
            rate_sigma = np.full(len(times), _GYRO_SIGMA)
        midway = yaws - np.diff(yaws, prepend=yaws[0]) / 2
        places = np.cumsum((ahead + 1j * left) * dt * np.exp(1j * midway))
        motion = config.motion
        slip = motion.side_slip_sigma if motion.no_side_slip else motion.max_speed / 3
        sideways = speed_sigma if left.any() else np.full(len(times), slip)
        sigmas = np.column_stack([speed_sigma, sideways, rate_sigma])
        sigmas[dt > max(_GAP, 3 * np.median(dt))] = motion.max_speed, motion.max_speed, 1.0
        variances = np.cumsum((sigmas * dt[:, None]) ** 2, axis=0)
        return Reckoning(name, by_gyro, times, places, yaws, variances)
    return None
