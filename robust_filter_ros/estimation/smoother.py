"""The smoother: with hindsight, the history of the hypothesis that won.

That history is filtered again by itself, and smoothed backward by Rauch, Tung and Striebel. Then
every measurement's rule weighs it again against the smoothed state, and both passes are repeated
(EMORS). Covariances are held for one stretch at a time, and each stretch is filtered anew from a
checkpoint, so memory grows only by the messages and the poses.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import IDENTITY, INERTIAL, Bank, condition
from robust_filter_ros.estimation.branching import MAX_OFFERS
from robust_filter_ros.estimation.estimator import OCCASIONS, Estimator, Placement
from robust_filter_ros.estimation.snapshot import Record, Snapshot
from robust_filter_ros.estimation.verdict import Verdict, is_blamed
from robust_filter_ros.filters import make_filter
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.rule import Corrections, ReweightingRule, Weights
from robust_filter_ros.models.faults import Change, Observation
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import minus, plus
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.numerics.linalg import symmetrise

_EXACT, _RIDGE = 1e-18, 1e-10
_PASSES = 3
_STRETCH = 300  # frames


class Frame(NamedTuple):
    """One update of the winner."""

    step: int
    stamp: int
    cross: Array  # of the predicted state with the frame before
    predicted: tuple[Array, Array]
    corrected: tuple[Array, Array]
    table: Array
    measurement: Measurement | None
    noise: Array | None  # under the modes then in force


class Smoothed(NamedTuple):
    """One frame, given all the measurements."""

    stamp: int
    bank: Bank
    measurement: Measurement | None
    verdict: Array  # rows of outlier, residual and sigma


class _Winner(Estimator):
    """An estimator of one hypothesis, to which only the changes of `history` happen."""

    def __init__(self, original: Estimator, history: Mapping[int, Change]) -> None:
        super().__init__(original.setup, original.rules)
        self.columns, self._history = 1 + original.setup.layout.size, history
        self.frames: list[Frame] = []
        self.weights: dict[tuple[int, int], Weights] = {}  # by step and source

    def take(self, now: Snapshot, event: Any) -> None:
        self._step, is_starting = now.steps + 1, bool(now.candidates) and not now.bank
        if isinstance(event, Placement):
            self.place(now, event)
            return
        self.step(now, event)
        if is_starting and now.bank:
            self._close(now.bank, now.stamp, self._open(now.bank), None, None)

    def _branch(self, now: Snapshot, *rest: Any) -> bool:
        return self._relive(now, rest[-1])

    def _seek_heading(self, now: Snapshot, occasion: int, is_shown: bool = False) -> None:
        self._relive(now, occasion)

    def _relive(self, now: Snapshot, occasion: int) -> bool:
        change = self._history.get(now.steps * OCCASIONS + occasion)
        if change and now.bank:
            self._brancher.apply(now, now.bank, 0, change)
        return change is not None

    def _correct(
        self,
        measurement: Measurement,
        e: Array,
        U: Array,
        R: Array,
        record: Record,
        answers: Corrections,
    ) -> None:
        self._noise = R[0].copy()
        if weights := self.weights.get((self._step, measurement.source)):
            Kalman().step_each(e, U, weights.noise[None], measurement.channels, None, answers)
        else:
            super()._correct(measurement, e, U, R, record, answers)

    def _update(self, now: Snapshot, observation: Observation, *rest: Any) -> Verdict:
        assert now.bank
        opened, verdict = self._open(now.bank), super()._update(now, observation, *rest)
        self._close(now.bank, now.stamp, opened, observation.measurement, self._noise)
        return verdict

    def _constrain(self, now: Snapshot, begins_to_steer: bool) -> None:
        assert now.bank
        opened = self._open(now.bank)
        super()._constrain(now, begins_to_steer)
        self._close(now.bank, now.stamp, opened, None, None)

    @staticmethod
    def _open(bank: Bank) -> tuple[Array, tuple[Array, Array]]:
        return bank.carried[0, :, 1:].T.copy(), (bank.x[0].copy(), bank.P[0].copy())

    def _close(
        self,
        bank: Bank,
        stamp: int,
        opened: tuple[Array, tuple[Array, Array]],
        measurement: Measurement | None,
        noise: Array | None,
    ) -> None:
        corrected = bank.x[0].copy(), bank.P[0].copy()
        bank.carried[0, :, 1:] = bank.P[0]
        self.frames.append(
            Frame(self._step, stamp, *opened, corrected, bank.table.copy(), measurement, noise)
        )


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


def _history(estimator: Estimator, last: Snapshot) -> dict[int, Change]:
    """The changes that made the last leader, and each leader before a pose was set, by occasion."""
    history, births = {}, estimator.births or {}
    for identity in (*last.winners, int(last.bank.table[0, IDENTITY]) if last.bank else 0):
        while identity:
            history[identity // MAX_OFFERS], identity = births[identity][1], births[identity][0]
    return history


def _backward(winner: _Winner, events: Sequence[Any]) -> Iterator[tuple[Frame, Array, Array]]:
    """Each frame with its smoothed mean and covariance, the latest first."""
    now, winner.frames = winner.first(), []
    checkpoints = [now.copy()]
    for event in events:
        if len(winner.frames) >= _STRETCH:
            winner.frames = []
            checkpoints.append(now.copy())
        winner.take(now, event)
    following, end = None, len(events)
    x = P = np.zeros(0)
    while checkpoints:
        start = (now := checkpoints.pop()).steps
        if end < len(events):
            winner.frames = []
            for event in events[start:end]:
                winner.take(now, event)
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
    # Many states are exact, or tied to others, so the solve is in correlations and has a ridge.
    variances = P_predicted.diagonal()
    scale = (variances > _EXACT) / np.sqrt(np.maximum(variances, _EXACT))
    correlations = P_predicted * scale * scale[:, None] + _RIDGE * np.eye(len(x))
    gain = np.linalg.solve(correlations, (following.cross * scale).T).T * scale
    P = symmetrise(P_filtered + gain @ (P - P_predicted) @ gain.T)
    np.fill_diagonal(P, np.maximum(P.diagonal(), 0.0))
    return plus(x_filtered, gain @ minus(x, x_predicted)), P


def _reweighed(winner: _Winner, frame: Frame, x: Array, P: Array) -> Smoothed:
    """Lets the measurement's rule weigh it for the next pass. One that does not reweigh borrows
    EMORF's test, except `kf`."""
    table = frame.table.copy()
    table[0, INERTIAL] = 0.0  # no gyro sample goes with a frame
    bank, measurement = Bank(x[None], P[None], np.zeros(0), table), frame.measurement
    if measurement is None or frame.noise is None:
        return Smoothed(frame.stamp, bank, None, np.zeros((3, 0)))
    residual, H = measurement.at(x)
    V, rule = symmetrise(H @ P @ H.T), winner.rules[measurement.source]
    outlier, key = np.zeros(len(residual)), (frame.step, measurement.source)
    if not isinstance(rule, Kalman):
        rule = rule if isinstance(rule, ReweightingRule) else _EMORF
        weights = rule.reweigh(residual, V, frame.noise, winner.weights.get(key))
        winner.weights[key], outlier = weights, weights.outlier
    _, ignored, is_faulty, _ = condition(table[0], winner.predictor.modes, measurement.source)
    fault = (ignored, measurement.kinds, measurement.offset, measurement.tolerance)
    blamed = [is_faulty and is_blamed(x, *fault, i) for i in range(len(residual))]
    sigma = np.sqrt(np.maximum(V.diagonal(), 0.0) + measurement.noise.diagonal())
    return Smoothed(
        frame.stamp, bank, measurement, np.array([np.maximum(outlier, blamed), residual, sigma])
    )


_EMORF: Any = make_filter("emorf")
