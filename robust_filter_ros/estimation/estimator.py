"""The estimator: it takes a snapshot through one event after another. It keeps the time, knows
which sensors are live, and hands each measurement to `step`."""

import math
from collections.abc import Sequence
from operator import add
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation import constraints, search, step, support
from robust_filter_ros.estimation.belief import ROOM, Belief, Reading, Seen
from robust_filter_ros.estimation.branching.headings import HEADINGS, share_headings
from robust_filter_ros.estimation.snapshot import NEVER, NOBODY, Record, Snapshot
from robust_filter_ros.estimation.start import Start, Starter, first_belief
from robust_filter_ros.estimation.tables import Setup, model_of
from robust_filter_ros.estimation.update import BIAS, Verdict
from robust_filter_ros.filters.auto import Auto, Memory
from robust_filter_ros.filters.rule import Corrections, Rule
from robust_filter_ros.findings import declare
from robust_filter_ros.models import channels, inertial
from robust_filter_ros.models.inertial import ACCEL_BIAS, IMU_END, ImuSample
from robust_filter_ros.models.ladder import NO_CUES, Cues
from robust_filter_ros.models.locate import GATE
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.state import POSITION, VELOCITY
from robust_filter_ros.outputs import DISTRUSTED, make
from robust_filter_ros.support.jit import Array

Event = Measurement | ImuSample

IMU_TIMEOUT = 500_000_000  # ns of silence after which an IMU no longer drives
_BLACKOUT = 5_000_000_000  # ns
# The chance that nothing has changed in a blackout, for a robot that moved and one that stood.
_CLOCK_STEP, _STILL_THERE = 0.3, 0.995
_IDLE = round(1.1e9 * constraints.PERIOD)  # ns for which the belief may lag an IMU
_POOLING, _ALIKE = 95_000_000, 3.5  # ns and sigmas within which readings are averaged
_PLACED = 1_200_000_000  # ns for which a position holds the velocity
_SAME_MOVE = 3_000_000_000  # ns within which a further reset only refines the last
_TURNED = 0.002  # the chance of each other heading than the one that was given
_ABSURD, _UNHEEDED = 30.0, 1e6  # sigmas beyond which a filter is not shown a channel; a factor
_NOTHING = Measurement(0, 0, (), np.zeros(0), np.zeros((0, 0)))

_ALL_SILENT = declare(
    "blackout",
    "all sensors were silent for {seconds:.0f} s, or the clock stepped forward",
    "check the drivers' link and the computer's clock",
)
RELOCATED = declare(
    "relocated",
    "position reset by {metres:.1f} m: {witness} kept agreeing on another place",
    "if that sensor was wrong, raise recovery.delay; if it was right, check the mountings",
)


class Placement(NamedTuple):
    """The user puts the base at a position and a rotation vector."""

    pose: Array
    covariance: Array
    is_remembered: bool = False  # from before the robot was off, and so perhaps moved


class Filters(NamedTuple):
    """One source's. `auto` gives the density by which hypotheses are weighed."""

    chosen: Rule
    auto: Auto


class Estimator:
    """Holds settings only; all that changes is in the snapshots. With `records`, those keep their
    events for the smoother."""

    def __init__(self, setup: Setup, filters: Sequence[Filters], records: bool = False) -> None:
        self.setup, self.filters, self.records = setup, filters, records
        self.model, self._starter = model_of(setup), Starter(setup)
        self._sources = setup.registry.sources

    def first(self) -> Snapshot:
        return Snapshot([Record() for _ in self._sources])

    def take(self, now: Snapshot, event: Event) -> Verdict | None:
        """Takes `now` through `event`, which is no older. What is fused gets a verdict."""
        if self.records:
            now.log = (now.log, event)
        if event.stamp - now.stamp > IMU_TIMEOUT:
            self._bridge(now, event.stamp)
        if isinstance(event, ImuSample):
            self._drive(now, event)
            return self._measure(now, event.rider) if event.rider else None
        if event.pools and now.belief:
            return self._pool(now, event)
        verdict = self._measure(now, event)
        if event.rider and (more := self._measure(now, event.rider)) and verdict:
            return make(Verdict, map(add, verdict, more))
        return verdict

    def place(self, now: Snapshot, placement: Placement) -> None:
        if self.records:
            now.log = (now.log, placement)
        belief = self.start(now, self._starter.at_pose(placement.pose, placement.covariance))
        if self.setup.is_located:  # it may face another way, which no position shows at once
            now.is_unconfirmed = False
            if placement.is_remembered:
                now.remember()
            share_headings(belief, np.r_[1.0, np.full(HEADINGS - 1, _TURNED)], False, False)
        self.advance(now, now.stamp)

    def step_back(self, now: Snapshot, step: int) -> None:
        """The clock has stepped back. A bag may have looped, so the sensors that were confirming
        the pose must do so again."""
        if self.records:
            now.log = (now.log, step)
        now.shift(step)
        if now.belief and self.setup.is_located and now.stamp - now.supported < _PLACED:
            now.remember()

    def start(self, now: Snapshot, start: Start) -> Belief:
        now.belief, now.candidates, now.wheels = first_belief(self.model, start), (), NOBODY
        now.started = now.moved = now.supported = now.resumed = now.heard = now.stamp
        now.increment[: inertial.FORCE] = 0.0
        now.leap_expiry = NEVER
        now.forget_rules()
        for record in now.records:
            record.agreed = now.stamp
        return now.belief

    def advance(self, now: Snapshot, stamp: int) -> None:
        """Brings the belief to `stamp`."""
        self._wait(now, stamp)
        if now.belief:
            self.fuse(now, _NOTHING, self._reading(now, _NOTHING, 0.0, NO_CUES, False))

    def _wait(self, now: Snapshot, stamp: int) -> None:
        """Lets time pass, and leaves the belief behind."""
        if imu := now.imu:
            if stamp - imu.stamp > IMU_TIMEOUT:
                now.imu = None
                now.increment.fill(0.0)
            elif stamp > now.stamp:
                inertial.hold(now.increment, 1e-9 * (stamp - now.stamp), imu.device)
        now.stamp = stamp

    def _bridge(self, now: Snapshot, stamp: int) -> None:
        """Carries the state over a silence of every sensor, or to the first stamp."""
        if now.stamp == NEVER:
            now.stamp = now.started = now.moved = now.supported = now.resumed = now.heard = stamp
            if not (now.belief or self.setup.is_located):
                self.start(now, self._starter.at_origin(self.setup.has_compass))
                self.advance(now, stamp)
        elif now.imu or now.steering(now.stamp) != NOBODY:
            if now.moved < now.stamp:
                self.advance(now, now.stamp)
            if now.belief and (now.imu or now.steering(stamp) == NOBODY):
                self._black_out(now, now.belief, stamp)
            self._wait(now, stamp)
        elif now.belief:  # errors begin and end in a long silence too
            stride = _BLACKOUT // 2
            while now.stamp + 2 * stride < stamp:
                self.advance(now, now.stamp + stride)
                stride += stride // 2

    def _black_out(self, now: Snapshot, belief: Belief, stamp: int) -> None:
        """Either every sensor was silent, or the clock stepped forward and no time has passed."""
        before, stood = belief.copy(), now.is_still and now.steering(now.stamp) != NOBODY
        if stamp - now.stamp > _BLACKOUT:
            now.announce(_ALL_SILENT(seconds=1e-9 * (stamp - now.stamp)))
            self._redraw(belief, (VELOCITY, VELOCITY + 1))
        self.advance(now, stamp)
        if now.belief and self.setup.is_located:
            search.add_stories(now.belief, before, _STILL_THERE if stood else _CLOCK_STEP)

    def _drive(self, now: Snapshot, sample: ImuSample) -> None:
        """Of several IMUs, the first that is not silent drives."""
        driver, stamp = now.imu, sample.stamp
        is_live = driver is not None and stamp - driver.stamp <= IMU_TIMEOUT
        if not (is_live and now.driver == sample.source):
            if driver and is_live and driver.source < sample.source:
                return
            self.advance(now, stamp)
            if now.belief and now.driver not in (None, sample.source):  # it learnt another device
                self._redraw(now.belief, range(ACCEL_BIAS, IMU_END))
            now.driver = sample.source
        inertial.add_sample(now.increment, 1e-9 * (stamp - now.stamp), sample.value, sample.device)
        now.imu, now.stamp = sample, stamp
        if stamp - now.moved > _IDLE:
            self.advance(now, stamp)

    def _redraw(self, belief: Belief, states: Sequence[int]) -> None:
        chosen = list(states)
        belief.x[:, chosen] = belief.P[:, chosen] = belief.P[:, :, chosen] = 0.0
        belief.P[:, chosen, chosen] = self._starter.variances[chosen]

    def _pool(self, now: Snapshot, measurement: Measurement) -> Verdict | None:
        """Readings that are close in time share their errors. So those that come fast and agree
        are fused as one, and neither the evidence against a sensor nor the load grows with its
        rate."""
        record = now.records[measurement.source]
        waiting, record.pool = record.pool, ()
        if record.fused and _agree(record.fused[0], measurement):
            if measurement.stamp - record.stamp < _POOLING:
                record.pool = (*waiting, measurement)
                self._wait(now, measurement.stamp)
                return record.fused[1]
            measurement = measurement.pooled(waiting) if waiting else measurement
        elif waiting and now.stamp - waiting[-1].stamp < _POOLING:
            self._measure(now, waiting[-1].pooled(waiting[:-1]))
        verdict = self._measure(now, measurement)
        record.fused = (measurement, verdict) if verdict else None
        return verdict

    def _measure(self, now: Snapshot, measurement: Measurement) -> Verdict | None:
        index, stamp = measurement.source, max(measurement.stamp, now.stamp)
        source, record = self._sources[index], now.records[index]
        gap, verdict, has_baseline = 1e-9 * (stamp - record.stamp), None, False
        period = min(max(gap, 0.8 * record.period, 1e-3), 1.0)
        measurement, record.memory, cues, redrawn = source.observe(measurement, record.memory, gap)
        self._wait(now, stamp)
        located = measurement if isinstance(measurement, Locating) else None
        if located:
            last, now.placer = now.placer, located
            has_baseline = last is not None and last.source != index and _span(last, located)
            record.recent.append(located)
        if measurement.needs_heading:
            now.compass = measurement
            if now.belief:
                search.face(now.belief, measurement)
        if belief := now.belief:
            for c in redrawn:
                self._redraw(belief, [e.state for e in self.setup.registry.ladders[c].errors])
                belief.parts["sizes"][c, 0] = 1e-9  # so that it is widened when it is heard
            reading = self._reading(now, measurement, min(gap, 1e3), cues, has_baseline)
            verdict = self.fuse(now, measurement, reading)
            assert verdict
            if record.sees_travel is None:
                record.sees_travel = source.locates or _bears_on_travel(measurement, belief)
            if source.steers:
                now.wheels, now.is_still, now.loosening = index, measurement.is_still, period
            if located:
                support.judge(now, record, located, verdict, gap, self.setup.recovery)
                if stamp - record.searched >= search.PERIOD:
                    search.search(now, source, self.setup, self.model, self._starter.variances)
        elif source.locates and (start := self._starter.from_fixes(now, record)):
            belief = self.start(now, start)
            if now.compass and stamp - now.compass.stamp < _PLACED:
                search.face(belief, now.compass)
            if located and located.is_conclusive:  # one wrong id may have placed it
                now.remember()
            self.advance(now, stamp)
        record.stamp, record.period = stamp, period
        record.expiry = stamp + int(3e9 * period if period > 0.1 else 3e8)
        return verdict

    def _reading(
        self, now: Snapshot, measurement: Measurement, gap: float, cues: Cues, has_baseline: bool
    ) -> Reading:
        wheels, imu = now.steering(now.stamp), now.imu
        is_felt = imu is not None and not inertial.is_frozen(now.increment)
        # An arc takes each wheel message for the mean since the last one.
        overrun = 0.0 if wheels == NOBODY or is_felt else now.records[wheels].period / 2
        circumstances = (
            1e-9 * (now.stamp - now.started),
            gap,
            measurement.age,
            float(measurement.placing) if isinstance(measurement, Locating) else 0.0,
            float(self._sources[imu.source].feels) if imu and is_felt else 0.0,
            0.0 if wheels == NOBODY else float(self._sources[wheels].steers),
            float(self._sources[measurement.source].steers),
            now.loosening,
            overrun,
            float(now.is_still and wheels != NOBODY),
            float(self.setup.is_located and now.stamp - now.heard < _PLACED),
            float(has_baseline),
            float(now.records[measurement.source].stale > NEVER),
        )
        return make(Reading, circumstances + cues)

    def fuse(self, now: Snapshot, measurement: Measurement, reading: Reading) -> Verdict | None:
        """One step of the belief."""
        belief, record = now.belief, now.records[measurement.source]
        assert belief
        if len(belief.x) < ROOM:
            belief = now.belief = belief.with_room()
        (rule, auto), noise, terms = (
            self.filters[measurement.source],
            measurement.noise,
            measurement.terms,
        )
        known, counts = record.habits = record.habits or Memory.blank()
        rows = known.rows(measurement.channels)
        judge = make(step.Judge, (known.table, rows, counts, auto.options))
        verdict, given = np.empty((BIAS + 1, len(noise))), (belief, self.model, reading)
        is_described = type(measurement).linearise is Measurement.linearise
        if rule is auto and is_described:
            inputs = (now.increment, measurement.value, noise, terms)
            density, moved, is_reset = step.step(*given, *inputs, judge, verdict)
        else:
            begun = step.begin(*given, now.increment, noise, terms)
            seen, count = begun.seen, belief.count
            x, e, H = belief.x[:count], seen.e[:count], seen.H[:count]
            measurement.linearise(x, e, H)
            if not is_described:
                channels.linearise(x, e, H, measurement.value, terms, measurement.age)
            step.branch(*given, seen, noise, terms, judge, verdict)
            if rule is not auto:
                self.correct(now, measurement, seen, verdict)
            density, moved, is_reset = step.finish(*given, begun, noise, terms, verdict)
        now.increment[: inertial.FORCE] = 0.0
        now.loosening, now.moved = now.loosening * (now.moved == now.stamp), now.stamp
        now.corrected += moved
        if is_reset and now.placer and now.stamp - max(now.relocated, now.started) > _SAME_MOVE:
            now.relocations, now.relocated = now.relocations + 1, now.stamp
            now.forget_rules()
            witness = self._sources[now.placer.source].name
            now.announce(RELOCATED(metres=abs(moved), witness=witness))
        if math.isnan(density):
            record.stale, density = record.stale if record.stale > NEVER else now.stamp, 0.0
        else:
            record.stale = NEVER
        return make(Verdict, (*verdict.tolist(), density)) if len(noise) else None

    def correct(self, now: Snapshot, measurement: Measurement, seen: Seen, verdict: Array) -> None:
        """Has the chosen filter answer in place of `auto`."""
        belief, record = now.belief, now.records[measurement.source]
        assert belief
        rule, k = self.filters[measurement.source].chosen, belief.count
        e, U, R, ladders = (
            seen.e[:k],
            seen.U[:k],
            seen.R[:k],
            self._sources[measurement.source].ladders,
        )
        if (
            rule.remembers_only_biases
            and belief.parts["fault"][ladders].max(initial=0) > DISTRUSTED
        ):
            record.rule_memory = None  # the hypotheses hold the bias, and must be left to follow it
        # A rule whose outliers are Gaussian, as BDM's are, would follow a share of any error. And a
        # Gaussian density of such an error would choose the wildest hypothesis.
        spread = (U + R).diagonal(axis1=1, axis2=2)
        is_absurd = e**2 > _ABSURD**2 * spread
        is_screened = (self.model.ladders["rungs"][ladders] > 1).any()
        if is_absurd.any() and is_screened:
            e, R = (
                e * ~is_absurd,
                R + (_UNHEEDED * spread * is_absurd)[..., None] * np.eye(len(e[0])),
            )
        else:
            is_absurd[:] = False
        own = np.empty(k)
        answers = Corrections(seen.w[:k], seen.M[:k], seen.outlier[:k], verdict[BIAS], own)
        record.rule_memory = rule.step_each(
            e, U, R, measurement.channels, record.rule_memory, answers
        )
        answers.outlier[is_absurd] = 1.0
        if is_screened:  # or else a spike would decide between the headings
            np.copyto(seen.density[:k], own, where=~np.isnan(own) & ~is_absurd.any(axis=1))


def _agree(last: Measurement, measurement: Measurement) -> bool:
    if last.channels != measurement.channels:
        return False
    for i, (old, new) in enumerate(zip(last.value.tolist(), measurement.value.tolist())):
        if (new - old) ** 2 > _ALIKE**2 * measurement.noise.item(i, i):
            return False
    return True


def _bears_on_travel(measurement: Measurement, belief: Belief) -> bool:
    H = measurement.at(belief.x[0])[1]
    return bool(H[:, [POSITION, POSITION + 1, VELOCITY, VELOCITY + 1]].any())


def _span(last: Locating, measurement: Locating) -> bool:
    """Whether two antennas are precise enough, and far enough apart, to show the heading."""
    if last.point is None or measurement.point is None:
        return False
    variance = last.noise[0, 0] + measurement.noise[0, 0]
    return bool(math.dist(last.lever[:2], measurement.lever[:2]) ** 2 > GATE**2 * variance)
