"""`robust-filter demo`: a simulated drive, played over DDS through the real node."""

import argparse
from pathlib import Path

import numpy as np

from robust_filter_ros.desk.evaluation.demo_plot import plot_demo
from robust_filter_ros.desk.evaluation.metrics import errors_at_samples, statistics
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings.simulator import START, simulate
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.support.atomic import numbered, require_free, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--filter", default=Config.filter, help="the robust filter (%(default)s)")
    parser.add_argument("--seed", type=_seed, default=0, help="another drive (%(default)s)")
    parser.add_argument(
        "--out", type=Path, help="a new folder for the plot and the bag (results/demo-N)"
    )


def run(arguments: argparse.Namespace) -> None:
    # Imported here, so that --help works without rclpy.
    from robust_filter_ros.desk.live.demo import raw_fixes, through_the_node
    from robust_filter_ros.node.isolation import isolate

    out = arguments.out or numbered("demo")
    require_free(out)
    drive = simulate(arguments.seed)
    make_config({**drive.parameters, "filter": arguments.filter})
    print(
        f"Simulated a drive with GNSS, IMU, wheels and UWB: {len(drive.events)} messages, "
        f"{len(drive.outliers)} of them false."
    )
    isolate()
    runs = []
    for choice in ({"filter": "kf", "screen": False}, {"filter": arguments.filter}):
        name = choice["filter"]
        print(f"Playing it over DDS through robust_filter_node with filter:={name} ...", flush=True)
        runs.append(through_the_node(drive, choice))
    plain, robust = runs

    stamps = np.array([event.stamp for event in drive.events])
    truth = Track((stamps - START) / 1e9, drive.truth(stamps)[:, :3])
    fixes = raw_fixes(drive)
    rows = {
        "raw GNSS fixes": fixes,
        "plain Kalman filter": plain.track,
        f"robust filter ({robust.name})": robust.track,
    }
    print(f"\n{'Horizontal error':<34}{'RMSE':>9}{'maximum':>10}")
    for label, track in rows.items():
        figures = statistics(errors_at_samples(track, truth)[1])["horizontal"]
        print(f"{label:<34}{figures['rmse']:>7.2f} m{figures['max']:>8.2f} m")
    caught = len(robust.flagged & drive.outliers.keys())
    print(
        f"\n{robust.name} flagged {caught} of the {len(drive.outliers)} false measurements, "
        f"and {len(robust.flagged) - caught} good ones."
    )

    with staged(out) as folder:
        folder.mkdir()
        plot_demo(drive, truth, fixes, plain, robust, folder / "demo.png")
        drive.write(folder / "drive")
    print(f"Plot: {out / 'demo.png'}\nThe drive is also a bag, with its config: {out / 'drive'}")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {text!r}")
    return int(text)
