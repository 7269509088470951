"""Drives the simulated robot under Nav2 with each localiser and each fault, one drive at a time.

python benchmarks/closed_loop.py --seeds 3

It needs a sourced workspace that has this package, Nav2 and robot_localization.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any

from markdown_table import print_table

from robust_filter_ros.node.closed_loop import FAULTS

LAUNCH = ("ros2", "launch", "robust_filter_ros", "closed_loop.launch.py")


def drive(**arguments: object) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "score.json")
        words = [f"{name}:={value}" for name, value in (arguments | {"out": out}).items()]
        subprocess.run([*LAUNCH, *words], stdout=subprocess.DEVNULL, check=True)
        if not out.exists():
            sys.exit(f"the drive with {' '.join(words)} gave no score")
        return json.loads(out.read_text())


def row(fault: str, localizer: str, seeds: int) -> list[str]:
    scores = [drive(fault=fault, localizer=localizer, seed=seed) for seed in range(seeds)]
    goals = Counter(goal for score in scores for goal in score["goals"])
    rms, seconds, delay = (
        statistics.mean(score[key] for score in scores)
        for key in ("cross_track_rms", "seconds", "fix_to_tf")
    )
    worst = max(score["cross_track_max"] for score in scores)
    counts = (str(goals[outcome]) for outcome in ("reached", "missed", "aborted"))
    return [
        fault,
        localizer,
        *counts,
        f"{rms:.2f}",
        f"{worst:.2f}",
        f"{seconds:.0f}",
        f"{1e3 * delay:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--localizers", nargs="+", default=["robust_filter", "robot_localization"])
    arguments = parser.parse_args()
    seeds, cases = arguments.seeds, product(FAULTS, arguments.localizers)
    titles = ["Fault", "Localiser", "Reached", "Missed", "Aborted", "Cross-track RMS (m)"]
    titles += ["At worst (m)", "Time (s)", "Fix to TF (ms)"]
    print_table(titles, (row(fault, localizer, seeds) for fault, localizer in cases))


if __name__ == "__main__":
    main()
