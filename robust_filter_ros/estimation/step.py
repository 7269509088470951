"""One step of the estimator: predict, branch, weigh, update, reduce. docs/estimator.md has its
equations. The gradual transitions are dealt out before the prediction, which they change."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import Belief, Model, Reading, Seen, unseen
from robust_filter_ros.estimation.branching.gradual import deal_gradual
from robust_filter_ros.estimation.branching.headings import split_heading
from robust_filter_ros.estimation.branching.sudden import try_sudden
from robust_filter_ros.estimation.constraints import constrain
from robust_filter_ros.estimation.motion import predict
from robust_filter_ros.estimation.output import Pose, published, summarise
from robust_filter_ros.estimation.reduce import reduce
from robust_filter_ros.estimation.update import (
    BIAS,
    OUTLIER,
    RESIDUAL,
    SIGMA,
    expect,
    hear,
    update,
    weigh,
)
from robust_filter_ros.filters import auto
from robust_filter_ros.models.channels import NO_LADDER, linearise, skip_milliseconds
from robust_filter_ros.models.ladder import MOST_RUNGS, PLACE
from robust_filter_ros.models.state import VELOCITY
from robust_filter_ros.support.jit import Array, kernel, subroutine

# Sigmas of speed from which the robot surely moves. With an IMU alone it must be surer, since
# without the fixes that speed would run away.
_MOVING, _MOVING_BY_IMU = 2.0, 3.5
_CREEPING = 0.05  # m/s
_RESET = 1.0, 4.0  # metres and sigmas from which a move of the pose is a reset


class Judge(NamedTuple):
    """What `auto` knows of one source; see `auto.judge`."""

    table: Array
    rows: np.ndarray
    counts: Array
    options: Array


class Begun(NamedTuple):
    """A step that waits for its measurement's e and H."""

    seen: Seen
    pose: Pose  # as it was predicted
    variance: float  # of the leader's position, on each axis
    dt: float


@kernel
def step(
    belief: Belief,
    model: Model,
    reading: Reading,
    increment: Array,
    value: Array,
    noise: Array,
    terms: np.ndarray,
    judge: Judge,
    verdict: Array,
) -> tuple[float, complex, bool]:
    """Takes the belief through one measurement, which may have no channels, with the filter
    `auto`. Writes the verdict, and returns what `finish` does.

    For another filter, or a model that no terms describe, Python makes the four main calls.
    """
    begun = begin(belief, model, reading, increment, noise, terms)
    count, seen = belief.whole[0]["count"], begun.seen
    linearise(belief.x[:count], seen.e[:count], seen.H[:count], value, terms, reading.age)
    branch(belief, model, reading, seen, noise, terms, judge, verdict)
    _forgive_spikes(model, terms, judge)
    return finish(belief, model, reading, begun, noise, terms, verdict)


@kernel
def begin(
    belief: Belief,
    model: Model,
    reading: Reading,
    increment: Array,
    noise: Array,
    terms: np.ndarray,
) -> Begun:
    """All that comes before the measurement itself."""
    dt, seen = reading.time - belief.whole[0]["time"], unseen(len(noise), belief.P.shape[1])
    for k in range(belief.whole[0]["count"]):
        belief.rows[k]["has_led"] = k == 0
    deal_gradual(belief, model, reading, np.zeros((len(model.ladders), MOST_RUNGS)))
    predict(belief, model, reading, increment)
    pose, variance = published(belief), 0.5 * (belief.P[0, 0, 0] + belief.P[0, 1, 1])
    belief.whole[0]["is_stale"] = _is_stale(belief, reading)
    if not belief.whole[0]["is_stale"]:
        hear(belief, model, reading, noise, terms)
    split_heading(belief, model, reading)
    constrain(belief, model, reading, increment, seen.density)
    weigh(belief, seen.density)
    seen.H[: belief.whole[0]["count"]].fill(0.0)
    return Begun(seen, pose, variance, dt)


@kernel
def branch(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    noise: Array,
    terms: np.ndarray,
    judge: Judge,
    verdict: Array,
) -> None:
    """From e and H: adds the sudden children that are worth trying, and has `auto` answer."""
    skip_milliseconds(seen.e[: belief.whole[0]["count"]], terms)
    expect(belief, seen, noise, terms, np.ones(len(noise)))
    if belief.whole[0]["is_stale"]:
        return
    try_sudden(belief, model, reading, seen, terms, auto.spike_chance(judge.counts, judge.options))
    k = belief.whole[0]["count"]
    if len(noise):
        e, U, R, w, M = seen.e[:k], seen.U[:k], seen.R[:k], seen.w[:k], seen.M[:k]
        (table, rows, counts, options), outlier, bias = judge, seen.outlier[:k], verdict[BIAS]
        auto.judge(e, U, R, table, rows, counts, options, w, M, outlier, bias, seen.density[:k])


@kernel
def finish(
    belief: Belief,
    model: Model,
    reading: Reading,
    begun: Begun,
    noise: Array,
    terms: np.ndarray,
    verdict: Array,
) -> tuple[float, complex, bool]:
    """Applies the filter's answers. Returns the measurement's log density, which is NaN if it was
    left out; the correction of the pose, east and north; and whether that is a reset."""
    density, seen = math.nan, begun.seen
    if belief.whole[0]["is_stale"]:
        for i in range(len(noise)):
            verdict[OUTLIER, i], verdict[RESIDUAL, i], verdict[BIAS, i] = 1, seen.e[0, i], math.nan
            verdict[SIGMA, i] = math.sqrt(seen.U[0, i, i] + noise[i, i])
    elif len(noise):
        density = update(belief, model, reading, seen, noise, terms, verdict)
    reduce(belief, model)
    summarise(belief, model, reading, begun.pose, begun.dt)
    pose = published(belief)
    moved = complex(pose[0] - begun.pose[0], pose[1] - begun.pose[1])
    is_far = abs(moved) > _RESET[0] and abs(moved) ** 2 > _RESET[1] ** 2 * begun.variance
    return density, moved, is_far and not belief.rows[0]["has_led"]


@subroutine
def _forgive_spikes(model: Model, terms: np.ndarray, judge: Judge) -> None:
    """A run of bad places is mostly for a ladder to explain. If `auto` expected each further one in
    full, the pose could leave a sound sensor for good at almost no cost."""
    c = terms[0]["ladder"] if len(terms) else NO_LADDER
    if c != NO_LADDER and model.ladders[c]["role"] == PLACE and model.ladders[c]["rungs"] > 1:
        for row in judge.rows:
            judge.table[row, auto.FAULTY] *= min(model.priors[0]["relapse"], 1.0)


@subroutine
def _is_stale(belief: Belief, reading: Reading) -> bool:
    """A sensor may well hold its place while the robot stands. On the move, a place that is
    repeated exactly is no measurement."""
    x, P = belief.x, belief.P
    square = x[0, VELOCITY] ** 2 + x[0, VELOCITY + 1] ** 2
    variance = 0.5 * (P[0, VELOCITY, VELOCITY] + P[0, VELOCITY + 1, VELOCITY + 1])
    sigmas = _MOVING_BY_IMU if reading.felt and not reading.steered else _MOVING
    doubt = 0.0 if reading.was_stale else sigmas**2 * variance
    return reading.is_repeat > 0 and square > doubt + _CREEPING**2
