"""Keeps track of whether the locating sensors confirm the estimate or contradict it."""

from robust_filter_ros.estimation.snapshot import OUTAGE, Record, Snapshot

_MEMORY = 0.5  # s
_CONTRADICTING, _FORGOTTEN = 0.45, 1e-6  # shares of a sensor's channels
_FARTHER, _NEAR = 10.0, 10.0  # a miss that grows by this factor, from metres, means a new place


def judge(now: Snapshot, record: Record, share: float, miss: float, gap: float) -> None:
    """Notes that this `share` of a measurement's channels disagreed, by `miss` metres."""
    is_elsewhere = miss > _FARTHER * max(record.miss, _NEAR)
    if share or record.misfit > _FORGOTTEN:
        gain = min(max(gap / _MEMORY, 0.1), 0.5)
        record.misfit += gain * (min(share, 1.0) - record.misfit)
        record.miss = miss if share else record.miss * (1 - gain)
    if record.misfit < _CONTRADICTING:
        if share < _CONTRADICTING:
            if now.stamp - now.supported > OUTAGE:
                now.resumed, now.lost_track = now.stamp, now.supported
            now.supported = now.stamp
    elif share:
        if now.doubted <= now.supported or now.stamp - now.contradicted > OUTAGE or is_elsewhere:
            now.doubted = now.stamp
        now.contradicted = now.stamp
