"""Exceptions: for input that the user can correct, and for messages that cannot be used."""

import shlex
import sys
from collections.abc import Iterable
from difflib import get_close_matches

_REQUIREMENTS = {
    "yaml": "pyyaml",
    "rosbags": "rosbags>=0.11.9,<0.12",
    "joblib": "joblib>=1.4",
    "mcap": "mcap>=1.2",
    "lz4": "lz4>=4",
    "zstandard": "zstandard>=0.22",
}


class InputError(ValueError):
    """A file, parameter or argument is wrong. The message is one line that names the cause."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    names = sorted(choices)
    nearest = get_close_matches(name, names, n=1)
    hint = f"; did you mean '{nearest[0]}'?" if nearest else "."
    return InputError(f"unknown {kind} {name!r}{hint} Choices: {', '.join(names) or 'none'}")


def missing_library(error: ImportError) -> str:
    """One line that says which library an import lacked, and how to install it."""
    name = (error.name or "").partition(".")[0]
    if name in ("rclpy", "launch", "launch_ros") or name.endswith(
        ("_msgs", "_srvs", "_interfaces")
    ):
        cure = 'source your ROS installation or, without one, run in a clone: pip install ".[ros]"'
    else:
        wanted = shlex.quote(_REQUIREMENTS.get(name, name))
        cure = f"install it with: {shlex.quote(sys.executable)} -m pip install {wanted}"
    return f"'{name}' is missing; {cure}"


class Unusable(Exception):
    """A message cannot be fused. It is dropped and reported; the filter carries on."""

    def __init__(self, reason: str, kind: str = "", outlier: float = 1.0) -> None:
        super().__init__(reason)
        self.reason = reason
        self.kind = kind or reason  # the reason without its figures, for counting
        self.outlier = outlier  # 0 if nothing is wrong with the message itself
