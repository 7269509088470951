"""From the estimator's verdicts to the reports that users read."""

from collections.abc import Iterator, Mapping
from itertools import groupby, repeat

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.belief import project
from robust_filter_ros.estimation.estimator import Event
from robust_filter_ros.estimation.odometry import NO_GYRO, as_estimate
from robust_filter_ros.estimation.smoother import Smoothed, smooth
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.models.inertial import ImuSample
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.position import Position
from robust_filter_ros.outputs import Channel, Output, Report


def of_event(event: Event, after: Snapshot, first: int) -> Report | None:
    """`first` is where the event's channels begin in the verdict of `after`."""
    measurement = event.orientation if isinstance(event, ImuSample) else event
    if measurement and after.skipped:
        distrust, reason = after.skipped.outlier, after.skipped.reason
        return _report(
            measurement, [Channel(n, distrust, skipped=reason) for n in measurement.channels]
        )
    if not measurement or not after.verdict:
        return None
    residual, sigma, (_, _, outlier, bias, own), shared = after.verdict
    log_likelihood = shared if own is None else own
    biases = repeat(None) if bias is None else bias.tolist()[first:]
    columns = (outlier.tolist()[first:], residual[first:], sigma[first:], biases)
    channels = list(map(Channel, measurement.channels, *columns))
    return _report(measurement, channels, log_likelihood * len(channels) / len(residual))


def of_drop(stamp: int, sensor: str, drop: Unusable) -> Report:
    return Report(stamp, sensor, [Channel("message", drop.outlier, skipped=drop.reason)])


def smoothed(last: Snapshot, rules: Mapping[str, Rule]) -> Iterator[Output]:
    """One output for each stamp up to `last`. Residuals are from the smoothed state."""
    tape = last.beliefs[0].marked(last.stamp).tape if last.beliefs else None
    for stamp, group in groupby(smooth(tape and tape.last, rules), lambda step: step.frame.stamp):
        steps = list(group)
        reported = [report for report in map(_of_smoothed, steps) if report]
        yield Output(as_estimate(stamp, steps[-1].x, steps[-1].P, NO_GYRO), reported, [])


def _of_smoothed(step: Smoothed) -> Report | None:
    measurement = step.frame.measurement
    if not measurement or not measurement.sensor:  # the platform's constraints have no sensor
        return None
    residual, H = measurement.linearise(step.x)
    sigma = project(step.P, residual, H, measurement.noise)[3]
    outlier = np.zeros(len(residual)) if step.outlier is None else step.outlier
    columns = (outlier.tolist(), residual.tolist(), sigma.tolist())
    return _report(measurement, list(map(Channel, measurement.channels, *columns)))


def _report(
    measurement: Measurement, channels: list[Channel], log_likelihood: float | None = None
) -> Report:
    position = None
    if isinstance(measurement, Position):
        value = measurement.value
        position = value if len(value) == 3 else np.array([value[0], value[1], 0.0])
    stamp, sensor = measurement.stamp, measurement.sensor
    return Report(stamp, sensor, channels, position, log_likelihood, measurement)
