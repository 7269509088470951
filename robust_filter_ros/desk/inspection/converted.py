"""Writes what a converter has made, with what only a look at the whole bag adds to its config."""

from pathlib import Path

from robust_filter_ros.desk.inspection.survey import draft_of
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.logs import Log
from robust_filter_ros.errors import InputError


def config_for_log(conversion: Conversion, log: Path, path: Path) -> str:
    """As `init` writes it for the `log`, whose bag is at `path`."""
    with Bag(path) as bag:
        bag.path, bag.log = log, Log.of(conversion, log)
        return draft_of(bag).text()


def config_for_tables(conversion: Conversion, path: Path) -> str:
    """A table does not say how its IMU is mounted, but gravity and the motion do."""
    if "imu" in conversion.sensors:
        try:
            with Bag(path) as bag:
                imu = draft_of(bag).sensors.get("imu")
        except InputError:  # too few rows to tell
            imu = None
        if imu and "rotation" in imu.values:
            conversion.sensors["imu"]["rotation"] = imu.values["rotation"]
            conversion.notes.append(f"imu: its rotation is a guess. {imu.comments['rotation']}")
    return conversion.config_text()
