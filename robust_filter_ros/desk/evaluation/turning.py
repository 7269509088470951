"""How far the wheels' yaw rate agrees with the estimate's, which rests on a gyro."""

import math
from collections import defaultdict
from typing import Any

from robust_filter_ros.outputs import Output

_LONGEST_STEP, _CLEAR = 1.0, 1.0  # s; rad of turning


class Turning:
    def __init__(self) -> None:
        self._stamps: dict[str, int] = {}
        # By sensor, the integrals of 1, |read|, |estimated|, their difference squared
        # and their product.
        self._sums: defaultdict[str, list[float]] = defaultdict(lambda: [0.0] * 5)

    def add(self, output: Output) -> None:
        for report in output.reports:
            measurement = report.measurement
            if output.estimate and measurement and measurement.channels[-1] == "yaw_rate":
                last = self._stamps.get(report.sensor, report.stamp)
                self._stamps[report.sensor], sums = report.stamp, self._sums[report.sensor]
                step = min(max(1e-9 * (report.stamp - last), 0.0), _LONGEST_STEP)
                read, felt = measurement.value.item(-1), output.estimate.twist.item(5)
                for i, part in enumerate(
                    (1.0, abs(read), abs(felt), (read - felt) ** 2, read * felt)
                ):
                    sums[i] += step * part

    def summary(self) -> dict[str, Any]:
        """By sensor, in degrees: all turning either way, and the RMS difference of the rates."""
        return {
            name: {
                "turned": math.degrees(read),
                "estimated": math.degrees(felt),
                "rate_apart": math.degrees(math.sqrt(square / seconds)),
                "is_opposed": product < 0 and min(read, felt) > _CLEAR,
            }
            for name, (seconds, read, felt, square, product) in self._sums.items()
            if seconds
        }
