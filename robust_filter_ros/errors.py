"""Exceptions: for input that the user can correct, and for messages that cannot be used."""

import errno
import shlex
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import metadata

from robust_filter_ros.findings import UNUSABLE, Finding

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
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


def described(error: BaseException) -> str:
    """One line, without the number that Python puts before an error of the system."""
    if isinstance(error, ModuleNotFoundError):
        return missing_library(error)
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"'{error.filename}': {error.strerror}"
    return str(error)


def missing_library(error: ImportError) -> str:
    """One line that says which library an import lacked, and how to install it."""
    name = (error.name or "").partition(".")[0]
    if name in ("rclpy", "launch", "launch_ros") or name.endswith(
        ("_msgs", "_srvs", "_interfaces")
    ):
        cure = 'source your ROS installation or, without one, run in a clone: pip install ".[ros]"'
    else:
        wanted = shlex.quote(_REQUIREMENTS.get(name, name))
        cure = f"install it with: {_pip_install(wanted)}"
    return f"'{name}' is missing; {cure}"


@contextmanager
def broken_library_named() -> Iterator[None]:
    """Turns a library's failure to load into an InputError. Ubuntu's transforms3d and SciPy fail so
    beside a newer NumPy."""
    try:
        yield
    except (AttributeError, ImportError, ValueError) as error:
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        loading = (f.f_globals["__name__"] for f in frames if f.f_code.co_name == "<module>")
        names = [name.partition(".")[0] for name in loading]
        name = next((name for name in names if name not in (__package__, "__main__")), None)
        if name is None or isinstance(error, (InputError, ModuleNotFoundError)):
            raise
        cause, wanted = str(error).strip().partition("\n")[0], _REQUIREMENTS.get(name, name)
        cure = _pip_install(f"--upgrade {shlex.quote(wanted)}")
        raise InputError(f"'{name}' fails to load ({cause}); to mend it: {cure}") from None


def _pip_install(words: str) -> str:
    """It pins the NumPy that is installed, since ROS's own libraries were built for that."""
    try:
        pin = f" numpy=={metadata.version('numpy')}"
    except metadata.PackageNotFoundError:
        pin = ""
    return f"{shlex.quote(sys.executable)} -m pip install {words}{pin}"


class Unusable(Exception):
    """A message cannot be fused. It is dropped and reported; the filter carries on."""

    def __init__(self, reason: Finding | str, kind: str = "", outlier: float = 1.0) -> None:
        super().__init__(reason)
        self.reason = UNUSABLE(reason=reason) if isinstance(reason, str) else reason
        self.kind = kind or str(reason)  # the reason without its figures, for counting
        self.outlier = outlier  # 0 if nothing is wrong with the message itself
