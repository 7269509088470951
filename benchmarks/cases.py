"""Every real recording by name.

    case = load(Path("data"), "nclt-2013-04-05")
    case.score({"filter": "emorf", "gnss.sigma": 5.0}).rmse

docs/results.md says where to get the data and how its folder is laid out. A config holds only
what the robot's owner would know.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

from case import Case
from fix_cases import comma, hobby_imu, kitti, nclt, nclt_reduced
from range_cases import HANYANG_WINDOWS, berlin, hanyang, hong_kong, labyrinth, plaza
from vehicle_cases import boat, dtu, mrclam, nagoya, plane, quadcopter

from robust_filter_ros.desk.evaluation.truth import read_truth
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.parameters.files import load_config


def shipped(data: Path, config_name: str, file: str, truth_topic: str = "") -> Case:
    """A bag with the config that ships for it. Its truth, if any, is in a frame of its own."""
    config = load_config(config_name)
    with Bag(data / file) as bag:
        messages = list(bag.messages(t for sensor in config.sensor.values() for t in sensor.topics))
        transforms = bag.static_transforms()
    truth = read_truth(truth_topic, data / file).track if truth_topic else None
    return Case(config, messages, truth, transforms, align=bool(truth_topic))


_DAYS = {"2013-04-05": nclt, "2012-11-16": nclt, "2012-11-04": nclt_reduced}  # those with wheels
CASES: dict[str, Callable[[Path], Case]] = {
    **{
        f"nclt-{day}{suffix}": partial(read, day=day, with_wheels=bool(suffix))
        for day, read in _DAYS.items()
        for suffix in ("", "-wheels")
    },
    "nclt-2012-01-08": partial(nclt, day="2012-01-08"),
    "comma-phone": partial(comma, chip="qcom"),
    "comma-ublox": partial(comma, chip="ublox"),
    "comma-outage": partial(comma, chip="ublox", outage=True),
    "hobby-imu": hobby_imu,
    "kitti-clean": partial(kitti, spikes=0.0),
    "kitti-spikes": partial(kitti, spikes=0.1),
    "berlin": berlin,
    "berlin-clock-steps": partial(berlin, clock_step=0.003),
    "hong-kong": hong_kong,
    **{f"hanyang-{run}": partial(hanyang, run=run) for run in HANYANG_WINDOWS},
    "isas": partial(
        shipped,
        config_name="isas",
        file="isas/ISAS-Walk1.bag",
        truth_topic="/vive/transform/tracker_1_ref",
    ),
    "labyrinth": labyrinth,
    "plaza": plaza,
    "nagoya-fixes": partial(nagoya, with_velocity=False),
    "nagoya-velocity": partial(nagoya, with_velocity=True),
    **{f"mrclam-{robot.lower()}": partial(mrclam, robot=robot) for robot in "CE"},
    "usv-under-way": partial(boat, log="202412071021"),
    "usv-adrift": partial(boat, log="202412051633"),
    "dtu": dtu,
    "px4": quadcopter,
    "plane": plane,
    "husky": partial(shipped, config_name="husky", file="bags/husky.bag"),
}


@lru_cache(maxsize=1)
def load(data: Path, name: str) -> Case:
    return CASES[name](data)
