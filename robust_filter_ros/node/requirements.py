"""What to tell a user whose installation lacks a library. It needs no library itself."""

from collections.abc import Iterable
from importlib.util import find_spec

from robust_filter_ros.errors import InputError

NODE = ("rclpy", "numpy", "scipy", "yaml", "pyproj", "transforms3d")
REPLAY = (*NODE, "rosbags", "mcap", "tqdm")


def require(modules: Iterable[str]) -> None:
    """Raises an InputError with the commands that install those which are missing."""
    if absent := [module for module in modules if not find_spec(module)]:
        raise InputError(cure(absent))


def cure(modules: Iterable[str]) -> str:
    """One line that names the missing modules, and the commands that install them."""
    names = list(dict.fromkeys(module.split(".")[0] for module in modules))
    of_ros = [n for n in names if n.startswith(("rcl", "rosidl", "ament")) or n.endswith("_msgs")]
    of_pip = ["pyyaml" if name == "yaml" else name for name in names if name not in of_ros]
    steps = [f"run: python3 -m pip install {' '.join(of_pip)}"] if of_pip else []
    if of_ros:
        steps.append(
            "with ROS installed, run: source /opt/ros/<distribution>/setup.bash; "
            "without it, in this package's folder: python3 -m pip install '.[ros]'"
        )
    return f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} missing; {'; '.join(steps)}"
