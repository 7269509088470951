"""The process behind the replay launch files, and no command of its own: it waits for the filter
node, has the bag played, saves what the node publishes, and prints the error."""

import argparse
import logging
import shutil
import signal
import subprocess
import sys
from array import array
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.errors import InputError
from robust_filter_ros.evaluation.files import ResultWriter
from robust_filter_ros.evaluation.metrics import describe_error, errors_at_samples
from robust_filter_ros.evaluation.track import Track
from robust_filter_ros.evaluation.truth import read_truth
from robust_filter_ros.inspection.check import check_topics
from robust_filter_ros.node.listener import LISTENER_NAME, Listener
from robust_filter_ros.node.player import differs_from_installed, temporary_node
from robust_filter_ros.outputs import Output
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.recordings.bag import STATIC_TF, TRUTH_TOPIC, Bag, absolute
from robust_filter_ros.storage.atomic import staged

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ROS2_DELAY = 3  # s for the node to find the publishers; `ros2 bag play` cannot wait for it

_log = logging.getLogger(__name__)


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


def _replay(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config)
    with Bag(arguments.bag) as bag:
        for problem in check_topics(config, bag):
            _log.warning(problem)
        command = player_command(bag, config, arguments.rate, arguments.player)
        sent = {topic: bag.count([topic]) for s in config.sensor.values() for topic in s.topics}
        source = arguments.truth or (TRUTH_TOPIC if TRUTH_TOPIC in bag else "")
    truth = read_truth(source, bag.path).in_map(config.datum) if source else None
    with staged(arguments.out) as folder:
        folder.mkdir()
        with ResultWriter(folder) as writer:
            tally = _Tally(writer)
            counts = _listen_while(command, tally)
        if not tally.rows:
            raise InputError("the node published no pose; its warnings above say why")
    losses = _account(config, sent, counts)
    print(f"Wrote {len(tally.track())} poses to {arguments.out}")
    if losses:
        raise InputError(
            f"{' and '.join(losses)} were lost, so no error is given; "
            "use player:=own, which waits for the node, or `robust-filter run`"
        )
    if truth:
        print(describe_error(tally.track(), truth))
        if not config.two_d_mode:
            _print_height_error(tally.track(), truth)
    else:
        print("No truth, so no error is given.")


def _account(config: Config, sent: dict[str, int], counts: dict[str, Any]) -> list[str]:
    """Prints what the node took of each sensor, and returns all that was lost."""
    taken = {topic: min(counts["handled"].get(topic, 0), count) for topic, count in sent.items()}
    for name, sensor in config.sensor.items():
        answered, total = (sum(each[t] for t in set(sensor.topics)) for each in (taken, sent))
        print(f"{name}: the node answered {answered} of {total} messages")
    if counts["unanswered"]:
        _log.warning("to keep up, the node published no pose for %d of them", counts["unanswered"])
    lost = {"messages": sum(sent.values()) - sum(taken.values())}
    lost["poses and outlier reports"] = counts["unheard"]
    return [f"{count} {what}" for what, count in lost.items() if count > 0]


def _print_height_error(track: Track, truth: Track) -> None:
    errors = np.abs(errors_at_samples(track, truth)[1][:, 2])
    if len(errors := errors[np.isfinite(errors)]):
        print(
            f"height error over {len(errors)} poses: RMSE {np.sqrt(np.mean(errors**2)):.2f} m, "
            f"median {np.median(errors):.2f} m, maximum {errors.max():.2f} m"
        )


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    kinds = {"bag": Path, "config": Path, "out": Path, "rate": float, "player": str, "truth": str}
    for name, kind in kinds.items():
        parser.add_argument(f"--{name}", type=kind, required=True)
    arguments = parser.parse_args()
    logging.basicConfig(format="%(levelname)s: %(message)s")
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    try:
        _replay(arguments)
    except (InputError, OSError, KeyboardInterrupt) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def _interrupt(*_: object) -> None:
    for number in _STOP_SIGNALS:  # under `ros2 launch` Ctrl-C arrives twice
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt("interrupted, so no result is written")


if __name__ == "__main__":
    sys.exit(main())
