"""Some of the messages of each topic, spread over the whole bag."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tqdm import tqdm

from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.support.jit import Array

IMU = "sensor_msgs/msg/Imu"
PX4_IMU = "px4_msgs/msg/SensorCombined"
# Messages kept of one topic.
_MOST = {IMU: 40_000, PX4_IMU: 40_000, "sensor_msgs/msg/PointCloud2": 500}
_MOST_OTHERWISE = 6000
# Keeping every n-th message could miss anchors that take turns; this step never repeats.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Sample:
    """One topic."""

    topic: str
    type: str
    size: int  # of the whole topic
    messages: list[Any] = field(default_factory=list)
    receipts: list[int] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """The type without its package, such as `Imu`."""
        return self.type.rpartition("/")[2]

    @property
    def times(self) -> Array:
        """Seconds on the recorder's clock, the only one that all topics share."""
        return np.array(self.receipts) / 1e9

    @property
    def rate(self) -> float:
        """Messages a second."""
        return (self.size - 1) / max((self.receipts[-1] - self.receipts[0]) / 1e9, 1e-3)

    def rows(self, read: Callable[[Any], Any]) -> Array:
        """The numbers that `read` takes from each message."""
        return np.array([read(message) for message in self.messages], float)

    def is_named(self, words: str) -> bool:
        """Whether the topic's name holds one of `words`, a regular expression, as a whole word."""
        return bool(re.search(f"(?<![a-z])({words})(?![a-z])", self.topic.lower()))


def read_samples(bag: Bag, topics: Iterable[str]) -> list[Sample]:
    """In one pass, and in memory that does not grow with the bag."""
    samples = {name: Sample(name, *bag.topic(name)) for name in sorted(topics)}
    shares = {n: _MOST.get(s.type, _MOST_OTHERWISE) / max(s.size, 1) for n, s in samples.items()}
    seen = dict.fromkeys(samples, 0)
    for topic, message, receipt in tqdm(
        bag.messages(samples), "inspecting", bag.count(samples), False, unit="msg", disable=None
    ):
        if seen[topic] * _GOLDEN % 1 < shares[topic]:
            samples[topic].messages.append(message)
            samples[topic].receipts.append(receipt)
        seen[topic] += 1
    return [sample for sample in samples.values() if sample.messages]


def fields_of(message: Any) -> Iterator[tuple[str, Any]]:
    """A recorded message's fields and their values, without its constants."""
    for name in getattr(message, "__dataclass_fields__", ()):
        if not name.startswith("__") and not hasattr(type(message), name):
            yield name, getattr(message, name)


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w
