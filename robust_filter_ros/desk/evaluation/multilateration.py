"""The raw position of a sensor that gives only distances: plain least squares, with no memory."""

from collections.abc import Sequence

import numpy as np

from robust_filter_ros.models.locate import search
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.state import HEIGHT
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.support.jit import Array

_LONGEST_ROUND = 1_000_000_000  # ns
_ANYWHERE = 1e7  # m
_ITERATIONS = 1000  # one gross range may put the solution far round a curved valley
_LEAST_SQUARES = 1e9  # sigmas; Cauchy's loss is a square within this width


class Multilateration:
    """Gathers one sensor's measurements into rounds, in which each channel comes once."""

    def __init__(self, sensor: Sensor) -> None:
        motion, free = sensor.rig.motion, list(sensor.raw_states)
        self._mean, self._variances = sensor.rig.layout.blank(), np.zeros(sensor.rig.layout.size)
        self._variances[[0, 1, HEIGHT, *free]] = _ANYWHERE**2
        if not sensor.config.is_on_earth:  # anchors need the platform's usual height
            self._mean[HEIGHT] = motion.height or 0.0
            self._variances[HEIGHT] = motion.height_sigma**2
        self._round: list[tuple[Locating, bool]] = []

    def add(self, measurement: Measurement, rejected: bool, near: Array) -> Sequence[float]:
        """If `measurement` ends a round that fixes a position: its time, x, y, z and whether any
        of it was `rejected`. The search starts `near` the estimate, to settle mirror images."""
        if not isinstance(measurement, Locating):
            return ()
        stamp, channels, ended = measurement.stamp, set(measurement.channels), []
        repeats = [i for i, (m, _) in enumerate(self._round) if channels.intersection(m.channels)]
        if repeats or (self._round and abs(stamp - self._round[0][0].stamp) > _LONGEST_ROUND):
            cut = len(self._round)
            # What shares the new stamp belongs to the new round.
            while cut - 1 > max(repeats, default=0) and self._round[cut - 1][0].stamp == stamp:
                cut -= 1
            ended, self._round = self._round[:cut], self._round[cut:]
        self._round.append((measurement, rejected))
        if not ended:
            return ()
        parts, verdicts = zip(*ended)
        whole = parts[-1].merged(parts[:-1])
        if len(whole.channels) < whole.needed:
            return ()
        return whole.stamp / 1e9, *self._solve(whole, near), any(verdicts)

    def _solve(self, measurement: Locating, near: Array) -> Array:
        """Of the antenna itself, with nothing calibrated."""
        mean, unmounted = self._mean.copy(), measurement.but(terms=measurement.terms.copy())
        unmounted.terms["lever"] = 0.0
        mean[:2] = near[:2]
        guess, sigma = mean.copy(), np.sqrt(measurement.noise.diagonal())
        guess[HEIGHT] = near[2]
        prior = (mean, self._variances)
        return search(unmounted, sigma, [guess], prior, _LEAST_SQUARES, _ITERATIONS).states[0, :3]
