"""With no sensor of position, the published pose never jumps. When another hypothesis takes the
lead, or the leader is corrected by much, the published frame is moved to take that up. So the pose
goes on from where it was, and only the velocity changes."""

import cmath

from robust_filter_ros.estimation.bank import heading
from robust_filter_ros.estimation.snapshot import Snapshot

_SMOOTH = 0.03  # s of travel at `max_speed` by which a message may correct the place


def note(now: Snapshot) -> None:
    """Before the leader is corrected."""
    if now.bank and now.reckoned is None:
        now.reckoned = complex(*now.bank.x[0, :2].tolist())


def sew(now: Snapshot, corrected: complex, faced: float, has_compass: bool, fastest: float) -> None:
    """After the bank is reduced. The former leader was at `corrected`, with the heading `faced`."""
    assert now.bank
    before, now.reckoned = corrected if now.reckoned is None else now.reckoned, None
    # Between slow messages the wheels' next reading is what tells how far the robot has gone.
    period = now.records[now.wheels].period if now.wheels >= 0 else 0.0
    step, most = corrected - before, fastest * max(_SMOOTH, period - 0.1)
    published = before + step * min(most / (abs(step) + 1e-300), 1.0)
    (turn, shift), x = now.seam, now.bank.x[0]
    sewn = turn if has_compass else turn + faced - heading(x)
    place = complex(*x[:2].tolist())
    now.seam = sewn, shift + published * cmath.exp(1j * turn) - place * cmath.exp(1j * sewn)
