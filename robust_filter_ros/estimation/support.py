"""Keeps track of whether the locating sensors confirm the estimate or contradict it."""

from robust_filter_ros.estimation.snapshot import NEVER, OUTAGE, Record, Snapshot

_MEMORY = 0.5  # s
_CONTRADICTING, _FORGOTTEN = 0.45, 1e-6  # shares of a sensor's channels
_CONFIRMING = 1_000_000_000  # ns of agreement that confirm a remembered pose
_FARTHER, _NEAR = 10.0, 10.0  # a miss that grows by this factor, from metres, means a new place


def judge(now: Snapshot, record: Record, share: float, miss: float, gap: float) -> None:
    """Notes that this `share` of a measurement's channels disagreed, by `miss` metres."""
    if now.stamp - now.heard > OUTAGE:  # a sensor does not insist while it is silent
        now.is_back, now.doubted = True, NEVER
    elif miss > _FARTHER * max(record.miss, _NEAR):
        now.doubted, now.nearer = NEVER, now.nearer if now.is_back else now.heard
    now.heard = now.stamp
    if share or record.misfit > _FORGOTTEN:
        gain = min(max(gap / _MEMORY, 0.1), 0.5)
        record.misfit += gain * (min(share, 1.0) - record.misfit)
        record.miss = miss if share else record.miss * (1 - gain)
    if record.misfit < _CONTRADICTING:
        if share < _CONTRADICTING:
            if now.is_back:
                now.take_up_place()
            now.supported = now.nearer = now.stamp
            now.is_unconfirmed &= now.stamp - now.resumed < _CONFIRMING or now.relocations > 0
    elif share:
        now.doubted = now.stamp if now.doubted <= now.supported else now.doubted
        now.contradicted = now.stamp
