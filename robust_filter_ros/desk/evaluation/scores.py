"""The scores of one replay: against the truth, against labels, and without either."""

from typing import Any

import numpy as np

from robust_filter_ros.desk.evaluation import metrics
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import SAME_INSTANT, Track
from robust_filter_ros.desk.evaluation.truth import Labels
from robust_filter_ros.errors import InputError
from robust_filter_ros.outputs import DISTRUSTED
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.jit import Array


def require_overlap(trace: Trace, truth: Track) -> None:
    """Refuses a truth that is on another clock."""
    times = trace.poses().track.times
    if truth.times[0] > times[-1] or truth.times[-1] < times[0]:
        raise InputError(
            f"the truth covers {truth.times[0]:.1f} to {truth.times[-1]:.1f} s, "
            f"but the poses {times[0]:.1f} to {times[-1]:.1f} s"
        )


def filter_scores(trace: Trace, truth: Track, smoothed: bool) -> dict[str, Any]:
    """How wrong the estimate was, and whether it knew."""
    track, covariances, measured, _ = trace.poses()
    if not measured.any():  # dead reckoning
        measured = ~measured
    at_measurements = track[measured]
    errors = at_measurements.positions - truth.at(at_measurements.times)
    scores = _error_scores(at_measurements, track, truth, trace.end, smoothed)
    return scores | {"consistency": metrics.consistency(errors, covariances[measured])}


def misled_seconds(trace: Trace, times: Array, truth: Track, limits: Array) -> int:
    """At how many of the `times` the pose was further off than their `limits`."""
    track = trace.poses().track
    rows = track.latest(times)
    is_known = (rows >= 0) & (times < trace.end + 1)
    poses = track[rows[is_known]]
    errors = np.hypot(*(poses.positions - truth.at(poses.times))[:, :2].T)
    return int(np.sum(errors > limits[is_known]))


def raw_scores(trace: Trace, truth: Track | None) -> dict[str, Any]:
    """How each sensor's own positions moved and, with a truth, how wrong they were."""
    scores = {}
    for sensor, (track, _) in trace.fixes().items():
        scores[sensor] = _path_scores(track)
        if truth is not None:
            scores[sensor] |= _error_scores(track, track, truth, trace.end, False)
    return scores


def detection_scores(trace: Trace, labels: Labels, config: Config) -> dict[str, Any]:
    """Precision and recall over the channels that were trusted or rejected."""
    hits = flagged = labelled = 0
    for (sensor, channel), rows in trace.verdicts().items():
        times, outliers = rows[np.isfinite(rows[:, 1])].T
        known = [labels.get(name, ()) for name in (sensor, f"{sensor}/{channel}")]
        stamps = np.sort(np.concatenate(known)) + config.sensor[sensor].time_offset
        first, last = np.searchsorted(stamps, (times - SAME_INSTANT, times + SAME_INSTANT))
        faulty, distrusted = last > first, outliers > DISTRUSTED
        hits += int(np.sum(faulty & distrusted))
        flagged += int(distrusted.sum())
        labelled += int(faulty.sum())
    return {
        "labelled": labelled,
        "flagged": flagged,
        "precision": hits / flagged if flagged else None,
        "recall": hits / labelled if labelled else None,
    }


def _path_scores(track: Track) -> dict[str, Any]:
    steps = np.hypot(*np.diff(track.positions[:, :2], axis=0).T)
    return {"path_length": float(steps.sum()), "largest_step": float(steps.max(initial=0))}


def _error_scores(
    sampled: Track, whole: Track, truth: Track, end: float, smoothed: bool
) -> dict[str, Any]:
    return {
        "at_measurements": metrics.statistics(metrics.errors_at_samples(sampled, truth)[1]),
        "over_time": metrics.statistics(metrics.errors_over_time(whole, truth, end, smoothed)[1]),
    }
