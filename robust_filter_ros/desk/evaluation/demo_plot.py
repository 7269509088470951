"""The demo's picture: the tracks from above, and their errors over time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robust_filter_ros.desk.evaluation.metrics import errors_at_samples
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings.simulator import START, Drive

_GREY, _RED, _ORANGE, _BLUE, _GREEN = "#999999", "#cc3311", "#ee9922", "#0066bb", "#009977"


class DemoRun(NamedTuple):
    """What the node published with one filter. Times count from the start of the drive."""

    name: str
    track: Track
    flagged: set[int]  # the stamps of the measurements that it distrusted


def plot_demo(
    drive: Drive, truth: Track, fixes: Track, plain: DemoRun, robust: DemoRun, path: Path
) -> None:
    figure = Figure(figsize=(11, 5))
    above, over_time = figure.subplots(1, 2)
    figure.subplots_adjust(left=0.06, right=0.99, bottom=0.17, top=0.92, wspace=0.16)
    figure.suptitle("A simulated drive with GNSS, IMU, wheels and UWB, through the ROS 2 node")
    flagged_times = [(stamp - START) / 1e9 for stamp in robust.flagged]
    rejected = np.isin(fixes.times, flagged_times)

    def draw(axes: Axes, raw: np.ndarray, lines: list[np.ndarray]) -> None:
        axes.plot(*raw[~rejected].T, ".", color=_GREY, ms=3, label="GNSS fix")
        axes.plot(*raw[rejected].T, "x", color=_RED, ms=4, label=f"fix that {robust.name} flagged")
        axes.plot(*lines[0].T, color=_ORANGE, lw=1.4, label="plain Kalman filter")
        axes.plot(*lines[1].T, color=_BLUE, lw=1.6, label=f"robust filter ({robust.name})")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)

    def error(track: Track) -> np.ndarray:
        times, errors = errors_at_samples(track, truth)
        return np.column_stack([times, np.hypot(*errors[:, :2].T)])

    tracks = (plain.track, robust.track)
    draw(above, fixes.positions[:, :2], [track.positions[:, :2] for track in tracks])
    above.plot(*truth.positions[:, :2].T, "k--", lw=0.8, label="truth")
    anchors = np.array(list(drive.parameters["uwb"]["anchors"].values()))
    above.plot(*anchors[:, :2].T, "^", color=_GREEN, label="UWB anchor")
    above.set(xlabel="east (m)", ylabel="north (m)")
    above.set_aspect("equal", adjustable="datalim")
    figure.legend(loc="lower center", ncol=6, frameon=False)

    draw(over_time, error(fixes), [error(track) for track in tracks])
    gap = int(np.argmax(np.diff(fixes.times)))
    hall = fixes.times[gap : gap + 2]
    over_time.axvspan(*hall, color=_GREEN, alpha=0.1, lw=0)
    over_time.text(hall.mean(), 50, "UWB,\nno GNSS", ha="center", va="top", color=_GREEN)
    over_time.set(xlabel="time (s)", ylabel="horizontal error (m)", yscale="log", ylim=(0.01, 60))
    over_time.yaxis.set_major_formatter("{x:g}")
    figure.savefig(path, dpi=100)
