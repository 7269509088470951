"""Prints the replay tables of docs/speed.md: `python benchmarks/replay.py DATA`.

Times are CPU seconds of whole `robust-filter run` processes, the least of several rounds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import CASES
from markdown_table import markdown_table
from rosbags.highlevel import AnyReader

from robust_filter_ros.evaluation.replay import Message
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.recordings import messages as build
from robust_filter_ros.recordings.writer import config_beside, write_bag

ROUNDS = 3
HEAD = 1500  # messages in the bag whose run stands for the cost of starting up
ANCHORS = {
    "A": (-9.0, -9.0, 0.5),
    "B": (9.0, -9.0, 3.0),
    "C": (9.0, 9.0, 0.5),
    "D": (-9.0, 9.0, 3.0),
}
# As if Numba were not installed. The peak memory is read here because `ru_maxrss` starts from
# that of the parent process.
RUNNER = """
import re, sys, time
if sys.argv.pop(1) == "plain":
    sys.modules["numba"] = None
from robust_filter_ros.cli import main
code = main()
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(code)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write(path: Path, config: Config, messages: Iterable[Message]) -> Path:
    with write_bag(path) as bag:
        for entry in messages:
            bag.write(*entry)
    config_beside(path).write_text(dump_parameters(config.parameters))
    return path


def run(bag: Path, mode: str = "compiled", rounds: int = ROUNDS) -> Cost:
    costs = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-c", RUNNER, mode, "run", str(bag), "--out", out]
            environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
            done = subprocess.run(command, capture_output=True, text=True, env=environment)
        if done.returncode:
            sys.exit(done.stderr)
        seconds, kilobytes = done.stdout.split()[-2:]
        costs.append(Cost(float(seconds), int(kilobytes) / 1024))
    return min(costs)


def deserialise(path: Path) -> float:
    began = time.process_time()
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
    return time.process_time() - began


def against_reading(scratch: Path, data: Path) -> str:
    rows = []
    for name, target in (("nclt-2012-11-16", 6), ("kitti-spikes", 4)):
        case = CASES[name](data)
        whole = write(scratch / name, case.config, case.messages)
        head = write(scratch / f"{name}-head", case.config, case.messages[:HEAD])
        count = len(case.messages)
        replaying = (run(whole).seconds - run(head).seconds) / (count - HEAD)
        reading = min(deserialise(whole) for _ in range(ROUNDS)) / count
        times = (f"{1e6 * seconds:.0f}" for seconds in (replaying, reading))
        rows.append([name, f"{count:,}", *times, f"{replaying / reading:.1f}", str(target)])
    titles = ["Recording", "Messages", "Replay (µs each)", "Reading (µs each)", "Ratio", "Target"]
    return markdown_table(titles, rows)


def circling(seconds: int) -> Iterator[Message]:
    """Simulated: 1 m/s round a 5 m circle, with a 200 Hz IMU and four ranges at 10 Hz, of which
    one in twenty is 3 m long."""
    random, radius, rate = np.random.default_rng(0), 5.0, 0.2
    for tick in range(200 * seconds):
        stamp, angle = 10**18 + tick * 5_000_000, rate * tick / 200
        force = random.normal((0, radius * rate**2, 9.81), 0.05)
        turn = random.normal((0, 0, rate), 0.002)
        yield "/imu", build.imu(stamp, "base_link", force, turn), stamp
        if tick % 20 == 0:
            for name, anchor in ANCHORS.items():
                to_anchor = np.subtract(anchor, (radius * np.cos(angle), radius * np.sin(angle), 0))
                metres = random.normal(np.linalg.norm(to_anchor), 0.1) + 3 * (
                    random.random() < 0.05
                )
                yield "/uwb", build.anchor_range(stamp, name, metres), stamp


def against_length(scratch: Path) -> str:
    imu, uwb = {"type": "imu", "topic": "/imu"}, {"type": "range", "topic": "/uwb"}
    config = make_config({"sensors": ["imu", "uwb"], "imu": imu, "uwb": uwb | {"anchors": ANCHORS}})
    bags = {
        length: write(scratch / f"{length}s", config, circling(length)) for length in (120, 1200)
    }
    short, long, plain = run(bags[120]), run(bags[1200], rounds=1), run(bags[120], "plain", 1)
    rows = [
        [title, f"{cost.seconds:.1f}", f"{cost.seconds / length:.1%}", f"{cost.megabytes:.0f}"]
        for title, length, cost in (
            ("2 minutes", 120, short),
            ("20 minutes", 1200, long),
            ("2 minutes, without Numba", 120, plain),
        )
    ]
    ratios = f"{long.seconds / short.seconds:.1f}", "", f"{long.megabytes / short.megabytes:.2f}"
    titles = ["200 Hz IMU, 10 Hz ranges", "CPU (s)", "Share of a core", "Peak memory (MB)"]
    return markdown_table(titles, [*rows, ["20 minutes over 2", *ratios]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of real recordings")
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        if data:
            print(against_reading(Path(scratch), data), flush=True)
        print(against_length(Path(scratch)))


if __name__ == "__main__":
    main()
