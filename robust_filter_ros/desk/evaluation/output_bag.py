"""A replay's outputs as a bag on the node's topics, to open in Foxglove or play to RViz."""

from collections.abc import Sequence

from transforms3d.euler import euler2mat

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import BagWriter
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import Estimate, Output, Status, verdict
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import NODE_NAME

_FIX_PERIOD = 95_000_000  # ns


class OutputBag:
    """`add` takes each output, and `add_health` the diagnostics."""

    def __init__(self, bag: BagWriter, config: Config, localizer: Localizer) -> None:
        self._bag, self._localizer = bag, localizer
        self._frames = config.map_frame, config.base_link_frame
        # A player sorts by time of receipt, so that goes on where the stamps jump back.
        self._receipt = self._shift = self._last_fix = 0
        self._told = 0.0, 0  # the seconds and the receipt time of the last diagnostics

    def add(self, output: Output) -> None:
        if (estimate := output.estimate) is not None:
            stamp, pose, *rest = estimate
            self._shift = max(self._shift, self._receipt - stamp)
            self._receipt = receipt = stamp + self._shift
            odometry = messages.odometry(stamp, *self._frames, pose, *rest)
            self._bag.write("/odometry/filtered", odometry, receipt)
            placement = messages.transform(stamp, *self._frames, pose[:3], pose[3:])
            self._bag.write("/tf", messages.tf([placement]), receipt)
            if receipt >= self._last_fix + _FIX_PERIOD:
                self._add_fix(estimate)
        for report in output.reports:
            statuses = [verdict(report.sensor, channel) for channel in report.channels]
            array = messages.diagnostics(report.stamp, statuses)
            self._bag.write(f"/{NODE_NAME}/outliers", array, self._receipt or max(report.stamp, 0))

    def add_health(self, seconds: float, statuses: Sequence[Status]) -> None:
        """They begin with the poses, and go on through a silence."""
        if self._receipt:
            before, last = self._told
            is_silent = self._receipt <= last
            receipt = last + round(1e9 * (seconds - before)) if is_silent else self._receipt
            self._told = seconds, receipt
            named = (status._replace(name=f"{NODE_NAME}: {status.name}") for status in statuses)
            array = messages.diagnostics(receipt - self._shift, named)
            self._bag.write("/diagnostics", array, receipt)

    def _add_fix(self, estimate: Estimate) -> None:
        if place := self._localizer.to_geodetic(estimate.pose[:3]):
            self._last_fix, turn = self._receipt, euler2mat(0, 0, self._localizer.datum_yaw)
            covariance = turn @ estimate.pose_covariance[:3, :3] @ turn.T
            fix = messages.fix(estimate.stamp, self._frames[1], place, covariance)
            self._bag.write("/gps/filtered", fix, self._receipt)
