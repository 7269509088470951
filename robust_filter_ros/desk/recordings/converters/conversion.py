"""What a converter makes: streams of standard messages, static TF and a config that reads them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.messages import STATIC_TF, TRUTH_TOPIC
from robust_filter_ros.desk.recordings.writer import config_beside, write_bag
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.support.atomic import require_free, staged

MAP, BASE = "map", "base_link"
_SLOWEST_IMU = 20.0  # Hz
TOPICS = {
    "gnss": "/gnss/fix",
    "rtk": "/rtk/fix",
    "pseudoranges": "/gnss/pseudoranges",
    "position": "/position",
    "uwb": "/uwb/range",
    "imu": "/imu/data",
    "wheels": "/wheels",
    "velocity": "/gnss/velocity",
    "heading": "/gnss/heading",
    "barometer": "/pressure",
    "magnetometer": "/imu/mag",
}

TO_FLU = np.array([1.0, -1.0, -1.0])  # from forward, right and down
_NO_HEIGHT = (0.0, 0.0, 1e6, 0.0, 0.0, 0.0)  # the variances that mark a truth's z as unknown


class Stream(NamedTuple):
    """Messages that are built only as they are written."""

    topic: str
    stamps: np.ndarray
    build: Callable[[int], Any]  # from an index into `stamps`


class Poses(NamedTuple):
    """A true path in the map frame."""

    stamps: np.ndarray  # (n,), ns
    positions: np.ndarray  # (n, 3): east, north, up; NaN for an unknown height
    orientations: np.ndarray | None = None  # (n, 4), of a forward-left-up body


@dataclass
class Conversion:
    """Collects the parts, then writes them."""

    platform: str
    datum: tuple[float, ...] | None = None
    streams: list[Stream] = field(default_factory=list)
    mounts: dict[str, tuple[float, ...]] = field(default_factory=dict)  # those that are known
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)  # those in the config
    notes: list[str] = field(default_factory=list)  # what the user should know about the result

    def frame(self, sensor: str) -> str:
        """For its messages. A mounting that is not known gets no transform, which would be
        believed."""
        return sensor if sensor in self.mounts else BASE

    def add(self, sensor: str, stamps: np.ndarray, build: Callable[[int], Any]) -> None:
        """Records a sensor's messages."""
        self.streams.append(Stream(TOPICS[sensor], stamps, build))

    def use(self, sensor: str, type: str, **parameters: Any) -> None:
        """Puts a sensor in the config."""
        self.sensors[sensor] = {"type": type, "topic": TOPICS[sensor], **parameters}
        if any(mount := self.mounts.get(sensor, ())):  # for a node that runs without tf2_msgs
            self.sensors[sensor]["offset"] = list(mount)

    def use_imu(self, rate: float) -> None:
        """Puts the IMU in the config, if its rate in Hz is high enough."""
        if rate >= _SLOWEST_IMU:
            self.use("imu", "imu")
        else:
            self.notes.append(f"imu: at {rate:.0f} Hz it is too sparse to integrate; not used.")

    def add_fields(self, stamps: np.ndarray, gauss: np.ndarray) -> None:
        """Records a magnetometer whose axes are forward, right and down."""
        teslas = 1e-4 * gauss * TO_FLU
        self.add(
            "magnetometer", stamps, lambda i: messages.magnetic_field(stamps[i], BASE, teslas[i])
        )

    def add_truth(self, truth: Poses) -> None:
        """Records the true path: as PoseStamped, or as Odometry if that must say "no height"."""
        stamps, positions, orientations = truth
        if orientations is None:
            orientations = np.tile(messages.IDENTITY, (len(stamps), 1))
        has_height = np.isfinite(positions[:, 2])
        poses = np.column_stack([np.nan_to_num(positions), orientations])

        def as_pose(i: int) -> Any:
            return messages.pose(stamps[i], MAP, poses[i, :3], poses[i, 3:])

        def as_odometry(i: int) -> Any:
            variances = None if has_height[i] else _NO_HEIGHT
            return messages.odometry(stamps[i], MAP, BASE, poses[i], variances)

        self.streams.append(
            Stream(TRUTH_TOPIC, stamps, as_pose if has_height.all() else as_odometry)
        )

    def write(self, path: Path, describe: Callable[[Path], str] | None = None) -> None:
        """Writes the bag, and the config beside it: both, or neither. `describe` makes the
        config's text from the finished bag."""
        with staged(config_beside(path)) as config, staged(path) as bag:
            self.write_bag(bag)
            config.write_text(describe(bag) if describe else self.config_text(), "utf-8")

    def write_bag(self, path: Path) -> None:
        """In order of time."""
        stamps = np.concatenate([stream.stamps for stream in self.streams])
        sizes = [len(stream.stamps) for stream in self.streams]
        owners = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        firsts = np.cumsum([0, *sizes])
        start = int(stamps.min())
        with write_bag(path) as bag:
            if transforms := [messages.transform(start, BASE, *at) for at in self.mounts.items()]:
                bag.write(STATIC_TF, messages.tf(transforms), start)
            order = np.argsort(stamps, kind="stable")
            for index in tqdm(order, "writing", unit=" messages", disable=None, leave=False):
                stream = self.streams[owners[index]]
                bag.write(stream.topic, stream.build(index - firsts[owners[index]]), stamps[index])

    def config_text(self) -> str:
        datum = {"datum": list(map(float, self.datum))} if self.datum else {}
        top = {"platform": self.platform, **datum, "sensors": list(self.sensors)}
        comments = "".join(f"# {' '.join(note.split())}\n" for note in self.notes)
        return comments + dump_parameters({**top, **self.sensors})


def require_free_outputs(bag: Path) -> None:
    """Refuses, before any work, to replace a bag or its config."""
    require_free(bag)
    require_free(config_beside(bag))


def from_ned(north_east_down: np.ndarray) -> np.ndarray:
    """Rows as east, north, up."""
    return north_east_down[:, [1, 0, 2]] * [1, 1, -1]


def from_ned_angles(roll_pitch_heading: np.ndarray) -> np.ndarray:
    """Quaternions of a forward-left-up body in east-north-up, from the angles (rad) of a
    forward-right-down body in north-east-down."""
    angles = np.nan_to_num(roll_pitch_heading) * [1, -1, -1] + [0, 0, np.pi / 2]
    return Rotation.from_euler("xyz", angles).as_quat()


def first_of_each_stamp(stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows whose values are all finite, in strictly increasing order of time."""
    finite = np.flatnonzero(np.isfinite(values).reshape(len(stamps), -1).all(axis=1))
    return finite[np.unique(stamps[finite], return_index=True)[1]]
