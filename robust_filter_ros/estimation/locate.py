"""Where measurements alone put the robot: robust multilateration, for any kind of sensor, and the
test of whether several such fixes tell one story."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.state import HEIGHT, POSITION, plus
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.numerics.linalg import invert

GATE = 4.0  # sigmas beyond which a channel, or a fix, disagrees
QUORUM = 3  # fixes that must agree
_ITERATIONS = 30
_CAUCHY_WIDTH = 2.4  # sigmas; 95% efficient on Gaussian noise
_TYPICAL_SPEED = 1.0  # m/s, for ageing a range that is older than the others


class Fix(NamedTuple):
    """The state that best explains a few simultaneous measurements."""

    stamp: int
    x: Array
    P: Array
    inliers: int


class Track(NamedTuple):
    """A straight path through agreeing fixes."""

    since: int  # the stamp of the oldest
    velocity: Array  # east and north
    variance: float  # of each


def locate(parts: Sequence[Locating], mean: Array, variances: Array) -> Fix | None:
    """Minimises Cauchy's loss under a broad prior. None if too few channels agree."""
    stamp = parts[-1].stamp
    ageing = [(_TYPICAL_SPEED * 1e-9 * (stamp - part.stamp)) ** 2 for part in parts]
    sigma = np.sqrt(np.concatenate([p.noise.diagonal() + a for p, a in zip(parts, ageing)]))

    def whitened(x: Array) -> tuple[Array, Array]:
        residuals, jacobians = zip(*(part.linearise(x) for part in parts))
        return np.concatenate(residuals) / sigma, np.concatenate(jacobians) / sigma[:, None]

    def loss(x: Array, z: Array, width: float) -> float:
        return width**2 * np.log1p((z / width) ** 2).sum() + ((x - mean) ** 2 / variances).sum()

    def descend(x: Array) -> tuple[float, Fix]:
        z, J = whitened(x)
        for _ in range(_ITERATIONS):
            width = max(_CAUCHY_WIDTH, float(np.median(np.abs(z))))  # wide while far from the goal
            weighted = J.T / (1 + (z / width) ** 2)
            P, _ = invert(weighted @ J + np.diag(1 / variances))
            step, before = P @ (weighted @ z + (mean - x) / variances), loss(x, z, width)
            for share in (1.0, 0.3, 0.1, 0.01):
                moved = plus(x, share * step)
                z, J = whitened(moved)
                if (after := loss(moved, z, width)) <= before:
                    break
            x = moved
            if not before - after > 1e-3:
                break
        return loss(x, z, _CAUCHY_WIDTH), Fix(stamp, x, P, int((np.abs(z) < GATE).sum()))

    if len(sigma) < parts[-1].needed:
        return None
    _, fix = min(map(descend, parts[-1].merged(parts[:-1]).guesses(mean)), key=lambda r: r[0])
    return fix if fix.inliers >= max(parts[-1].needed, len(sigma) / 2) else None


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
    since = fixes[int(inliers.argmax())].stamp
    return Track(since, velocity * weight.max() / precision, 1 / precision)
