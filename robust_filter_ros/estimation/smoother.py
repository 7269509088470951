"""The smoother: every hypothesis is smoothed backward by Rauch, Tung and Striebel, and weighed by
how much of what came later descends from it (Kim's smoother).

The filter is run again with more in each hypothesis: a copy of the state as it was a step ago, and
the shares that came from each of that step's hypotheses. Both go through every transition and merge
as the state does, so no kernel needs to know of them. That is done one stretch at a time, from
checkpoints, so memory grows only by the messages and the poses.

A filter that reweighs then weighs each measurement against the smoothed state, and all is repeated
(EMORS).
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import ROOM, Belief, Reading, Seen, unseen
from robust_filter_ros.estimation.estimator import Estimator, Placement
from robust_filter_ros.estimation.gaussian import merge
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.start import Start
from robust_filter_ros.estimation.step import Begun, finish
from robust_filter_ros.estimation.update import BIAS, Verdict
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.rule import Corrections, ReweightingRule, Weights
from robust_filter_ros.models.measurement import NO_TERMS, Measurement
from robust_filter_ros.models.rotation import yaw_of
from robust_filter_ros.models.state import ATTITUDE, minus, plus
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.linalg import symmetrise
from robust_filter_ros.support.rts import rts_step

_PASSES = 3
_STRETCH = 100  # steps
_PLAUSIBLE = 4.0  # sigmas
_SLIGHT = 1e-3  # the probability of a hypothesis that is not worth smoothing


class Frame(NamedTuple):
    """One step of the filter."""

    number: tuple[int, int]  # of the event, and of the step within it
    stamp: int
    reading: Reading
    measurement: Measurement
    verdict: Verdict | None
    before: Belief
    after: Belief  # with the copy and the shares; see `_with_past`
    is_first: bool  # since a start


class Smoothed(NamedTuple):
    """One step, given all the measurements."""

    stamp: int
    belief: Belief
    measurement: Measurement | None
    verdict: Array  # rows of outlier, residual and sigma


class _Rerun(Estimator):
    """With `frames`, it keeps each step there. `weights` replace the filter's own judgement."""

    def __init__(self, original: Estimator) -> None:
        super().__init__(original.setup, original.filters)
        self.frames: list[Frame] | None = None
        self.weights: dict[tuple[int, int], Weights] = {}
        self.steps, self._number, self._is_first = 0, (0, 0), False

    def replay(self, now: Snapshot, event: Any, number: int) -> None:
        self._number = number, 0
        if isinstance(event, int):
            self.step_back(now, event)
        else:
            (self.place if isinstance(event, Placement) else self.take)(now, event)

    def start(self, now: Snapshot, start: Start) -> Belief:
        self._is_first = True
        return super().start(now, start)

    def fuse(self, now: Snapshot, measurement: Measurement, reading: Reading) -> Verdict | None:
        assert now.belief
        self.steps, self._number = self.steps + 1, (self._number[0], self._number[1] + 1)
        is_first, self._is_first = self._is_first, False
        if self.frames is None:
            return super().fuse(now, measurement, reading)
        before, n = now.belief.copy(), self.setup.layout.size
        now.belief = _with_past(before)
        verdict, after = super().fuse(now, measurement, reading), now.belief.copy()
        x = np.hstack([after.x[:, :n], after.x[:, 2 * n + ROOM :]])
        now.belief = after._replace(x=x, P=after.P[:, :n, :n]).copy().with_room()
        when = (self._number, now.stamp, reading)
        self.frames.append(Frame(*when, measurement, verdict, before, after, is_first))
        return verdict

    def correct(self, now: Snapshot, measurement: Measurement, seen: Seen, verdict: Array) -> None:
        assert now.belief
        if (weights := self.weights.get(self._number)) is None:
            super().correct(now, measurement, seen, verdict)
            return
        k = now.belief.count
        answers = Corrections(seen.w[:k], seen.M[:k], seen.outlier[:k], verdict[BIAS], np.empty(k))
        noises = np.broadcast_to(weights.noise, seen.R[:k].shape).copy()
        Kalman().step_each(seen.e[:k], seen.U[:k], noises, measurement.channels, None, answers)
        answers.outlier[:] = weights.outlier


def _with_past(belief: Belief) -> Belief:
    """After its n states, each hypothesis gets their copy, as an error from the leader's. Then come
    notes of its descent, and then its usual notes."""
    count, n = belief.count, belief.P.shape[1]
    past = [minus(x, belief.x[0])[:n] for x in belief.x]
    x = np.hstack([belief.x[:, :n], past, np.eye(count, ROOM), belief.x[:, n:]])
    return belief._replace(x=x, P=np.tile(belief.P, (1, 2, 2))).copy().with_room()


def smooth(estimator: Estimator, last: Snapshot) -> Iterator[Smoothed]:
    """Every step up to `last`, the latest first."""
    events, log, rerun = [], last.log, _Rerun(estimator)
    while log:
        log, event = log
        events.append(event)
    events.reverse()
    reweighs = any(isinstance(each.chosen, ReweightingRule) for each in estimator.filters)
    for _ in range(_PASSES - 1 if reweighs else 0):
        for _ in _smoothed(rerun, events):
            pass
    yield from _smoothed(rerun, events)


def _smoothed(rerun: _Rerun, events: Sequence[Any]) -> Iterator[Smoothed]:
    n, later = rerun.setup.layout.size, None
    for frame in _backward(rerun, events):
        after = frame.after
        if later is None or len(later.x) < after.count:
            x = np.hstack([after.x[:, :n], after.x[:, 2 * n + ROOM :]])
            later = _Mixture(after.weights, x, after.P[:, :n, :n].copy())
        yield _reweighed(rerun, frame, later)
        later = None if frame.is_first else _step_back(frame, later)


def _backward(rerun: _Rerun, events: Sequence[Any]) -> Iterator[Frame]:
    now, rerun.frames = rerun.first(), None
    checkpoints, rerun.steps = [(0, now.copy())], 0
    for number, event in enumerate(events):
        if rerun.steps >= _STRETCH:
            checkpoints.append((number, now.copy()))
            rerun.steps = 0
        rerun.replay(now, event, number)
    end = len(events)
    while checkpoints:
        (start, now), frames = checkpoints.pop(), list[Frame]()
        rerun.frames = frames
        for number in range(start, end):
            rerun.replay(now, events[number], number)
        yield from reversed(frames)
        end = start


class _Mixture(NamedTuple):
    """The hypotheses of one step, given all the measurements."""

    weights: Array
    x: Array
    P: Array


def _step_back(frame: Frame, later: _Mixture) -> _Mixture:
    """Of the hypotheses before this step, from those after it."""
    before, after, n = frame.before, frame.after, later.P.shape[1]
    weights, x, P = np.zeros(before.count), before.x.copy(), before.P.copy()
    # A search for other places may have added hypotheses since. They have no past of their own.
    chances = later.weights[: after.count] + 1e-9 * after.weights
    for j in np.flatnonzero(chances > _SLIGHT * chances.max()):
        joint, state = after.P[j], after.x[j]
        ahead = minus(later.x[j, :n], state[:n])
        blocks = (joint[n:, n:].copy(), joint[n:, :n].copy(), joint[:n, :n].copy())
        # What came later was shared with other hypotheses, whose errors this one may rule out.
        excess = ahead**2 + later.P[j].diagonal() - _PLAUSIBLE**2 * blocks[2].diagonal()
        blocks[2][np.diag_indices(n)] += np.maximum(excess, 0.0)
        shift, covariance = rts_step(*blocks, ahead, later.P[j])
        shares = chances[j] * state[2 * n : 2 * n + before.count]
        mean = plus(before.x[0], state[n : 2 * n] + shift)
        for i in np.flatnonzero(shares > _SLIGHT * shares.max()):
            weights[i] += shares[i]
            mean[n:] = before.x[i, n:]
            merge(x[i], P[i], mean, covariance, shares[i] / weights[i], np.empty(len(mean)))
    return _Mixture(weights / weights.sum(), x, P)


def _reweighed(rerun: _Rerun, frame: Frame, mixture: _Mixture) -> Smoothed:
    """Sums the mixture up, and lets a filter that reweighs do so for the next pass."""
    count, measurement = frame.after.count, frame.measurement
    belief = frame.after._replace(x=mixture.x[:count], P=mixture.P[:count]).copy()
    belief.weights[:] = mixture.weights[:count] + 1e-9 * frame.after.weights
    belief.rows["yaw"] = [yaw_of(x[ATTITUDE : ATTITUDE + 3]) for x in belief.x]
    # The end of a step with no measurement, which is so long that no correction has to glide.
    belief, nothing = belief.with_room(), (np.zeros((0, 0)), NO_TERMS, np.zeros((BIAS + 1, 0)))
    begun = Begun(unseen(0, 0), (0.0, 0.0, 0.0, 0.0), 0.0, 1e9)
    finish(belief, rerun.model, frame.reading, begun, *nothing)
    if frame.verdict is None:
        return Smoothed(frame.stamp, belief, None, np.zeros((3, 0)))
    (residual, H), n = measurement.at(belief.x[0]), belief.P.shape[1]
    V, rule = (
        symmetrise(H[:, :n] @ belief.P[0] @ H[:, :n].T),
        rerun.filters[measurement.source].chosen,
    )
    outlier = np.array(frame.verdict.outlier)
    if isinstance(rule, ReweightingRule):
        weights = rule.reweigh(residual, V, measurement.noise, rerun.weights.get(frame.number))
        rerun.weights[frame.number], outlier = weights, np.maximum(outlier, weights.outlier)
    sigma = np.sqrt(np.maximum(V.diagonal(), 0.0) + measurement.noise.diagonal())
    return Smoothed(frame.stamp, belief, measurement, np.array([outlier, residual, sigma]))
