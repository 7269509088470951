"""Keeps track of whether the locating sensors confirm the estimate or contradict it."""

import math

from robust_filter_ros.estimation.belief import OUTAGE
from robust_filter_ros.estimation.branching.rates import STANDING
from robust_filter_ros.estimation.snapshot import NEVER, Record, Snapshot
from robust_filter_ros.estimation.update import Verdict
from robust_filter_ros.models.locate import GATE, QUORUM
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.outputs import DISTRUSTED
from robust_filter_ros.schema.motion import Recovery

_MEMORY = 0.5  # s
_CONTRADICTING, _UNEASY, _SETTLED = 0.45, 0.3, 0.02  # shares of a sensor's channels
_RESISTED = 2.0  # times `recovery.delay`; only a pose that wheels vouch for holds out so long
_CONFIRMING = 1_000_000_000  # ns of agreement that confirm a remembered pose


def judge(
    now: Snapshot, record: Record, seen: Locating, verdict: Verdict, gap: float, recovery: Recovery
) -> None:
    is_established = len(record.recent) >= QUORUM  # one message may state anything
    if seen.noise.item(0) < now.sharpest and is_established:
        stated = max(each.noise.item(0) for each in list(record.recent)[-QUORUM:])
        now.sharpest = min(now.sharpest, stated)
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
            if record.misfit > _SETTLED:
                _note_leap(now, recovery)
            now.supported, now.corrected = now.stamp, 0j
            is_slow = gap > OUTAGE and is_established and not record.misfit
            is_confirmed = now.stamp - now.resumed >= _CONFIRMING or is_slow
            now.is_unconfirmed &= not is_confirmed or now.relocated > NEVER
    elif share:
        now.doubted = now.stamp if now.doubted <= now.supported else now.doubted
        now.contradicted = now.stamp


def _note_leap(now: Snapshot, recovery: Recovery) -> None:
    """A quarrel has ended. If the pose held out for long and then gave way, either place may be
    the true one. The belief soon forgets the old place, but a false fix can last for minutes."""
    resisted = now.contradicted - now.doubted if now.doubted > now.supported else 0
    is_resisted = resisted > 1e9 * _RESISTED * recovery.delay
    if now.stamp < now.leap_expiry or is_resisted:  # a later leap may be the way back
        now.leap = now.leap * (now.stamp < now.leap_expiry) + now.corrected
    if is_resisted:
        doubt = min(1e9 * recovery.unreachable_delay, STANDING * (now.supported - now.started))
        now.leap_expiry = now.stamp + round(doubt)
