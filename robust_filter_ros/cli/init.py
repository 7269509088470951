"""`robust-filter init`: write a commented config from a bag, or from robot_localization's."""

import argparse
import shlex
from pathlib import Path

from robust_filter_ros.cli.problems import print_problems
from robust_filter_ros.desk.inspection.draft import Draft
from robust_filter_ros.desk.inspection.limit import add_alert_limit
from robust_filter_ros.desk.inspection.migration import migrated
from robust_filter_ros.errors import InputError
from robust_filter_ros.support.atomic import require_free_file, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="BAG", type=Path, nargs="?", help="a bag or a log")
    add(
        "--from",
        dest="source",
        metavar="FILE",
        type=Path,
        action="append",
        help="robot_localization's parameters; repeat it for each file",
    )
    add("--out", metavar="FILE", type=Path, help="a new file (default: BAG's name + .yaml, here)")


def run(arguments: argparse.Namespace) -> None:
    bag, source = arguments.bag, arguments.source
    if bag is None and source is None:
        raise InputError("give a bag, or --from with robot_localization's parameter file")
    out = arguments.out or Path(f"{bag.resolve().name if bag else 'robust_filter'}.yaml")
    require_free_file(out)
    draft = _draft(bag, source)
    add_alert_limit(draft, bag)
    with staged(out) as file:
        file.write_text(draft.text(), "utf-8")

    print(f"Wrote {out}:")
    for line in (*draft.lines(), *draft.notes, *(f"left out {t}" for t in draft.unused())):
        print(f"  {line}")
    for question in draft.questions().values():
        print(f"You must fill in {question}")
    if bag:
        words = ["robust-filter", "run", str(bag), "--config", str(out), "--report"]
        print("Then:" if draft.questions() else "Next:", shlex.join(words))
    if draft.problems:
        print_problems([str(problem.signed()) for problem in draft.problems])


def _draft(path: Path, source: list[Path] | None) -> Draft:
    if source is not None:
        return migrated(source, path)
    # Imported here, since translating a file needs no library for bags.
    from robust_filter_ros.desk.inspection.survey import draft_of
    from robust_filter_ros.desk.recordings.bag import Bag

    with Bag(path) as bag:
        return draft_of(bag)
