"""From the estimator's verdicts to the reports that users read."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.estimator import Estimator, Event
from robust_filter_ros.estimation.odometry import Publisher
from robust_filter_ros.estimation.smoother import Smoothed, smooth
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.outputs import Channel, Output, Report

STARTING = "starting: waiting for positions that agree"


def of_event(sensor: str, event: Event, after: Snapshot, first: int) -> Report | None:
    """`first` is where the event's channels begin in the verdict of `after`."""
    measurement = event if isinstance(event, Measurement) else event.rider
    if measurement is None:
        return None
    names = measurement.channels + (measurement.rider.channels if measurement.rider else ())
    if not after.verdict:
        return _report(sensor, measurement, [Channel(n, 0.0, skipped=STARTING) for n in names])
    residual, sigma, outlier, bias, log_likelihood = after.verdict
    columns = (outlier, residual, sigma, bias)
    channels = list(map(Channel, names, *((c[first:] for c in columns) if first else columns)))
    return _report(sensor, measurement, channels, log_likelihood * len(channels) / len(residual))


def of_drop(stamp: int, sensor: str, drop: Unusable) -> Report:
    return Report(stamp, sensor, [Channel("message", drop.outlier, skipped=drop.reason)])


def smoothed(estimator: Estimator, publisher: Publisher, last: Snapshot) -> Iterator[Output]:
    """One output for each stamp up to `last`. Residuals are from the smoothed state."""
    outputs, now = [], estimator.first()
    for stamp, group in groupby(smooth(estimator, last), lambda step: step.stamp):
        steps = list(group)
        now.bank = steps[0].bank
        reported = _of_smoothed(estimator, reversed(steps))
        outputs.append(Output(publisher.estimate(now, stamp), reported, []))
    while outputs:
        yield outputs.pop()


def _of_smoothed(estimator: Estimator, steps: Iterable[Smoothed]) -> list[Report]:
    reported = []
    for step in steps:
        if measurement := step.measurement:
            channels = list(map(Channel, measurement.channels, *step.verdict.tolist()))
            sensor = estimator.setup.registry.sources[measurement.source].name
            reported.append(_report(sensor, measurement, channels))
    return reported


def _report(
    sensor: str, measurement: Measurement, channels: list[Channel], fit: float | None = None
) -> Report:
    point = measurement.point if isinstance(measurement, Locating) else None
    if point is not None and len(point) == 2:
        point = np.array([point[0], point[1], 0.0])
    return Report(measurement.stamp, sensor, channels, point, fit, measurement)
