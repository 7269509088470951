"""The `robust-filter` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import io
import logging
import os
import signal
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NoReturn

from robust_filter_ros.cli.stopping import Stopped, stoppable
from robust_filter_ros.errors import DISK_FULL, InputError, broken_library_named, described

COMMANDS = {
    "demo": "simulate a drive and play it through the real node",
    "init": "write a commented config from a bag",
    "compile": "compile the filter ahead of a robot's first start",
    "run": "replay bags or logs through one filter",
    "compare": "rank many filters on one or many bags",
    "tune": "search for noise parameters and write a config",
    "calibrate": "find mountings, scales, latencies and anchors, and write a config",
    "convert": "turn a dataset, a table or a log into a ROS 2 bag",
    "play": "publish a bag with /clock",
    "reproduce": "rerun the papers' studies",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from xml.etree import ElementTree

        from robust_filter_ros.support.resources import share_folder

        print(parser.prog, ElementTree.parse(share_folder() / "package.xml").findtext("version"))
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one subcommand and returns its exit code."""
    logging.basicConfig(format="%(levelname)s: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may be in any encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with stoppable(), broken_library_named():
            try:
                arguments = _parse(list(sys.argv[1:] if argv is None else argv))
                code = import_module(f"{__name__}.{arguments.command}").run(arguments) or 0
            except SystemExit:  # after the help
                _flush()
                raise
            except BaseException:
                with suppress(OSError):  # the first error is the one to tell
                    _flush()
                raise
            _flush()
            return code
    except BrokenPipeError:  # the reader has had enough, as `head` does
        return 128 + signal.SIGPIPE
    except (InputError, OSError, ModuleNotFoundError) as error:
        print(f"robust-filter: error: {_cause(error)}", file=sys.stderr)
        return 1
    except MemoryError:
        print("robust-filter: error: out of memory; split the recording", file=sys.stderr)
        return 1
    except Stopped as stop:
        print(f"robust-filter: {stop}", file=sys.stderr)
        return stop.exit_code


def _flush() -> None:
    """What cannot be written is dropped, or Python would complain of it again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _cause(error: Exception) -> str:
    # A result that cannot be written has a name, so only these two places remain.
    if isinstance(error, OSError) and error.errno in DISK_FULL and not error.filename:
        return f"the standard output or the folder '{tempfile.gettempdir()}': {error.strerror}"
    return described(error)


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="robust-filter", description="Outlier-robust localisation tools.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # the other commands' libraries stay unloaded
            import_module(f"{__name__}.{name}").add_arguments(subparser)
    return parser.parse_args(words)
