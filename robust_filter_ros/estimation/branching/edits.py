"""What a sudden transition does to a hypothesis, as a short list of *edits*. From that list a
measurement can be tried on the child without making it."""

import numpy as np

from robust_filter_ros.estimation.belief import Model, Reading, Seen
from robust_filter_ros.estimation.gaussian import shrink, widen
from robust_filter_ros.estimation.motion import under_way
from robust_filter_ros.models.kinematic import MAX_SPEED
from robust_filter_ros.models.ladder import FADES, FOLLOWS, PLACE, UNDONE
from robust_filter_ros.models.state import (
    HEIGHT,
    POSITION,
    PULL,
    SLIP,
    VELOCITY,
    YAW,
    ground_velocity,
    pull_of,
)
from robust_filter_ros.support.jit import Array, lean, subroutine

# An edit is what becomes of one state: x ← KEPT × x + SHIFT, and more VARIANCE.
_STATE, _KEPT, _SHIFT, _VARIANCE = range(4)
EDITS_SHAPE = (32, 4)
_SOONEST, _LATEST = 0.2, 3.0  # s for which a new error has gone on when it is first tried
_PULLING = 10.0  # s in which a pull has built up
_MOST_MISTURN = 0.2  # rad by which it has turned the heading
_CRUISING = 0.3  # of `max_speed`


@lean
def list_edits(
    x: Array,
    e: Array,
    model: Model,
    part: np.void,
    c: int,
    t: int,
    seconds: float,
    reading: Reading,
    edits: Array,
) -> int:
    """Writes what transition t of ladder c, in the last `seconds`, has done to the state x, whose
    residual is e. Returns the number of edits."""
    ladder, move, count = model.ladders[c], model.transitions[t], 0
    size, ago = part["sizes"][move["size"]], min(max(seconds / 2, _SOONEST), _LATEST)
    for i in range(len(e) * (ladder["role"] == PLACE and move["size"] == ladder["rungs"] - 1)):
        size = max(size, 0.5 * abs(e[i]))  # a place can be wrong without bound
    for a in range(ladder["first"], ladder["last"]):
        error = model.errors[a]
        state, habit = error["state"], error["habit"]
        sigma = size * (error["factor"] if move["size"] else error["lasting"])
        sigma *= ago if habit == FOLLOWS else under_way(x) if state == YAW else 1.0
        count = _edit(edits, count, state, habit != FADES, 0.0, sigma)
        if error["has_rate"]:
            wander = part["sizes"][move["to"]] / ladder["fade"]
            count = _edit(edits, count, state + 1, False, 0.0, wander)
    return _undo(x, model, reading, edits, count) if move["kind"] == UNDONE else count


@subroutine
def _undo(x: Array, model: Model, reading: Reading, edits: Array, count: int) -> int:
    """Adds the edits that take the pull back, and end the slip that made up for it."""
    prior, pull, fastest = model.priors[0], abs(pull_of(x)), model.motion[MAX_SPEED]
    doubt = prior["undo_doubt"] * pull
    if not (reading.steered or reading.felt):  # the drift may have gone into the velocity, unseen
        doubt += prior["undo_reach"] * max(abs(ground_velocity(x)), _CRUISING * fastest)
    for i in range(2):
        count = _edit(edits, count, POSITION + i, True, -x[PULL + i], doubt)
        count = _edit(edits, count, VELOCITY + i, True, 0.0, doubt / _PULLING)
        count = _edit(edits, count, SLIP + i, False, 0.0, 0.0)
    count = _edit(edits, count, HEIGHT, True, 0.0, pull)  # a drift is seldom level
    misturn = min(doubt / _PULLING / (_CRUISING * fastest), _MOST_MISTURN)
    return _edit(edits, count, YAW, True, 0.0, misturn)


@subroutine
def _edit(edits: Array, count: int, state: int, is_kept: bool, shift: float, sigma: float) -> int:
    edits[count, _STATE], edits[count, _KEPT] = state, is_kept
    edits[count, _SHIFT], edits[count, _VARIANCE] = shift, sigma * sigma
    return count + 1


@subroutine
def apply_edits(x: Array, P: Array, edits: Array) -> None:
    for a in range(len(edits)):
        state = int(edits[a, _STATE])
        if not edits[a, _KEPT]:
            shrink(x, P, state, 0.0)
        x[state] += edits[a, _SHIFT]
        if edits[a, _SHIFT] and state < HEIGHT:  # only the pull moves the position
            x[PULL + state] = 0.0
        widen(x, P, state, edits[a, _VARIANCE])


@lean
def preview(x: Array, P: Array, seen: Seen, k: int, edits: Array, e: Array, S: Array) -> None:
    """Writes the residual, and the lower half of its covariance, that the edits would leave to
    hypothesis k."""
    m, H, C = len(e), seen.H, seen.C
    for i in range(m):
        e[i] = seen.e[k, i]
        for j in range(i + 1):
            S[i, j] = seen.U[k, i, j] + seen.R[k, i, j]
    for r in range(len(edits)):
        a, lost = int(edits[r, _STATE]), 1 - edits[r, _KEPT]
        for i in range(m if a != YAW else 0):  # `widen` turns more than the yaw, so it is left out
            if not H[k, i, a]:
                continue
            e[i] += H[k, i, a] * (lost * x[a] - edits[r, _SHIFT])
            for j in range(m):
                change = edits[r, _VARIANCE] * H[k, j, a] - lost * C[k, j, a]
                for s in range(len(edits) if lost else 0):
                    b = int(edits[s, _STATE])
                    change += (1 - edits[s, _KEPT]) * P[a, b] * H[k, j, b]
                S[i, j] += H[k, i, a] * change
                S[j, i] -= lost * H[k, i, a] * C[k, j, a]
    for i in range(m):
        S[i, i] = max(S[i, i], seen.R[k, i, i])
