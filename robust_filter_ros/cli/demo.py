"""`robust-filter demo`: a simulated drive, played over DDS through the real node."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.evaluation.demo_plot import DemoRun, plot_demo
from robust_filter_ros.evaluation.metrics import errors_at_samples, statistics
from robust_filter_ros.evaluation.track import Track
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.outputs import DISTRUSTED
from robust_filter_ros.parameters.config import Config, make_config
from robust_filter_ros.recordings.messages import stamp_of
from robust_filter_ros.recordings.simulator import DATUM, START, TOPICS, Drive, simulate
from robust_filter_ros.storage.atomic import numbered, require_free, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--filter", default=Config.filter, help="the robust filter (%(default)s)")
    parser.add_argument("--seed", type=_seed, default=0, help="another drive (%(default)s)")
    parser.add_argument(
        "--out", type=Path, help="a new folder for the plot and the bag (results/demo-N)"
    )


def run(arguments: argparse.Namespace) -> None:
    from robust_filter_ros.node.harness import isolate  # --help works without rclpy

    out = arguments.out or numbered("demo")
    require_free(out)
    drive = simulate(arguments.seed)
    make_config({**drive.parameters, "filter": arguments.filter})
    print(
        f"Simulated a drive with GNSS, IMU, wheels and UWB: {len(drive.events)} messages, "
        f"{len(drive.outliers)} of them false."
    )
    isolate()
    trusting = {f"{sensor}.screen": False for sensor in drive.parameters["sensors"]}
    plain = _through_the_node(drive, {"filter": "kf", **trusting})
    robust = _through_the_node(drive, {"filter": arguments.filter})

    stamps = np.array([event.stamp for event in drive.events])
    truth = Track((stamps - START) / 1e9, drive.truth(stamps)[:, :3])
    fixes = _raw_fixes(drive)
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


def _through_the_node(drive: Drive, choice: dict[str, Any]) -> DemoRun:
    from robust_filter_ros.node.harness import Harness

    name = choice["filter"]
    print(f"Playing it over DDS through robust_filter_node with filter:={name} ...", flush=True)
    with Harness({**drive.parameters, **choice, "tf": "none"}) as harness:
        harness.connect(drive.events)
        harness.play(drive.events)
        harness.spin(0.2)
    points = [odometry.pose.pose.position for odometry in harness.poses]
    times = np.array([(stamp_of(odometry) - START) / 1e9 for odometry in harness.poses])
    flagged = {
        stamp_of(report)
        for report in harness.reports
        for status in report.status
        if float(status.values[0].value) > DISTRUSTED and not status.message.endswith("no fix")
    }
    return DemoRun(name, Track(times, np.array([(p.x, p.y, p.z) for p in points])), flagged)


def _raw_fixes(drive: Drive) -> Track:
    fixes = [m for topic, m, _ in drive.events if topic == TOPICS["gnss"] and m.status.status >= 0]
    geodetic = np.array([(fix.latitude, fix.longitude, fix.altitude) for fix in fixes])
    times = np.array([(stamp_of(fix) - START) / 1e9 for fix in fixes])
    return Track(times, np.column_stack(LocalFrame(DATUM).from_geodetic(*geodetic.T)))


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {text!r}")
    return int(text)
