"""The arguments that `run`, `compare` and `tune` share, and the trials that they describe."""

import argparse
import sys
from pathlib import Path
from typing import Any

from robust_filter_ros.desk.evaluation.request import Request
from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.desk.recordings.writer import config_beside
from robust_filter_ros.errors import InputError

BAG = "a ROS 2 or ROS 1 bag, or the log of a receiver or an autopilot"


class _Bags(argparse.Action):
    """A folder's `*` also matches the configs beside its bags."""

    def __call__(self, parser: Any, arguments: Any, paths: Any, option: Any = None) -> None:
        configs = set(map(config_beside, paths))
        configs |= {
            path.absolute().with_suffix(".yaml")
            for path in paths
            if path.suffix not in ("", ".yaml")
        }
        arguments.bags = [path for path in paths if path.absolute() not in configs]


def add_trial_arguments(parser: argparse.ArgumentParser) -> None:
    """The bags and where to run them, the config, and the truth."""
    add = parser.add_argument
    add("bags", metavar="BAG", type=Path, nargs="+", action=_Bags, help=BAG)
    default = "default: BAG.yaml, or else worked out from the bag"
    add("--config", metavar="FILE", help=f"parameter file or shipped config ({default})")
    add("--node", metavar="NAME", help="the node's full name, if the file describes several")
    add(
        "--truth",
        action="append",
        default=[],
        help="topic, TUM file or CSV file with the true path; once, or once a bag",
    )
    add("--align", action="store_true", help="fit the truth onto the estimate before scoring")
    add("--smooth", action="store_true", help="smooth over the whole recording")
    add(
        "--no-screen",
        action="store_true",
        help="allow for no lasting faults, so that the filter alone judges each measurement",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=count, metavar="N", help="processes (default: one a core)")
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def count(text: str) -> int:
    """An argument that is a whole number above zero."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


def requests_of(arguments: argparse.Namespace, filter_name: str | None = None) -> list[Request]:
    """One for each bag."""
    bags, sources = arguments.bags, arguments.truth
    if len(sources) not in (0, 1, len(bags)):
        raise InputError(f"--truth is given {len(sources)} times; give it once, or once a bag")
    if arguments.align and not sources:
        raise InputError("--align needs --truth")
    overrides: dict[str, Any] = {} if filter_name is None else {"filter": filter_name}
    overrides |= {"screen": False} if arguments.no_screen else {}
    common = (arguments.config, arguments.node, overrides)
    truths = (sources or [None]) * len(bags)
    return [
        Request(bag, *common, t, arguments.align, arguments.smooth) for bag, t in zip(bags, truths)
    ]


def trials_of(arguments: argparse.Namespace, filter_name: str | None = None) -> list[Trial]:
    """One for each bag. It prints what the user should know of them."""
    notes: list[str] = []
    trials = [request.trial(notes) for request in requests_of(arguments, filter_name)]
    for note in dict.fromkeys(notes):
        print(f"note: {note}", file=sys.stderr)
    return trials
