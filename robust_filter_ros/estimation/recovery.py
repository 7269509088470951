"""Start-up and recovery: one mechanism, which serves every filter.

Measurements that the estimate cannot explain are located by themselves. If those fixes agree for
long enough, while nothing supports the estimate, the filter starts again from them. How long
depends on whether the platform could have got there from where it was established.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from robust_filter_ros.estimation.belief import Belief, Verdict, project
from robust_filter_ros.estimation.locate import GATE, QUORUM, Fix, Track, agreement, locate
from robust_filter_ros.models.measurement import MAX_CHANNELS, Locating, Measurement
from robust_filter_ros.models.position import Position
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.parameters.config import Recovery
from robust_filter_ros.schema.motion import Motion

_GATHERING = 1_500_000_000  # ns for which a channel can join others in a fix
_FIX_SPACING = 190_000_000  # ns; locating is dear, and faster fixes would add little
_LAPSE = 300_000_000  # ns more before the first, since a few outliers can break support briefly
_MAX_FIXES = 6
_MILESTONE_SPACING = 2_000_000_000  # ns
_MAX_MILESTONES = 64
_BREAK = 5_000_000_000  # ns without support that end a run, and of support that establish one
_STEERED = 1.5  # times as long that a track is defended when wheels back it
_SUPPORT = 0.7  # share of channels that must fit the estimate


Recent = Mapping[str, tuple[tuple[Locating, int], ...]]  # by sensor; with how many channels fitted


class Milestone(NamedTuple):
    """A place where measurements supported the estimate."""

    stamp: int
    east: float
    north: float
    sigma: float
    odometer: float


class Travel(NamedTuple):
    """How the platform can have moved."""

    odometer: float  # the farthest in all, m
    speed_limit: float
    is_steered: bool


class Dissent(NamedTuple):
    """Fixes that contradict the estimate, or that wait for there to be one."""

    tried: int  # stamp of the last attempt to locate
    fixes: tuple[Fix, ...] = ()
    since: int | None = None  # when they began to agree
    misses: int = 0  # fixes in a row that did not


class Watch(NamedTuple):
    """All that recovery remembers."""

    recent: Recent = MappingProxyType({})
    dissent: Mapping[str, Dissent] = MappingProxyType({})
    trail: tuple[Milestone, ...] = ()
    support: tuple[int, int] | None = None  # first and last stamp of the latest unbroken run

    def since_last(self, measurement: Measurement) -> float:
        """Seconds since the same sensor's last locating measurement."""
        recent = self.recent.get(measurement.sensor)
        return 1e-9 * max(measurement.stamp - recent[-1][0].stamp, 1) if recent else math.inf

    def without_dissent(self, sensor: str) -> "Watch":
        """Fixes that misbehave must begin again to agree."""
        return self._replace(dissent={n: d for n, d in self.dissent.items() if n != sensor})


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
        travel: Travel,
    ) -> tuple[Watch, tuple[Fix, Track] | None]:
        """The new memory, and where to start again if it is time. No belief, no verdict."""
        stamp, sensor = measurement.stamp, measurement.sensor
        recent, fitting, total = _gathered(watch.recent.get(sensor, ()), measurement, verdict)
        gathered = {**watch.recent, sensor: recent}
        if belief and fitting >= max(measurement.needed, _SUPPORT * total):
            return self._supported(watch, gathered, measurement, belief, travel), None

        watch, dissent = watch._replace(recent=gathered), watch.dissent.get(sensor)
        if dissent and stamp - dissent.tried < _FIX_SPACING:
            return watch, None
        if belief and not dissent and not isinstance(measurement, Position):  # cheap to locate
            return watch._replace(dissent={**watch.dissent, sensor: Dissent(stamp + _LAPSE)}), None
        dissent, track = (dissent or Dissent(stamp))._replace(tried=stamp), None
        fix = locate([part for part, _ in recent], self.mean, self.variances)
        if fix and fix.inliers > fitting:
            dissent, track = self._joined(dissent, fix, travel.speed_limit)
        if fix and track and dissent.since is not None:
            waited = 1e-9 * (stamp - dissent.since)
            waited /= _STEERED if travel.is_steered else 1
            if not belief or waited >= self._delay(watch, fix, belief, travel.odometer):
                return Watch(trail=watch.trail, support=(stamp, stamp)), (fix, track)
        return watch._replace(dissent={**watch.dissent, sensor: dissent}), None

    def _supported(
        self, watch: Watch, recent: Recent, supporter: Locating, belief: Belief, travel: Travel
    ) -> Watch:
        stamp = supporter.stamp
        trail, (first, last) = watch.trail, watch.support or (stamp, stamp)
        first = stamp if stamp - last > _BREAK and not travel.is_steered else first
        is_due = not trail or stamp - trail[-1].stamp >= _MILESTONE_SPACING
        if is_due and stamp - first >= _BREAK:
            sigma = math.sqrt(belief.P[0, 0] + belief.P[1, 1])
            milestone = Milestone(
                stamp, float(belief.x[0]), float(belief.x[1]), sigma, travel.odometer
            )
            trail = (*trail[1 - _MAX_MILESTONES :], milestone)
        standing = {
            sensor: dissent
            for sensor, dissent in watch.dissent.items()
            if sensor != supporter.sensor and not (dissent.fixes and _refutes(supporter, dissent))
        }
        return Watch(recent, standing, trail, (first, stamp))

    def _joined(self, dissent: Dissent, fix: Fix, limit: float) -> tuple[Dissent, Track | None]:
        fixes = (*dissent.fixes[1 - _MAX_FIXES :], fix)
        track = agreement(fixes, limit, self.motion.acceleration_noise)
        if track:
            since = track.since if dissent.since is None else dissent.since
            return Dissent(fix.stamp, fixes, since), track
        misses = dissent.misses + 1
        return Dissent(fix.stamp, fixes, dissent.since if misses < QUORUM else None, misses), None

    def _delay(self, watch: Watch, fix: Fix, belief: Belief, odometer: float) -> float:
        """How long dissent that points to `fix` must last. A track is defended for no longer
        than it has been supported, since the first fixes after an outage are often wrong."""
        sigma = math.sqrt(fix.P[0, 0] + fix.P[1, 1])
        if _is_reachable(watch.trail, fix.x[:2].tolist(), sigma, belief, odometer):
            first, last = watch.support or (0, 0)
            return self.recovery.delay if last - first >= _BREAK else 0.0
        established = 1e-9 * _MILESTONE_SPACING * len(watch.trail)
        if len(watch.trail) == _MAX_MILESTONES:
            established = math.inf
        return max(self.recovery.delay, min(self.recovery.unreachable_delay, established))


def _refutes(measurement: Locating, dissent: Dissent) -> bool:
    """A vague sensor may fit both the estimate and the place that a sharp one points to."""
    _, x, P, _ = dissent.fixes[-1]
    if measurement.noise[0, 0] < P[0, 0] + P[1, 1]:
        return True
    residual, H = measurement.linearise(x)
    sigma = project(P, residual, H, measurement.noise)[3]
    return bool((abs(residual) > GATE * sigma)[: measurement.placing].any())


def is_out_of_reach(watch: Watch, fix: Position, belief: Belief, odometer: float) -> bool:
    """Whether a fix is impossible. Only asked once support has lapsed: until then the belief is
    narrow enough for its rule to judge."""
    if watch.support and fix.stamp - watch.support[1] < _BREAK:
        return False
    sigma = math.sqrt(fix.noise[0, 0] + fix.noise[1, 1])
    return not _is_reachable(watch.trail, fix.value[:2].tolist(), sigma, belief, odometer)


def _is_reachable(
    trail: tuple[Milestone, ...], place: list[float], sigma: float, belief: Belief, odometer: float
) -> bool:
    estimate, following = belief.x[:2].tolist(), math.inf
    for stamp, east, north, spread, travelled in reversed(trail):
        distance = math.dist((east, north), place)
        # The last milestone before each break counts outright. A ramp supports the estimate all
        # the way as it drags it off, so the others count if the estimate has strayed farther.
        counts = following - stamp > _BREAK or distance < math.dist((east, north), estimate)
        if counts and distance < odometer - travelled + GATE * math.hypot(sigma, spread):
            return True
        following = stamp
    return not trail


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
