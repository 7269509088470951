"""`robust-filter calibrate`: write the config again with what a recording shows of its sensors."""

import argparse
import sys
from pathlib import Path
from typing import Any

from robust_filter_ros.cli.problems import print_problems
from robust_filter_ros.desk.calibration.procedure import calibrate
from robust_filter_ros.desk.calibration.unsurveyed import with_stand_ins
from robust_filter_ros.desk.calibration.values import lines_of
from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.desk.inspection.check import check_topics
from robust_filter_ros.desk.inspection.survey import draft_of
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.writer import config_beside
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import Finding
from robust_filter_ros.parameters.files import dump_parameters, load_parameters
from robust_filter_ros.schema.settings import flatten
from robust_filter_ros.support.atomic import numbered, require_free_file, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="BAG", type=Path, help="a bag or a log")
    default = "default: BAG.yaml, or else worked out from the bag"
    add("--config", metavar="FILE", help=f"parameter file or shipped config ({default})")
    add("--node", metavar="NAME", help="the node's full name, if the file describes several")
    add("--out", metavar="FILE", type=Path, help="a new file (results/calibrate-N.yaml)")


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out or numbered("calibrate", ".yaml")
    require_free_file(out)
    with Bag(arguments.bag) as bag:
        parameters, problems = _given(arguments, bag)
        config, unplaced = with_stand_ins(parameters, bag)
        problems += check_topics(config, bag)
    with staged(out) as file:
        found = calibrate(Trial(arguments.bag, config, known=tuple(problems)), unplaced)
        lines = [*lines_of(found.values), *found.notes]
        # Anchors' ids come from the bag, and must not end the comment.
        comments = ["".join(c if c.isprintable() else " " for c in line) for line in lines]
        head = "".join(f"# {c}\n" for c in ["Written by `robust-filter calibrate`.", *comments])
        file.write_text(head + dump_parameters(found.parameters), "utf-8")

    print(*lines, f"The config is {out}", sep="\n")
    print_problems(found.problems)


def _given(arguments: argparse.Namespace, bag: Bag) -> tuple[dict[str, Any], list[Finding]]:
    """The parameters to start from, in which anchors may lack a position, and their problems."""
    beside = config_beside(arguments.bag)
    if arguments.config is not None or beside.is_file():
        return load_parameters(arguments.config or beside, arguments.node), []
    draft = draft_of(bag)
    note = "note: no config, so one is worked out from the bag"
    print(note, *draft.lines(), sep="\n  ", file=sys.stderr)
    if "landmarks" in draft.questions():
        ask = draft.questions()["landmarks"]
        raise InputError(f"a drive cannot place landmarks; run `init` and fill in {ask}")
    groups = {name: sensor.values for name, sensor in draft.sensors.items()}
    return dict(flatten({**draft.top.values, "sensors": list(groups), **groups})), draft.problems
