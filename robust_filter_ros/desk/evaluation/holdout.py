"""A score that needs no truth: how far off the filter is after a stretch without positions.

It is in metres, so unlike a likelihood it cannot be raised by stating a smaller noise.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from robust_filter_ros.desk.evaluation.differences import mean_loss
from robust_filter_ros.desk.evaluation.replay import Message
from robust_filter_ros.outputs import Output
from robust_filter_ros.parameters.config import Config

_WARM_UP = 10.0  # s
_CYCLE = 15  # units of time, in which these spans are hidden:
_HIDDEN = ((0, 1), (4, 6), (9, 12))
_GNSS_UNIT, _UNIT = 3.0, 1.0  # s; a receiver's errors last longer, and it reports less often
_UNSCORED = ("up", "z", "roll", "pitch", "yaw")
_FINEST = 0.01  # m


class Holdout:
    """Hides stretches of the fixes and ranges, and takes each channel's first residual after."""

    def __init__(self, config: Config) -> None:
        self._types = {name: s.type for name, s in config.sensor.items() if s.locates}
        self._topics = {topic for name in self._types for topic in config.sensor[name].topics}
        is_gnss = {"navsatfix", "pseudorange"} & set(self._types.values())
        self._unit = _GNSS_UNIT if is_gnss else _UNIT
        self._stretches: list[dict[tuple[str, str], float]] = []

    def visible(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Those that the filter may see. Its outputs must reach `add` before the next is drawn."""
        first, stretch = None, None
        for message in messages:
            first = message[2] if first is None else first
            units = ((message[2] - first) / 1e9 - _WARM_UP) / self._unit
            if units >= 0 and message[0] in self._topics:
                cycle, phase = divmod(units, _CYCLE)
                start, end = next(span for span in reversed(_HIDDEN) if span[0] <= phase)
                if (cycle, start) != stretch:
                    stretch = cycle, start
                    self._stretches.append({})
                if phase < end:
                    continue
            yield message

    def add(self, output: Output) -> None:
        """Takes the result of one message."""
        for report in output.reports:
            if self._stretches and report.sensor in self._types:
                for channel in report.channels:
                    if not channel.skipped and channel.name not in _UNSCORED:
                        key = report.sensor, channel.name
                        self._stretches[-1].setdefault(key, channel.residual)

    def summary(self) -> dict[str, Any]:
        """The usual miss in metres, as a geometric mean, and each stretch's logarithm of it."""
        losses = [self._loss(residuals) if residuals else None for residuals in self._stretches]
        usual = mean_loss(losses)
        return {"miss": math.exp(usual) if math.isfinite(usual) else None, "losses": losses}

    def _loss(self, residuals: dict[tuple[str, str], float]) -> float:
        by_sensor = defaultdict(list)
        for (sensor, _), residual in residuals.items():
            by_sensor[sensor].append(residual)
        misses = []
        for sensor, values in by_sensor.items():
            clock = statistics.median(values) if self._types[sensor] == "pseudorange" else 0.0
            misses += [abs(value - clock) for value in values]
        return round(math.log(statistics.fmean(misses) + _FINEST), 4)
