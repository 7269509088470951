"""`robust-filter compile`: compile the kernels now, so that a robot's first start need not."""

import argparse

from robust_filter_ros.errors import InputError
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.support import jit

_EVERY_KIND = {
    "sensors": ["gnss", "imu", "wheels", "uwb", "tags"],
    "gnss": {"type": "navsatfix", "topic": "fix"},
    "imu": {"type": "imu", "topic": "imu"},
    "wheels": {"type": "twist", "topic": "odom"},
    "uwb": {"type": "range", "topic": "range", "anchors": {"a": [0.0, 0.0, 0.0]}},
    "tags": {"type": "landmarks", "topic": "tags", "landmarks": {"a": [0.0, 0.0, 0.0]}},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        metavar="CONFIG",
        nargs="?",
        help="a parameter file; needed only if it chooses another filter than auto",
    )


def run(arguments: argparse.Namespace) -> None:
    name = arguments.config
    config = load_config(name) if name else make_config(_EVERY_KIND)
    if not jit.COMPILED:
        raise InputError("there is nothing to compile with; install Numba")
    with jit.compilation_announced():
        Localizer(config).warm_up()
    if not jit.is_kept():
        raise InputError(
            "the compiled code cannot be kept; set NUMBA_CACHE_DIR to a folder that can be written"
        )
    print("The filter is compiled. Run this again after an upgrade of this package or of Numba.")
