"""The smoother: with hindsight, the history of the hypothesis that won.

That history is filtered again by itself, and smoothed backward by Rauch, Tung and Striebel. Then
every measurement's rule weighs it again against the smoothed state, and both passes are repeated
(EMORS). Covariances are held for one stretch at a time, and each stretch is filtered anew from a
checkpoint, so memory grows only by the messages and the poses.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import Bank
from robust_filter_ros.estimation.births import Birth
from robust_filter_ros.estimation.estimator import Estimator, Placement
from robust_filter_ros.estimation.locate import Fix
from robust_filter_ros.estimation.projection import Projection
from robust_filter_ros.estimation.snapshot import Record, Snapshot
from robust_filter_ros.estimation.tables import condition
from robust_filter_ros.estimation.verdict import Verdict, is_blamed
from robust_filter_ros.filters import make_filter
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.rule import ReweightingRule, Weights
from robust_filter_ros.models.faults import Observation, Source
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import minus, plus
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.linalg import symmetrise
from robust_filter_ros.support.rts import rts_step

Occasion = tuple[int, int, int]
_PASSES = 3
_STRETCH = 300  # frames


class Frame(NamedTuple):
    """One update of the winner."""

    step: int
    stamp: int
    overrun: float  # s
    cross: Array  # of the predicted state with the frame before
    predicted: tuple[Array, Array]
    corrected: tuple[Array, Array]
    held: np.ndarray
    measurement: Measurement | None
    noise: Array | None  # under the modes then in force


class Smoothed(NamedTuple):
    """One frame, given all the measurements."""

    stamp: int
    overrun: float
    x: Array
    P: Array
    measurement: Measurement | None
    verdict: Array  # rows of outlier, residual and sigma


class _Winner(Estimator):
    """An estimator of one hypothesis, to which only the transitions of `history` happen."""

    def __init__(self, original: Estimator, history: Mapping[Occasion, list[Birth]]) -> None:
        super().__init__(original.setup, original.rules)
        self.columns, self._history = original.setup.layout.size, history
        self.frames: list[Frame] = []
        self.weights: dict[Occasion, Weights] = {}

    def replay(self, now: Snapshot, event: Any) -> None:
        self._step, is_starting = now.steps + 1, bool(now.candidates) and not now.bank
        if isinstance(event, Placement):
            self.place(now, event)
            return
        self.step(now, event)
        if is_starting and now.bank:
            self._close(now, self._open(now.bank), None, None)

    def weigh(self, now: Snapshot, observation: Observation, gap: float) -> Projection:
        self._relive(now, observation.measurement.source)
        return self.project(now, observation, 0)

    def split_heading(self, now: Snapshot, occasion: int, is_shown: bool) -> None:
        self._relive(now, occasion)

    def diverge(self, now: Snapshot, source: Source, start: Fix, scale: float) -> None:
        self._relive(now, source.index)

    def _relive(self, now: Snapshot, occasion: int) -> None:
        self._occasion = (now.steps, now.stamp, occasion)
        for birth in self._history.get(self._occasion, ()):
            assert now.bank
            self.births.take(now, 0, birth.leap)
            now.bank.rows["explains"][0] = birth.explains

    def correct(self, measurement: Measurement, record: Record, seen: Projection) -> None:
        if weights := self.weights.get(self._occasion):
            noise = weights.noise[None]
            Kalman().step_each(seen.shown, seen.U, noise, measurement.channels, None, seen.answers)
        else:
            super().correct(measurement, record, seen)

    def fuse(
        self, now: Snapshot, observation: Observation, seen: Projection, gap: float
    ) -> Verdict:
        assert now.bank
        opened, verdict = self._open(now.bank), super().fuse(now, observation, seen, gap)
        self._close(now, opened, observation.measurement, seen.R[0].copy())
        return verdict

    def constrain(self, now: Snapshot, begins_to_steer: bool) -> None:
        assert now.bank
        opened = self._open(now.bank)
        super().constrain(now, begins_to_steer)
        self._close(now, opened, None, None)

    @staticmethod
    def _open(bank: Bank) -> tuple[Array, tuple[Array, Array]]:
        return bank.cross.T.copy(), (bank.x[0].copy(), bank.P[0].copy())

    def _close(
        self,
        now: Snapshot,
        opened: tuple[Array, tuple[Array, Array]],
        measurement: Measurement | None,
        noise: Array | None,
    ) -> None:
        bank, when = now.bank, (self._step, now.stamp, now.overrun)
        assert bank
        corrected, held = (bank.x[0].copy(), bank.P[0].copy()), bank.held[:1].copy()
        bank.cross[:], bank.rows["weight"][0] = bank.P[0], 0.0
        self.frames.append(Frame(*when, *opened, corrected, held, measurement, noise))


def smooth(estimator: Estimator, last: Snapshot) -> Iterator[Smoothed]:
    """Every frame up to `last`, the latest first. A pose that the user set begins a new history."""
    events, log = [], last.log
    while log:
        log, event = log
        events.append(event)
    events.reverse()
    winner = _Winner(estimator, _history(estimator, last))
    for done in range(1, _PASSES + 1):
        for frame, x, P in _backward(winner, events):
            smoothed = _reweighed(winner, frame, x, P)
            if done == _PASSES:
                yield smoothed


def _history(estimator: Estimator, last: Snapshot) -> dict[Occasion, list[Birth]]:
    """The transitions that made the last leader, and each leader before a pose was set."""
    history: dict[Occasion, list[Birth]] = {}
    for number in (*last.winners, int(last.bank.rows["history"][0]) if last.bank else 0):
        while number:
            birth = estimator.births.noted[number]
            history.setdefault(birth.occasion, []).insert(0, birth)
            number = birth.parent
    return history


def _backward(winner: _Winner, events: Sequence[Any]) -> Iterator[tuple[Frame, Array, Array]]:
    """Each frame with its smoothed mean and covariance, the latest first."""
    now, winner.frames = winner.first(), []
    checkpoints = [now.copy()]
    for event in events:
        if len(winner.frames) >= _STRETCH:
            winner.frames = []
            checkpoints.append(now.copy())
        winner.replay(now, event)
    following, end = None, len(events)
    x = P = np.zeros(0)
    while checkpoints:
        start = (now := checkpoints.pop()).steps
        if end < len(events):
            winner.frames = []
            for event in events[start:end]:
                winner.replay(now, event)
        for frame in reversed(winner.frames):
            if following:
                x, P = _rts_step(frame, following, x, P)
            else:
                x, P = frame.corrected
            yield frame, x, P
            following = frame
        end = start


def _rts_step(frame: Frame, following: Frame, x: Array, P: Array) -> tuple[Array, Array]:
    """`frame`'s smoothed mean and covariance, from those of the one that follows it."""
    (x_filtered, P_filtered), (x_predicted, P_predicted) = frame.corrected, following.predicted
    ahead = minus(x, x_predicted)
    shift, P = rts_step(P_filtered, following.cross, P_predicted, ahead, P)
    np.fill_diagonal(P, np.maximum(P.diagonal(), 0.0))
    return plus(x_filtered, shift), P


def _reweighed(winner: _Winner, frame: Frame, x: Array, P: Array) -> Smoothed:
    """Lets the measurement's rule weigh it for the next pass. One that does not reweigh borrows
    EMORF's test, except `kf`."""
    measurement = frame.measurement
    if measurement is None or frame.noise is None:
        return Smoothed(frame.stamp, frame.overrun, x, P, None, np.zeros((3, 0)))
    residual, H = measurement.at(x)
    V, rule = symmetrise(H @ P @ H.T), winner.rules[measurement.source]
    outlier, key = np.zeros(len(residual)), (frame.step, frame.stamp, measurement.source)
    if not isinstance(rule, Kalman):
        rule = rule if isinstance(rule, ReweightingRule) else _EMORF
        weights = rule.reweigh(residual, V, frame.noise, winner.weights.get(key))
        winner.weights[key], outlier = weights, weights.outlier
    state = condition(frame.held, 0, winner.tables.modes, measurement.source)
    fault = (measurement.kinds, measurement.offsets, measurement.tolerance)
    blamed = [is_blamed(x, residual, measurement.noise, state, *fault, i) for i in range(len(V))]
    sigma = np.sqrt(np.maximum(V.diagonal(), 0.0) + measurement.noise.diagonal())
    verdict = np.array([np.maximum(outlier, blamed), residual, sigma])
    return Smoothed(frame.stamp, frame.overrun, x, P, measurement, verdict)


_EMORF: Any = make_filter("emorf")
