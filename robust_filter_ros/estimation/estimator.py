"""The estimator: it takes a snapshot through one event after another.

A measurement's step reads: predict, weigh, branch, update, reduce.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import NamedTuple, cast

import numpy as np

from robust_filter_ros.estimation import constraints, pooling, seam, support, update
from robust_filter_ros.estimation.bank import NONE, ROOM, Bank
from robust_filter_ros.estimation.births import Births
from robust_filter_ros.estimation.branching import branch, forget
from robust_filter_ros.estimation.locate import Fix
from robust_filter_ros.estimation.platform import HEADINGS, LOST_VARIANCE, Platform
from robust_filter_ros.estimation.prediction import IMU_TIMEOUT, Predictor, steering
from robust_filter_ros.estimation.projection import Projection, Workspace, project
from robust_filter_ros.estimation.reduction import reduce
from robust_filter_ros.estimation.relocation import Relocator, follow_leader, note_takeover
from robust_filter_ros.estimation.snapshot import NEVER, Record, Snapshot
from robust_filter_ros.estimation.startup import Starter
from robust_filter_ros.estimation.tables import Tables
from robust_filter_ros.estimation.verdict import GATE, Verdict
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.findings import declare
from robust_filter_ros.models.faults import TURNING, Leap, Observation, Registry, Source
from robust_filter_ros.models.inertial import ACCEL_BIAS, GYRO_BIAS, IMU_END, ImuSample, add_sample
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import MOVING, VELOCITY, YAW, Layout
from robust_filter_ros.outputs import DISTRUSTED, make
from robust_filter_ros.schema.motion import Motion, Recovery
from robust_filter_ros.support.jit import Array

_BLACKOUT = 5_000_000_000  # ns
_LEAP_PERIOD = 490_000_000  # ns between two questions to a source for its leaps
_MOST_WORKSPACES = 32  # each is for one number of channels
_LEAST_HEADING_ODDS = -4.0  # the old yaw is a hint only
_TURNED = 0.002  # the chance of each other heading, after the robot was off
# When in a step hypotheses can be made, besides at a measurement of each source.
AT_HEADING, AT_CONSTRAINTS = -1, -2

_ALL_SILENT = declare(
    "blackout",
    "all sensors were silent for {seconds:.0f} s, or the clock stepped forward",
    "check the drivers' link and the computer's clock",
)


class Placement(NamedTuple):
    """The user puts the base at a position and a rotation vector."""

    pose: Array
    covariance: Array
    is_remembered: bool = False  # from before the robot was off, and so perhaps moved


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
    """Holds settings only; all that changes is in the snapshots. With `record`, it keeps what
    the smoother needs."""

    columns = 0  # of a bank's `cross`

    def __init__(self, setup: Setup, rules: Sequence[Rule], record: bool = False) -> None:
        self.setup, self.rules, self._sources = setup, rules, setup.registry.sources
        self._is_located = any(source.locates for source in self._sources)
        self._fallible, self._priors = setup.registry.fallible, PRIORS.packed()
        self.tables = tables = Tables(setup.registry, setup.layout.size)
        self.births = Births(tables, record)
        self._chains = (
            tables.modes,
            tables.transitions,
            tables.origins,
            tables.resets,
            self._priors,
        )
        self._calibrations = np.array(setup.layout.calibrations, np.int64)
        self._starter = Starter(setup.motion, setup.layout, setup.height)
        self.predictor = Predictor(setup.motion, setup.layout, tables, self._priors)
        self._relocator = Relocator(setup.motion, setup.recovery, self._starter.variances)
        self._workspaces: dict[int, Workspace] = {}
        # An accelerometer on a slope would teach a gyro a bias that nothing could correct.
        unturned = np.zeros(max(setup.layout.size, IMU_END))
        unturned[GYRO_BIAS + 2] = not self._is_located
        self._constraints = constraints.Constraints(
            self.predictor.motion, tables.modes, self._priors, setup.height, setup.floor, unturned
        )

    def first(self) -> Snapshot:
        return Snapshot([Record() for _ in self._sources])

    def step(self, now: Snapshot, event: Event) -> Verdict | None:
        """Takes `now` through `event`, which is no older. What is fused gets a verdict."""
        now.steps += 1
        if self.births.records:
            now.log = (now.log, event)
        if event.stamp - now.stamp > IMU_TIMEOUT:
            self._bridge(now, event.stamp)
        if now.bank and len(now.bank.x) < ROOM:
            now.bank.make_room()
        if isinstance(event, ImuSample):
            self._drive(now, event)
            verdict = self._measure(now, event.rider) if event.rider else None
        elif event.pools and now.bank:
            verdict = self._pool(now, event)
        else:
            verdict = self._measure(now, event)
            if event.rider and (more := self._measure(now, event.rider)) and verdict:
                verdict = make(Verdict, map(add, verdict, more))
        # They wait a little for a measurement, for which the bank has to be moved anyway.
        waited = now.stamp - now.constrained
        if waited >= constraints.PERIOD[now.moved < now.stamp] and now.bank:
            if now.imu or self._constraints.bind_without_an_imu:
                if now.moved < now.stamp:
                    self.predictor.advance(now, now.stamp)
                self.split_heading(now, AT_CONSTRAINTS, False)
                self.constrain(now, False)
                self._reduce(now)
            now.constrained = now.stamp
        return verdict

    def place(self, now: Snapshot, placement: Placement) -> None:
        now.steps += 1
        if self.births.records:
            now.log = (now.log, placement)
        self._start(now, *self._starter.at_pose(placement.pose, placement.covariance))
        now.is_unconfirmed = placement.is_remembered and self._is_located
        if now.is_unconfirmed:  # it may have been turned on the spot, which no position shows
            first = cast(Platform, self._sources[0]).first_turn
            self.births.spawn(
                now, [Leap(first + k, _TURNED) for k in range(1, HEADINGS)], AT_HEADING
            )

    def _bridge(self, now: Snapshot, stamp: int) -> None:
        """Carries the state over a silence of every sensor, or to the first stamp."""
        if now.stamp == NEVER:
            if now.bank:  # its pose was set before any stamp was known
                now.bank.offered += stamp - NEVER
            now.stamp = now.moved = now.supported = now.resumed = now.constrained = stamp
            now.started = now.heard = stamp
            if not (now.bank or self._is_located):
                self._start(now, *self._starter.at_origin(self.setup.has_compass))
            return
        if not now.imu and now.steering(now.stamp) == NONE:
            return
        self.predictor.advance(now, now.stamp)
        if now.bank and stamp - now.stamp > _BLACKOUT:
            now.announce(_ALL_SILENT(seconds=1e-9 * (stamp - now.stamp)))
            self._redraw(now.bank, (VELOCITY, VELOCITY + 1))
        self.predictor.advance(now, stamp)

    def _start(self, now: Snapshot, x: Array, P: Array) -> None:
        made = now.bank.made if now.bank else 0
        if now.bank and self.births.records:
            now.winners += (int(now.bank.rows["history"][0]),)
        now.bank = None
        self.predictor.advance(now, now.stamp)
        now.bank = Bank(x, P, self.setup.registry, now.stamp, self.columns)
        now.bank.make_room()
        now.bank.made, now.relocated = made, 0
        now.seam, now.lift, now.reckoned = (0.0, 0j), 0.0, None
        now.forget_rules()
        now.candidates, now.wheels, now.supported = (), NONE, now.stamp
        now.constrained = now.started = now.resumed = now.heard = now.stamp

    def _drive(self, now: Snapshot, sample: ImuSample) -> None:
        """Of several IMUs, the first that is not silent drives."""
        driver, stamp = now.imu, sample.stamp
        is_live = driver is not None and stamp - driver.stamp <= IMU_TIMEOUT
        if not (is_live and now.bank and now.driver == sample.source):
            if driver and is_live and driver.source < sample.source:
                return
            self.predictor.advance(now, stamp)
            if now.bank and now.driver not in (None, sample.source):  # it learnt another device
                self._redraw(now.bank, range(ACCEL_BIAS, IMU_END))
            now.driver = sample.source
        # The bank stays behind until it is needed.
        add_sample(now.increment, 1e-9 * (stamp - now.stamp), sample.value, sample.device)
        now.imu, now.stamp = sample, stamp

    def _redraw(self, bank: Bank, states: Sequence[int]) -> None:
        for x, P in zip(bank.x[: bank.count], bank.P):
            for state in states:
                forget(x, P, bank.cross, state)
                P[state, state] = self._starter.variances[state]

    def _pool(self, now: Snapshot, measurement: Measurement) -> Verdict | None:
        """Readings that come fast and agree are fused as one, ten times a second."""
        record = now.records[measurement.source]
        waiting, record.pool = record.pool, ()
        if verdict := pooling.like_the_last(record, measurement):
            if measurement.stamp - record.stamp < pooling.PERIOD:
                record.pool = (*waiting, measurement)
                self.predictor.wait(now, measurement.stamp)
                return verdict
            measurement = measurement.pooled(waiting) if waiting else measurement
        elif waiting and now.stamp - waiting[-1].stamp < pooling.PERIOD:
            self._measure(now, waiting[-1].pooled(waiting[:-1]))
        verdict = self._measure(now, measurement)
        record.fused = (measurement, verdict) if verdict else None
        return verdict

    def _measure(self, now: Snapshot, measurement: Measurement) -> Verdict | None:
        index, stamp = measurement.source, max(measurement.stamp, now.stamp)
        source, record = self._sources[index], now.records[index]
        gap = 1e-9 * (stamp - record.stamp)
        period = min(max(gap, 0.8 * record.period, 1e-3), 1.0)
        expiry = stamp + int(3e9 * period if period > 0.1 else 3e8)
        observation = source.observe(measurement, record.memory, gap)
        measurement, record.memory = observation.measurement, observation.memory
        self.predictor.advance(now, stamp, (index, expiry, observation.scale), observation.swerve)
        if isinstance(measurement, Locating):
            if measurement.lever is not now.pivot and now.bank and now.placer:
                self._use_baseline(now, now.placer, measurement)
            now.pivot, now.placer = measurement.lever, measurement
            record.recent.append(measurement)
        verdict = None
        if bank := now.bank:
            if observation.redrawn:
                self._redraw(bank, observation.redrawn)
            if measurement.steers:
                self._steer(now, measurement, period)
            verdict = self.fuse(now, observation, self.weigh(now, observation, gap), gap)
            self._reduce(now)
        elif source.locates and (start := self._starter.from_fixes(now, index)):
            self._start(now, start.x, start.P)
            self.diverge(now, source, start, observation.scale)
        record.stamp, record.period, record.expiry = stamp, period, expiry
        return verdict

    def diverge(self, now: Snapshot, source: Source, start: Fix, scale: float) -> None:
        """A few distances may fit several places, and a receiver may have been wrong from the
        first. Each such start gets a hypothesis."""
        self.births.spawn(now, list(source.prior_faults(scale)), source.index)
        if source.landing is not None:
            total = 1 + sum(odds for _, odds in start.rivals)
            leaps = [
                Leap(source.landing, odds / total, dict(enumerate((place - start.x[:2]).tolist())))
                for place, odds in start.rivals
            ]
            self.births.spawn(now, leaps, source.index)

    def _use_baseline(self, now: Snapshot, last: Locating, measurement: Locating) -> None:
        """Two precise antennas show the heading, so it must not be a mere guess any more."""
        if last.point is not None and measurement.point is not None:
            variance = last.noise[0, 0] + measurement.noise[0, 0]
            if math.dist(last.lever[:2], measurement.lever[:2]) ** 2 > GATE**2 * variance:
                self.split_heading(now, AT_HEADING, True)

    def _steer(self, now: Snapshot, measurement: Measurement, period: float) -> None:
        bank, begins = now.bank, now.steering(now.stamp) == NONE
        assert bank
        if bank.P.item(0, YAW, YAW) > LOST_VARIANCE or self.columns:
            turns = steering(bank.held, 0, bank.sources, self.tables.modes, now.stamp) & TURNING
            self.split_heading(now, AT_HEADING, bool(turns))
        if begins:  # the arcs will drop any sideways velocity, so first let it correct the heading
            self.constrain(now, True)
        now.wheels, now.is_still, now.loosening = measurement.source, measurement.is_still, period

    def weigh(self, now: Snapshot, observation: Observation, gap: float) -> Projection:
        """Adds the hypotheses that are worth trying, and finds how well each fits."""
        bank, measurement = now.bank, observation.measurement
        assert bank
        if isinstance(measurement, Locating):
            self._leap(now, measurement)
        seen, count = self.project(now, observation, 0), bank.count
        bank.count = branch(
            bank.x,
            bank.P,
            bank.held,
            bank.rows,
            bank.sources,
            bank.offered,
            *self._chains,
            measurement.source,
            now.stamp,
            gap,
            observation.upheaval,
            measurement.noise,
            measurement.kinds,
            measurement.joint,
            measurement.novelty,
            observation.cue,
            seen.e,
            seen.H,
            seen.cross,
            seen.U,
            seen.own,
            seen.fits,
            bank.made,
            now.pivot,
        )
        if bank.count == count:
            return seen
        bank.made += bank.count - count
        self.births.note(now, count, measurement.source)
        return self.project(now, observation, count)

    def project(self, now: Snapshot, observation: Observation, first: int) -> Projection:
        """The measurement as every hypothesis expects it. Those before `first` are already done."""
        bank, measurement = now.bank, observation.measurement
        assert bank
        workspace = self._workspaces.get(m := len(measurement.channels))
        if workspace is None:
            if len(self._workspaces) >= _MOST_WORKSPACES or m > _MOST_WORKSPACES:
                self._workspaces.clear()
            workspace = self._workspaces[m] = Workspace(m, bank.x.shape[1])
        seen = workspace.first(bank.count)
        e, H = (seen.e[first:], seen.H[first:]) if first else (seen.e, seen.H)
        H.fill(0.0)
        measurement.linearise(bank.x[first : bank.count], e, H)
        project(
            bank.P,
            bank.held,
            bank.rows,
            bank.sources,
            self.tables.modes,
            self.tables.transitions,
            self._priors,
            measurement.source,
            now.stamp,
            measurement.value,
            measurement.noise,
            measurement.kinds,
            measurement.joint,
            measurement.source in self._fallible,
            observation.past,
            first,
            *seen[:6],
            seen.own,
            seen.fits,
        )
        return seen

    def fuse(
        self, now: Snapshot, observation: Observation, seen: Projection, gap: float
    ) -> Verdict:
        """Corrects every hypothesis as the sensor's rule says, and weighs it."""
        bank, measurement = now.bank, observation.measurement
        assert bank
        if not self._is_located:
            seam.note(now)
        record, (w, M, outlier, _, _) = now.records[measurement.source], seen.answers
        self.correct(measurement, record, seen)
        if measurement.novelty < 1:
            update.discount(w, M, seen.U, measurement.novelty)
        placing = measurement.placing if isinstance(measurement, Locating) else 0
        density, record.fault, misses, miss = update.update(
            bank.x,
            bank.P,
            bank.held,
            bank.rows,
            bank.sources,
            self.tables.modes,
            measurement.source,
            observation.cue,
            seen.e,
            seen.cross,
            seen.U,
            seen.R,
            seen.fits,
            w,
            M,
            outlier,
            seen.summary,
            measurement.noise,
            measurement.novelty,
            measurement.holds,
            self._calibrations,
            measurement.kinds,
            measurement.offsets,
            measurement.tolerance,
            placing,
        )
        if placing:
            support.judge(now, record, misses * measurement.joint / placing, miss, gap)
        return make(Verdict, (*seen.summary.tolist(), density))

    def correct(self, measurement: Measurement, record: Record, seen: Projection) -> None:
        """Asks the sensor's rule."""
        rule = self.rules[measurement.source]
        if rule.remembers_only_biases and record.fault > DISTRUSTED:
            record.rule_memory = None  # the hypotheses hold the bias, and must be left to follow it
        record.rule_memory = rule.step_each(
            seen.shown, seen.U, seen.R, measurement.channels, record.rule_memory, seen.answers
        )

    def constrain(self, now: Snapshot, begins_to_steer: bool) -> None:
        if not self._is_located:
            seam.note(now)
        self._constraints.apply(now, begins_to_steer)

    def _reduce(self, now: Snapshot) -> None:
        bank = now.bank
        assert bank
        former = bank.x[0, :MOVING].copy()
        bank.count, relocated = reduce(
            bank.x,
            bank.P,
            bank.held,
            bank.rows,
            bank.count,
            self.tables.modes,
            self._priors,
            now.stamp,
        )
        if relocated > now.relocated:
            note_takeover(now, complex(*former[:2]), [source.name for source in self._sources])
        if not self._is_located:
            seam.sew(now, former, self.setup.has_compass, self.setup.motion)

    def _leap(self, now: Snapshot, measurement: Locating) -> None:
        source, record = self._sources[measurement.source], now.records[measurement.source]
        if source.landing is not None and record.misfit:
            is_fallible = source.index in self._fallible
            leap = self._relocator.propose(now, source, is_fallible)
            self.births.spawn(now, [leap] if leap else [], source.index)
        if (waited := now.stamp - record.leapt) >= _LEAP_PERIOD and now.bank:
            record.leapt, exposure = now.stamp, min(1e-9 * waited, 1.0)
            if now.relocated:
                follow_leader(now, exposure)
            leaps = source.leaps(
                now.bank.x[0], now.bank.held[0], exposure, partial(now.doubt, source)
            )
            self.births.spawn(now, list(leaps), source.index, source.chains)

    def split_heading(self, now: Snapshot, occasion: int, is_shown: bool) -> None:
        """A Gaussian cannot hold "any direction", so the leader gives way to several that share
        the circle evenly."""
        bank = now.bank
        assert bank
        if not (bank.P.item(0, YAW, YAW) > LOST_VARIANCE and self._is_located):
            return
        if is_shown or bank.rows["felt"][0]:
            platform = cast(Platform, self._sources[0])
            odds = -0.5 * np.square(platform.turns) / bank.P[0, YAW, YAW]
            chances = np.exp(np.maximum(odds, _LEAST_HEADING_ODDS))
            turns = enumerate((chances / chances.sum()).tolist(), platform.first_turn)
            self.births.spawn(now, [Leap(turn, chance) for turn, chance in turns], occasion)
            bank.rows["weight"][0] = -math.inf
            self._reduce(now)
