"""The libraries that must be there. This needs none itself, so a launch file can ask first."""

from collections.abc import Iterable
from importlib.util import find_spec

from robust_filter_ros.errors import InputError, missing_library

NODE = ("rclpy", "numpy", "scipy", "yaml", "pyproj", "transforms3d")
REPLAY = (*NODE, "rosbags", "mcap", "tqdm")


def require(modules: Iterable[str]) -> None:
    """Raises an InputError with the commands that install all those which are missing."""
    if absent := [ModuleNotFoundError(name=name) for name in modules if not find_spec(name)]:
        raise InputError(". ".join(map(missing_library, absent)))
