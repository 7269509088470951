"""The transitions that a measurement can show at once.

Each is scored in measurement space, which is cheap, and only those that matter become hypotheses.
What the others are worth after this measurement goes to the hypothesis that they would have merged
with, or else stays with their parent. So no probability is lost, though a child that was not made
gives its parent none of the credit for a better fit.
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
    key_with,
    offspring,
    set_rung,
)
from robust_filter_ros.estimation.branching.edits import (
    EDITS_SHAPE,
    apply_edits,
    list_edits,
    preview,
)
from robust_filter_ros.estimation.branching.rates import (
    LONGEST,
    PERIOD,
    holds_place,
    is_unheard,
    rate_of,
)
from robust_filter_ros.estimation.gaussian import project
from robust_filter_ros.estimation.reduce import (
    LIKELY,
    SLIGHT,
    floor_of,
    is_worth_making,
    note_best,
    twin_of,
)
from robust_filter_ros.estimation.update import novelty
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.ladder import MOST_RUNGS, UNDONE, is_sudden, needs_hearing
from robust_filter_ros.support.jit import Array, lean, routine, subroutine
from robust_filter_ros.support.linalg import whiten

_SURPRISE = 6.0  # squared sigmas beyond the usual, from which a jump is tried between two deals
_SPIKE = 15.0  # the usual size of a spike, in sigmas
# One transition of one parent. Its chance is its weight before the measurement.
_CANDIDATE = np.dtype(
    [
        *((name, np.int64) for name in ("parent", "ladder", "move", "explains", "champion")),
        *((name, float) for name in ("seconds", "chance", "posterior")),
    ]
)


class _Work(NamedTuple):
    candidates: np.ndarray
    fits: Array  # each parent's density, over the highest
    is_surprised: np.ndarray  # each parent, by the measurement
    best: Array  # for `note_best`
    edits: Array
    e: Array
    S: Array


@routine
def try_sudden(
    belief: Belief, model: Model, reading: Reading, seen: Seen, terms: np.ndarray, spiky: float
) -> None:
    """Appends the hypotheses that are worth trying, and completes `seen` for them. `spiky` is the
    chance that a channel is a spike."""
    count, m = belief.whole[0]["count"], seen.e.shape[1]
    work = _Work(
        np.empty(8 * ROOM, _CANDIDATE),
        np.empty(count),
        np.empty(count, np.bool_),
        np.zeros((len(model.ladders), MOST_RUNGS)),
        np.empty(EDITS_SHAPE),
        np.empty(m),
        np.empty((m, m)),
    )
    power = novelty(model, reading, terms)
    candidates = work.candidates[: _score(belief, model, reading, seen, spiky, power, work)]
    if len(terms):
        _name_champions(belief, model, terms[0]["ladder"], work, candidates)
    if len(candidates):
        _choose(belief, model, reading, seen, work, candidates)


@lean
def _score(
    belief: Belief,
    model: Model,
    reading: Reading,
    seen: Seen,
    spiky: float,
    power: float,
    work: _Work,
) -> int:
    """Lists the candidates, takes their chances from their parents, and returns their number. A
    ladder's are due once a second. In between, only a surprised parent has any. Densities are
    raised to that `power`."""
    x, P, rungs, rows = belief.x, belief.P, belief.rungs, belief.rows
    (candidates, fits, is_surprised, _, edits, e, S), top, found = work, -math.inf, 0
    for k in range(len(fits)):
        preview(x[k], P[k], seen, k, edits[:0], e, S)
        fits[k], is_surprised[k] = _fit(e, S, spiky)
        top = max(top, fits[k])
    for k in range(len(fits)):
        fits[k] = math.exp(max(power * (fits[k] - top), -300.0))
    for c in range(len(model.ladders)):
        ladder, part = model.ladders[c], belief.parts[c]
        is_silent = is_unheard(ladder, part, reading)
        is_shown = not needs_hearing(ladder["role"]) or part["heard"] == reading.time
        if ladder["rungs"] == 1 or not (is_shown or is_silent):
            continue
        waited = min(reading.time - part["dealt"], LONGEST)
        is_due = waited >= PERIOD
        seconds = waited if is_due else min(reading.gap, PERIOD)
        part["dealt"] = reading.time if is_due else part["dealt"]
        for k in range(len(fits)):
            rung, is_struck = rungs[k, c], is_surprised[k] and is_shown
            is_weighty = rows[k]["weight"] > (floor_of(ladder) if rung else LIKELY)
            if not (is_weighty and (is_due or is_struck)):
                continue
            for t in range(ladder["from"][rung], ladder["from"][rung + 1]):
                is_offered = _is_offered(model.transitions[t], is_silent, is_struck)
                if not is_offered or found == len(candidates):
                    continue
                size = list_edits(x[k], seen.e[k], model, part, c, t, seconds, reading, edits)
                preview(x[k], P[k], seen, k, edits[:size], e, S)
                fit, is_still_surprised = _fit(e, S, spiky)
                fit = math.exp(min(power * (fit - top), 300.0))
                explains = is_surprised[k] and not is_still_surprised
                if model.transitions[t]["kind"] == UNDONE and not explains:
                    continue
                if is_due or fit > fits[k] or (explains and k == 0):
                    rate, new = rate_of(belief, model, reading, k, c, t), candidates[found]
                    chance = -rows[k]["weight"] * math.expm1(-rate * seconds)
                    rows[k]["weight"] -= chance
                    new["parent"], new["ladder"], new["move"], new["seconds"] = k, c, t, seconds
                    new["chance"], new["posterior"] = chance, chance * fit
                    new["explains"], new["champion"] = explains, NO_LADDER
                    found += chance > 0
    return found


@subroutine
def _is_offered(move: np.void, is_silent: bool, is_struck: bool) -> bool:
    """Only a jump of the fixes can show an undoing, and a silent sensor's error can only end."""
    if move["kind"] == UNDONE:
        return is_struck
    return is_sudden(move["kind"]) and not (is_silent and move["to"])


@lean
def _name_champions(
    belief: Belief, model: Model, heard: int, work: _Work, candidates: np.ndarray
) -> None:
    """One measurement is far likelier a spike than a jump, and only the next ones can tell. So when
    it surprises the leader, two stories that it does not surprise are the *champions* of the ladder
    that was `heard`: the likeliest in which that is at fault, and the likeliest in which it is not.
    They are kept until it is heard again."""
    rows, rungs = belief.rows, belief.rungs
    for k in range(len(work.fits)):
        rows[k]["champion"] = NO_LADDER if rows[k]["champion"] == heard else rows[k]["champion"]
    for is_faulty in range(2 if work.is_surprised[0] and heard != NO_LADDER else 0):
        parent, child, best = -1, -1, 0.0
        for k in range(len(work.fits)):
            posterior = rows[k]["weight"] * work.fits[k] * (not work.is_surprised[k])
            if (rungs[k, heard] > 0) == is_faulty and posterior > best:
                parent, best = k, posterior
        for i in range(len(candidates)):
            new = candidates[i]
            to = model.transitions[new["move"]]["to"]
            rung = to if new["ladder"] == heard else rungs[new["parent"], heard]
            if (rung > 0) == is_faulty and new["explains"] and new["posterior"] > best:
                child, best = i, new["posterior"]
        if child >= 0:
            candidates[child]["champion"] = heard
        elif parent >= 0:
            rows[parent]["champion"] = heard


@lean
def _choose(
    belief: Belief, model: Model, reading: Reading, seen: Seen, work: _Work, candidates: np.ndarray
) -> None:
    """Makes the candidates that matter, and hands the weight of the others on."""
    x, P, rows, fits, best, total = belief.x, belief.P, belief.rows, work.fits, work.best, 0.0
    for k in range(len(fits)):
        total += rows[k]["weight"] * fits[k]
    for i in range(len(candidates)):
        total += candidates[i]["posterior"]
    for k in range(len(fits)):
        note_best(best, belief.rungs[k], rows[k]["weight"] * fits[k] / total)
    for i in range(len(candidates)):  # a little less than its worth, so that the best beats that
        c, to = candidates[i]["ladder"], model.transitions[candidates[i]["move"]]["to"]
        best[c, to] = max(best[c, to], 0.99 * candidates[i]["posterior"] / total)
    for takes_likely in (True, False):  # the likely ones first, since room is short
        for i in range(len(candidates)):
            candidate = candidates[i]
            k, c, posterior = candidate["parent"], candidate["ladder"], candidate["posterior"]
            is_champion = candidate["champion"] != NO_LADDER
            if (is_champion or posterior > SLIGHT * LIKELY * total) != takes_likely:
                continue
            move, twin = model.transitions[candidate["move"]], -1
            if move["kind"] != UNDONE:
                twin = twin_of(x, P, rows, len(fits), k, key_with(belief, model, k, c, move["to"]))
            if twin >= 0:
                matters = posterior > SLIGHT * rows[twin]["weight"] * fits[twin]
            else:
                to = move["to"]
                matters = is_worth_making(posterior / total, best[c, to], model.ladders[c], to)
            if (matters or is_champion) and belief.whole[0]["count"] < ROOM:
                _make(belief, model, reading, seen, candidate, work.edits)
            elif twin >= 0 and not matters:
                rows[twin]["weight"] += posterior / fits[twin]
            else:
                rows[k]["weight"] += min(posterior / fits[k], candidate["chance"])


@lean
def _make(
    belief: Belief, model: Model, reading: Reading, seen: Seen, candidate: np.void, edits: Array
) -> None:
    x, P, k, c, t = belief.x, belief.P, candidate["parent"], candidate["ladder"], candidate["move"]
    to, is_undone = model.transitions[t]["to"], model.transitions[t]["kind"] == UNDONE
    child = offspring(belief, model, k, c, to, candidate["chance"])
    row, part, seconds = belief.rows[child], belief.parts[c], candidate["seconds"]
    row["explains"], row["champion"] = candidate["explains"], candidate["champion"]
    row["has_led"] &= not (is_undone or c == BASE_LADDER)
    if holds_place(model.ladders[c], to):
        row["since"] = reading.time
    if is_undone:
        set_rung(belief, model, child, BASE_LADDER, 0)
    size = list_edits(x[k], seen.e[k], model, part, c, t, seconds, reading, edits)
    apply_edits(x[child], P[child], edits[:size])
    _inherit(x, seen, k, child)
    project(P[child], seen.H[child], seen.C[child], seen.U[child])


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
def _fit(e: Array, S: Array, spiky: float) -> tuple[float, bool]:
    """Roughly the filter's log density, and whether the residual is a surprise. It spoils both."""
    worst, with_spikes = 0.0, -math.inf
    for i in range(len(e)):
        worst = max(worst, e[i] ** 2 / S[i, i])
    if worst > _SURPRISE:  # each channel is then also judged by itself, and may be a spike
        with_spikes = 0.0
        for i in range(len(e)):
            square = e[i] ** 2 / S[i, i]
            spike = spiky * _SPIKE / (math.pi * (_SPIKE**2 + square))
            clean = (1 - spiky) * math.exp(-0.5 * square) / math.sqrt(math.tau)
            with_spikes += math.log((clean + spike) / math.sqrt(S[i, i]) + 1e-300)
    square, peak = whiten(e, S)
    return max(peak - 0.5 * min(square, 200.0), with_spikes), square > len(e) + _SURPRISE
