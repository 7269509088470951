"""The measurement update of a bank: weigh each hypothesis, then correct it as its rule says."""

import math

import numpy as np

from robust_filter_ros.estimation.branching import cue_of
from robust_filter_ros.estimation.projection import MISFIT, SCORE
from robust_filter_ros.estimation.tables import condition
from robust_filter_ros.estimation.verdict import BIAS, RESIDUAL, SIGMA, count_misses, summarise
from robust_filter_ros.models.faults import IGNORED, SPEED
from robust_filter_ros.models.state import ATTITUDE, VELOCITY, YAW, YAW_RATE, correct
from robust_filter_ros.support.in_place import add_product, shear
from robust_filter_ros.support.jit import Array, kernel, subroutine
from robust_filter_ros.support.linalg import invert

_SPIKE, _SPIKIEST, _SPIKE_MEMORY = 4.0, 0.9, 50  # a misfit; a share; messages
_WILD = 100.0  # times the usual pull
_USUAL_PULL = 9.0  # squared sigmas of a correction, beyond which it teaches calibration less


@kernel
def update(
    x: Array,
    P: Array,
    held: np.ndarray,
    rows: np.ndarray,
    sources: np.ndarray,
    modes: np.ndarray,
    source: int,
    cue: Array,
    e: Array,
    cross: Array,
    U: Array,
    R: Array,
    fits: Array,
    w: Array,
    M: Array,
    outlier: Array,
    summary: Array,
    noise: Array,
    novelty: float,
    holds: Array,
    calibrations: np.ndarray,
    kinds: np.ndarray,
    offsets: np.ndarray,
    tolerance: float,
    placing: int,
) -> tuple[float, float, int, float]:
    """Corrects and weighs every hypothesis in place, and fills `summary`. `placing` is 0 unless the
    measurement locates. Returns its log density, the chance of a fault, and the misses."""
    (count, m), n = e.shape, x.shape[1]
    for i in range(m):  # as the leader saw it, but for the offset that it blames
        summary[RESIDUAL, i] = e[0, i] + (x[0, offsets[i]] if len(offsets) else 0.0)
        summary[BIAS, i] += x[0, offsets[i]] if len(offsets) else 0.0
        summary[SIGMA, i] = math.sqrt(U[0, i, i] + noise[i, i])
    habit = sources[source]["spiky"]
    sources[source]["spiky"] += (_SPIKIEST * (fits[0, MISFIT] > _SPIKE) - habit) / _SPIKE_MEMORY
    gain, delta, kept = np.empty((m, n)), np.empty(n), np.zeros(n)
    for k in range(count):
        rows[k]["weight"] += novelty * fits[k, SCORE] + cue_of(held, k, cue)
        if rows[k]["explains"]:
            # A rule would doubt what so vague a prediction cannot check, and it would stay vague.
            _believe(e[k], U[k], R[k], w[k], M[k], outlier[k])
        circumstances = rows[k]["felt"] | IGNORED * condition(held, k, modes, source)[2]
        excess = _pull(w[k], U[k], R[k]) / (m + _USUAL_PULL)
        _hold(kept, holds, circumstances, calibrations, excess, placing > 0)
        spare(x[k], P[k], cross[k], w[k], M[k], kept, holds, delta)
        absorb(x[k], P[k], cross[k], w[k], M[k], kept, gain, delta)
        if rows[k]["felt"] & SPEED:
            keep_heading_unseen(P[k], delta)
    fault = summarise(
        x, held, rows, modes, source, e, U, noise, kinds, offsets, tolerance, outlier, summary
    )
    misses, miss = count_misses(summary, placing)
    return fits[0, SCORE], fault, misses, miss


@subroutine
def _believe(e: Array, U: Array, R: Array, w: Array, M: Array, outlier: Array) -> None:
    """Writes the plain Kalman update."""
    for i in range(len(e)):
        for j in range(len(e)):
            M[i, j] = U[i, j] + R[i, j]
    inverse = invert(M)[0]
    for i in range(len(e)):
        w[i] = outlier[i] = 0.0
        for j in range(len(e)):
            M[i, j] = inverse[i, j]
            w[i] += M[i, j] * e[j]


@subroutine
def _pull(w: Array, U: Array, R: Array) -> float:
    """The squared size, in sigmas, of the residual that a rule has acted on."""
    total = 0.0
    for i in range(len(w)):
        for j in range(len(w)):
            total += w[i] * (U[i, j] + R[i, j]) * w[j]
    return total


@subroutine
def _hold(
    kept: Array,
    holds: Array,
    circumstances: int,
    calibrations: np.ndarray,
    excess: float,
    locates: bool,
) -> None:
    """Writes the share of each state's update that is held back. Whatever the rule believes, a
    calibration learns little from a residual that is `excess` times too large."""
    doubt = 1 - 1 / max(excess, 1.0) ** 2
    # A step that is far from linear would run away. So a wild position moves only the position,
    # and no wild measurement turns the robot.
    for i in range(VELOCITY, len(kept)):
        is_guarded = locates or ATTITUDE <= i <= YAW_RATE
        kept[i] = is_guarded * (1 - _WILD / max(excess, _WILD))
    for i in calibrations:
        kept[i] = doubt
    for a in range(len(holds)):
        kept[int(holds[a, 0])] = max(holds[a, 2 if circumstances & int(holds[a, 3]) else 1], doubt)


@subroutine
def spare(
    x: Array, P: Array, cross: Array, w: Array, M: Array, kept: Array, holds: Array, along: Array
) -> None:
    """Takes back beforehand what `absorb` will teach the states in `holds`, and all that would
    follow from that. To hold only the wheels' scale would still stretch the path that has been
    driven by it."""
    m, n = cross.shape
    for a in range(len(holds)):
        state, step, information = int(holds[a, 0]), 0.0, 0.0
        if not (kept[state] > 0 and P[state, state] > 0):
            continue
        for i in range(m):
            step += cross[i, state] * w[i]
            for j in range(m):
                information += cross[i, state] * M[i, j] * cross[j, state]
        np.subtract(1.0, kept, along)
        along *= P[state]
        along *= kept[state] / P[state, state]
        along[state] = kept[state]
        if information > 0:
            add_product(P, information, along.reshape(n, 1), along.reshape(1, n))
        along *= -step
        correct(x, along)
    for a in range(len(holds)):  # not sooner, or to spare one would move another
        kept[int(holds[a, 0])] = 0.0


@subroutine
def absorb(
    x: Array, P: Array, cross: Array, w: Array, M: Array, kept: Array, gain: Array, delta: Array
) -> None:
    """x += C w and P −= C M Cᵀ for one hypothesis, in place. Each state holds back the share `kept`
    of that, as in Brink's partial-update Schmidt filter. `gain` and `delta` are for its own use."""
    (m, n), has_informed = cross.shape, True
    gain.fill(0.0)
    add_product(gain, 1.0, M, cross)
    add_product(P, -1.0, cross.T, gain)
    for i in range(m):  # a doubt widens P, and holding that back could make P indefinite
        has_informed &= M[i, i] >= 0
    for j in range(n):
        delta[j] = 0.0
        for i in range(m):
            delta[j] += (1 - kept[j]) * cross[i, j] * w[i]
        for b in range(n if kept[j] and has_informed else 0):
            for i in range(m if kept[b] else 0):
                P[j, b] += kept[j] * kept[b] * cross[i, j] * gain[i, b]
    correct(x, delta)


@subroutine
def keep_heading_unseen(P: Array, delta: Array) -> None:
    """An error of heading turns the velocity with it. When `delta` has corrected the velocity, that
    must go on holding, or the next constraint would seem to show the heading. An invariant filter
    does the same."""
    for i, share in ((VELOCITY, -delta[VELOCITY + 1]), (VELOCITY + 1, delta[VELOCITY])):
        shear(P, i, YAW, share)


def discount(w: Array, M: Array, U: Array, novelty: float) -> None:
    """The rule has judged by the true noise N; the update takes N / novelty. In place."""
    gain = novelty * np.linalg.inv(np.eye(w.shape[1]) - (1 - novelty) * M @ U)
    w[:], M[:] = (gain @ w[..., None])[..., 0], gain @ M
