"""Start-up and recovery: one mechanism, which serves every filter.

Measurements that the estimate cannot explain are located by themselves. If those fixes agree for
long enough, while nothing supports the estimate, the filter starts again from them. How long
depends on whether the platform could have got there from where it was established.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from robust_filter_ros.estimation.belief import Belief, Verdict
from robust_filter_ros.estimation.locate import GATE, QUORUM, Fix, Track, agreement, locate
from robust_filter_ros.models.measurement import MAX_CHANNELS, Locating
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.parameters.config import Recovery
from robust_filter_ros.parameters.motion import Motion

_GATHERING = 1_500_000_000  # ns for which a channel can join others in a fix
_FIX_SPACING = 190_000_000  # ns; locating is dear, and faster fixes would add little
_MAX_FIXES = 10
_MILESTONE_SPACING = 2_000_000_000  # ns
_MAX_MILESTONES = 64
_SUPPORT = 0.7  # share of channels that must fit the estimate


class Milestone(NamedTuple):
    """A place where measurements supported the estimate."""

    stamp: int
    east: float
    north: float
    sigma: float
    odometer: float


class Dissent(NamedTuple):
    """Fixes that contradict the estimate, or that wait for there to be one."""

    tried: int  # stamp of the last attempt to locate
    fixes: tuple[Fix, ...] = ()
    since: int | None = None  # when they began to agree
    misses: int = 0  # fixes in a row that did not


class Watch(NamedTuple):
    """All that recovery remembers."""

    recent: Mapping[str, tuple[tuple[Locating, int], ...]] = {}  # with how many channels fitted
    dissent: Mapping[str, Dissent] = {}
    trail: tuple[Milestone, ...] = ()
    milestones_since_start: int = 0


@dataclass(frozen=True)
class Lookout:
    """Watches locating measurements. `mean` and `variances` are the prior of a fresh start."""

    recovery: Recovery
    motion: Motion
    mean: Array
    variances: Array

    def observe(
        self,
        watch: Watch,
        measurement: Locating,
        belief: Belief | None,
        verdict: Verdict | None,
        odometer: float,
    ) -> tuple[Watch, tuple[Fix, Track] | None]:
        """The new memory, and where to start again if it is time. `odometer` is the farthest that
        the platform can have travelled in all; without a belief there is no verdict."""
        stamp, sensor = measurement.stamp, measurement.sensor
        recent, fitting, total = _gathered(watch.recent.get(sensor, ()), measurement, verdict)
        gathered = {**watch.recent, sensor: recent}
        if belief and fitting >= max(measurement.needed, _SUPPORT * total):
            trail, count = watch.trail, watch.milestones_since_start
            if not count or stamp - trail[-1].stamp >= _MILESTONE_SPACING:
                sigma = math.sqrt(belief.P[0, 0] + belief.P[1, 1])
                milestone = Milestone(stamp, belief.x[0], belief.x[1], sigma, odometer)
                trail, count = (*trail[1 - _MAX_MILESTONES :], milestone), count + 1
            return Watch(gathered, {}, trail, count), None

        watch, dissent = watch._replace(recent=gathered), watch.dissent.get(sensor)
        if dissent and stamp - dissent.tried < _FIX_SPACING:
            return watch, None
        dissent, track = (dissent or Dissent(stamp))._replace(tried=stamp), None
        fix = locate([part for part, _ in recent], self.mean, self.variances)
        if fix and fix.inliers > fitting:
            dissent, track = self._joined(dissent, fix)
        if fix and track and dissent.since is not None:
            waited = 1e-9 * (stamp - dissent.since)
            if not belief or waited >= self._delay(watch, fix, belief, odometer):
                return Watch(trail=watch.trail), (fix, track)
        return watch._replace(dissent={**watch.dissent, sensor: dissent}), None

    def _joined(self, dissent: Dissent, fix: Fix) -> tuple[Dissent, Track | None]:
        fixes = (*dissent.fixes[1 - _MAX_FIXES :], fix)
        track = agreement(fixes, self.motion)
        if track:
            since = track.since if dissent.since is None else dissent.since
            return Dissent(fix.stamp, fixes, since), track
        misses = dissent.misses + 1
        return Dissent(fix.stamp, fixes, dissent.since if misses < QUORUM else None, misses), None

    def _delay(self, watch: Watch, fix: Fix, belief: Belief, odometer: float) -> float:
        """How long dissent that points to `fix` must last."""
        sigma = math.sqrt(fix.P[0, 0] + fix.P[1, 1])
        for milestone in watch.trail:
            place = (milestone.east, milestone.north)
            distance = math.dist(place, fix.x[:2])
            reach = odometer - milestone.odometer + 2 * math.hypot(sigma, milestone.sigma)
            # An older place counts when the fix is nearer to it than the estimate has strayed:
            # a ramp supports the estimate all the way as it drags it off.
            if distance < reach and (
                milestone is watch.trail[-1] or distance < math.dist(place, belief.x[:2])
            ):
                return self.recovery.delay
        # A track is defended for no longer than it has been supported.
        supported = 1e-9 * _MILESTONE_SPACING * watch.milestones_since_start
        return max(self.recovery.delay, min(self.recovery.unreachable_delay, supported))


def _gathered(
    recent: tuple[tuple[Locating, int], ...], new: Locating, verdict: Verdict | None
) -> tuple[tuple[tuple[Locating, int], ...], int, int]:
    """A sensor's latest word on each channel; how many fitted the estimate; how many there are."""
    total, fitting = new.placing, 0
    if verdict:
        for residual, sigma in zip(verdict.residual[:total], verdict.sigma):
            fitting += abs(residual) < GATE * sigma
    kept = [(new, fitting)]
    for part, fitted in reversed(recent):
        fresh = new.stamp - part.stamp < _GATHERING and total < MAX_CHANNELS
        if fresh and part.channels != new.channels and set(part.channels).isdisjoint(new.channels):
            kept.insert(0, (part, fitted))
            fitting, total = fitting + fitted, total + part.placing
    return tuple(kept), fitting, total
