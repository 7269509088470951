"""With no sensor of position, the published pose never jumps. When another hypothesis takes the
lead, or the leader is corrected by much, the published frame is moved to take that up. So the pose
goes on from where it was, and only the velocity changes."""

import cmath

from robust_filter_ros.estimation.bank import heading
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.state import HEIGHT
from robust_filter_ros.schema.motion import Motion
from robust_filter_ros.support.jit import Array

# Seconds of travel at `max_speed` by which a message may correct the place. An IMU has already
# moved the pose, and the corrections of hypotheses that lead by turns would add up to a drift.
_SMOOTH, _SMOOTH_WITH_IMU = 0.03, 0.003


def note(now: Snapshot) -> None:
    """Before the leader is corrected."""
    if now.bank and now.reckoned is None:
        now.reckoned = complex(*now.bank.x[0, :2].tolist()), heading(now.bank.x[0])


def sew(now: Snapshot, former: Array, has_compass: bool, motion: Motion) -> None:
    """After the bank is reduced. `former` is the corrected state of the leader before that."""
    assert now.bank
    corrected, corrected_heading = complex(*former[:2].tolist()), heading(former)
    (before, faced), now.reckoned = now.reckoned or (corrected, corrected_heading), None
    # Between slow messages the wheels' next reading is what tells how far the robot has gone.
    period = now.records[now.wheels].period if now.wheels >= 0 else 0.0
    is_felt = now.bank.rows["felt"][0]
    smooth = _SMOOTH_WITH_IMU if is_felt else _SMOOTH
    step, most = corrected - before, motion.max_speed * max(smooth, period - 0.1)
    published = before + step * min(most / (abs(step) + 1e-300), 1.0)
    (turn, shift), x = now.seam, now.bank.x[0]
    # Without a gyro, it is a wheel message's correction that tells how far the robot has turned.
    faced = faced if is_felt else corrected_heading
    sewn = turn if has_compass else turn + faced - heading(x)
    place = complex(*x[:2].tolist())
    now.seam = sewn, shift + published * cmath.exp(1j * turn) - place * cmath.exp(1j * sewn)
    if motion.no_side_slip:  # the height of any other platform may be measured
        now.lift += former.item(HEIGHT) - x.item(HEIGHT)
