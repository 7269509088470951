"""One measurement as each hypothesis expects it, and how likely each finds it."""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import ROOM
from robust_filter_ros.estimation.likelihood import log_density
from robust_filter_ros.estimation.own_past import (
    ANY_STEP,
    DENSITY,
    SURPRISE,
    VERDICT_SIZE,
    follow_past,
)
from robust_filter_ros.estimation.tables import condition
from robust_filter_ros.estimation.verdict import ABSURD, BIAS
from robust_filter_ros.filters.rule import Corrections
from robust_filter_ros.support.in_place import add_product
from robust_filter_ros.support.jit import Array, kernel, subroutine
from robust_filter_ros.support.linalg import invert

SCORE, MISFIT = range(2)  # a hypothesis's log density, and how far that is below the usual
_RULED_OUT = -1e3  # the log density of a channel that cannot be as a mode says
_UNHEEDED = 1e6  # times the variance of a channel that is ignored
# R is kept above this share of U, so that P − C M Cᵀ cannot cancel to less than nothing.
_NOISE_FLOOR = 1e-5


class Projection(NamedTuple):
    """Arrays with a row for each hypothesis, or else one for each channel."""

    e: Array
    H: Array
    cross: Array  # Cᵀ = H P
    U: Array
    shown: Array  # e and R, as the rule gets them
    R: Array
    fits: Array
    own: Array  # what each channel's own past makes of it
    summary: Array
    answers: Corrections


class Workspace:
    """The arrays for measurements of m channels, which serve one after another."""

    def __init__(self, m: int, n: int) -> None:
        shapes = [(m,), (m, n), (m, n), (m, m), (m,), (m, m), (2,), (m,), (m, m), (m,), ()]
        self._rows = [np.empty((ROOM, *shape)) for shape in shapes]
        self._own, self._summary = np.empty((m, VERDICT_SIZE)), np.empty((BIAS + 1, m))
        self._views: dict[int, Projection] = {}

    def first(self, count: int) -> Projection:
        """Their first rows."""
        if count not in self._views:
            e, H, cross, U, shown, R, fits, w, M, outlier, density = (a[:count] for a in self._rows)
            answers = Corrections(w, M, outlier, self._summary[BIAS], density)
            seen = Projection(e, H, cross, U, shown, R, fits, self._own, self._summary, answers)
            self._views[count] = seen
        return self._views[count]


@kernel
def project(
    P: Array,
    held: np.ndarray,
    rows: np.ndarray,
    sources: np.ndarray,
    modes: np.ndarray,
    transitions: np.ndarray,
    priors: np.ndarray,
    source: int,
    stamp: int,
    value: Array,
    noise: Array,
    kinds: np.ndarray,
    joint: int,
    is_fallible: bool,
    past: Array,
    first: int,
    e: Array,
    H: Array,
    cross: Array,
    U: Array,
    shown: Array,
    R: Array,
    own: Array,
    fits: Array,
) -> None:
    """From e and H, fills the arrays that follow them, for the hypotheses from `first` on. If that
    is 0, it also follows the channels' own `past`."""
    (count, m), scale = e.shape, sources[source]["scale"]
    for k in range(first, count):
        factor, scatter, ignored, _ = condition(held, k, modes, source)
        expect(P[k], H[k], cross[k], U[k])
        if rows[k]["transition"] >= 0 and transitions[rows[k]["transition"]]["stretch"] > 1:
            _stretch(P[k], cross[k], U[k], noise, transitions[rows[k]["transition"]]["stretch"])
            expect(P[k], H[k], cross[k], U[k])
        for i in range(m):
            for j in range(m):
                R[k, i, j] = factor * factor * noise[i, j]
            R[k, i, i] += (scatter * scale) ** 2 + _NOISE_FLOOR * U[k, i, i]
            # A rule whose outliers are Gaussian, as BDM's are, would follow a share of any error.
            spread = U[k, i, i] + R[k, i, i]
            is_hidden = ignored & kinds[i] or (is_fallible and e[k, i] ** 2 > ABSURD**2 * spread)
            shown[k, i] = 0.0 if is_hidden else e[k, i]
            R[k, i, i] = _UNHEEDED * spread if is_hidden else R[k, i, i]
    for i in range(0 if first else m):
        own[i, DENSITY], own[i, SURPRISE], own[i, ANY_STEP] = _RULED_OUT, 0.0, _RULED_OUT
        if len(past):
            sound = _sound(
                held, rows, sources, modes, source, stamp, kinds[i], e, U, i, noise[i, i]
            )
            follow_past(past[i], value[i], sound, priors, own[i])
    residual, S = np.empty(m), np.empty((m, m))
    for k in range(first, count):
        factor, scatter, ignored, _ = condition(held, k, modes, source)
        ignored |= driving(held, rows, k, sources, modes, source, stamp)
        spread = (factor, scatter * scale, ignored, 0, sources[source]["spiky"])
        fits[k, SCORE], fits[k, MISFIT] = fit(
            e[k], U[k], noise, kinds, joint, spread, own, priors, residual, S
        )
        if not math.isnan(rows[k]["score"]):
            fits[k, SCORE] = rows[k]["score"]


@subroutine
def expect(P: Array, H: Array, cross: Array, U: Array) -> None:
    """Writes Cᵀ = H P and U = H P Hᵀ."""
    cross.fill(0.0)
    U.fill(0.0)
    add_product(cross, 1.0, H, P)
    add_product(U, 1.0, H, cross.T)
    for i in range(len(U)):
        U[i, i] = max(U[i, i], 0.0)
        for j in range(i):
            U[j, i] = U[i, j]


@subroutine
def _stretch(P: Array, cross: Array, U: Array, noise: Array, factor: float) -> None:
    """P += (factor² − 1) C U⁻¹ Cᵀ, which widens only what the measurement can see. It spoils U."""
    for i in range(len(U)):  # there may be more channels than ways of being wrong
        U[i, i] += 1e-3 * noise[i, i] + 1e-9 * U[i, i]
    gain = np.zeros(cross.shape)
    add_product(gain, 1.0, invert(U)[0], cross)
    add_product(P, factor**2 - 1, cross.T, gain)


@subroutine
def driving(
    held: np.ndarray,
    rows: np.ndarray,
    k: int,
    sources: np.ndarray,
    modes: np.ndarray,
    source: int,
    stamp: int,
) -> int:
    """The kinds of channel by which a source drives hypothesis k, as nothing before it does."""
    if not sources[source]["steers"]:
        return 0
    kinds = ~rows[k]["felt"]
    for other in range(source):
        if sources[other]["steers"] and stamp < sources[other]["expiry"]:
            kinds &= condition(held, k, modes, other)[2] | ~sources[other]["steers"]
    return kinds


@subroutine
def _sound(
    held: np.ndarray,
    rows: np.ndarray,
    sources: np.ndarray,
    modes: np.ndarray,
    source: int,
    stamp: int,
    kind: int,
    e: Array,
    U: Array,
    i: int,
    noise: float,
) -> tuple[float, float]:
    """Channel i's residual and its variance, in the likeliest hypothesis that predicts it. One
    that blames a position predicts it only vaguely, and does not count."""
    best, residual, variance = -math.inf, 0.0, 1.2 * noise
    for k in range(len(U)):
        factor, _, ignored, is_faulty = condition(held, k, modes, source)
        ignored |= driving(held, rows, k, sources, modes, source, stamp)
        is_vague = is_faulty and not sources[source]["steers"]
        if rows[k]["weight"] > best and not (ignored & kind or is_vague):
            best, residual, variance = rows[k]["weight"], e[k, i], U[k, i, i] + factor**2 * noise
    return residual, variance


@subroutine
def fit(
    e: Array,
    U: Array,
    noise: Array,
    kinds: np.ndarray,
    joint: int,
    spread: tuple[float, float, int, int, float],
    own: Array,
    priors: np.ndarray,
    residual: Array,
    S: Array,
) -> tuple[float, float]:
    """The SCORE and the MISFIT of a residual. `spread` is the factor on the noise, the scatter, the
    kinds of channel that are not predicted, those of them that may step to any value, and how
    spiky the source has been."""
    factor, scatter, unpredicted, stepping, spiky = spread
    m, score, misfit = 0, 0.0, -0.5 * len(e)
    for i in range(len(e)):
        if unpredicted & kinds[i]:
            score += own[i, ANY_STEP if stepping & kinds[i] else DENSITY]
            misfit += own[i, SURPRISE]
            continue
        column = 0
        for j in range(i + 1):
            if not unpredicted & kinds[j]:
                S[m, column] = U[i, j] + factor * factor * noise[i, j]
                column += 1
        S[m, m] += scatter**2
        residual[m], m = e[i], m + 1
    density, shortfall = log_density(residual, S, m, joint, spiky, priors)
    return score + density, misfit + shortfall
