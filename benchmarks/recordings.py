"""Prints the errors on the real recordings, as the tables of docs/results.md.

python benchmarks/recordings.py DATA --cases 'nclt*' --filters plain,emorf,auto --set gnss.sigma=5.0

`plain` is `kf` with `screen: false`, and `smoothed` is `auto` with the smoother.
"""

import argparse
import sys
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import yaml
from case import Case, Score
from cases import CASES, load
from markdown_table import figure, print_table

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import RULES

VARIANTS = ("plain", "smoothed", *RULES)
_ANY_SENSOR = {"", "motion", "recovery", "filter_options"}  # the groups that every case has


def score(case: Case, variant: str, changes: dict[str, Any], raw: bool = False) -> Score:
    """Changes to a sensor that the case lacks are left out."""
    groups = {*_ANY_SENSOR, *case.config.sensor}
    changes = {k: v for k, v in changes.items() if "." not in k or k.split(".")[0] in groups}
    chosen = {"plain": case.plain, "smoothed": {}}.get(variant, {"filter": variant})
    return case.score(chosen | changes, variant == "smoothed", raw)


def cell(result: Score) -> str:
    return figure(result.rmse) + ("" if result.inside is None else f" ({result.inside:.0%})")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder of recordings")
    add("--cases", default="*", help=f"patterns with commas between, over: {', '.join(CASES)}")
    add("--filters", default="plain,auto", help="names with commas between, or 'all'")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="where it applies")
    arguments = parser.parse_args()
    names = [n for n in CASES if any(fnmatch(n, p) for p in arguments.cases.split(","))]
    if not names:
        parser.error(f"no case matches '{arguments.cases}'")
    variants = VARIANTS if arguments.filters == "all" else arguments.filters.split(",")
    if unknown := set(variants) - set(VARIANTS):
        parser.error(f"no filter is named {', '.join(unknown)}. Choices: {', '.join(VARIANTS)}")
    pairs = (text.partition("=") for text in arguments.set)
    changes = {name: yaml.safe_load(value) for name, _, value in pairs}
    failures = []

    def row(name: str) -> list[str]:
        cells, raw = [], None
        for variant in variants:
            try:
                result = score(load(arguments.data, name), variant, changes, variant == "auto")
            except (InputError, OSError, ImportError, ValueError) as error:
                failures.append(f"{name}, {variant}: {error}")
                cells.append("failed")
            else:
                cells.append(cell(result))
                raw = raw or result.raw
        return [name, figure(raw), *cells]

    print("RMSE in metres, and the share of the truth inside the 95% ellipse.\n")
    print_table(["Recording", "Raw sensor", *variants], map(row, names))
    print(*failures, sep="\n", end="\n" * bool(failures), file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
