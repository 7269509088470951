"""Has a bag played to a running filter node, and saves what the node publishes."""

import logging
import shutil
import subprocess
import sys
from array import array
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.desk.evaluation.files import ResultWriter
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.evaluation.truth import read_truth
from robust_filter_ros.desk.inspection.check import check_topics
from robust_filter_ros.desk.live.listener import LISTENER_NAME, Listener
from robust_filter_ros.desk.live.player import differs_from_installed, temporary_node
from robust_filter_ros.desk.recordings.bag import Bag, absolute
from robust_filter_ros.desk.recordings.messages import STATIC_TF, TRUTH_TOPIC
from robust_filter_ros.errors import InputError
from robust_filter_ros.outputs import Output
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.atomic import staged

_ROS2_DELAY = 3  # s for the node to find the publishers; `ros2 bag play` cannot wait for it

_log = logging.getLogger(__name__)


class Replayed(NamedTuple):
    """What a replay through the node came to."""

    track: Track
    truth: Track | None
    answered: dict[str, tuple[int, int]]  # by sensor: the messages that the node took, of how many
    losses: list[str]  # all that went missing on the way, in words


@dataclass
class _Tally:
    """What came back from the node."""

    writer: ResultWriter
    rows: "array[float]" = field(default_factory=lambda: array("d"))  # time, x, y, z

    def add(self, output: Output) -> None:
        self.writer.add(output)
        if output.estimate is not None:
            self.rows.extend((output.estimate.stamp / 1e9, *output.estimate.pose[:3]))

    def track(self) -> Track:
        rows = np.array(self.rows).reshape(-1, 4)
        return Track(rows[:, 0], rows[:, 1:])[np.argsort(rows[:, 0], kind="stable")]


def player_command(bag: Bag, config: Config, rate: float, player: str) -> list[str]:
    """Plays the sensors and little else: the bag may hold an earlier run's /tf and poses."""
    sensors = list(dict.fromkeys(absolute(t) for s in config.sensor.values() for t in s.topics))
    bag.count(sensors)  # refuses a topic that is not there
    topics = [*sensors, *(topic for topic in (STATIC_TF, TRUTH_TOPIC) if topic in bag)]
    shared = [str(bag.path), "--rate", str(rate), "--topics", *topics]
    changed = [t for t in sensors if any(map(differs_from_installed, bag.connections(t)))]
    if player == "ros2" and changed:
        raise InputError(
            f"`ros2 bag play` would lose every message of {', '.join(changed)}, whose type is not "
            "the installed one; use player:=own"
        )
    # Only our player waits for the node, which matters once it is asked to outrun real time.
    if player == "ros2" or (player == "auto" and rate <= 1 and not changed and _ros2_can_play(bag)):
        options = ["--clock", "100", "--delay", str(_ROS2_DELAY), "--disable-keyboard-controls"]
        return ["ros2", "bag", "play", *shared, *options]
    options = ["--wait-for", *sensors, "--timeout", "60"]
    return [sys.executable, "-m", "robust_filter_ros", "play", *shared, *options]


def _ros2_can_play(bag: Bag) -> bool:
    """It takes neither a ROS 1 bag nor one that was cut off, and Humble's may lack MCAP."""
    from ament_index_python import get_packages_with_prefixes

    if not (bag.path.is_dir() and bag.is_whole and shutil.which("ros2")):
        return False
    storage = ["rosbag2_storage_mcap"] if any(bag.path.glob("*.mcap*")) else []
    return {"ros2bag", *storage} <= set(get_packages_with_prefixes())


def replay(
    path: Path, config: Config, out: Path, rate: float, player: str, truth_source: str
) -> Replayed:
    """Writes the node's outputs into the new folder `out`."""
    with Bag(path) as bag:
        for problem in check_topics(config, bag):
            _log.warning(problem.signed())
        command = player_command(bag, config, rate, player)
        sent = {topic: bag.count([topic]) for s in config.sensor.values() for topic in s.topics}
        source = truth_source or (TRUTH_TOPIC if TRUTH_TOPIC in bag else "")
    given = read_truth(source, bag.path) if source else None
    truth = given.in_map(config.datum, yaw=config.datum_yaw) if given else None
    with staged(out) as folder:
        folder.mkdir()
        with ResultWriter(folder) as writer:
            tally = _Tally(writer)
            counts = _listen_while(command, tally)
        if not tally.rows:
            raise InputError("the node published no pose; its warnings above say why")
    if counts["unanswered"]:
        _log.warning("to keep up, the node published no pose for %d messages", counts["unanswered"])
    taken = {topic: min(counts["handled"].get(topic, 0), count) for topic, count in sent.items()}
    answered = {
        name: (sum(taken[t] for t in set(sensor.topics)), sum(sent[t] for t in set(sensor.topics)))
        for name, sensor in config.sensor.items()
    }
    lost = {"messages": sum(sent.values()) - sum(taken.values())}
    lost["poses and outlier reports"] = counts["unheard"]
    losses = [f"{count} {what}" for what, count in lost.items() if count > 0]
    return Replayed(tally.track(), truth, answered, losses)


def _listen_while(command: list[str], tally: _Tally) -> dict[str, Any]:
    """Returns the node's counts, and how many of its outputs went `unheard`."""
    with temporary_node(LISTENER_NAME) as node, closing(Listener(node, tally.add)) as listener:
        listener.wait_for_node()
        print("Playing with:", " ".join(command))
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as player:
            try:
                listener.spin_until(lambda: player.poll() is not None)
            finally:
                player.terminate()
        if player.returncode:
            raise InputError(f"the player ended with the code {player.returncode}")
        if (counts := listener.finish()) is None:
            raise InputError("the node has ended; its messages above say why")
        return {**counts, "unheard": counts["outputs"] - listener.heard}
