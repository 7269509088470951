"""The arguments that `run`, `compare` and `tune` share, and the trials that they describe."""

import argparse
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from robust_filter_ros.errors import InputError
from robust_filter_ros.evaluation.trial import Trial
from robust_filter_ros.evaluation.truth import read_truth
from robust_filter_ros.inspection.check import check_topics
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.recordings.bag import TRUTH_TOPIC, Bag
from robust_filter_ros.recordings.writer import config_beside


def add_trial_arguments(parser: argparse.ArgumentParser, many: bool) -> None:
    """The bag or, with `many`, the bags and where to run them; the config; the truth."""
    add = parser.add_argument
    add("bags", metavar="BAG", type=Path, nargs="+" if many else 1, help="ROS 2 or ROS 1 bag")
    default = "default: BAG.yaml, or else worked out from the bag"
    add("--config", metavar="FILE", help=f"parameter file or shipped config ({default})")
    add("--node", metavar="NAME", help="the node's full name, if the file describes several")
    add(
        "--truth",
        action="append",
        default=[],
        help="topic, TUM file or CSV file with the true path" + many * "; once, or once a bag",
    )
    add("--align", action="store_true", help="fit the truth onto the estimate before scoring")
    add("--smooth", action="store_true", help="smooth over the whole recording")
    if many:
        where = parser.add_mutually_exclusive_group().add_argument
        where("--jobs", type=count, metavar="N", help="processes (default: one a core)")
        where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def count(text: str) -> int:
    """An argument that is a whole number above zero."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


def trials_of(arguments: argparse.Namespace, filter_name: str | None = None) -> list[Trial]:
    """One trial a bag. What is wrong with the inputs is found here, before any long run."""
    bags, sources = arguments.bags, arguments.truth
    if len(sources) not in (0, 1, len(bags)):
        raise InputError(f"--truth is given {len(sources)} times; give it once, or once a bag")
    if arguments.align and not sources:
        raise InputError("--align needs --truth")
    trials = []
    for index, path in enumerate(bags):
        with Bag(path) as bag:
            overrides = {} if filter_name is None else {"filter": filter_name}
            if arguments.config is None and not config_beside(path).is_file():
                config, problems = _worked_out(bag, overrides)
            else:
                file = arguments.config or config_beside(path)
                config, problems = load_config(file, overrides, arguments.node), []
            problems += check_topics(config, bag)
            has_truth = TRUTH_TOPIC in bag
        if filter_name or arguments.command == "compare":
            for sensor in (s for s in config.sensor.values() if s.filter):
                print(f"note: {sensor.name} keeps its own filter, {sensor.filter}", file=sys.stderr)
        if has_truth and not sources:
            print(f"note: to score against its truth, add --truth {TRUTH_TOPIC}", file=sys.stderr)
        truth = read_truth(sources[index % len(sources)], path) if sources else None
        trial = Trial(path, config, truth, arguments.align, arguments.smooth)
        trials.append(replace(trial, problems=tuple(problems)))
    return trials


def _worked_out(bag: Bag, overrides: dict[str, str]) -> tuple[Config, list[str]]:
    """The config that `init` would write, and the problems with it."""
    from robust_filter_ros.inspection.survey import LOCATING, draft_of

    draft, init = draft_of(bag), f"`robust-filter init {shlex.quote(str(bag.path))}`"
    questions = [f"run {init} and fill in {question}" for question in draft.questions()]
    placed = [name for name, sensor in draft.sensors.items() if not sensor.unplaced]
    if questions and not set(placed) & set(LOCATING):
        raise InputError(f"the bag does not say where its anchors are; {'; '.join(questions)}")
    lines = [f"note: no config, so one is worked out from the bag; {init} writes it to edit"]
    print(*lines, *draft.findings(), sep="\n  ", file=sys.stderr)
    unused = [f"ranges were left out; {question}" for question in questions]
    return draft.config(overrides), [*draft.problems, *unused]
