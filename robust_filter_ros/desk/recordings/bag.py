"""Streams the messages of a ROS 2 or ROS 1 bag, or what is left of one that was cut off."""

import logging
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.interfaces import Connection
from rosbags.serde import SerdeError

from robust_filter_ros.desk.recordings import logs
from robust_filter_ros.desk.recordings.definitions import deserializer
from robust_filter_ros.desk.recordings.formats import files_of, open_file
from robust_filter_ros.desk.recordings.formats.blocks import ZSTD_MAGIC, Raw, Storage, unpack
from robust_filter_ros.desk.recordings.messages import STATIC_TF
from robust_filter_ros.errors import DISK_FULL, InputError

_log = logging.getLogger(__name__)


class Topic(NamedTuple):
    """What a bag holds under one name."""

    type: str  # such as "sensor_msgs/msg/Imu", for ROS 1 too
    size: int  # the number of messages


def absolute(topic: str) -> str:
    """The name with one leading slash, which is how topics are matched."""
    return "/" + topic.lstrip("/")


class Bag:
    """A folder, or a bare .mcap, .db3 or .bag file, or a log, to use in a `with` statement.

    Whatever is wrong with it, on opening or later, is an InputError.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self.topics: dict[str, Topic] = {}  # by absolute name
        self._files: list[Storage] = []
        self.log: logs.Log | None = None
        stored = self.path
        if logs.kind_of(self.path):
            self.log, self._scratch = logs.opened(self.path)
            stored = Path(self._scratch.name, "bag")
        with ExitStack() as stack, self._reporting_damage():
            paths, self.is_whole = files_of(stored)
            for file_path in paths:
                file, is_whole = open_file(file_path, stack)
                self._files.append(file)
                self.is_whole &= is_whole
            self._list_topics()
            self._stack = stack.pop_all()

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __contains__(self, topic: str) -> bool:
        return absolute(topic) in self.topics

    def topic(self, name: str) -> Topic:
        """The type and size of a topic, or an error that lists the bag's topics."""
        self.require([name])
        return self.topics[absolute(name)]

    def require(self, topics: Iterable[str]) -> None:
        """Raises one error for all the topics that are not there, with what the bag offers."""
        if not (missing := [name for name in dict.fromkeys(topics) if name not in self]):
            return
        faults = []
        for name in missing:
            nearest = get_close_matches(absolute(name), self.topics, n=1)
            hint = f"; did you mean '{nearest[0]}'?" if nearest else "."
            faults.append(f"unknown topic {name!r}{hint}")
        offers = (
            f"{name} ({topic.type.replace('/msg/', '/') or 'no type'})"
            for name, topic in sorted(self.topics.items())
        )
        raise InputError(f"{self.path}: {' '.join(faults)} Choices: {', '.join(offers) or 'none'}")

    def count(self, topics: Iterable[str]) -> int:
        """How many items `messages` gives for these topics."""
        names = list(dict.fromkeys(topics))
        self.require(names)
        return sum(self.topics[absolute(name)].size for name in names)

    def connections(self, topic: str) -> list[Connection]:
        """rosbags' records of a topic: one for each file, and in ROS 1 for each publisher."""
        self.topic(topic)
        return [c for file in self._files for c in _on_topics(file, {absolute(topic)})]

    def static_transforms(self) -> list[Any]:
        """Every TransformStamped on /tf_static, wherever in the bag it lies, oldest first."""
        if STATIC_TF not in self:
            return []
        return [each for _, tf, _ in self.messages([STATIC_TF]) for each in tf.transforms]

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, Any, int]]:
        """(topic as spelt here, message, receipt time in ns), by time of receipt.

        The topics and their types are checked at once, not at the first message.
        """
        names = list(dict.fromkeys(topics))
        self.require(names)
        routes, faults = {}, []
        for name in names:
            spellings = [other for other in names if absolute(other) == absolute(name)]
            try:
                for connection in self.connections(name):
                    routes[id(connection)] = deserializer(connection), connection.msgtype, spellings
            except InputError as error:
                faults.append(str(error))
        if faults:
            raise InputError(". ".join(dict.fromkeys(faults)))
        return self._deserialized(names, routes)

    def serialized(self, topics: Iterable[str]) -> Iterator[Raw]:
        """(connection, receipt time in ns, bytes), by time of receipt."""
        names = set(map(absolute, topics))
        with self._reporting_damage():
            for file in self._files:
                if not (connections := _on_topics(file, names)):
                    continue
                for raw in file.messages(connections):
                    # rosbag2 can compress each message; a ROS 1 message may start with anything.
                    if raw[2][:4] == ZSTD_MAGIC and hasattr(raw[0].ext, "serialization_format"):
                        raw = raw[0], raw[1], unpack(raw[2], "zstd")
                    yield raw

    def _deserialized(
        self, topics: list[str], routes: dict[int, Any]
    ) -> Iterator[tuple[str, Any, int]]:
        for connection, receipt, data in self.serialized(topics):
            deserialize, kind, spellings = routes[id(connection)]
            try:
                message = deserialize(data, kind)
            except (SerdeError, AssertionError, IndexError):
                if not self.is_whole:  # the warning has been given
                    continue
                raise InputError(
                    f"bag '{self.path}' is damaged: the message on '{connection.topic}' "
                    f"at {receipt / 1e9:.3f} s is not a {kind}"
                ) from None
            for topic in spellings:
                yield topic, message, receipt

    def _list_topics(self) -> None:
        for connection in (c for file in self._files for c in file.connections):
            name = absolute(connection.topic)
            kind, size = self.topics.get(name, (connection.msgtype, 0))
            self.topics[name] = Topic(kind, size + connection.msgcount)
        if self.is_whole:
            return
        if not (total := self.count(self.topics)):
            raise InputError(f"bag '{self.path}' is damaged: no message in it can be read")
        _log.warning(
            "bag '%s' was cut off or is damaged; using the %d messages that can be read",
            self.path,
            total,
        )

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (InputError, PermissionError):
            raise
        except Exception as error:  # damage surfaces as almost any exception
            if isinstance(error, OSError) and error.errno in DISK_FULL:
                where = f"cannot unpack '{self.path}' into '{tempfile.gettempdir()}'"
                raise InputError(
                    f"{where}: {error.strerror}; set TMPDIR to another folder"
                ) from None
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"bag '{self.path}' is damaged: {cause}") from None


def _on_topics(file: Storage, names: set[str]) -> list[Connection]:
    return [connection for connection in file.connections if absolute(connection.topic) in names]
