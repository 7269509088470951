"""Recordings of distances, to anchors or to satellites."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from case import EPOCH, SETTLING, Case, Sensor, assemble, csv, ns, sampled, tagged_rows, wheels
from scipy.io import loadmat

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings import messages as build
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.support.jit import Array

BERLIN_DATUM = (52.505, 13.374, 80.0)
HONG_KONG_DATUM = (22.3, 114.178, 0.0)
# What the dataset's authors score, in seconds after the first true position.
HANYANG_WINDOWS = {"nlos-a1": (54.3, 223.5), "nlos-b3": (55.4, 138.5), "los-a2": (50.3, 197.1)}
_LEVEL = {"height": 0.0, "height_sigma": 0.05}  # for anchors that were surveyed in the plane
_LIGHT_SPEED = 299_792_458.0


def hanyang(data: Path, run: str) -> Case:
    """Ranges to four anchors, scored at each range in the authors' window."""
    folder, anchors, ranges = data / "hanyang-uwb" / run, {}, []
    for anchor in ("A3", "A5", "A9", "A12"):
        log = csv(folder / f"{anchor}.csv", 1)
        anchors[anchor] = log[0, 3:6].tolist()
        ranges += [build.anchor_range(ns(row[1] / 1e9), anchor, row[6]) for row in log]
    path = csv(folder / "trajectory.csv", 1)
    start, end = path[0, 0] / 1e9 + np.array(HANYANG_WINDOWS[run])
    path = path[np.abs(path[:, 3]) < 0.5]  # a jump in height is a bad RTK fix
    times = np.sort([build.stamp_of(message) / 1e9 for message in ranges])
    truth = sampled(times[(times >= start) & (times <= end)], path[:, 0] / 1e9, path[:, 1:3])
    uwb = {"type": "range", "sigma": 0.15, "anchors": anchors}
    return assemble({"uwb": (uwb, ranges)}, truth, platform="ground_robot")


def labyrinth(data: Path) -> Case:
    """A small robot among walls, with the sigmas that its file states."""
    rows = tagged_rows(data / "labyrinth/Data_Indoor_UWB.txt")
    ranges, steps = rows["range2"], rows["odom2diff"]
    # The columns are as libRSF's code takes them. The readme swaps the wheels and halves the track.
    left, right, track = steps[:, 1], steps[:, 2], 2 * steps[0, 4]
    sigma = np.hypot(*steps[0, 5:7])
    sigmas = {"speed_sigma": float(sigma / 2), "yaw_rate_sigma": float(sigma / track)}
    anchors = {row[5]: row[3:5] for row in ranges}
    sensors = {
        "uwb": _tag(ranges[:, [0, 5, 1]], anchors, float(ranges[0, 2])),
        "wheels": wheels(EPOCH + steps[:, 0], (left + right) / 2, (right - left) / track, **sigmas),
    }
    truth = _at_each_range(ranges[:, 0], rows["gt2"])
    return assemble(sensors, truth, platform="ground_robot", motion=_LEVEL)


def plaza(data: Path) -> Case:
    """A mower that logs each step's length and turn, and ranges to four radios."""
    log = loadmat(data / "plaza/Plaza2_.mat")
    ranges, (times, lengths, turns) = log["TD"][:, [0, 2, 3]], log["DR"].T
    periods = np.diff(times)
    sensors = {
        "uwb": _tag(ranges, {row[0]: row[1:3] for row in log["TL"]}, 0.5),
        "wheels": wheels(EPOCH + times[1:], lengths[1:] / periods, turns[1:] / periods),
    }
    truth = _at_each_range(ranges[:, 0], log["GT"])
    return assemble(sensors, truth, platform="ground_robot", motion={**_LEVEL, "max_speed": 5.0})


def _tag(ranges: Array, anchors: Mapping[float, Array], sigma: float) -> Sensor:
    """From rows of time, anchor and metres."""
    places = {f"{name:.0f}": [*place.tolist(), 0.0] for name, place in anchors.items()}
    sent = [build.anchor_range(ns(EPOCH + t), f"{name:.0f}", metres) for t, name, metres in ranges]
    return {"type": "range", "sigma": sigma, "anchors": places}, sent


def _at_each_range(times: Array, path: Array) -> Track:
    """From a path in rows of time, x and y."""
    times = np.unique(times)
    times = times[(times > times[0] + SETTLING) & (times < path[-1, 0])]
    return sampled(EPOCH + times, EPOCH + path[:, 0], path[:, 1:3])


def berlin(data: Path, clock_step: float = 0.0) -> Case:
    """Pseudoranges and odometry from Potsdamer Platz, scored at each true position. A step of the
    receiver's clock, in seconds, can be injected every 20 s."""
    rows = tagged_rows(*(data / f"berlin/Berlin_Potsdamer_Platz_{x}.txt" for x in ("Input", "GT")))
    ranges, odometry, path = rows["pseudorange3"], rows["odom3"], rows["point3"]
    ranges[:, 1] += _LIGHT_SPEED * clock_step * np.floor(ranges[:, 0] / 20)
    names = ("range", "variance", "x", "y", "z", "id", "system")
    tables = [
        build.table(ns(EPOCH + t), "earth", dict(zip(names, ranges[ranges[:, 0] == t, 1:].T)))
        for t in np.unique(ranges[:, 0])
    ]
    sigmas = {"speed_sigma": 0.05, "yaw_rate_sigma": 0.002}
    sensors = {
        "gnss": ({"type": "pseudorange"}, tables),
        "wheels": wheels(EPOCH + odometry[:, 0], odometry[:, 1], odometry[:, 6], **sigmas),
    }
    path = path[path[:, 0] > SETTLING]
    truth = Track(EPOCH + path[:, 0], LocalFrame(BERLIN_DATUM).from_ecef(path[:, 1:4]))
    return assemble(sensors, truth, first="wheels", platform="car", datum=BERLIN_DATUM)


def hong_kong(data: Path) -> Case:
    """A receiver that stands among towers, through `convert rinex`. The filter is told that it is
    on a car. Scored at each epoch that the truth covers."""
    from robust_filter_ros.desk.recordings.converters import rinex  # needs the `rinex` extra

    folder = data / "hong-kong"
    orbits = sorted(folder.glob("hksc155*"))
    (stream,) = rinex.convert(folder / "2020_06_03_TST_03.obs", orbits, "car").streams
    tables = [stream.build(index) for index in range(len(stream.stamps))]
    path = csv(folder / "groundTruth_TST.csv")
    week_began = np.datetime64("2020-05-31", "s").astype(float) - 18  # GPS time leads UTC
    known, times = week_began + path[:, 0], stream.stamps / 1e9
    places = np.column_stack(LocalFrame(HONG_KONG_DATUM).from_geodetic(*path[:, 2:5].T))
    truth = sampled(times[(times > known[0] + SETTLING) & (times < known[-1])], known, places)
    sensors = {"gnss": ({"type": "pseudorange"}, tables)}
    return assemble(sensors, truth, platform="car", datum=HONG_KONG_DATUM)
