"""The transitions that change no prediction at once. They are dealt out once a second. Whatever is
too unlikely to be worth a hypothesis stays with its parent."""

import math

from robust_filter_ros.estimation.belief import ROOM, Belief, Model, Reading, key_with, offspring
from robust_filter_ros.estimation.branching.headings import HEADINGS
from robust_filter_ros.estimation.branching.rates import (
    LONGEST,
    PERIOD,
    holds_place,
    is_unheard,
    rate_of,
)
from robust_filter_ros.estimation.branching.repairs import acquit, carry, give_back, turn_back
from robust_filter_ros.estimation.reduce import (
    FLOOR,
    LIKELY,
    SLIGHT,
    absorb_row,
    is_worth_making,
    note_best,
    twin_of,
)
from robust_filter_ros.models.ladder import CARRIED, DRIFTED, GOES_ON, IMU, TURNED, is_sudden
from robust_filter_ros.models.state import pull_of
from robust_filter_ros.support.jit import Array, lean


@lean
def deal_gradual(belief: Belief, model: Model, reading: Reading, best: Array) -> None:
    """`best` holds zeros, and is for `note_best`."""
    rungs, rows, whole = belief.rungs, belief.rows, belief.whole[0]
    waited, count = min(reading.time - whole["dealt"], LONGEST), whole["count"]
    if waited < PERIOD:
        return
    whole["dealt"] = reading.time
    for k in range(count):
        note_best(best, rungs[k], rows[k]["weight"])
        holds_any = False
        for c in range(len(model.ladders)):
            holds_any |= holds_place(model.ladders[c], rungs[k, c])
        if not holds_any:
            rows[k]["since"] = reading.time
    for k in range(count):
        for c in range(len(model.ladders)):
            ladder, rung = model.ladders[c], rungs[k, c]
            is_slight = not rung and rows[k]["weight"] < LIKELY  # for one more fault
            if is_slight or is_unheard(ladder, belief.parts[c], reading):
                continue
            for t in range(ladder["from"][rung], ladder["from"][rung + 1]):
                if not is_sudden(model.transitions[t]["kind"]) and whole["count"] < ROOM - HEADINGS:
                    chance = -math.expm1(-rate_of(belief, model, reading, k, c, t) * waited)
                    _deal(belief, model, reading, k, c, t, chance * rows[k]["weight"], best)


@lean
def _deal(
    belief: Belief,
    model: Model,
    reading: Reading,
    k: int,
    c: int,
    t: int,
    weight: float,
    best: Array,
) -> None:
    """Moves that weight from hypothesis k, by transition t of ladder c."""
    x, P, rows, ladder = belief.x, belief.P, belief.rows, model.ladders[c]
    kind, to = model.transitions[t]["kind"], model.transitions[t]["to"]
    if kind == DRIFTED:  # to the first rung that is as large as the pull
        while to < ladder["rungs"] - 1 and belief.parts[c]["sizes"][to] < abs(pull_of(x[k])):
            to += 1
    leaves_imu = ladder["role"] == IMU and to == ladder["rungs"]
    twin = -1
    if kind == GOES_ON and not leaves_imu:  # the child is still its parent's Gaussian
        twin = twin_of(x, P, rows, belief.whole[0]["count"], k, key_with(belief, model, k, c, to))
    if twin >= 0:
        absorb_row(x, P, rows, twin, k, weight, SLIGHT)
    elif is_worth_making(weight, best[c, to], ladder, to) or (kind != GOES_ON and weight > FLOOR):
        child, best[c, to] = offspring(belief, model, k, c, to, weight), max(best[c, to], weight)
        if kind == CARRIED:
            carry(belief, model, child, c)
        elif kind == TURNED:
            turn_back(belief, model, reading, child, c)
        elif kind == DRIFTED:
            give_back(belief, model, child, c)
        elif leaves_imu:
            acquit(belief, model, child)
    else:
        return
    rows[k]["weight"] -= weight
