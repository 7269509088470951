"""What scores and plots need of a replay, kept as packed numbers."""

import cmath
import math
from array import array
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from robust_filter_ros.desk.evaluation.multilateration import Multilateration
from robust_filter_ros.desk.evaluation.tally import screened_out
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.outputs import DISTRUSTED, Output, Report
from robust_filter_ros.parameters.assembly import rig_of, sensors_of
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.jit import Array

_HEIGHTS = ("up", "z")

_UNKNOWN_YAW = 1.5  # rad; the sigma of a heading that may be any is 1.8


class Poses(NamedTuple):
    """The estimates of a replay."""

    track: Track
    covariances: Array  # (n, 3): xx, xy, yy
    measured: np.ndarray  # (n,): the estimate answers a fix, a range or the like
    motions: Array  # (n, 2): speed and yaw, which is NaN while it is unknown


class Fixes(NamedTuple):
    """Where one sensor alone put the robot."""

    track: Track
    rejected: np.ndarray  # (n,): a fix whose east or north was distrusted; never a solved round


class Trace:
    """The outputs up to the first jump back of the clock, like `trajectory.tum`.

    Without `multilaterate`, which is slow, only fixes give raw positions.
    """

    def __init__(self, config: Config, multilaterate: bool = True) -> None:
        self.end = -math.inf  # s; the last stamp that was answered
        self._locating = {n for n, s in config.sensor.items() if s.locates}
        sensors = sensors_of(config, rig_of(config)) if multilaterate else {}
        self._solvers = {name: Multilateration(s) for name, s in sensors.items() if s.locates}
        self._closed = False
        self._poses = array("d")
        self._fixes: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._verdicts: defaultdict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))

    def add(self, output: Output) -> None:
        """Keeps the result of one message."""
        estimate = output.estimate
        self._closed |= estimate is not None and estimate.stamp / 1e9 < self.end
        if self._closed:
            return
        if estimate is not None:
            self.end = estimate.stamp / 1e9
            P = estimate.pose_covariance
            measured = any(report.sensor in self._locating for report in output.reports)
            x, y, z, qx, qy, qz, qw = estimate.pose.tolist()
            speed = math.hypot(estimate.twist.item(0), estimate.twist.item(1))
            yaw = cmath.phase(complex(qw, qz) ** 2 + complex(qx, qy) ** 2)  # of the x axis
            yaw = yaw if P[5, 5] < _UNKNOWN_YAW**2 else math.nan
            self._poses.extend((self.end, x, y, z, P[0, 0], P[0, 1], P[1, 1], measured, speed, yaw))
        for report in output.reports:
            self._add_report(report)

    def _add_report(self, report: Report) -> None:
        time, has_height, rejected = report.stamp / 1e9, False, False
        for name, outlier, _, _, _, skipped in report.channels:
            judged = not skipped or screened_out(report, outlier)
            self._verdicts[report.sensor, name].extend((time, outlier if judged else math.nan))
            if name in _HEIGHTS:
                has_height = True
            else:
                rejected |= judged and outlier > DISTRUSTED
        if report.position is not None:
            x, y, z = report.position.tolist()
            self._fixes[report.sensor].extend((time, x, y, z if has_height else math.nan, rejected))
        elif self._poses and report.sensor in self._solvers and report.measurement:
            latest = np.array(self._poses[-9:-6])
            if solved := self._solvers[report.sensor].add(report.measurement, False, latest):
                self._fixes[report.sensor].extend(solved)

    def poses(self) -> Poses:
        """Every estimate."""
        rows = _rows(self._poses, 10)
        return Poses(Track(rows[:, 0], rows[:, 1:4]), rows[:, 4:7], rows[:, 7] > 0, rows[:, 8:])

    def fixes(self) -> dict[str, Fixes]:
        """The raw positions, by sensor."""
        tables = {sensor: _rows(values, 5) for sensor, values in self._fixes.items()}
        return {s: Fixes(Track(r[:, 0], r[:, 1:4]), r[:, 4] > 0) for s, r in tables.items()}

    def verdicts(self) -> dict[tuple[str, str], Array]:
        """By sensor and channel, rows of time and `outlier`, which is NaN for one skipped."""
        return {key: _rows(values, 2) for key, values in sorted(self._verdicts.items())}


def _rows(values: "array[float]", width: int) -> Array:
    """In order of time, the first column: measurements may arrive late."""
    rows = np.array(values).reshape(-1, width)
    return rows[np.argsort(rows[:, 0], kind="stable")]
