"""How well one replay went."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from case import Case

from robust_filter_ros.desk.evaluation.metrics import aligned
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.support.jit import Array

_EQUAL = 0.03  # m within which errors count as the same
_SECOND = 1_000_000_000


class Outcome(NamedTuple):
    """Of the horizontal position."""

    error: float  # the RMSE, m; with the height, if the truth was aligned
    surprise: float  # the mean of minus the truth's log density, by the published covariance
    unprotected: float  # the share of the time that the error exceeds the protection level
    level: float  # the median of that level
    suspicion: float  # the highest probability of a fault that an innocent sensor was given
    errors: Track  # horizontal, at the truth's instants

    def over(self, plain: float) -> float:
        return (self.error + _EQUAL) / (plain + _EQUAL)


def outcome(case: Case, overrides: Mapping[str, Any] | None = None) -> Outcome:
    """Scored at each instant of the truth, by the latest estimate moved on to it."""
    assert case.truth is not None
    localizer = Localizer(case.config.updated({"max_rate": 1e-3, **(overrides or {})}))
    localizer.add_static_transforms(case.transforms)
    instants = (case.truth.times * 1e6).round().astype(np.int64) * 1000
    rows, estimates, levels, k, asked, suspicion = [], [], [], 0, 0, 0.0
    for topic, message, receipt in case.messages:
        while k < len(instants) and instants[k] < receipt:
            instant = int(instants[k])
            if instant - asked >= _SECOND:
                asked, (*sensors, own) = instant, localizer.health(instant)
                for sensor in sensors:
                    if case.culprit is not None and sensor.name not in case.culprit.split():
                        suspicion = max(suspicion, sensor.values.get("fault_probability", 0.0))
            if estimate := localizer.estimate_at(instant):
                rows.append(k)
                estimates.append(estimate)
                levels.append(
                    own.values.get("protection_level", 0.0) if asked == instant else np.nan
                )
            k += 1
        localizer.feed(topic, message, receipt)
    truth, places = case.truth[np.array(rows)], np.array([e.pose[:3] for e in estimates])
    if case.align:
        truth = aligned(truth, Track(truth.times, places))
    spreads = np.array([estimate.pose_covariance[:2, :2] for estimate in estimates])
    return scored(truth, places, spreads, np.array(levels), suspicion, case.align)


def scored(
    truth: Track, places: Array, spreads: Array, levels: Array, suspicion: float, in_3d: bool
) -> Outcome:
    """From each instant's position, horizontal covariance, and protection level or NaN."""
    misses = (places - truth.positions)[:, :2]
    squares = np.einsum("ni,nij,nj->n", misses, np.linalg.inv(spreads), misses)
    # Student's t with 6 degrees of freedom, so that a few seconds do not decide it.
    surprise = 0.5 * np.log(np.linalg.det(spreads)) + 4 * np.log1p(squares / 6)
    errors, is_asked = np.hypot(*misses.T), np.isfinite(levels)
    rises = (places - truth.positions)[:, 2] if in_3d else 0.0
    return Outcome(
        float(np.sqrt(np.mean(errors**2 + rises**2))),
        float(surprise.mean()),
        float(np.mean(errors[is_asked] > levels[is_asked])),
        float(np.median(levels[is_asked])),
        suspicion,
        Track(truth.times, places - truth.positions),
    )
