"""The demo's simulated drive, as the real node and as its receiver alone see it."""

from typing import Any

import numpy as np

from robust_filter_ros.desk.evaluation.demo_plot import DemoRun
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.live.harness import Harness
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.desk.recordings.simulator import DATUM, START, TOPICS, Drive
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.outputs import DISTRUSTED


def through_the_node(drive: Drive, choice: dict[str, Any]) -> DemoRun:
    """`choice` holds the parameters that differ from the drive's own, `filter` among them."""
    with Harness({**drive.parameters, **choice, "tf": "none"}) as harness:
        harness.connect(drive.events)
        harness.play(drive.events)
        harness.spin(0.2)
    points = [odometry.pose.pose.position for odometry in harness.poses]
    times = np.array([(stamp_of(odometry) - START) / 1e9 for odometry in harness.poses])
    # A message without a fix is skipped, which is no judgement of a measurement.
    empty = {
        ("gnss/message", stamp_of(fix))
        for topic, fix, _ in drive.events
        if topic == TOPICS["gnss"] and fix.status.status < 0
    }
    flagged = {
        stamp_of(report)
        for report in harness.reports
        for status in report.status
        if float(status.values[0].value) > DISTRUSTED
        and (status.name, stamp_of(report)) not in empty
    }
    track = Track(times, np.array([(p.x, p.y, p.z) for p in points]))
    return DemoRun(choice["filter"], track, flagged)


def raw_fixes(drive: Drive) -> Track:
    fixes = [m for topic, m, _ in drive.events if topic == TOPICS["gnss"] and m.status.status >= 0]
    geodetic = np.array([(fix.latitude, fix.longitude, fix.altitude) for fix in fixes])
    times = np.array([(stamp_of(fix) - START) / 1e9 for fix in fixes])
    return Track(times, np.column_stack(LocalFrame(DATUM).from_geodetic(*geodetic.T)))
