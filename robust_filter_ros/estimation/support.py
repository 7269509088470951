"""Keeps track of whether the locating sensors confirm the estimate or contradict it."""

import math

from robust_filter_ros.estimation.belief import OUTAGE
from robust_filter_ros.estimation.snapshot import NEVER, Record, Snapshot
from robust_filter_ros.estimation.update import Verdict
from robust_filter_ros.models.locate import GATE
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.outputs import DISTRUSTED

_MEMORY = 0.5  # s
_CONTRADICTING, _UNEASY = 0.45, 0.3  # shares of a sensor's channels
_CONFIRMING = 1_000_000_000  # ns of agreement that confirm a remembered pose


def judge(now: Snapshot, record: Record, seen: Locating, verdict: Verdict, gap: float) -> None:
    placing, (outlier, residual, sigma, _, _) = seen.placing, verdict
    misses = [
        abs(residual[i])
        for i in range(placing)
        if abs(residual[i]) > (0.5 if outlier[i] > DISTRUSTED else 1.0) * GATE * sigma[i]
    ]
    share = len(misses) / placing if seen.point is None else float(bool(misses))
    if now.stamp - now.heard > 1e9 * OUTAGE:  # a sensor does not insist while it is silent
        now.resumed, now.doubted = now.stamp, NEVER
    gain, now.heard = min(max(gap / _MEMORY, 0.1), 0.5), now.stamp
    record.misfit += gain * (share - record.misfit)
    record.miss = math.hypot(*sorted(misses)[:2]) if misses else record.miss * (1 - gain)
    if record.misfit < _UNEASY or gap > OUTAGE:
        record.agreed = now.stamp
    if record.misfit < _CONTRADICTING:
        if share < _CONTRADICTING:
            now.supported = now.stamp
            now.is_unconfirmed &= now.stamp - now.resumed < _CONFIRMING or now.relocations > 0
    elif share:
        now.doubted = now.stamp if now.doubted <= now.supported else now.doubted
        now.contradicted = now.stamp
