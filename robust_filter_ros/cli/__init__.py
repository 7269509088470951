"""The `robust-filter` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from robust_filter_ros.errors import InputError

COMMANDS = {
    "demo": "simulate a drive and play it through the real node",
    "run": "replay a bag through one filter",
    "compare": "rank many filters on one or many bags",
    "tune": "search for noise parameters and write a config",
    "convert": "turn a dataset or a CSV log into a ROS 2 bag",
    "play": "publish a bag with /clock",
    "reproduce": "rerun the papers' studies",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one subcommand and returns its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="robust-filter", description="Outlier-robust localisation tools.")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # the other commands' libraries stay unloaded
            import_module(f"{__name__}.{name}").add_arguments(subparser)
    arguments = parser.parse_args(words)
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        return import_module(f"{__name__}.{arguments.command}").run(arguments) or 0
    except (InputError, OSError) as error:
        print(f"robust-filter: error: {error}", file=sys.stderr)
        return 1
    except ModuleNotFoundError as error:
        print(f"robust-filter: error: this command needs '{error.name}'", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("robust-filter: interrupted", file=sys.stderr)
        return 130
