"""Ties a site's own map to the Earth, from fixes that are taken where the robot knows its place."""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.support.jit import Array

_APART, _PAUSE = 0.3, 2_000_000_000  # m or ns from one pair to the next
_BATCH, _MOST = 10, 400  # pairs between two fits, and that are kept
_SHARING = 5.0  # pairs in a row that share their errors
_INDEPENDENT = 4.0  # pairs that a whole lap is worth, at most
_GOOD, _PASSABLE = 0.004, 0.05  # rad; sigmas of the yaw
_FARTHEST_AHEAD = 1.0  # s
_ROUNDS, _CAUCHY_WIDTH = 12, 2.5


class Sighting(NamedTuple):
    """Where the estimate puts a receiver's antenna."""

    place: Array  # x, y, z
    variance: float  # on each level axis
    is_confirmed: bool  # whether the site's own sensors are still heard


def sighting(estimate: Estimate, stamp: int, lever: Array, confirmed: int) -> Sighting | None:
    """Of an antenna at `stamp`, by an estimate that the site's sensors last `confirmed` then."""
    if abs(ahead := 1e-9 * (stamp - estimate.stamp)) > _FARTHEST_AHEAD:
        return None
    P, rotation = estimate.pose_covariance, quat2mat(np.roll(estimate.pose[3:], 1))
    place = estimate.pose[:3] + rotation @ (lever + ahead * estimate.twist[:3])
    variance = (P[0, 0] + P[1, 1]) / 2 + (lever[0] ** 2 + lever[1] ** 2) * P[5, 5]
    return Sighting(place, float(variance), stamp - confirmed < _PAUSE)


class Doubt(NamedTuple):
    """The error of a learnt tie, which grows with the distance from where it was learnt."""

    x: float
    y: float
    sigma: float  # m, on each axis there
    yaw_sigma: float

    def at(self, x: float, y: float) -> float:
        """The sigma at a place."""
        return math.hypot(self.sigma, self.yaw_sigma * math.hypot(x - self.x, y - self.y))


class Tie:
    """With `yaw` given, only the datum is learnt."""

    def __init__(self, yaw: float | None) -> None:
        self._yaw, self._stamp, self._added = yaw, 0, 0
        self.doubt: Doubt | None = None  # of the last fit
        # x, y, z, latitude, longitude, altitude, variance
        self._pairs: deque[tuple[float, ...]] = deque(maxlen=_MOST)

    def add(
        self, stamp: int, fix: Sequence[float], sigma: float, seen: Sighting
    ) -> LocalFrame | None:
        """Returns the map's frame once that is well known, or is passable and now needed. Fixes
        that are fused can no longer check it, so it waits for as long as it can."""
        has_moved = not self._pairs or math.dist(seen.place[:2], self._pairs[-1][:2]) > _APART
        if not has_moved and abs(stamp - self._stamp) < _PAUSE:
            return None
        self._pairs.append((*seen.place.tolist(), *fix, sigma**2 + seen.variance))
        self._stamp, self._added = stamp, self._added + 1
        if self._added % _BATCH:
            return None
        pairs = np.array(self._pairs)
        middle = pairs[np.argsort(pairs[:, 3])[len(pairs) // 2]]
        frame = LocalFrame((middle[3], middle[4], 0.0))
        for _ in range(2):  # north differs a little between the fixes and the map's origin
            frame, yaw_sigma = self._fitted(pairs, frame.datum)
        is_needed = not seen.is_confirmed or self._added >= _MOST
        return frame if yaw_sigma < (_PASSABLE if is_needed else _GOOD) else None

    def _fitted(self, pairs: Array, about: Sequence[float]) -> tuple[LocalFrame, float]:
        """Procrustes's fit under Cauchy's loss, and the sigma of its yaw. Points of the plane are
        complex numbers: on_earth = origin + turn × in_map."""
        earth, variances = LocalFrame(about), pairs[:, 6]
        east, north, _ = earth.from_geodetic(
            pairs[:, 3], pairs[:, 4], np.full(len(pairs), about[2])
        )
        in_map, on_earth = pairs[:, 0] + 1j * pairs[:, 1], east + 1j * north
        # At first a fix counts for less the further it is from most, whichever way the map lies.
        misses = abs(_from_middle(on_earth) - _from_middle(in_map))
        for _ in range(_ROUNDS):
            squares = misses**2 / variances / 2
            excess = max(float(np.median(squares)), 1.0)
            weights = 1 / (variances * (excess + squares / _CAUCHY_WIDTH**2))
            centre, there = (np.average(each, weights=weights) for each in (in_map, on_earth))
            agreement = np.vdot(weights * (in_map - centre), on_earth - there)
            yaw = cmath.phase(agreement) if self._yaw is None else self._yaw
            origin = there - cmath.exp(1j * yaw) * centre
            misses = abs(on_earth - origin - cmath.exp(1j * yaw) * in_map)
        heights = pairs[:, 5] - pairs[:, 2]
        altitude = float(np.nanmedian(heights)) if np.isfinite(heights).any() else 0.0
        latitude, longitude, _ = earth.to_geodetic(origin.real, origin.imag, 0.0)
        yaw_sigma = math.sqrt(_SHARING / (abs(agreement) + 1e-9)) if self._yaw is None else 0.0
        # No number of pairs averages away an error that lasts for the whole lap, as an anchor's.
        sigma = math.sqrt(len(pairs) / weights.sum() / _INDEPENDENT)
        radius = math.sqrt(np.average(abs(in_map - centre) ** 2, weights=weights))
        lasting = sigma / max(radius, sigma) * (self._yaw is None)
        self.doubt = Doubt(float(centre.real), float(centre.imag), sigma, max(yaw_sigma, lasting))
        return LocalFrame((latitude, longitude, altitude), yaw), yaw_sigma


def _from_middle(points: np.ndarray) -> Array:
    return abs(points - np.median(points.real) - 1j * np.median(points.imag))
