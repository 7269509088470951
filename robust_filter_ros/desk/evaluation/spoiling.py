"""Injects outliers into the positions and distances of any recording, as it is replayed."""

from collections import defaultdict
from typing import Any

import numpy as np

from robust_filter_ros.desk.evaluation.truth import Labels
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.sensors.sensor import Reading, Sensor

_COLUMNS = 16  # channels of a message that get errors of their own; any more share them


class Spoiler:
    """From now on the `localizer` reads its sensors of position with errors added."""

    def __init__(self, localizer: Localizer, injection: Injection, bag: Bag) -> None:
        self._hits: defaultdict[str, list[float]] = defaultdict(list)
        located = [sensor for sensor in localizer.sensors.values() if sensor.locates]
        longest = max((bag.count(sensor.config.topics) for sensor in located), default=0)
        errors = injection.apply(np.zeros((longest, len(located), _COLUMNS)))[0]
        for k, sensor in enumerate(located):
            self._spoil(sensor, errors[:, k])

    def labels(self) -> Labels:
        return {name: np.array(times) for name, times in self._hits.items()}

    def _spoil(self, sensor: Sensor, errors: np.ndarray) -> None:
        read, rows = sensor.read, iter(errors)

        def spoilt(topic: str, message: Any, stamp: int) -> Reading:
            row, (event, skipped) = next(rows), read(topic, message, stamp)
            if isinstance(event, Locating):
                added = np.resize(row, len(event.value))
                if event.point is None:
                    added[event.placing :] = 0.0  # these are rates
                for i in np.flatnonzero(added):
                    time = stamp / 1e9 - sensor.config.time_offset
                    self._hits[f"{sensor.name}/{event.channels[i]}"].append(time)
                event = event.but(value=event.value + added)
            return Reading(event, skipped)

        sensor.read = spoilt  # type: ignore[method-assign]
