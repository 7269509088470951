"""The estimator as a pure function from a snapshot and an event to the next snapshot."""

import math

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation import constraints, doubt, heading
from robust_filter_ros.estimation.belief import Belief, Tape, spread
from robust_filter_ros.estimation.habit import absolved
from robust_filter_ros.estimation.locate import Fix, Track
from robust_filter_ros.estimation.propagation import IMU_TIMEOUT, Propagator
from robust_filter_ros.estimation.recovery import Lookout, Travel, Watch
from robust_filter_ros.estimation.screening import DISPUTED, Screen
from robust_filter_ros.estimation.snapshot import NEVER, Snapshot
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.models.inertial import ACCEL_BIAS, ImuSample, bias_states
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.position import Position
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    POSITION,
    TILT_SIGMA,
    UNKNOWN_YAW_VARIANCE,
    VELOCITY,
    YAW,
    Layout,
    about_point,
)
from robust_filter_ros.models.twist import Twist
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.sensors import ImuConfig, RangeConfig

Event = Measurement | ImuSample

STARTING = Unusable("starting: waiting for positions that agree", outlier=0.0)
_ANYWHERE = 1e7  # m; the spread of a position that nothing is known of
_UNSEEN_HEIGHT = 100.0  # m; the same for a height, which fixes may never give
_EXACT = 1e-6  # m² or rad², for what defines the map frame


class Estimator:
    """Holds settings only; all that changes is in the snapshots."""

    def __init__(self, config: Config, layout: Layout, record: bool) -> None:
        self.rules: dict[str, Rule] = {name: config.rule_for(name) for name in config.sensor}
        self._imus = {n: s for n, s in config.sensor.items() if isinstance(s, ImuConfig)}
        self._rank = {name: rank for rank, name in enumerate(config.sensor)}
        self._record, self._recovery_delay = record, config.recovery.delay
        locating = [sensor for sensor in config.sensor.values() if sensor.locates]
        self._locating = len(locating)  # with none, the map's origin is where the robot starts

        motion, height = config.motion, config.motion.height
        if height is None and locating and all(isinstance(s, RangeConfig) for s in locating):
            height = 0.0
        self._mean = np.zeros(layout.size)
        self._mean[HEIGHT] = height or 0.0
        place = [_ANYWHERE, _ANYWHERE, _UNSEEN_HEIGHT if height is None else motion.height_sigma]
        speed = [motion.max_speed / 2] * 2 + [motion.climb_noise * motion.velocity_time**0.5]
        turn = [TILT_SIGMA, TILT_SIGMA, UNKNOWN_YAW_VARIANCE**0.5, motion.turn_noise]
        self._variances = np.array([*place, *speed, *turn, *layout.nuisances[:, 0]]) ** 2

        self._propagator = Propagator(config, layout)
        self._constraints = constraints.Constraints(motion, height)
        self._screen = Screen(config, self._locating, self._propagator)
        self._lookout = Lookout(config.recovery, motion, self._mean, self._variances)

    def step(self, before: Snapshot, event: Event) -> Snapshot:
        """The snapshot after `event`, which is no older than `before`."""
        now = before.copy()
        now.verdict, now.skipped = None, None
        if now.stamp == NEVER:
            now.stamp = event.stamp
        if not now.beliefs and not self._locating:
            now.beliefs = (self._at_origin(),)
        if isinstance(event, ImuSample):
            self._feel(now, event)
        elif isinstance(event, Twist):
            self._steer(now, event)
        else:
            self._measure(now, event)
        if now.beliefs and now.stamp - now.constrained >= constraints.PERIOD:
            self._constrain(now)
        return now

    def placed(self, before: Snapshot, pose: Array, covariance: Array) -> Snapshot:
        """The snapshot with the base put at `pose`, a position and a rotation vector."""
        now, x, P = before.copy(), self._mean.copy(), np.diag(self._variances)
        entries = [*range(POSITION, POSITION + 3), *range(ATTITUDE, ATTITUDE + 3)]
        x[entries], P[np.ix_(entries, entries)] = pose, covariance + _EXACT * np.eye(6)
        self._restart(now, x, P)
        now.watch = Watch()
        return now

    def with_rules(self, before: Snapshot, config: Config) -> Snapshot:
        """Takes the rules of `config`. The snapshot loses the memory of those that changed."""
        rules, now = {name: config.rule_for(name) for name in config.sensor}, before.copy()
        now.beliefs = tuple(
            b._replace(memory={n: m for n, m in b.memory.items() if rules[n] == self.rules[n]})
            for b in now.beliefs
        )
        self.rules = rules
        return now

    def _feel(self, now: Snapshot, sample: ImuSample) -> None:
        driver = now.imu
        if driver and driver.sensor != sample.sensor:
            silent = sample.stamp - driver.stamp > IMU_TIMEOUT
            if not silent and self._rank[driver.sensor] < self._rank[sample.sensor]:
                self._propagator.advance(now, sample.stamp)
                self._orient(now, sample.orientation)
                return
            self._change_imu(now, sample)
        self._propagator.advance(now, sample.stamp, sample)
        since_last = 1e-9 * (sample.stamp - driver.stamp) if driver else math.inf
        now.imu, now.feel = sample, constraints.felt(now.feel, sample.value, since_last)
        if now.beliefs and not now.inertial:
            now.beliefs = tuple(self._propagator.levelled(now, b) for b in now.beliefs)
            now.inertial = True
            self._seek_heading(now)
        self._orient(now, sample.orientation)

    def _change_imu(self, now: Snapshot, sample: ImuSample) -> None:
        """The biases learnt so far are another device's."""
        biases = list(range(ACCEL_BIAS, ACCEL_BIAS + 6))
        variances = [state.sigma**2 for state in bias_states(self._imus[sample.sensor])]
        kept = np.ones(len(self._mean))
        kept[biases] = 0.0
        now.beliefs = tuple(b.redrawn(b.x * kept, biases, variances) for b in now.beliefs)

    def _orient(self, now: Snapshot, orientation: Measurement | None) -> None:
        if not orientation or not now.beliefs:
            return
        best, attitude = now.beliefs[0], list(range(ATTITUDE, ATTITUDE + 3))
        if len(now.beliefs) > 1 or best.P[YAW, YAW] > heading.LOST_VARIANCE:
            x = best.x.copy()
            x[attitude] = orientation.value
            now.beliefs = (best.redrawn(x, attitude, list(4 * orientation.noise.diagonal())),)
        self._fuse(now, orientation)

    def _steer(self, now: Snapshot, twist: Twist) -> None:
        self._propagator.advance(now, twist.stamp)
        # The longest recent gap, since stamps that come in bursts would give almost none.
        gap = max(1e-9 * (twist.stamp - now.wheels), 0.8 * now.wheel_period, 1e-3)
        now.wheels, now.wheel_period = twist.stamp, min(gap, 1.0)
        now.wheel_speed = math.hypot(*twist.value[: len(twist.directions)])
        if not now.beliefs:
            now.skipped = STARTING
            return
        self._seek_heading(now)
        self._fuse(now, twist)
        if not now.inertial:
            self._propagator.loosen(now)

    def _measure(self, now: Snapshot, measurement: Measurement) -> None:
        self._propagator.advance(now, measurement.stamp)
        since_last = now.watch.since_last(measurement)
        if isinstance(measurement, Position):
            measurement = self._screen.admit(now, measurement)
            if now.skipped and now.skipped not in DISPUTED:
                now.watch = now.watch.without_dissent(measurement.sensor)
                return
        if not now.beliefs:
            now.skipped = STARTING
        elif not now.skipped:
            self._fuse(now, measurement, measurement.novelty(since_last))
            if isinstance(measurement, Position):
                doubt.reconsider(now, since_last, self._recovery_delay)
        if isinstance(measurement, Locating):
            self._watch(now, measurement)

    def _fuse(self, now: Snapshot, measurement: Measurement, novelty: float = 1.0) -> None:
        rule = self.rules[measurement.sensor]
        if len(now.beliefs) == 1:
            belief, now.verdict = now.beliefs[0].fused(measurement, rule, novelty)
            now.beliefs = (belief,)
        else:
            fused = [belief.fused(measurement, rule, novelty) for belief in now.beliefs]
            now.verdict = max(fused, key=lambda pair: pair[0].log_weight)[1]
            now.beliefs = heading.prune([belief for belief, _ in fused])

    def _constrain(self, now: Snapshot) -> None:
        if now.inertial:
            self._seek_heading(now)
        beliefs = [self._constraints.apply(now, belief) for belief in now.beliefs]
        if self._record:  # so that the smoothed track has a pose at least this often
            beliefs = [belief.marked(now.stamp) for belief in beliefs]
        now.beliefs = heading.prune(beliefs) if len(beliefs) > 1 else tuple(beliefs)
        now.constrained = now.stamp

    def _seek_heading(self, now: Snapshot) -> None:
        best = now.beliefs[0]
        if self._locating and len(now.beliefs) == 1 and best.P[YAW, YAW] > heading.LOST_VARIANCE:
            now.beliefs = heading.fan_out(best, now.pivot)

    def _watch(self, now: Snapshot, measurement: Locating) -> None:
        best = now.beliefs[0] if now.beliefs else None
        now.pivot = measurement.lever if any(measurement.lever.tolist()) else None
        limit = now.fastest(self._lookout.motion)
        travel = Travel(now.odometer, limit, now.is_steered(now.stamp))
        now.watch, start = self._lookout.observe(now.watch, measurement, best, now.verdict, travel)
        if not start:
            return
        self._start_at(now, *start)
        if best:
            distance = math.dist(best.x[:3], start[0].x[:3])
            now.rejoins += 1
            now.announce(
                f"position reset by {distance:.1f} m: {measurement.sensor} kept agreeing on "
                "another place, and nothing supported the estimate"
            )

    def _start_at(self, now: Snapshot, fix: Fix, track: Track) -> None:
        x, P, moving = fix.x.copy(), fix.P.copy(), [VELOCITY, VELOCITY + 1]
        x[moving], P[moving, moving] = track.velocity, track.variance
        if now.beliefs:
            # The old heading is as good as the old velocity's agreement with the fixes'.
            old, attitude = now.beliefs[0], slice(ATTITUDE, ATTITUDE + 3)
            miss = math.dist(old.x[moving], track.velocity) / max(math.hypot(*old.x[moving]), 1.0)
            variance = old.P[YAW, YAW] + miss**2 + heading.LOST_VARIANCE * (len(now.beliefs) > 1)
            scale = np.ones(len(x))
            scale[YAW] = math.sqrt(min(variance / P[YAW, YAW], 1.0))
            x[attitude], F = old.x[attitude], np.diag(scale)
            if now.pivot is not None:
                x, F, _ = about_point(fix.x, x, F, np.zeros_like(P), now.pivot)
            P = spread(P, F, np.zeros_like(P))
        self._restart(now, x, P)

    def _restart(self, now: Snapshot, x: Array, P: Array) -> None:
        if now.beliefs:
            belief = now.beliefs[0].moved(x, np.zeros_like(P), P)._replace(memory={})
        else:
            belief = self._fresh(x, P)
        now.beliefs, now.inertial = (belief,), False
        now.habits = {sensor: absolved(habit) for sensor, habit in now.habits.items()}

    def _at_origin(self) -> Belief:
        variances = self._variances.copy()
        variances[POSITION : POSITION + 3] = _EXACT
        if not any(imu.use_orientation for imu in self._imus.values()):
            variances[YAW] = _EXACT
        return self._fresh(self._mean, np.diag(variances))

    def _fresh(self, x: Array, P: Array) -> Belief:
        return Belief(x, P, {}, 0.0, Tape(None, np.zeros_like(P), P) if self._record else None)
