"""The path of a replay: its length, jumps, tilt and leeway, and poses to draw it by."""

import math
from array import array
from typing import Any

import numpy as np

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.outputs import Estimate, Output

_PERIOD = 190_000_000  # ns between the poses that are kept, at first
_MOST_POSES = 50_000  # then every other one is dropped, so that memory is bounded
_BRISK = 1.0  # m/s; faster than a boat drifts
_LEAST_JUMP, _SIGMAS = 1.0, 3.0  # m; times the least spread that was published


class Route:
    """Of the poses up to the first jump back of the clock. A *jump* is a step that neither
    `max_speed` nor the accuracy of the robot at its best explains. The covariance of the moment
    would excuse every jump, since it spans both places while the estimator hesitates."""

    def __init__(self, max_speed: float) -> None:
        self.length = self.largest_step = 0.0
        self.jumps: list[tuple[float, float]] = []  # the stamp in seconds, and metres
        self.tilt = 0.0, 0.0  # the largest in radians, and its stamp in seconds
        self.brisk = 0.0  # m that it has gone at some speed,
        self.askew = 0.0  # and of those, with its course far off the bow
        self._max_speed, self._rows = max_speed, array("d")
        self._period, self._least_spread = _PERIOD, math.inf
        self._last: Estimate | None = None
        self._place, self._kept, self._is_closed = (0.0, 0.0), -math.inf, False

    def add(self, output: Output) -> None:
        estimate, last = output.estimate, self._last
        if estimate is None or self._is_closed:
            return
        x, y, z = estimate.pose[:3].tolist()
        if last:
            if estimate.stamp < last.stamp:
                self._is_closed = True
                return
            step = math.dist((x, y), self._place)
            self.length += step
            ahead, aside = estimate.twist[:2].tolist()
            if math.hypot(ahead, aside) > _BRISK:
                self.brisk += step
                self.askew += step * (ahead < abs(aside))
            self.largest_step = max(self.largest_step, step)
            if step > _LEAST_JUMP and self._is_jump(step, last, estimate):
                self.jumps.append((estimate.stamp / 1e9, step))
        self._last, self._place = estimate, (x, y)
        if estimate.stamp >= self._kept + self._period:
            self._kept = estimate.stamp
            tilt = 2 * math.asin(min(math.hypot(*estimate.pose[3:5].tolist()), 1.0))
            self.tilt = max(self.tilt, (tilt, estimate.stamp / 1e9))
            spread = math.sqrt(estimate.pose_covariance[:2, :2].trace())
            self._least_spread = min(self._least_spread, spread)
            self._rows.extend((estimate.stamp / 1e9, x, y, z))
            if len(self._rows) > 4 * _MOST_POSES:
                self._rows = array("d", np.reshape(self._rows, (-1, 4))[::2].tobytes())
                self._period *= 2

    def track(self) -> Track:
        rows = np.array(self._rows).reshape(-1, 4)
        return Track(rows[:, 0], rows[:, 1:])

    def summary(self) -> dict[str, Any]:
        return {
            "path_length": self.length,
            "largest_step": self.largest_step,
            "jumps": len(self.jumps),
        }

    def _is_jump(self, step: float, before: Estimate, after: Estimate) -> bool:
        driven = self._max_speed * 1e-9 * (after.stamp - before.stamp)
        return bool(step > driven + max(_LEAST_JUMP, _SIGMAS * self._least_spread))
