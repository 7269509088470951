"""The estimator: it takes a snapshot through one event after another.

A measurement's step reads: predict, branch, update, reduce.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import add
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation import constraints, support, update
from robust_filter_ros.estimation.bank import (
    CAPACITY,
    IDENTITY,
    INERTIAL,
    MODES,
    WEIGHT,
    Bank,
    condition,
    single,
)
from robust_filter_ros.estimation.branching import LOST_VARIANCE, MAX_OFFERS, Brancher, Offer
from robust_filter_ros.estimation.prediction import IMU_TIMEOUT, TURNING, Predictor
from robust_filter_ros.estimation.reduction import reduce
from robust_filter_ros.estimation.relocation import Relocator
from robust_filter_ros.estimation.snapshot import NEVER, NONE, Record, Snapshot
from robust_filter_ros.estimation.startup import Starter
from robust_filter_ros.estimation.suspects import SUDDEN, Suspects
from robust_filter_ros.estimation.update import Projection
from robust_filter_ros.estimation.verdict import GATE, Verdict
from robust_filter_ros.filters.rule import Corrections, Rule
from robust_filter_ros.models.faults import Change, Observation, Registry
from robust_filter_ros.models.inertial import ACCEL_BIAS, IMU_END, ImuSample, add_sample
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.state import VELOCITY, YAW, ZERO, Layout
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import make
from robust_filter_ros.schema.motion import Motion, Recovery

_BLACKOUT = 5_000_000_000  # ns
_MOST_SURPRISE = 12.0  # log-odds
_UNSPENT = 0.5  # share of a surprise that remains once hypotheses have been made for it
_FEW_CHANNELS = 8  # up to which the arrays of a projection are used again
_MOVING = 0.15  # of `max_speed`
# When in a step hypotheses can be made.
AT_HEADING, AT_MEASUREMENT, AT_RIDER, AT_CONSTRAINTS, OCCASIONS = range(5)


class Placement(NamedTuple):
    """The user puts the base at a position and a rotation vector."""

    pose: Array
    covariance: Array


Event = Measurement | ImuSample


@dataclass(frozen=True)
class Setup:
    """What the configuration and the sensors have declared."""

    motion: Motion
    recovery: Recovery
    layout: Layout
    registry: Registry
    height: float | None  # the usual z of the base
    floor: float  # its least z; −∞ if there is none
    has_compass: bool


class Estimator:
    """Holds settings only; all that changes is in the snapshots. With `record`, `births` keeps
    the parent and the change of each hypothesis, by its identity."""

    columns = 1  # of what a bank carries

    def __init__(self, setup: Setup, rules: Sequence[Rule], record: bool = False) -> None:
        self.setup, self.rules, self._sources = setup, rules, setup.registry.sources
        self.births: dict[int, tuple[int, Change]] | None = {} if record else None
        self._is_located = any(source.locates for source in self._sources)
        self._fallible = setup.registry.fallible
        self._starter = Starter(setup.motion, setup.layout, setup.height)
        self.predictor = Predictor(setup.motion, setup.layout, setup.registry)
        self._modes = self.predictor.modes
        self._brancher = Brancher(setup.registry)
        self._relocator = Relocator(
            setup.registry, setup.motion, setup.recovery, self._starter.variances
        )
        self._suspects = Suspects(setup.registry, self._relocator)
        self._projections: dict[int, Projection] = {}  # the last, by its number of channels
        self._kept = np.zeros(CAPACITY, np.int64)
        self._moving = _MOVING * setup.motion.max_speed
        self._constraints = constraints.Constraints(
            self.predictor.motion, self._modes, setup.height, setup.floor
        )

    def first(self) -> Snapshot:
        return Snapshot([Record() for _ in self._sources])

    def step(self, now: Snapshot, event: Event) -> Verdict | None:
        """Takes `now` through `event`, which is no older. What is fused gets a verdict."""
        now.steps += 1
        if self.births is not None:
            now.log = (now.log, event)
        if event.stamp - now.stamp > IMU_TIMEOUT:
            self._bridge(now, event.stamp)
        if isinstance(event, ImuSample):
            self._drive(now, event)
            verdict = self._measure(now, event.rider, AT_RIDER) if event.rider else None
        else:
            verdict = self._measure(now, event, AT_MEASUREMENT)
            if event.rider and (more := self._measure(now, event.rider, AT_RIDER)) and verdict:
                verdict = make(Verdict, map(add, verdict, more))
        if now.stamp - now.constrained >= constraints.PERIOD and now.bank:
            if now.imu or self._constraints.bind_without_an_imu:
                if now.moved < now.stamp:
                    self.predictor.advance(now, now.stamp)
                self._seek_heading(now, AT_CONSTRAINTS)
                self._constrain(now, False)
                self._reduce(now, 0.0)
            now.constrained = now.stamp
        return verdict

    def place(self, now: Snapshot, placement: Placement) -> None:
        now.steps += 1
        if self.births is not None:
            now.log = (now.log, placement)
        self._start(now, *self._starter.at_pose(*placement))

    def _bridge(self, now: Snapshot, stamp: int) -> None:
        """Carries the state over a silence of every sensor, or to the first stamp."""
        if now.stamp == NEVER:
            now.stamp = now.moved = stamp
            if not (now.bank or self._is_located):
                self._start(now, *self._starter.at_origin(self.setup.has_compass))
            return
        if not now.imu and now.steering(now.stamp) == NONE:
            return
        self.predictor.advance(now, now.stamp)
        if now.bank and stamp - now.stamp > _BLACKOUT:
            silence = 1e-9 * (stamp - now.stamp)
            now.announce(
                f"all sensors were silent for {silence:.0f} s, or the clock stepped forward"
            )
            self._redraw(now, now.bank, (VELOCITY, VELOCITY + 1))
        self.predictor.advance(now, stamp)

    def _start(self, now: Snapshot, x: Array, P: Array) -> None:
        if now.bank and self.births is not None:
            now.winners += (int(now.bank.table[0, IDENTITY]),)
        now.bank = None
        self.predictor.advance(now, now.stamp)
        now.bank = single(x, P, self.setup.registry, self.columns)
        now.forget_rules()
        now.candidates, now.wheels, now.supported = (), NONE, now.stamp

    def _drive(self, now: Snapshot, sample: ImuSample) -> None:
        """Of several IMUs, the first that is not silent drives."""
        driver, stamp = now.imu, sample.stamp
        is_live = driver is not None and stamp - driver.stamp <= IMU_TIMEOUT
        if not (is_live and now.bank and now.driver == sample.source):
            if driver and is_live and driver.source < sample.source:
                return
            self.predictor.advance(now, stamp)
            if now.bank and now.driver not in (None, sample.source):  # it learnt another device
                self._redraw(now, now.bank, range(ACCEL_BIAS, IMU_END))
            now.driver = sample.source
        # The bank stays behind until it is needed.
        add_sample(now.increment, 1e-9 * (stamp - now.stamp), sample.value, sample.device)
        now.imu, now.stamp = sample, stamp

    def _redraw(self, now: Snapshot, bank: Bank, states: Sequence[int]) -> None:
        sigmas = {state: math.sqrt(self._starter.variances[state]) for state in states}
        for row in range(len(bank.x)):
            self._brancher.apply(now, bank, row, Change(0, 0.0, widened=sigmas, cleared=states))

    def _measure(self, now: Snapshot, measurement: Measurement, occasion: int) -> Verdict | None:
        index, stamp = measurement.source, measurement.stamp
        source, record = self._sources[index], now.records[index]
        gap = 1e-9 * (stamp - record.stamp)
        period = min(max(gap, 0.8 * record.period, 1e-3), 1.0)
        observation = source.observe(measurement, record.memory, gap)
        measurement, record.memory = observation.measurement, observation.memory
        self.predictor.advance(now, stamp, index, gap)
        if isinstance(measurement, Locating):
            if measurement.lever is not now.pivot and now.bank and now.placer:
                self._use_baseline(now, now.placer, measurement)
            now.pivot, now.placer = measurement.lever, measurement
            record.recent.append(measurement)
        verdict = None
        if now.bank:
            if observation.redrawn:
                self._redraw(now, now.bank, observation.redrawn)
            if measurement.steers:
                self._steer(now, measurement, period)
            projection = self._project(now.bank, observation)
            surprise = record.surprise + projection.surprise
            record.surprise = min(surprise, _MOST_SURPRISE) if surprise > 0 else 0.0
            if self._branch(now, observation, projection, gap, occasion):
                projection = self._project(now.bank, observation)
            verdict = self._update(now, observation, projection, gap)
            self._reduce(now, (gap if gap < 1 else 1.0) if source.locates else 0.0)
        elif source.locates and (start := self._starter.from_fixes(now, index)):
            self._start(now, *start)
        record.stamp, record.period = stamp, period
        record.expiry = stamp + int(3e9 * period if period > 0.1 else 3e8)
        return verdict

    def _use_baseline(self, now: Snapshot, last: Locating, measurement: Locating) -> None:
        """Two precise antennas show the heading, so it must not be a mere guess any more."""
        if last.point is not None and measurement.point is not None:
            variance = last.noise[0, 0] + measurement.noise[0, 0]
            if math.dist(last.lever[:2], measurement.lever[:2]) ** 2 > GATE**2 * variance:
                self._seek_heading(now, AT_HEADING, True)

    def _steer(self, now: Snapshot, measurement: Measurement, period: float) -> None:
        begins = now.steering(now.stamp) == NONE
        self._seek_heading(now, AT_HEADING, True)
        if begins:  # the arcs will drop any sideways velocity, so first let it correct the heading
            self._constrain(now, True)
        now.wheels, now.is_still, now.loosening = measurement.source, measurement.is_still, period

    def _project(self, bank: Bank, observation: Observation) -> Projection:
        (x, P, _, table), measurement = bank, observation.measurement
        source, m = self._sources[measurement.source], len(measurement.channels)
        seen = self._projections.get(m)
        if not (seen and len(seen.scores) == len(x)):
            seen = Projection(len(x), m, x.shape[1])
            if m <= _FEW_CHANNELS:
                self._projections[m] = seen
        seen.H.fill(0.0)
        measurement.linearise(x, seen.e, seen.H)
        seen.surprise, seen.spread, seen.is_disputed, seen.is_absurd = update.project(
            P,
            table,
            self._modes,
            source.index,
            source.locates,
            measurement.noise,
            measurement.kinds,
            measurement.joint,
            source.allowance if observation.allowance is None else observation.allowance,
            seen.e,
            seen.H,
            seen.cross,
            seen.U,
            seen.R,
            seen.scores,
        )
        return seen

    def _branch(
        self,
        now: Snapshot,
        observation: Observation,
        projection: Projection,
        gap: float,
        occasion: int,
    ) -> bool:
        """Adds the hypotheses that are worth trying. Returns whether there were any."""
        record = now.records[observation.measurement.source]
        if not self._suspects.is_due(observation, projection, record, now.stamp):
            return False
        offers = self._suspects.offers(now, observation, projection, gap)
        record.branched, record.surprise = now.stamp, _UNSPENT * record.surprise
        if offers:
            now.bank = self._spawned(now, offers, occasion)
        return bool(offers)

    def _spawned(self, now: Snapshot, offers: Sequence[Offer], occasion: int) -> Bank:
        assert now.bank
        identity = (now.steps * OCCASIONS + occasion) * MAX_OFFERS
        if self.births is not None:
            for number, (parent, change, _, _) in enumerate(offers, identity):
                self.births[number] = (int(now.bank.table[parent, IDENTITY]), change)
        return self._brancher.spawn(now, now.bank, offers, identity)

    def _update(
        self, now: Snapshot, observation: Observation, projection: Projection, gap: float
    ) -> Verdict:
        assert now.bank
        (x, P, carried, table), measurement = now.bank, observation.measurement
        record, (w, M, outlier, _, _) = now.records[measurement.source], projection.answers
        if observation.cue:
            for mode, cue in observation.cue.items():
                table[:, WEIGHT] += (cue(x, P) if callable(cue) else cue) * table[:, MODES + mode]
        e, U, R, absurd = projection.e, projection.U, projection.R, None
        is_absurd = projection.is_absurd and projection.surprise > SUDDEN
        if is_absurd and measurement.source in self._fallible:
            absurd, e, R = update.without_absurdities(e, U, R)
        self._correct(measurement, e, U, R, record, projection.answers)
        if absurd is not None:
            outlier[absurd] = 1.0
        if measurement.novelty < 1:
            update.discount(w, M, U, measurement.novelty)
        placing, latency = 0, ZERO
        if isinstance(measurement, Locating):
            placing, latency = measurement.placing, measurement.latency
        density, record.fault, misses, miss, speed = update.update(
            x,
            P,
            carried,
            table,
            self._modes,
            measurement.source,
            projection.e,
            projection.H,
            projection.cross,
            U,
            projection.scores,
            w,
            M,
            outlier,
            projection.summary,
            measurement.noise,
            measurement.novelty,
            measurement.holds,
            measurement.kinds,
            measurement.offset,
            measurement.tolerance,
            latency,
            placing,
        )
        if placing:
            support.judge(now, record, misses * measurement.joint / placing, miss, gap)
            if speed > self._moving:
                now.moving += gap if gap < 1 else 1.0
        return make(Verdict, (*projection.summary.tolist(), density))

    def _correct(
        self,
        measurement: Measurement,
        e: Array,
        U: Array,
        R: Array,
        record: Record,
        answers: Corrections,
    ) -> None:
        rule, channels = self.rules[measurement.source], measurement.channels
        record.rule_memory = rule.step_each(e, U, R, channels, record.rule_memory, answers)

    def _reduce(self, now: Snapshot, dt: float) -> None:
        assert now.bank
        x, P, _, table = now.bank
        if len(x) == 1:
            table[0, WEIGHT] = 0.0
        elif count := reduce(x, P, table, self._modes, dt, self._kept):
            now.bank = now.bank.rows(self._kept[:count])
            if self._kept[0]:
                self._relocator.note_takeover(now, x[0])

    def _constrain(self, now: Snapshot, begins_to_steer: bool) -> None:
        assert now.bank
        self._constraints.apply(now, now.bank, begins_to_steer)

    def _seek_heading(self, now: Snapshot, occasion: int, is_shown: bool = False) -> None:
        bank = now.bank
        assert bank
        if not (bank.P.item(0, YAW, YAW) > LOST_VARIANCE and self._is_located):
            return
        turns_blindly = condition(bank.table[0], self._modes, now.wheels)[1] & TURNING
        if bank.table[0, INERTIAL] or (is_shown and not turns_blindly):
            grown = self._spawned(now, list(self._brancher.headings(bank)), occasion)
            count = len(bank.x)  # the leader's successors take its place
            now.bank = grown.rows([*range(count, len(grown.x)), *range(1, count)])
