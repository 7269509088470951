"""The RTS smoother, and EMORS's scheme (its Algorithm 2) for every reweighting rule.

The first pass smooths the robust filter's own track. Each later pass weighs every measurement by
its smoothed residual, until the weights settle. Other rules have only the first pass.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.filters.residuals import kalman
from robust_filter_ros.filters.rule import Correction, ReweightingRule, Rule, Weights
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.rts import rts_step
from robust_filter_ros.tracking.model import Model
from robust_filter_ros.tracking.moments import Moments
from robust_filter_ros.tracking.recursion import Step, corrected, innovation, predicted

# From e, U and the sensor, called for each measurement in order.
Update = Callable[[Array, Array, Model], Correction]


class Track(NamedTuple):
    """Smoothed states: a row for each `predict`, after one for the start if that was updated."""

    means: Array
    covs: Array
    outliers: list[Array]  # for each `update`, from 0 (trusted) to 1 (rejected)


def smooth(
    steps: Sequence[Step], mean: Array, cov: Array, rule: Rule, moments: Moments, max_passes: int
) -> Track:
    """Smooths `steps` from the prior `mean` and `cov`. Each pass is linear in their number."""
    track = _sweep(steps, mean, cov, moments, _by_rule(rule))
    if not isinstance(rule, ReweightingRule):
        return track
    measurements = [(k, *pair) for k, step in enumerate(steps) for pair in step.measurements]
    previous: Sequence[Weights | None] = [None] * len(measurements)
    for _ in range(max_passes - 1):
        weights = []
        for (k, sensor, measured), before in zip(measurements, previous):
            r, V, _ = innovation(moments, sensor, measured, track.means[k], track.covs[k])
            weights.append(rule.reweigh(r, V, sensor.noise_cov, before))
        if all(old is not None and new.close_to(old) for new, old in zip(weights, previous)):
            break
        track, previous = _sweep(steps, mean, cov, moments, _by_weights(weights)), weights
    return track


def _by_rule(rule: Rule) -> Update:
    memory: Any = None

    def update(e: Array, U: Array, sensor: Model) -> Correction:
        nonlocal memory
        correction, memory = rule.step(e, U, sensor.noise_cov, sensor.channels, memory)
        return correction

    return update


def _by_weights(weights: Sequence[Weights]) -> Update:
    remaining = iter(weights)

    def update(e: Array, U: Array, sensor: Model) -> Correction:
        current = next(remaining)
        return Correction(*kalman(e, U, current.noise), current.outlier)

    return update


def _sweep(
    steps: Sequence[Step], mean: Array, cov: Array, moments: Moments, update: Update
) -> Track:
    """One forward pass, (37) to (41), and one backward, (42) to (45)."""
    track = Track(np.empty((len(steps), *mean.shape)), np.empty((len(steps), *cov.shape)), [])
    predictions = {}
    for k, step in enumerate(steps):
        if step.motion is not None:
            mean, cov, _ = predictions[k] = predicted(moments, step.motion, mean, cov)
        for sensor, measured in step.measurements:
            e, U, C = innovation(moments, sensor, measured, mean, cov)
            correction = update(e, U, sensor)
            mean, cov = corrected(mean, cov, C, correction.score, correction.information)
            track.outliers.append(correction.outlier)
        track.means[k], track.covs[k] = mean, cov
    means, covs, _ = track
    for k in range(len(steps) - 1, 0, -1):
        prior_mean, prior_cov, cross = predictions[k]
        shift, covs[k - 1] = rts_step(covs[k - 1], cross, prior_cov, means[k] - prior_mean, covs[k])
        means[k - 1] += shift
    return track
