"""Prints the cost of `Localizer.feed`, for each kind of message and in the worst case.

python benchmarks/feed.py [DATA]
"""

import argparse
import gc
import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from baseline import COST_TITLES, in_steps
from cases import CASES
from circling import CONFIG, circling
from markdown_table import print_table

from robust_filter_ros import Localizer
from robust_filter_ros.desk.evaluation.replay import Message
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.jit import Array

STRETCH = 900  # s of each recording
KINDS = {
    "An IMU sample": ("kitti-spikes", "/imu"),
    "A wheel speed": ("nclt-2012-11-16-wheels", "/wheels"),
    "A fix": ("nclt-2012-11-16", "/gnss"),
    "A range": ("hanyang-nlos-a1", "/uwb"),
    "An epoch of pseudoranges": ("berlin", "/gnss"),
}
SECONDS, UNCOMPILED_SECONDS = 60, 15  # of simulated driving
DRIVES = {  # whether it is faulty, and whether messages are late
    "Healthy": (False, False),
    "Faults": (True, False),
    "Late messages": (False, True),
    "Faults and late messages": (True, True),
}
LATE = {"/imu": 20_000_000, "/wheels": 50_000_000, "/gnss": 0}  # ns


class Costs(NamedTuple):
    seconds: Array  # for each message
    pose: Array  # the last
    hypotheses: int  # the most that were seen


def costs(config: Config, messages: list[Message]) -> Costs:
    localizer, seconds, hypotheses = Localizer(config), [], 0
    localizer.warm_up()
    gc.freeze()  # a node does not hold a whole recording for the collector to walk through
    for index, entry in enumerate(messages):
        began = time.perf_counter()
        localizer.feed(*entry)
        seconds.append(time.perf_counter() - began)
        if index % 200 == 199 and index > len(messages) / 6:  # the heading is known by then
            hypotheses = max(hypotheses, localizer.health(entry[2])[-1].values.get("hypotheses", 0))
    gc.unfreeze()
    return Costs(np.array(seconds), localizer.estimate.pose, hypotheses)


def by_kind(data: Path) -> Iterator[list[str]]:
    for kind, (name, topic) in KINDS.items():
        case = CASES[name](data).between(0, STRETCH)
        seconds = costs(case.config, case.messages).seconds
        yield [kind, name, *in_steps(seconds[[e[0] == topic for e in case.messages]].mean())]


def drive(seconds: int, faulty: bool = False, late: bool = False) -> Costs:
    sent = circling(seconds, faulty=faulty)
    received = [(topic, message, stamp + late * LATE[topic]) for topic, message, stamp in sent]
    return costs(CONFIG, sorted(received, key=lambda entry: entry[2]))


def uncompiled_drive() -> Costs:
    context = multiprocessing.get_context("spawn")
    with patch.dict(os.environ, NUMBA_DISABLE_JIT="1"), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(drive, UNCOMPILED_SECONDS).result()


def worst_cases() -> None:
    def row(title: str, driven: int, cost: Costs) -> list[str]:
        slow = (f"{1e3 * each:.1f}" for each in np.percentile(cost.seconds, [99, 100]))
        return [title, f"{cost.seconds.sum() / driven:.1%}", *slow, str(cost.hypotheses)]

    rows = [row(title, SECONDS, drive(SECONDS, *flags)) for title, flags in DRIVES.items()]
    uncompiled = uncompiled_drive()
    rows.append(row("Healthy, without Numba", UNCOMPILED_SECONDS, uncompiled))
    titles = ["Drive", "Share of a core", "99% within (ms)", "Slowest (ms)", "Most hypotheses"]
    print_table(titles, rows)
    apart = np.linalg.norm((uncompiled.pose - drive(UNCOMPILED_SECONDS).pose)[:3])
    print(f"With and without Numba the drive ends {apart:.0e} m apart.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of real recordings")
    if data := parser.parse_args().data:
        print_table(["Message", "Recording", *COST_TITLES], by_kind(data))
    worst_cases()


if __name__ == "__main__":
    main()
