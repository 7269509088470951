"""`robust-filter init`: write a commented config from a bag, or from robot_localization's."""

import argparse
import shlex
from pathlib import Path

from robust_filter_ros.cli.problems import print_problems
from robust_filter_ros.errors import InputError
from robust_filter_ros.inspection.draft import Draft
from robust_filter_ros.inspection.migration import migrated
from robust_filter_ros.storage.atomic import require_free_file, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="BAG", type=Path, nargs="?", help="ROS 2 or ROS 1 bag")
    add("--from", dest="source", metavar="FILE", type=Path, help="robot_localization's parameters")
    add("--out", metavar="FILE", type=Path, help="a new file (default: BAG's name + .yaml, here)")


def run(arguments: argparse.Namespace) -> None:
    bag, source = arguments.bag, arguments.source
    if bag is None and source is None:
        raise InputError("give a bag, or --from with robot_localization's parameter file")
    out = arguments.out or Path(f"{bag.resolve().name if bag else 'robust_filter'}.yaml")
    require_free_file(out)
    draft = _draft(bag, source)
    with staged(out) as file:
        file.write_text(draft.text(), "utf-8")

    print(f"Wrote {out}:")
    for line in (*draft.findings(), *draft.notes, *(f"left out {t}" for t in draft.unused())):
        print(f"  {line}")
    for question in draft.questions():
        print(f"You must fill in {question}")
    if bag:
        words = ["robust-filter", "run", str(bag), "--config", str(out), "--report"]
        print("Then:" if draft.questions() else "Next:", shlex.join(words))
    if draft.problems:
        print_problems(draft.problems)


def _draft(path: Path, source: Path | None) -> Draft:
    if source is not None:
        return migrated(source, path)
    # Imported here, since translating a file needs no library for bags.
    from robust_filter_ros.inspection.survey import draft_of
    from robust_filter_ros.recordings.bag import Bag

    with Bag(path) as bag:
        return draft_of(bag)
