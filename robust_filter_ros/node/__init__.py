"""The ROS nodes that run on a robot. This file imports nothing that is slow."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from robust_filter_ros.errors import InputError, broken_library_named, described
from robust_filter_ros.node import requirements

COMPILER_THREAD = "compiler"


def main(args: Sequence[str] | None = None) -> int:
    """Runs `robust_filter_node` until Ctrl-C, and returns its exit code."""
    return run("robust_filter_node", "node.filter_node:FilterNode", args)


def gate(args: Sequence[str] | None = None) -> int:
    return run("robust_filter_gate", "node.gate:Gate", args)


def run(command: str, home: str, args: Sequence[str] | None) -> int:
    """Runs the node whose class has this `home` in the package."""
    # While starting there is nothing to finish, and the compiler would swallow an exception.
    _on_stop(lambda *_: os._exit(0))
    # The matrices are tiny: more threads would only spin. BLAS reads these as NumPy loads.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    try:
        requirements.require(requirements.NODE)
        with broken_library_named():
            from robust_filter_ros.node.process import started

            make_node = resolve_name(f"robust_filter_ros.{home}")

        with started(make_node, list(sys.argv if args is None else args)) as spin_until:
            stops: list[int] = []
            _on_stop(lambda number, _: stops.append(number))
            spin_until(lambda: stops)
            _on_stop(signal.SIG_IGN)  # under `ros2 launch` Ctrl-C arrives twice
    except (InputError, ModuleNotFoundError) as error:
        print(f"{command}: error: {described(error)}", file=sys.stderr)
        return 1
    if any(thread.name == COMPILER_THREAD for thread in threading.enumerate()):
        os._exit(0)  # Python would unload the compiler from under it
    return 0


def _on_stop(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
