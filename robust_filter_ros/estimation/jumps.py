"""Branch, second part: the transitions that a measurement can show at once.

Each is scored in measurement space, which is cheap, and only those that matter become hypotheses.
What the others are worth after this measurement goes to the hypothesis that they would have merged
with, or else stays with their parent. So no probability is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from robust_filter_ros.estimation.belief import (
    BASE_LADDER,
    ROOM,
    Belief,
    Model,
    Reading,
    Seen,
    copy_row,
)
from robust_filter_ros.estimation.gaussian import project, shrink, whiten, widen
from robust_filter_ros.estimation.mixing import (
    LONGEST,
    PERIOD,
    is_unheard,
    is_worth_making,
    may_be_carried,
    onset,
    twin_of,
)
from robust_filter_ros.estimation.motion import under_way
from robust_filter_ros.estimation.reduce import LIKELY, SLIGHT, floor_of, note_best
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.kinematic import MAX_SPEED
from robust_filter_ros.models.ladder import (
    AID,
    ANEW,
    FADES,
    FOLLOWS,
    JOLT,
    MOST_RUNGS,
    PLACE,
    UNDONE,
)
from robust_filter_ros.models.state import (
    POSITION,
    PULL,
    SLIP,
    VELOCITY,
    YAW,
    ground_velocity,
)
from robust_filter_ros.support.jit import Array, lean, routine, subroutine

_SURPRISE = 6.0  # squared sigmas beyond the usual, from which a jump is tried between two deals
_SPIKE = 15.0  # the usual size of a spike, in sigmas
_SOONEST, _LATEST = 0.2, 3.0  # s for which a new error has gone on when it is first tried
_PULLING = 10.0  # s in which a pull has built up
_MOST_MISTURN = 0.2  # rad by which it has turned the heading
_CRUISING = 0.3  # of `max_speed`
_MOST_EDITS = 32
# An edit is what a transition does to one state: x ← KEPT × x + SHIFT, and more VARIANCE.
_STATE, _KEPT, _SHIFT, _VARIANCE = range(4)
_CANDIDATE = np.dtype(
    [
        *((name, np.int64) for name in ("parent", "ladder", "move", "explains", "champion")),
        *((name, float) for name in ("seconds", "chance", "posterior")),
    ]
)


class _Work(NamedTuple):
    candidates: np.ndarray  # transitions of single hypotheses
    fits: Array  # each parent's density, over the highest
    is_surprised: np.ndarray
    best: Array  # for `note_best`
    edits: Array
    e: Array
    S: Array


@routine
def jump(
    belief: Belief, model: Model, reading: Reading, seen: Seen, spiky: float, novelty: float
) -> None:
    """Appends the hypotheses that are worth trying, and completes `seen` for them. `spiky` is the
    chance that a channel is a spike."""
    count, m = belief.whole[0]["count"], seen.e.shape[1]
    work = _Work(
        np.empty(8 * ROOM, _CANDIDATE),
        np.empty(count),
        np.empty(count, np.bool_),
        np.zeros((len(model.ladders), MOST_RUNGS)),
        np.empty((_MOST_EDITS, 4)),
        np.empty(m),
        np.empty((m, m)),
    )
    found, total = _score(belief, model, reading, seen, spiky, novelty, work)
    if m:
        _name_champion(belief, reading, work, found)
    if found:
        _make(belief, model, reading, seen, work, found, total)


@lean
def _name_champion(belief: Belief, reading: Reading, work: _Work, found: int) -> None:
    """One measurement is far likelier a spike than a jump, and only the next ones can tell. So when
    it surprises the leader, the likeliest story that it does not surprise is kept until then."""
    rows, heard, champion, best = belief.rows, NO_LADDER, -1, 0.0
    for c in range(len(belief.parts)):
        heard = c if belief.parts[c]["heard"] == reading.time else heard
    for k in range(len(work.fits) + found):
        if k < len(work.fits):
            rows[k]["champion"] = NO_LADDER if rows[k]["champion"] == heard else rows[k]["champion"]
            worth = rows[k]["weight"] * work.fits[k] * (not work.is_surprised[k])
        else:
            candidate = work.candidates[k - len(work.fits)]
            worth = candidate["posterior"] * candidate["explains"]
        if worth > best and work.is_surprised[0]:
            champion, best = k, worth
    if champion >= len(work.fits):
        work.candidates[champion - len(work.fits)]["champion"] = heard
    elif champion >= 0:
        rows[champion]["champion"] = heard


@lean
def _score(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    spiky: float,
    novelty: float,
    work: _Work,
) -> tuple[int, float]:
    """Takes each transition's chance from its parent, and lists it as a candidate. Returns their
    number, and the density of the whole."""
    x, P, rungs, rows, prior = belief.x, belief.P, belief.rungs, belief.rows, model.priors[0]
    (candidates, fits, is_surprised, _, edits, e, S), top, total, found = work, -math.inf, 0.0, 0
    for k in range(len(fits)):
        _preview(x[k], P[k], seen, k, edits[:0], e, S)
        fits[k], is_surprised[k] = _fit(e, S, spiky)
        top = max(top, fits[k])
    for k in range(len(fits)):
        fits[k] = math.exp(max(novelty * (fits[k] - top), -300.0))
        total += rows[k]["weight"] * fits[k]
    for c in range(len(model.ladders)):
        ladder, part = model.ladders[c], belief.parts[c]
        is_silent = is_unheard(ladder, part, reading)
        is_shown = ladder["role"] >= JOLT or part["heard"] == reading.time
        if ladder["rungs"] == 1 or not (is_shown or is_silent):
            continue
        waited = min(reading.time - part["dealt"], LONGEST)
        is_due = waited >= PERIOD
        seconds = waited if is_due else min(reading.gap, PERIOD)
        part["dealt"] = reading.time if is_due else part["dealt"]
        for k in range(len(fits)):
            rung, weight = rungs[k, c], rows[k]["weight"]
            is_tried = is_due or (is_surprised[k] and is_shown)
            if not (is_tried and weight > (floor_of(ladder) if rung else LIKELY)):
                continue
            factor = onset(ladder, part, rung, prior, reading)
            for t in range(ladder["from"][rung], ladder["from"][rung + 1]):
                kind, rate = model.transitions[t]["kind"], model.transitions[t]["rate"] * factor
                rate = prior["undo"] * is_surprised[k] if kind == UNDONE else rate
                if is_silent and (kind == UNDONE or not rung or model.transitions[t]["to"]):
                    continue
                if kind < ANEW or not rate or found == len(candidates):
                    continue
                size = _edits(x[k], seen.e[k], model, part, c, t, seconds, reading, edits)
                _preview(x[k], P[k], seen, k, edits[:size], e, S)
                fit, is_still_surprised = _fit(e, S, spiky)
                fit = math.exp(min(novelty * (fit - top), 300.0))
                explains = is_surprised[k] and not is_still_surprised
                if is_due or fit > fits[k] or (explains and k == 0):
                    chance, new = (
                        -rows[k]["weight"] * math.expm1(-rate * seconds),
                        candidates[found],
                    )
                    rows[k]["weight"] -= chance
                    new["parent"], new["ladder"], new["move"], new["seconds"] = k, c, t, seconds
                    new["chance"], new["posterior"], new["champion"] = (
                        chance,
                        chance * fit,
                        NO_LADDER,
                    )
                    new["explains"] = explains
                    found, total = found + 1, total + chance * (fit - fits[k])
    return found, total


@lean
def _make(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    work: _Work,
    found: int,
    total: float,
) -> None:
    """Makes the candidates that matter, the likely ones first."""
    x, P, rungs, rows, whole = belief.x, belief.P, belief.rungs, belief.rows, belief.whole[0]
    fits, best, edits = work.fits, work.best, work.edits
    for k in range(len(fits)):
        note_best(best, rungs[k], rows[k]["weight"] * fits[k] / total)
    for i in range(found):  # a little less than its worth, so that the best one beats its own entry
        c, to = work.candidates[i]["ladder"], model.transitions[work.candidates[i]["move"]]["to"]
        best[c, to] = max(best[c, to], 0.99 * work.candidates[i]["posterior"] / total)
    for i in range(2 * found):  # two passes: first the champion and the likely ones, then the rest
        candidate = work.candidates[i % found]
        k, c, t, posterior = (
            candidate["parent"],
            candidate["ladder"],
            candidate["move"],
            candidate["posterior"],
        )
        is_champion = candidate["champion"] != NO_LADDER
        if (is_champion or posterior > SLIGHT * LIKELY * total) != (i < found):
            continue
        ladder, new, to = model.ladders[c], whole["count"], model.transitions[t]["to"]
        is_undone = model.transitions[t]["kind"] == UNDONE
        slip = rungs[k, BASE_LADDER] * _ends_slip(
            model.transitions[t], ladder, belief.parts[c], reading
        )
        key = rows[k]["key"] + (to - rungs[k, c]) * ladder["code"]
        key -= slip * model.ladders[BASE_LADDER]["code"]
        twin = -1 if is_undone else twin_of(x, P, rows, len(fits), k, key)
        if is_champion:
            matters = True
        elif twin >= 0:
            matters = posterior > SLIGHT * rows[twin]["weight"] * fits[twin]
        else:
            matters = is_worth_making(posterior / total, best[c, to], ladder, to)
        if new == ROOM or not matters:
            if twin >= 0 and not matters:
                rows[twin]["weight"] += posterior / fits[twin]
            else:
                rows[k]["weight"] += min(posterior / fits[k], candidate["chance"])
            continue
        copy_row(x, P, rungs, rows, k, new)
        whole["count"], rungs[new, c], row = new + 1, to, rows[new]
        row["weight"], row["key"], row["explains"] = candidate["chance"], key, candidate["explains"]
        row["champion"] = candidate["champion"]
        row["has_led"] &= not (is_undone or c == BASE_LADDER)
        if may_be_carried(model, c, to):
            row["since"] = reading.time
        rungs[new, BASE_LADDER] -= slip
        part, seconds = belief.parts[c], candidate["seconds"]
        size = _edits(x[k], seen.e[k], model, part, c, t, seconds, reading, edits)
        _apply(x[new], P[new], edits[:size])
        _inherit(x, seen, k, new)
        project(P[new], seen.H[new], seen.C[new], seen.U[new])


@lean
def _edits(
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
    """Writes what transition t of ladder c does to the state x. Returns the number of edits."""
    ladder, move, prior, count = model.ladders[c], model.transitions[t], model.priors[0], 0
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
    if move["kind"] == UNDONE:
        doubt = prior["undo_doubt"] * math.hypot(x[PULL], x[PULL + 1])
        if not (
            reading.steered or reading.felt
        ):  # the drift may have gone into the velocity, unseen
            speed = max(abs(ground_velocity(x)), _CRUISING * model.motion[MAX_SPEED])
            doubt += prior["undo_reach"] * speed
        for i in range(2):
            count = _edit(edits, count, POSITION + i, True, -x[PULL + i], doubt)
            count = _edit(edits, count, VELOCITY + i, True, 0.0, doubt / _PULLING)
            count = _edit(edits, count, SLIP + i, False, 0.0, 0.0)
        misturn = min(doubt / _PULLING / model.motion[MAX_SPEED] * 3, _MOST_MISTURN)
        count = _edit(edits, count, YAW, True, 0.0, misturn)
    elif _ends_slip(move, ladder, part, reading):
        for i in range(2):
            count = _edit(edits, count, VELOCITY + i, True, x[SLIP + i], 0.3 * x[SLIP + i])
            count = _edit(edits, count, SLIP + i, False, 0.0, 0.0)
    return count


@subroutine
def _ends_slip(move: np.void, ladder: np.void, part: np.void, reading: Reading) -> bool:
    """A slip may only have made up for a sensor's error, and then the two end together."""
    are_wheels = ladder["role"] == AID and reading.steers > 0 and part["heard"] == reading.time
    return move["kind"] == UNDONE or (are_wheels and not move["to"])


@subroutine
def _edit(edits: Array, count: int, state: int, is_kept: bool, shift: float, sigma: float) -> int:
    edits[count, _STATE], edits[count, _KEPT] = state, is_kept
    edits[count, _SHIFT], edits[count, _VARIANCE] = shift, sigma * sigma
    return count + 1


@subroutine
def _apply(x: Array, P: Array, edits: Array) -> None:
    for a in range(len(edits)):
        state = int(edits[a, _STATE])
        if not edits[a, _KEPT]:
            shrink(x, P, state, 0.0)
        x[state] += edits[a, _SHIFT]
        if edits[a, _SHIFT] and state < VELOCITY:
            x[PULL + state] = 0.0
        widen(x, P, state, edits[a, _VARIANCE])


@subroutine
def _inherit(x: Array, seen: Seen, parent: int, child: int) -> None:
    """The child's e, H and R, by the parent's linearisation."""
    e, H, R = seen.e, seen.H, seen.R
    for i in range(e.shape[1]):
        e[child, i] = e[parent, i]
        for j in range(H.shape[2]):
            H[child, i, j] = H[parent, i, j]
            e[child, i] -= H[parent, i, j] * (x[child, j] - x[parent, j])
        for j in range(e.shape[1]):
            R[child, i, j] = R[parent, i, j]


@lean
def _preview(x: Array, P: Array, seen: Seen, k: int, edits: Array, e: Array, S: Array) -> None:
    """Writes the residual, and the lower half of its covariance, that the edits would leave."""
    m, H, C = len(e), seen.H, seen.C
    for i in range(m):
        e[i] = seen.e[k, i]
        for j in range(i + 1):
            S[i, j] = seen.U[k, i, j] + seen.R[k, i, j]
    for r in range(len(edits)):
        a, lost = int(edits[r, _STATE]), 1 - edits[r, _KEPT]
        for i in range(m if a != YAW else 0):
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


@lean
def _fit(e: Array, S: Array, spiky: float) -> tuple[float, bool]:
    """Roughly the filter's log density, and whether the residual is a surprise. It spoils both."""
    alone = 0.0  # if each channel is judged by itself, and may be a spike
    for i in range(len(e)):
        alone = max(alone, e[i] ** 2 / S[i, i])
    if alone > _SURPRISE:
        alone = 0.0
        for i in range(len(e)):
            square = e[i] ** 2 / S[i, i]
            spike = spiky * _SPIKE / (math.pi * (_SPIKE**2 + square))
            clean = (1 - spiky) * math.exp(-0.5 * square) / math.sqrt(math.tau)
            alone += math.log((clean + spike) / math.sqrt(S[i, i]) + 1e-300)
    else:
        alone = -math.inf
    square, peak = whiten(e, S)
    return max(peak - 0.5 * min(square, 200.0), alone), square > len(e) + _SURPRISE
