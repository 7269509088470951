"""Where measurements alone put the robot: robust multilateration, for any kind of sensor, and the
test of whether several such fixes tell one story."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.measurement import MAX_CHANNELS, Locating
from robust_filter_ros.models.state import HEIGHT, POSITION, correct_each
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.linalg import invert

GATE = 4.0  # sigmas beyond which a channel disagrees
QUORUM = 3  # fixes that must agree
_ROUND = 6_000_000_000  # ns for which a channel can join others in a fix
_ITERATIONS = 30
_CAUCHY_WIDTH = 2.4  # sigmas; 95% efficient on Gaussian noise
_APART, _CLOSE_CALL = 1.0, 12.0  # m from which two solutions differ; squared sigmas
_TYPICAL_SPEED = 1.0  # m/s, for ageing a range that is older than the others


class Fix(NamedTuple):
    """The state that best explains a few simultaneous measurements."""

    stamp: int
    x: Array
    P: Array
    inliers: int
    rivals: list[tuple[Array, float]]  # other places that nearly do, and the odds of each


class Solutions(NamedTuple):
    """A row for each guess that was searched from."""

    states: Array
    residuals: Array  # in sigmas
    losses: Array
    information: Array  # of the states that were free


class Track(NamedTuple):
    """A straight path through agreeing fixes."""

    velocity: Array  # east and north
    variance: float  # of each


def latest_round(recent: Sequence[Locating]) -> list[Locating]:
    """The measurements that hold a sensor's latest word on each channel, the newest last."""
    kept: list[Locating] = []
    channels: set[str] = set()
    for part in reversed(recent):
        is_fresh = recent[-1].stamp - part.stamp < _ROUND and len(channels) < MAX_CHANNELS
        if is_fresh and not channels.issuperset(part.channels):
            kept.insert(0, part)
            channels.update(part.channels)
    return kept


def search(
    measurement: Locating,
    sigma: Array,
    guesses: Sequence[Array],
    prior: tuple[Array, Array],
    least_width: float = _CAUCHY_WIDTH,
    iterations: int = _ITERATIONS,
) -> Solutions:
    """Minimises Cauchy's loss from each guess, under a `prior` of means and variances. A state
    with no variance keeps its guess. With a very large `least_width` this is least squares."""
    mean, free = prior[0], np.flatnonzero(prior[1] > 0)
    precision = 1 / prior[1][free]
    starts = np.array(guesses)

    def evaluated(steps: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Of the guesses, each moved by a step in its free states."""
        states, errors = starts.copy(), np.zeros((len(starts), len(prior[1])))
        errors[:, free] = steps
        correct_each(states, errors)
        residual, H = measurement.linearised(states)
        gap = (mean - starts)[:, free] - steps
        return steps, states, residual / sigma, H[:, :, free] / sigma[:, None], gap

    def loss(z: Array, gap: Array, width: Array | float) -> Array:
        return (width**2 * np.log1p((z / width) ** 2)).sum(axis=1) + gap**2 @ precision

    best, share = evaluated(np.zeros((len(starts), len(free)))), np.ones((len(starts), 1))
    steps, states, z, J, gap = best
    for _ in range(iterations):
        # Wide while far from the goal.
        width = np.maximum(np.median(np.abs(z), axis=1, keepdims=True), least_width)
        weighted = (J / (1 + (z / width) ** 2)[..., None]).transpose(0, 2, 1)
        information = weighted @ J + np.diag(precision)
        # From far away all anchors lie in one direction, and a wide prior is lost in rounding.
        information *= 1 + 1e-9 * np.eye(len(free))
        step = np.linalg.solve(information, weighted @ z[..., None] + (gap * precision)[..., None])
        tried = evaluated(steps + share * step[..., 0])
        gain = loss(z, gap, width) - loss(tried[2], tried[4], width)
        for old, new in zip(best, tried):
            old[gain > 0] = new[gain > 0]
        share = np.where(gain[:, None] > 0, 1.0, 0.3 * share)
        if not (np.abs(gain) > 1e-2).any():
            break
    return Solutions(states, z, loss(z, gap, least_width), information)


def locate(parts: Sequence[Locating], mean: Array, variances: Array) -> Fix | None:
    """The best state under a broad prior, from all of the measurement's guesses at once. None if
    too few channels agree."""
    whole, free = parts[-1].merged(parts[:-1]), np.flatnonzero(variances > 0)
    if len(set(whole.channels)) < whole.needed:
        return None
    ages = [
        1e-9 * (whole.stamp - part.stamp)
        for part in (parts[-1], *parts[:-1])
        for _ in part.channels
    ]
    ages = ages[: len(whole.channels)]
    sigma = np.sqrt(whole.noise.diagonal() + (_TYPICAL_SPEED * np.array(ages)) ** 2)
    states, z, losses, information = search(whole, sigma, whole.guesses(mean), (mean, variances))
    best, *others = losses.argsort()
    inliers = len({name for name, miss in zip(whole.channels, z[best]) if abs(miss) < GATE})
    if inliers < max(whole.needed, len(set(whole.channels)) / 2):
        return None
    P = np.zeros((len(variances), len(variances)))
    P[np.ix_(free, free)] = invert(information[best])[0]
    places = [(states[best, :2], 1.0)]
    for k in others:
        is_new = all(math.dist(states[k, :2], place) > _APART for place, _ in places)
        if is_new and losses[k] < losses[best] + _CLOSE_CALL:
            places.append((states[k, :2], math.exp(0.5 * (losses[best] - losses[k]))))
    return Fix(whole.stamp, states[best], P, inliers, places[1:])


def agreement(fixes: Sequence[Fix], max_speed: float, acceleration: float) -> Track | None:
    """The path through the newest fix that most of them lie on, if the platform could drive it."""
    if len(fixes) < QUORUM:
        return None
    plane = slice(POSITION, POSITION + 2)
    age = 1e-9 * np.array([fixes[-1].stamp - fix.stamp for fix in fixes[:-1]])
    travel = np.array([fixes[-1].x[plane] - fix.x[plane] for fix in fixes[:-1]])
    variance = np.array([np.trace((fix.P + fixes[-1].P)[plane, plane]) / 2 for fix in fixes[:-1]])
    slack = GATE * np.sqrt(variance)

    # Row i is the path through fix i, which may bend between its ends; column j tests fix j.
    miss = np.linalg.norm(travel - (travel / age[:, None])[:, None] * age[:, None], axis=2)
    bend = acceleration * age * np.abs(age - age[:, None]) / np.sqrt(age[:, None])
    reachable = np.linalg.norm(travel, axis=1) < max_speed * age + slack
    climb = np.array([abs(fixes[-1].x[HEIGHT] - fix.x[HEIGHT]) for fix in fixes[:-1]])
    spread = np.sqrt([(fix.P + fixes[-1].P)[HEIGHT, HEIGHT] for fix in fixes[:-1]])
    reachable &= climb < max_speed * age + GATE * spread
    on_path = (miss < slack + bend) & reachable & reachable[:, None]
    inliers = on_path[on_path.sum(axis=1).argmax()]
    if inliers.sum() + 1 < max(QUORUM, (len(fixes) + 1) // 2):
        return None

    # The fixes share the newest one's noise, so they count as one; older ones know less of now.
    weight = inliers / (variance / age**2 + acceleration**2 * age)
    velocity = weight @ (travel / age[:, None]) / weight.sum()
    precision = weight.max() + (2 / max_speed) ** 2
    return Track(velocity * weight.max() / precision, 1 / precision)
