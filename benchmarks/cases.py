"""The real recordings, as messages in memory with a config and the instants that are scored.

    case = CASES["nclt-2013-04-05"](Path("data"))
    case.rmse(case.run({"filter": "emorf", "gnss.sigma": 5.0}))

docs/results.md says where to get the data and how its folder is laid out. A config holds only
what the robot's owner would know.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.evaluation.metrics import aligned, errors_at_samples
from robust_filter_ros.evaluation.replay import Message, replay
from robust_filter_ros.evaluation.trace import Trace
from robust_filter_ros.evaluation.track import Track
from robust_filter_ros.evaluation.truth import read_truth
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.parameters.files import load_config
from robust_filter_ros.recordings import messages as build
from robust_filter_ros.recordings.bag import Bag

NCLT_DATUM = (42.293227, -83.709657, 270.0)
BERLIN_DATUM = (52.505, 13.374, 80.0)
SETTLING = 10.0  # s at the start that are not scored
EPOCH = 1.6e9  # s; added to clocks that start near zero
# What the dataset's authors score, in seconds after the first true position.
HANYANG_WINDOWS = {"nlos-a1": (54.3, 223.5), "nlos-b3": (55.4, 138.5), "los-a2": (50.3, 197.1)}


@dataclass
class Case:
    """One recording. Without a truth, it is scored against its own fixes."""

    config: Config
    messages: list[Message]
    truth: Track | None  # at the instants that are scored
    transforms: list[Any] = field(default_factory=list)
    align: bool = False
    smooth: bool = False

    def run(self, overrides: Mapping[str, Any], raw: bool = False) -> Trace:
        """A replay with some parameters, such as `filter`, changed. With `raw`, it also solves
        distances for the raw positions."""
        config = self.config.updated(overrides)
        localizer, trace = Localizer(config, record=self.smooth), Trace(config, raw)
        localizer.add_static_transforms(self.transforms)
        replay(localizer, self.messages, [trace.add], lambda *_: None, self.smooth)
        return trace

    def errors(self, trace: Trace, raw: bool = False) -> Array:
        """Horizontal error of the latest estimate, or raw position, at each scored instant.
        An aligned truth is compared in 3D with every estimate."""
        estimate = trace.poses().track
        track = next(iter(trace.fixes().values())).track if raw else estimate
        truth = self.truth or next(iter(trace.fixes().values())).track
        if self.align:
            return np.linalg.norm(errors_at_samples(track, aligned(truth, estimate))[1], axis=1)
        rows = track.latest(truth.times)
        if rows[0] < 0 and self.truth and not raw:
            raise ValueError("no position yet at the first scored instant")
        return np.hypot(*(track.positions[rows] - truth.positions)[rows >= 0, :2].T)

    def rmse(self, trace: Trace, raw: bool = False) -> float:
        """The root mean square of `errors`, in metres."""
        return float(np.sqrt(np.mean(self.errors(trace, raw) ** 2)))


def nclt(data: Path, day: str, wheels: bool = False) -> Case:
    """The consumer GPS, scored at each fix. The wheels are 1 Hz speeds and headings at 10 Hz."""
    folder = data / "nclt" / day
    name = "gps.csv" if (folder / "gps.csv").exists() else "derived_gps_1hz.csv"
    gps = _csv(folder / name)
    times = gps[:, 0] / 1e6
    fixes = [
        build.fix(_ns(time), "base_link", (*np.degrees(row[3:5]), row[5]))
        for time, row in zip(times, gps)
    ]
    sensors = {"gnss": ({"type": "navsatfix", "sigma": 3.0}, fixes)}
    if (folder / "gps_rtk_err.csv").exists():
        truth = _good_rtk(folder, times)
    else:
        true_times, north, east = _csv(folder / "derived_groundtruth_1hz.csv", 1).T[:3]
        true_times = true_times / 1e6
        truth = _flat(
            times, np.interp(times, true_times, east), np.interp(times, true_times, north)
        )
    if wheels:
        log = np.genfromtxt(folder / "derived_1hz.csv", delimiter=",", names=True)
        ticks = np.arange(true_times[0], true_times[-1], 0.1)
        speed = np.interp(ticks, true_times, (log["wheel_left_mps"] + log["wheel_right_mps"]) / 2)
        # The heading is clockwise, and that of the second before.
        yaw = -np.interp(ticks, true_times - 1, np.unwrap(log["prev_ms25_heading_rad"]))
        sensors["wheels"] = _wheels(ticks, speed, np.gradient(yaw, 0.1), 0.1, 0.03)
    scored = truth[truth.times > times[0] + SETTLING]
    return _case(sensors, scored, platform="ground_robot", datum=NCLT_DATUM)


def _good_rtk(folder: Path, fix_times: Array) -> Track:
    """RTK positions within 5 m of the ground truth, at the fix that follows within 0.3 s."""
    rtk = _csv(folder / "gps_rtk.csv")
    rtk = rtk[(_csv(folder / "gps_rtk_err.csv")[:, 1] < 5) & np.isfinite(rtk[:, 3])]
    next_fix = fix_times[np.minimum(fix_times.searchsorted(rtk[:, 0] / 1e6), len(fix_times) - 1)]
    heights = np.full(len(rtk), NCLT_DATUM[2])
    east, north, _ = LocalFrame(NCLT_DATUM).from_geodetic(*np.degrees(rtk[:, 3:5]).T, heights)
    return _flat(next_fix, east, north)[np.abs(next_fix - rtk[:, 0] / 1e6) < 0.3]


def hanyang(data: Path, run: str) -> Case:
    """Ranges to four anchors, scored at each range in the authors' window."""
    folder, anchors, ranges = data / "hanyang-uwb" / run, {}, []
    for anchor in ("A3", "A5", "A9", "A12"):
        log = _csv(folder / f"{anchor}.csv", 1)
        anchors[anchor] = log[0, 3:6].tolist()
        ranges += [build.anchor_range(_ns(row[1] / 1e9), anchor, row[6]) for row in log]
    path = _csv(folder / "trajectory.csv", 1)
    start, end = path[0, 0] / 1e9 + np.array(HANYANG_WINDOWS[run])
    true_times, x, y = path[np.abs(path[:, 3]) < 0.5].T[:3]  # a jump in height is a bad RTK fix
    times = np.sort([build.stamp_of(message) / 1e9 for message in ranges])
    times = times[(times >= start) & (times <= end)]
    truth = _flat(times, *(np.interp(times, true_times / 1e9, axis) for axis in (x, y)))
    uwb = {"type": "range", "sigma": 0.15, "anchors": anchors}
    return _case({"uwb": (uwb, ranges)}, truth, platform="ground_robot")


def berlin(data: Path) -> Case:
    """Pseudoranges and odometry from Potsdamer Platz, scored at each true position."""
    records: dict[str, list[list[str]]] = {}
    for part in ("Input", "GT"):
        for line in (data / f"berlin/Berlin_Potsdamer_Platz_{part}.txt").read_text().splitlines():
            kind, *values = line.split()
            records.setdefault(kind, []).append(values)
    ranges, odometry, path = (
        np.array(records[k], float) for k in ("pseudorange3", "odom3", "point3")
    )
    names = ("range", "variance", "x", "y", "z", "id", "system")
    tables = [
        build.table(_ns(EPOCH + t), "earth", dict(zip(names, ranges[ranges[:, 0] == t, 1:].T)))
        for t in np.unique(ranges[:, 0])
    ]
    sensors = {
        "gnss": ({"type": "pseudorange"}, tables),
        "wheels": _wheels(EPOCH + odometry[:, 0], odometry[:, 1], odometry[:, 6], 0.05, 0.002),
    }
    path = path[path[:, 0] > SETTLING]
    truth = Track(EPOCH + path[:, 0], LocalFrame(BERLIN_DATUM).from_ecef(path[:, 1:4]))
    return _case(sensors, truth, first="wheels", platform="car", datum=BERLIN_DATUM)


def kitti(data: Path, spikes: float, smooth: bool = False, seed: int = 0) -> Case:
    """A real IMU and path, scored each second after the first 30. The positions' 0.5 m noise,
    their 30 m spikes and their 10 s outage a minute are synthetic."""
    path = _csv(data / "kitti/KittiGps_converted.txt", 2)
    truth, elapsed = Track(EPOCH + path[:, 0], path[:, 1:]), path[:, 0] - path[0, 0]
    random, shape = np.random.default_rng(seed), truth.positions.shape
    noisy = truth.positions + random.normal(0, 0.5, shape)
    noisy += (random.random((len(truth), 1)) < spikes) * random.normal(0, 30, shape)
    seen = Track(truth.times, noisy)[(elapsed <= 60) | (elapsed % 60 >= 10)]
    points = [build.point(_ns(t), "map", xyz) for t, xyz in zip(seen.times, seen.positions)]
    samples = [
        build.imu(_ns(EPOCH + row[0]), "base_link", row[2:5], row[5:8])
        for row in np.loadtxt(data / "kitti/KittiEquivBiasedImu.txt", skiprows=2)
    ]
    sensors = {
        "gnss": ({"type": "position", "sigma": 0.5}, points),
        "imu": ({"type": "imu"}, samples),
    }
    case = _case(sensors, truth[elapsed > 30], platform="car")
    case.smooth = smooth
    return case


def shipped(data: Path, config_name: str, file: str, truth_topic: str = "") -> Case:
    """A bag with the config that ships for it. Its truth, if any, is in a frame of its own."""
    config = load_config(config_name)
    with Bag(data / file) as bag:
        messages = list(bag.messages(t for sensor in config.sensor.values() for t in sensor.topics))
        transforms = bag.static_transforms()
    truth = read_truth(truth_topic, data / file).track if truth_topic else None
    return Case(config, messages, truth, transforms, align=bool(truth_topic))


def _case(sensors: Mapping[str, Any], truth: Track, first: str = "", **parameters: Any) -> Case:
    """From each sensor's parameters and messages. Among equal stamps, `first` comes first."""
    groups = {name: {**group, "topic": f"/{name}"} for name, (group, _) in sensors.items()}
    messages = [(f"/{n}", m, build.stamp_of(m)) for n, (_, sent) in sensors.items() for m in sent]
    messages.sort(key=lambda entry: (entry[2], entry[0] != f"/{first}"))
    return Case(
        make_config({**parameters, "sensors": list(groups), **groups}),
        messages,
        truth,
    )


def _wheels(
    times: Iterable[float], speeds: Array, rates: Array, speed_sigma: float, rate_sigma: float
) -> tuple[dict[str, Any], list[Any]]:
    group = {"type": "twist", "speed_sigma": speed_sigma, "yaw_rate_sigma": rate_sigma}
    return group, [build.twist(_ns(t), "base_link", v, w) for t, v, w in zip(times, speeds, rates)]


def _flat(times: Array, x: Array, y: Array) -> Track:
    return Track(times, np.column_stack([x, y, np.full(len(times), np.nan)]))


def _csv(path: Path, skip: int = 0) -> Array:
    return np.loadtxt(path, delimiter=",", skiprows=skip)


def _ns(seconds: float) -> int:
    return 1000 * round(seconds * 1e6)


_DAYS = ("2013-04-05", "2012-11-16")  # those with a ground truth and wheel speeds
CASES: dict[str, Callable[[Path], Case]] = {
    **{f"nclt-{day}": partial(nclt, day=day) for day in (*_DAYS, "2012-01-08")},
    **{f"nclt-{day}-wheels": partial(nclt, day=day, wheels=True) for day in _DAYS},
    **{f"hanyang-{run}": partial(hanyang, run=run) for run in HANYANG_WINDOWS},
    "berlin": berlin,
    "kitti-clean": partial(kitti, spikes=0.0),
    "kitti-spikes": partial(kitti, spikes=0.1),
    "kitti-smoothed": partial(kitti, spikes=0.1, smooth=True),
    "isas": partial(
        shipped,
        config_name="isas",
        file="isas/ISAS-Walk1.bag",
        truth_topic="/vive/transform/tracker_1_ref",
    ),
    "husky": partial(shipped, config_name="husky", file="bags/husky.bag"),
}


@lru_cache(maxsize=1)
def load(data: Path, name: str) -> Case:
    return CASES[name](data)


def score(job: tuple[Path, str, dict[str, Any], bool]) -> tuple[float, float | None]:
    """The RMSE of the filter and, if asked, of the raw sensor. Overrides for a sensor that the
    case lacks are left out."""
    data, name, overrides, raw = job
    case = load(data, name)
    groups = {key.partition(".")[0] for key in overrides if "." in key}
    absent = groups - {*case.config.sensor, "motion", "recovery", "filter_options"}
    trace = case.run({k: v for k, v in overrides.items() if k.partition(".")[0] not in absent}, raw)
    return case.rmse(trace), case.rmse(trace, raw) if raw else None
