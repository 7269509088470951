"""Prints the RMSE of every filter on every real recording, as the tables of docs/results.md.

python benchmarks/recordings.py DATA --cases 'nclt*' --filters kf,auto --set gnss.sigma=5.0
"""

import argparse
import sys
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import yaml
from cases import CASES, score
from markdown_table import markdown_table

from robust_filter_ros.evaluation.ranking import formatted
from robust_filter_ros.evaluation.workers import Failure, workers
from robust_filter_ros.filters import RULES

GROUPS = (("nclt",), ("hanyang", "isas"), ("berlin", "kitti", "husky"))  # a table each
RAW = "raw sensor"


def column(name: str, outcomes: list[Any]) -> list[str]:
    """The raw sensor's cell, then each filter's, with the best in bold."""
    done = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    if not done:
        return ["–", *["failed"] * len(outcomes)]
    best, raw = formatted(min(o[0] for o in done), "length"), formatted(done[-1][1], "length")
    cells = ["failed" if isinstance(o, Failure) else formatted(o[0], "length") for o in outcomes]
    if name == "husky":  # it has no truth, and nearest to the fixes is not best
        return ["–", *cells]
    return [raw, *(f"**{cell}**" if cell == best and len(done) > 1 else cell for cell in cells)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder of recordings")
    add("--cases", default="*", help=f"patterns with commas between, over: {', '.join(CASES)}")
    add("--filters", default=",".join(RULES), help="names with commas between")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="where it applies")
    add("--jobs", type=int, help="processes (default: one a core)")
    arguments = parser.parse_args()
    names = [n for n in CASES if any(fnmatch(n, p) for p in arguments.cases.split(","))]
    if not names:
        parser.error(f"no case matches '{arguments.cases}'")
    filters = arguments.filters.split(",")
    pairs = (text.partition("=") for text in arguments.set)
    overrides = {name: yaml.safe_load(value) for name, _, value in pairs}

    jobs = [
        (arguments.data, n, {**overrides, "filter": f}, f == filters[-1])
        for n in names
        for f in filters
    ]
    with workers(arguments.jobs) as pool:
        outcomes = pool.map(score, jobs)
    count = len(filters)
    columns = {
        name: column(name, outcomes[i * count : (i + 1) * count]) for i, name in enumerate(names)
    }
    for group in GROUPS:
        if shown := [name for name in names if name.startswith(group)]:
            rows = zip([RAW, *(f"`{name}`" for name in filters)], *(columns[n] for n in shown))
            print(markdown_table(["RMSE (m)", *shown], rows))
    failures = [(job, o) for job, o in zip(jobs, outcomes) if isinstance(o, Failure)]
    for (_, name, parameters, _), failure in failures:
        print(f"{name}, {parameters['filter']}: {failure.cause}", file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
