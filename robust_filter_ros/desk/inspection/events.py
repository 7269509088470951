"""A bag's messages as the estimator's own sensors read them, without the estimator."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.errors import Unusable
from robust_filter_ros.parameters.assembly import rig_of, sensors_of
from robust_filter_ros.parameters.config import Config

UNREADABLE = (Unusable, AttributeError, TypeError, ValueError, IndexError, OverflowError)


def events_in(path: Path, config: Config, names: Iterable[str]) -> Iterator[tuple[Any, Any, Any]]:
    """The named sensors, each with a message and what it makes of that. Bad ones are left out."""
    rig, readers = rig_of(config), defaultdict(list)
    sensors = sensors_of(config, rig)
    for name in names:
        for topic in dict.fromkeys(config.sensor[name].topics):
            readers[topic].append(sensors[name])
    with Bag(path) as bag:
        rig.frames.add(bag.static_transforms())
        for topic, message, receipt in bag.messages(readers):
            for sensor in readers[topic]:
                try:
                    stamp = sensor.stamp_of(topic, message, receipt)
                    event = sensor.read(topic, message, stamp).event
                except UNREADABLE:
                    continue
                yield sensor, message, event
