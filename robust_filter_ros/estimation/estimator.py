"""The estimator as a pure function from a snapshot and an event to the next snapshot.

A measurement's step reads: predict, branch, update, reduce.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation import constraints, support, update
from robust_filter_ros.estimation.bank import (
    IDENTITY,
    INERTIAL,
    MODES,
    RELOCATED,
    WEIGHT,
    Bank,
    condition,
    reduce,
    single,
)
from robust_filter_ros.estimation.branching import LOST_VARIANCE, MAX_OFFERS, Brancher, Offer
from robust_filter_ros.estimation.prediction import IMU_TIMEOUT, TURNING, Predictor
from robust_filter_ros.estimation.relocation import Relocator
from robust_filter_ros.estimation.snapshot import NEVER, Record, Snapshot, Verdict
from robust_filter_ros.estimation.startup import Starter
from robust_filter_ros.estimation.suspects import SUDDEN, Occasion, Suspects
from robust_filter_ros.estimation.update import Projection
from robust_filter_ros.filters.rule import Corrections, Rule
from robust_filter_ros.models.faults import Change, Observation, Registry
from robust_filter_ros.models.inertial import ACCEL_BIAS, IMU_END, ImuSample
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.state import VELOCITY, YAW, ZERO, Layout
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.schema.motion import Motion, Recovery

_BLACKOUT = 5_000_000_000  # ns
_MOST_SURPRISE = 12.0  # log-odds
_RECENT = 32  # measurements kept of a locating sensor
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
        relocator = Relocator(setup.registry, setup.motion, setup.recovery, self._starter.variances)
        self._suspects = Suspects(setup.registry, relocator)
        self._distrusting = np.array(sorted(self._suspects.distrusting), np.int64)
        self._constraints = constraints.Constraints(
            self.predictor.motion, self._modes, setup.height, setup.floor
        )

    def first(self) -> Snapshot:
        return Snapshot((Record(),) * len(self._sources))

    def step(self, before: Snapshot, event: Event | Placement) -> Snapshot:
        """The snapshot after `event`, which is no older than `before`."""
        now = before.copy()
        now.steps, now.verdict = now.steps + 1, None
        if self.births is not None:
            now.log = (now.log, event)
        if isinstance(event, Placement):
            self._start(now, *self._starter.at_pose(*event))
            return now
        if event.stamp - now.stamp > IMU_TIMEOUT:
            self._bridge(now, event.stamp)
        if isinstance(event, ImuSample):
            self._drive(now, event)
        else:
            self._measure(now, event, AT_MEASUREMENT)
        if event.rider:
            verdict = now.verdict
            self._measure(now, event.rider, AT_RIDER)
            if verdict and now.verdict:
                now.verdict = Verdict(*(a + b for a, b in zip(verdict, now.verdict)))
        if now.bank and now.stamp - now.constrained >= constraints.PERIOD:
            if now.imu or self._constraints.bind_without_an_imu:
                if now.bank is before.bank:
                    self.predictor.advance(now, now.stamp)
                self._seek_heading(now, AT_CONSTRAINTS)
                self._constrain(now, False)
                self._reduce(now, now.bank, 0.0)
            now.constrained = now.stamp
        return now

    def _bridge(self, now: Snapshot, stamp: int) -> None:
        """Carries the state over a silence of every sensor, or to the first stamp."""
        if now.stamp == NEVER:
            now.stamp = now.moved = stamp
            if not (now.bank or self._is_located):
                self._start(now, *self._starter.at_origin(self.setup.has_compass))
            return
        if not (now.imu or now.steering(now.stamp)):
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
        now.records = tuple(record._replace(rule_memory=None) for record in now.records)
        now.candidates, now.wheels, now.supported = (), None, now.stamp

    def _drive(self, now: Snapshot, sample: ImuSample) -> None:
        """Of several IMUs, the first that is not silent drives."""
        driver = now.imu
        is_silent = driver is None or sample.stamp - driver.stamp > IMU_TIMEOUT
        if driver and not is_silent and driver.source < sample.source:
            return
        if is_silent or not now.bank or (driver and driver.source != sample.source):
            self.predictor.advance(now, sample.stamp)
        if now.driver != sample.source:
            if now.bank and now.driver is not None:  # what was learnt is another device's
                self._redraw(now, now.bank, range(ACCEL_BIAS, IMU_END))
            now.driver = sample.source
        self.predictor.take(now, sample)

    def _redraw(self, now: Snapshot, bank: Bank, states: Sequence[int]) -> None:
        sigmas = {state: math.sqrt(self._starter.variances[state]) for state in states}
        for row in range(len(bank.x)):
            self._brancher.apply(now, bank, row, Change(0, 0.0, widened=sigmas, cleared=states))

    def _measure(self, now: Snapshot, measurement: Measurement, occasion: int) -> None:
        index, stamp = measurement.source, measurement.stamp
        source, record = self._sources[index], now.records[index]
        gap = 1e-9 * (stamp - record.stamp)
        observation = source.observe(measurement, record.memory, gap)
        measurement, recent = observation.measurement, record.recent
        period = min(max(gap, 0.8 * record.period, 1e-3), 1.0)
        self.predictor.advance(now, stamp, index, gap)
        if isinstance(measurement, Locating):
            now.pivot, recent = measurement.lever, (*recent[-_RECENT:], measurement)
        if not now.bank:
            now.remember(index, Record(stamp, period, observation.memory, recent))
            if source.locates and (start := self._starter.from_fixes(now, index)):
                self._start(now, *start)
            return
        if observation.redrawn:
            self._redraw(now, now.bank, observation.redrawn)
        if measurement.steers:
            self._steer(now, measurement, period)

        bank, branched, offers = now.bank, record.branched, []
        projection = self._project(bank, observation)
        surprise = min(max(record.surprise + projection.surprise, 0.0), _MOST_SURPRISE)
        at_hand = Occasion(observation, projection, gap, surprise)
        if self._suspects.is_due(bank, at_hand, 1e-9 * (stamp - branched)):
            offers, branched = self._offers(now, bank, at_hand), stamp
        if (grown := self._branch(now, bank, offers, occasion)) is not bank:
            bank, projection = grown, self._project(grown, observation)

        now.verdict, fault, rule_memory = self._update(bank, observation, projection, record)
        fit = record.misfit, record.miss
        if isinstance(measurement, Locating):
            fit = support.judge(now, record, measurement, now.verdict, gap)
            speed = math.hypot(bank.x[0, VELOCITY], bank.x[0, VELOCITY + 1])
            now.moving += min(gap, 1.0) * (speed > _MOVING * self.setup.motion.max_speed)
        learnt = (rule_memory, surprise, branched, fault, *fit)
        now.remember(index, Record(stamp, period, observation.memory, recent, *learnt))
        self._reduce(now, bank, min(gap, 1.0) if source.locates else 0.0)

    def _steer(self, now: Snapshot, measurement: Measurement, period: float) -> None:
        begins = now.steering(now.stamp) is None
        self._seek_heading(now, AT_HEADING, True)
        if begins:  # the arcs will drop any sideways velocity, so first let it correct the heading
            self._constrain(now, True)
        now.wheels, now.is_still, now.loosening = measurement.source, measurement.is_still, period

    def _project(self, bank: Bank, observation: Observation) -> Projection:
        measurement, allowance = observation.measurement, observation.allowance
        if allowance is None:
            allowance = self._sources[measurement.source].allowance
        e, H = measurement.linearise(bank.x)
        own = (measurement.source, e, H, measurement.noise, measurement.kinds, measurement.joint)
        return Projection(e, H, *update.project(bank.P, bank.table, self._modes, *own, allowance))

    def _offers(self, now: Snapshot, bank: Bank, occasion: Occasion) -> list[Offer]:
        return self._suspects.offers(now, bank, occasion)

    def _branch(self, now: Snapshot, bank: Bank, offers: Sequence[Offer], occasion: int) -> Bank:
        if not offers:
            return bank
        identity = (now.steps * OCCASIONS + occasion) * MAX_OFFERS
        if self.births is not None:
            for number, (parent, change, _) in enumerate(offers, identity):
                self.births[number] = (int(bank.table[parent, IDENTITY]), change)
        return self._brancher.spawn(now, bank, offers, identity)

    def _update(
        self, bank: Bank, observation: Observation, projection: Projection, record: Record
    ) -> tuple[Verdict, float, object]:
        """Also returns the probability that the source is at fault, and its rule's memory."""
        measurement = observation.measurement
        for mode, cue in observation.cue.items():
            odds = cue(bank.x, bank.P) if callable(cue) else cue
            bank.table[:, WEIGHT] += odds * bank.table[:, MODES + mode]
        e, H, cross, U, R, scores, _, _ = projection
        source, novelty = self._sources[measurement.source], measurement.novelty
        absurd = None
        if projection.surprise > SUDDEN and source.index in self._fallible:
            absurd, e, R = update.without_absurdities(e, U, R)
        corrections = self._correct(measurement, e, U, R, record.rule_memory)
        w, M, outlier = corrections.score, corrections.information, corrections.outlier
        if novelty < 1:
            w, M = update.discounted(w, M, U, novelty)
        summary = update.update(
            *bank,
            self._modes,
            source.index,
            projection.e,
            H,
            cross,
            U,
            measurement.noise,
            scores,
            w,
            M,
            outlier if absurd is None else np.maximum(outlier, absurd),
            novelty,
            measurement.holds,
            measurement.kinds,
            measurement.offset,
            measurement.tolerance,
            measurement.latency if isinstance(measurement, Locating) else ZERO,
            source.locates,
        )
        residual, sigma, outlier, fault = summary.tolist()
        verdict = Verdict(residual, sigma, outlier, corrections.bias, float(scores[0]))
        return verdict, max(fault), corrections.memory

    def _correct(
        self, measurement: Measurement, e: Array, U: Array, R: Array, memory: object
    ) -> Corrections:
        return self.rules[measurement.source].step_each(e, U, R, measurement.channels, memory)

    def _reduce(self, now: Snapshot, bank: Bank, dt: float) -> None:
        now.bank = bank
        if len(bank.x) == 1:
            bank.table[0, WEIGHT] = 0.0
            return
        kept = reduce(bank.x, bank.P, bank.table, self._distrusting, dt)
        if kept.tolist() != list(range(len(bank.x))):
            now.bank = bank.rows(kept)
        if kept[0] and (relocated := now.bank.table[0, RELOCATED]) > now.relocated:
            misfits = {s.name: now.records[s.index].misfit for s in self._sources if s.locates}
            cause = max(misfits, key=misfits.__getitem__)
            distance = math.dist(bank.x[0, :2], now.bank.x[0, :2])
            now.relocated, now.relocations = relocated, now.relocations + 1
            now.records = tuple(record._replace(rule_memory=None) for record in now.records)
            now.announce(
                f"position reset by {distance:.1f} m: {cause} kept agreeing on another place"
            )

    def _constrain(self, now: Snapshot, begins_to_steer: bool) -> None:
        assert now.bank
        self._constraints.apply(now, now.bank, begins_to_steer)

    def _seek_heading(self, now: Snapshot, occasion: int, by_wheels: bool = False) -> None:
        bank = now.bank
        assert bank
        offers: Iterable[Offer] = ()
        if bank.P[0, YAW, YAW] > LOST_VARIANCE and self._is_located:
            wheels = -1 if now.wheels is None else now.wheels
            turns_blindly = condition(bank.table[0], self._modes, wheels)[1] & TURNING
            if bank.table[0, INERTIAL] or (by_wheels and not turns_blindly):
                offers = self._brancher.headings(bank)
        if (grown := self._branch(now, bank, list(offers), occasion)) is not bank:
            count = len(bank.x)  # the leader's successors take its place
            now.bank = grown.rows([*range(count, len(grown.x)), *range(1, count)] or [0])
