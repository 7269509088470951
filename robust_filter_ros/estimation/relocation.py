"""The estimate itself may be astray, as when the robot was carried.

That and "the sensor has jumped" fit the same measurements, so only the rates of the two can decide.
The rate of being astray grows as the sensor goes on insisting, up to the time that `recovery.*`
asks for.
"""

import math
from collections.abc import Sequence

import numpy as np

from robust_filter_ros.estimation.locate import latest_round, locate
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.verdict import GATE
from robust_filter_ros.findings import declare
from robust_filter_ros.models.faults import (
    NOBODY,
    STAY,
    WHEELS,
    Chain,
    Doubt,
    Leap,
    Onset,
    Source,
    Transition,
    ladder,
)
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import POSITION, VELOCITY, YAW
from robust_filter_ros.schema.motion import Motion, Recovery
from robust_filter_ros.support.jit import Array

_SMALLEST_JUMP, _JUMP_RATIO, _JUMP_SIZES = 0.3, 7.0, 6  # m
_SOLVING_PERIOD = 500_000_000  # ns; solving distances for a position is dear
_MISFIT = 0.3  # share of distrusted channels from which that is tried
_QUICKEST, _APPROACH = 0.4, 8.0  # s in which an offset is adopted, and in which that grows likely
_WEAKLY_WITNESSED = 1.5  # `recovery.delay`s, when no wheels vouch for the estimate
_LEFT_BEHIND = (-3.0, -7.2)  # logs of probabilities: usually, and at the end of an outage
_STILL_LIKELY = -2.0  # the log of a probability
_SAME_MOVE = 3_000_000_000  # ns within which a further relocation only refines the last
_LANDING_TURN, _MOST_MISTURN = 0.1, 0.5  # rad by which an estimate that was astray may be turned
_WANDERING = 2.0  # an error that grows steadily ends at twice its mean
_LANDING = 1.0  # m; the sigma of a place that was solved for

RELOCATED = declare(
    "relocated",
    "position reset by {metres:.1f} m: {witness} kept agreeing on another place",
    "if that sensor was wrong, raise recovery.delay; if it was right, check the mountings",
)


def jumps() -> list[tuple[float, float]]:
    """The sizes of a jump of position in metres, and their shares."""
    return ladder(_SMALLEST_JUMP, _JUMP_RATIO, PRIORS.jump_decline, _JUMP_SIZES)


def rate_to_win_after(delay: float) -> float:
    """The rate of an event that overtakes "the sensor has jumped" after `delay` seconds."""
    return PRIORS.jump_rate * math.exp(-min(delay / PRIORS.jump_duration, 600.0))


def patience(distance: float, doubt: Doubt, recovery: Recovery, has_drifted: bool = False) -> float:
    """For how long a sensor must insist on a place that is `distance` away."""
    delays = PRIORS.unexplained if doubt.witnesses == WHEELS else _WEAKLY_WITNESSED
    if doubt.is_back:
        delays = 1.0
    is_near = distance < doubt.speed * PRIORS.lone_time and not has_drifted
    if doubt.witnesses == NOBODY and (is_near or doubt.is_back):
        delays = PRIORS.lone_share  # it may have led the estimate off, and now be right again
    # The few fixes that a young estimate rests on may themselves have been the jump.
    wait = min(delays * recovery.delay, PRIORS.standing * doubt.standing)
    return wait * PRIORS.drift_patience if has_drifted else wait  # a drift lasts longer


def is_reachable(distance: float, doubt: Doubt, motion: Motion, recovery: Recovery) -> bool:
    """Whether the platform can have got there, or the sensor has insisted for long enough that it
    was carried. Without wheels it may have been led off unseen. And if the estimate is new, its own
    first fixes may have been the ones that were far off."""
    unseen = PRIORS.lone_time * (doubt.witnesses != WHEELS)
    can_drive = doubt.age >= distance / motion.max_speed - unseen
    wait = min(recovery.unreachable_delay, PRIORS.lifetimes * doubt.lifetime)
    return can_drive or doubt.insisted >= wait


def adoption_rate(wait: float) -> float:
    """The rate at which a sensor's offset proves to be the estimate's, when it has still to insist
    for `wait` seconds."""
    wait = max(wait, 0.0)
    return math.exp(-min(wait / _APPROACH, 600.0)) / (_QUICKEST + wait * _APPROACH)


def led_astray(
    distance: float, doubt: Doubt, motion: Motion, has_gyro: bool
) -> list[dict[int, float]]:
    """The errors of velocity and heading that may have led the estimate `distance` astray. They
    must be no wider than that calls for, or the new place would lose to the old at the next fix."""
    speed = min(_WANDERING * distance / (doubt.age + 1), motion.acceleration_noise / 2)
    misturn = min(distance / (doubt.speed * doubt.age + _LANDING), _MOST_MISTURN)
    turn = math.hypot(min(_WANDERING * misturn, _LANDING_TURN), 0.0 if has_gyro else misturn)
    return [{VELOCITY: speed}, {VELOCITY + 1: speed}, {YAW: turn}]


def allow_stretch(chain: Chain, driven: bool | None = None) -> None:
    """Dead reckoning has heavier tails than a Gaussian: it may be far more wrong than it seems."""
    rate, factor = PRIORS.stretch_rate, PRIORS.noisy_ratio
    stretches = Transition([chain.sound], STAY, rate, Onset.SUDDEN, stretch=factor, relocates=True)
    chain.allow(stretches._replace(driven=driven))


def landing(chain: Chain, motion: Motion, cleared: Sequence[int] = ()) -> int:
    """Declares the transition by which the estimate moves to where a sensor says that it is."""
    speed = motion.acceleration_noise / 2
    widened = dict.fromkeys(range(POSITION, POSITION + 3), _LANDING)
    widened |= {VELOCITY: speed, VELOCITY + 1: speed, YAW: _LANDING_TURN}
    return chain.allow(
        Transition(
            [chain.sound], chain.sound, 0.0, Onset.PROPOSED, cleared, widened, relocates=True
        )
    )


class Relocator:
    """Solves a sensor that keeps contradicting the estimate for the place that it means.
    `variances` are those of a fresh start."""

    def __init__(self, motion: Motion, recovery: Recovery, variances: Array) -> None:
        self._motion, self._recovery, self._variances = motion, recovery, variances

    def propose(self, now: Snapshot, source: Source, is_fallible: bool) -> Leap | None:
        """`is_fallible` says whether a hypothesis may blame the source."""
        record, bank, transition, free = (
            now.records[source.index],
            now.bank,
            source.landing,
            source.free_states,
        )
        assert transition is not None
        least = (
            _MISFIT if 1e-9 * (now.supported - now.resumed) > self._recovery.delay else _MISFIT / 3
        )
        if not bank or record.misfit < least or now.stamp - now.located < _SOLVING_PERIOD:
            return None
        doubt = now.doubt(source)
        if not is_fallible and doubt.insisted < self._recovery.delay:
            return None  # no hypothesis may blame the sensor, so any burst of spikes would win
        now.located, x, variances = now.stamp, bank.x[0].copy(), bank.P[0].diagonal().copy()
        variances[[0, 1, 2, *free]] = self._variances[[0, 1, 2, *free]]
        x[list(source.fault_states)] = variances[list(source.fault_states)] = 0.0
        fix = locate(latest_round(record.recent), x, variances)
        if fix is None:
            return None
        shift = dict(enumerate((fix.x[:3] - x[:3]).tolist(), POSITION))
        distance = math.hypot(shift[0], shift[1])
        if not is_reachable(distance, doubt, self._motion, self._recovery):
            return None
        if is_fallible:  # the chance of a jump into the patch that the new hypothesis covers
            rate = adoption_rate(patience(distance, doubt, self._recovery) - doubt.insisted)
            rate *= sum(
                share * min(_LANDING / size, 1) ** 2 * math.exp(-0.5 * (distance / size) ** 2)
                for size, share in jumps()
            )
            return Leap(transition, rate * 1e-9 * _SOLVING_PERIOD, shift)
        return Leap(transition, 0.5, shift)


def follow_leader(now: Snapshot, exposure: float) -> None:
    """Once the leader has moved to a sensor's place, the hypotheses that it left behind go on doing
    the same. What they become is the leader, so only their weights need change. A little stays,
    since the sensor may yet be wrong."""
    assert now.bank
    rows = now.bank.rows[: now.bank.count]
    weights, has_moved = rows["weight"], rows["relocated"] >= now.relocated
    if (weights[has_moved] > _STILL_LIKELY).any():  # it may lose the lead while it settles
        excess = np.logaddexp.reduce(weights[~has_moved]) - now.left_behind
        weights[~has_moved] -= min(max(excess, 0.0), adoption_rate(0.0) * exposure)


def note_takeover(now: Snapshot, former: complex, names: Sequence[str]) -> None:
    """A relocation leads, in place of a hypothesis that was at `former`."""
    bank = now.bank
    assert bank
    now.relocated, leap = int(bank.rows["relocated"][0]), abs(complex(*bank.x[0, :2]) - former)
    if now.stamp - now.resumed > _SAME_MOVE or now.is_back or not now.left_behind:
        now.left_behind = _LEFT_BEHIND[now.is_back]
    if leap > _LANDING and leap**2 > GATE**2 * (bank.P[0, 0, 0] + bank.P[0, 1, 1]) / 2:
        misfits = [record.misfit for record in now.records]
        now.relocations += 1
        now.forget_rules()
        now.take_up_place()
        now.announce(RELOCATED(metres=leap, witness=names[misfits.index(max(misfits))]))
