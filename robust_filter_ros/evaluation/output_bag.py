"""A replay's outputs as a bag on the node's topics, to open in Foxglove or play to RViz."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from robust_filter_ros.evaluation.replay import Sink
from robust_filter_ros.outputs import Output
from robust_filter_ros.outputs.verdicts import verdict
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.recordings import messages
from robust_filter_ros.recordings.writer import write_bag


@contextmanager
def output_bag(path: Path, config: Config) -> Iterator[Sink]:
    """Yields the function that writes one output."""
    frames = config.map_frame, config.base_link_frame
    # A player sorts by time of receipt, so that goes on where the stamps jump back.
    receipt = shift = 0

    def write(output: Output) -> None:
        nonlocal receipt, shift
        if output.estimate is not None:
            stamp, pose, *rest = output.estimate
            shift = max(shift, receipt - stamp)
            receipt = stamp + shift
            bag.write("/odometry/filtered", messages.odometry(stamp, *frames, pose, *rest), receipt)
            placement = messages.transform(stamp, *frames, pose[:3], pose[3:])
            bag.write("/tf", messages.tf([placement]), receipt)
        for report in output.reports:
            statuses = [verdict(report.sensor, channel) for channel in report.channels]
            array = messages.diagnostics(report.stamp, statuses)
            bag.write("/robust_filter/outliers", array, receipt or max(report.stamp, 0))

    with write_bag(path) as bag:
        yield write
