"""From the estimator's verdicts to the reports that users read."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.estimator import Estimator
from robust_filter_ros.estimation.output import NO_INCREMENT, estimate_of
from robust_filter_ros.estimation.smoother import Smoothed, smooth
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.update import Verdict
from robust_filter_ros.findings import WAITING
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.outputs import Channel, Output, Report, make

_STARTING = WAITING(reason="waiting for positions that agree")


def of_event(sensor: str, measurement: Measurement, verdict: Verdict | None, first: int) -> Report:
    """`first` is where the measurement's channels begin in the verdict."""
    names = measurement.channels
    if measurement.rider:
        names += measurement.rider.channels
    if not verdict:
        return _report(sensor, measurement, [Channel(n, 0.0, skipped=_STARTING) for n in names])
    outlier, residual, sigma, bias, log_likelihood = verdict
    channels = []
    for i, name in enumerate(names, first):
        lasting = None if math.isnan(bias[i]) else bias[i]
        channels.append(make(Channel, (name, outlier[i], residual[i], sigma[i], lasting, None)))
    return _report(sensor, measurement, channels, log_likelihood * len(channels) / len(outlier))


def of_drop(stamp: int, sensor: str, drop: Unusable) -> Report:
    return Report(stamp, sensor, [Channel("message", drop.outlier, skipped=drop.reason)])


def smoothed(estimator: Estimator, last: Snapshot, is_flat: bool) -> Iterator[Output]:
    """One output for each stamp up to `last`. Residuals are from the smoothed state."""
    outputs = []
    for stamp, group in groupby(smooth(estimator, last), lambda step: step.stamp):
        steps = list(group)
        estimate = estimate_of(steps[0].belief, stamp, NO_INCREMENT, 0.0, is_flat)
        outputs.append(Output(estimate, _of_smoothed(estimator, reversed(steps)), []))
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
    return make(Report, (measurement.stamp, sensor, channels, point, fit, measurement))
