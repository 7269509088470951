"""Keeps track of whether the locating sensors confirm the estimate or contradict it."""

from robust_filter_ros.estimation.snapshot import Record, Snapshot

OUTAGE = 5_000_000_000  # ns
_MEMORY = 0.5  # s
_CONTRADICTING, _FORGOTTEN = 0.45, 1e-6  # shares of a sensor's channels


def judge(now: Snapshot, record: Record, share: float, miss: float, gap: float) -> None:
    """Notes that this `share` of a measurement's channels disagreed, by `miss` metres."""
    if share or record.misfit > _FORGOTTEN:
        gain = min(max(gap / _MEMORY, 0.1), 0.5)
        record.misfit += gain * (min(share, 1.0) - record.misfit)
        record.miss = miss if share else record.miss * (1 - gain)
    if record.misfit < _CONTRADICTING:
        if share < _CONTRADICTING:
            if now.stamp - now.supported > OUTAGE:
                now.resumed = now.stamp
            now.supported, now.jolted = now.stamp, now.jolting
    elif share:
        if now.doubted <= now.supported or now.stamp - now.contradicted > OUTAGE:
            now.doubted = now.stamp
        now.contradicted = now.stamp
