"""Keeps track of whether the locating sensors confirm the estimate or contradict it."""

import math

from robust_filter_ros.estimation.snapshot import Record, Snapshot, Verdict
from robust_filter_ros.estimation.update import GATE
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.outputs import DISTRUSTED

OUTAGE = 5_000_000_000  # ns
_MEMORY = 0.5  # s
_CONTRADICTING = 0.45  # share of a sensor's channels


def judge(
    now: Snapshot, record: Record, measurement: Locating, verdict: Verdict, gap: float
) -> tuple[float, float]:
    """Notes the verdict in `now`. Returns the source's misfit and its miss."""
    placing = measurement.placing
    misses = [
        abs(residual)
        for residual, sigma, outlier in zip(
            verdict.residual[:placing], verdict.sigma, verdict.outlier
        )
        if outlier > DISTRUSTED or abs(residual) > GATE * sigma
    ]
    share = min(len(misses) * measurement.joint / placing, 1.0)
    gain = min(max(gap / _MEMORY, 0.1), 0.5)
    misfit = record.misfit + gain * (share - record.misfit)
    if max(misfit, share) < _CONTRADICTING:
        now.supported = now.stamp
    elif misses and misfit >= _CONTRADICTING:
        if now.doubted <= now.supported or now.stamp - now.contradicted > OUTAGE:
            now.doubted = now.stamp
        now.contradicted = now.stamp
    return misfit, math.hypot(*sorted(misses)[:2]) if misses else record.miss * (1 - gain)
