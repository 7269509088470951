"""Prints the time and the memory of whole `robust-filter run` processes.

python benchmarks/replay.py [DATA]
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from baseline import COST_TITLES, in_steps
from cases import CASES
from circling import CONFIG, circling
from markdown_table import print_table

from robust_filter_ros.desk.evaluation.replay import Message
from robust_filter_ros.desk.recordings.writer import config_beside, write_bag
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import dump_parameters

HEAD = 1500  # messages in the bag whose run stands for the cost of starting up
MINUTES = (3, 30)
SLOW_RATES = (10, 10, 2)  # Hz; near those of the Husky bag
# The peak memory is read here because `ru_maxrss` starts from that of the parent process.
RUNNER = """
import re, sys, time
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


def run(bag: Path, *options: str) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", RUNNER, "run", str(bag), "--out", out, *options]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, kilobytes = done.stdout.split()[-2:]
    return Cost(float(seconds), int(kilobytes) / 1024)


def each_message(scratch: Path, data: Path) -> Iterator[list[str]]:
    for name in ("kitti-spikes", "nclt-2012-11-16"):
        case = CASES[name](data)
        whole = write(scratch / name, case.config, case.messages)
        head = write(scratch / f"{name}-head", case.config, case.messages[:HEAD])
        start_up = min(run(head), run(head)).seconds  # the first may compile
        count = len(case.messages)
        yield [name, f"{count:,}", *in_steps((run(whole).seconds - start_up) / (count - HEAD))]


def smoothing(title: str, minutes: float, bag: Path, *options: str) -> list[str]:
    causal, smoothed = run(bag, *options), run(bag, *options, "--smooth")
    hourly = (smoothed.megabytes - causal.megabytes) * 60 / minutes
    figures = causal.seconds, smoothed.seconds, causal.megabytes, smoothed.megabytes, hourly
    return [f"{title}, {minutes:.2g} minutes", *(f"{value:.0f}" for value in figures)]


def memory(scratch: Path, data: Path | None) -> Iterator[list[str]]:
    sent = {length: circling(60 * length, SLOW_RATES) for length in MINUTES}
    bags = {length: write(scratch / f"{length}min", CONFIG, sent[length]) for length in MINUTES}
    run(bags[MINUTES[0]], "--smooth")  # compiling takes memory of its own
    if data:
        messages = CASES["husky"](data).messages
        minutes = (messages[-1][2] - messages[0][2]) / 60e9
        yield smoothing("husky", minutes, data / "bags/husky.bag", "--config", "husky")
    for length, bag in bags.items():
        yield smoothing("Simulated", length, bag)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of real recordings")
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        if data:
            print_table(["Recording", "Messages", *COST_TITLES], each_message(Path(scratch), data))
        titles = ["CPU (s)", "Smoothed", "Peak memory (MB)", "Smoothed", "More for each hour"]
        print_table(["Recording", *titles], memory(Path(scratch), data))


if __name__ == "__main__":
    main()
