"""The robust smoother over a whole recording: EMORS, on the models that the filter linearised.

Each pass filters forward with the current noises, smooths backward, and lets every measurement's
rule weigh it again against the smoothed state. Time and memory are linear in the frames.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import Frame, project, spread
from robust_filter_ros.filters import make_filter
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.residuals import kalman
from robust_filter_ros.filters.rule import ReweightingRule, Rule, Weights
from robust_filter_ros.models.state import minus, plus
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.numerics.linalg import symmetrise
from robust_filter_ros.tracking.rts import rts_step

_MAX_PASSES = 6
_SETTLED = 1e-3  # share of the measurements whose verdict may still change


class Smoothed(NamedTuple):
    """One frame, given all the measurements."""

    frame: Frame
    x: Array
    P: Array
    outlier: Array | None


def smooth(last: Frame | None, rules: Mapping[str, Rule]) -> list[Smoothed]:
    """Every frame up to `last`. Rules that do not reweigh borrow EMORF's test, except `kf`."""
    frames = list(_backward(last))[::-1]
    reweighers = {
        sensor: rule if isinstance(rule, ReweightingRule) else make_filter("emorf")
        for sensor, rule in rules.items()
        if not isinstance(rule, Kalman)
    }
    # Starting from the filter's own track keeps a long burst from capturing the first pass.
    n = len(frames[0].corrected) if frames else 0
    track = [(frame.corrected, np.zeros((n, n))) for frame in frames]
    weights: list[Weights | None] = [None] * len(frames)
    for done in range(_MAX_PASSES):
        renewed = [
            _reweighed(frame, x, P, reweighers, previous)
            for frame, (x, P), previous in zip(frames, track, weights)
        ]
        changes = [
            abs(a.outlier - b.outlier).max() > 0.1 for a, b in zip(weights, renewed) if a and b
        ]
        if done > 1 and sum(changes) <= _SETTLED * len(changes):
            break
        weights = renewed
        track = _linear_pass(frames, [x for x, _ in track], weights)
    return [
        Smoothed(frame, x, P, weight.outlier if weight else None)
        for frame, (x, P), weight in zip(frames, track, weights)
    ]


def _backward(frame: Frame | None) -> Iterator[Frame]:
    while frame:
        yield frame
        frame = frame.before


def _reweighed(
    frame: Frame, x: Array, P: Array, rules: Mapping[str, Rule], previous: Weights | None
) -> Weights | None:
    measurement = frame.measurement
    rule = measurement and rules.get(measurement.sensor)
    if not measurement or not isinstance(rule, ReweightingRule):
        return None
    r, H = measurement.linearise(x)
    return rule.reweigh(r, symmetrise(H @ P @ H.T), measurement.noise, previous)


def _linear_pass(
    frames: list[Frame], about: list[Array], weights: list[Weights | None]
) -> list[tuple[Array, Array]]:
    """Means and covariances. Errors are counted from the filter's track, along which the motion
    was linearised; measurements are linearised afresh at `about`."""
    n = len(about[0]) if about else 0
    error, P, filtered = np.zeros(n), np.zeros((n, n)), []
    for frame, x, weight in zip(frames, about, weights):
        error = prior = frame.F @ error + minus(frame.predicted, frame.corrected)
        P = spread(P, frame.F, frame.Q)
        if frame.measurement:
            r, H = frame.measurement.linearise(x)
            e = r + H @ (minus(x, frame.corrected) - prior)
            C, U, N, _, _ = project(P, e, H, weight.noise if weight else frame.measurement.noise)
            w, M = kalman(e, U, N)
            error, P = prior + C @ w, symmetrise(P - C @ M @ C.T)
        filtered.append((prior, error, P))

    track, following, shift = [], None, np.zeros(n)
    for frame, (prior, error, P_filtered) in zip(reversed(frames), reversed(filtered)):
        if following:
            predicted = spread(P_filtered, following.F, following.Q)
            shift, P = rts_step(P_filtered, P_filtered @ following.F.T, predicted, shift, P)
        track.append((plus(frame.corrected, error + shift), P))
        following, shift = frame, error + shift - prior
    return track[::-1]
