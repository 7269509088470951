"""The ROS node. Only this folder imports rclpy, and this file imports nothing that is slow."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from robust_filter_ros.errors import InputError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main(args: Sequence[str] | None = None) -> int:
    """Runs `robust_filter_node` until Ctrl-C, and returns its exit code."""
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    # The matrices are tiny: more threads would only spin. BLAS reads these as NumPy loads.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    try:
        with suppress(KeyboardInterrupt):
            from robust_filter_ros.node.process import run

            run(list(sys.argv if args is None else args))
    except InputError as error:
        print(f"robust_filter_node: error: {error}", file=sys.stderr)
        return 1
    except ModuleNotFoundError as error:
        hint = "source your ROS installation, or install this package's `ros` extra"
        print(f"robust_filter_node: error: '{error.name}' is missing; {hint}", file=sys.stderr)
        return 1
    return 0


def _stop(*_: object) -> None:
    # Under `ros2 launch` Ctrl-C arrives twice, and the second must not break into the clean-up.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
