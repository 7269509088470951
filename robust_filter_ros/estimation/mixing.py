"""Branch, first part: the transitions that change no prediction at once. They are dealt out once a
second. Whatever is too unlikely to be worth a hypothesis stays with its parent."""

import cmath
import math

import numpy as np

from robust_filter_ros.estimation.belief import (
    BASE_LADDER,
    ROOM,
    Belief,
    Model,
    Reading,
    copy_row,
)
from robust_filter_ros.estimation.gaussian import shrink, turn, widen
from robust_filter_ros.estimation.reduce import (
    FLOOR,
    LIKELY,
    SLIGHT,
    absorb_row,
    are_alike,
    floor_of,
    is_vital,
    note_best,
)
from robust_filter_ros.estimation.update import OUTAGE, SHARPENED
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.kinematic import MAX_SPEED
from robust_filter_ros.models.ladder import (
    AID,
    ANEW,
    BASE,
    CARRIED,
    DRIFTED,
    FADES,
    FOLLOWS,
    GOES_ON,
    IMU,
    JOLT,
    PLACE,
    SETTING,
    TURNED,
    TURNING,
)
from robust_filter_ros.models.rotation import triple, wrap
from robust_filter_ros.models.state import (
    HEIGHT,
    PULL,
    SIGMA,
    SLIP,
    VELOCITY,
    YAW,
    ZERO,
    ground_velocity,
)
from robust_filter_ros.support.in_place import shear
from robust_filter_ros.support.jit import Array, kernel, lean, routine, subroutine

PERIOD, LONGEST = 0.95, 20.0  # s between two deals, and the most that one deal covers
HEADINGS = 8  # hypotheses that share the circle when the heading is unknown
_UNKNOWN_HEADING = 0.6**2  # rad² of a yaw too uncertain to linearise about
_SPLIT_SIGMA, _TURNED_SIGMA = 0.35, 0.3  # rad
_LEAST_HEADING_ODDS = -4.0  # the old yaw is a hint only
_MISCONFIGURED, _FIRST_DRIVE = 0.1, 20.0  # times the usual rates, at the start; s
_EASED = 12.0  # squared sizes of the lower rung
_COARSEST = 4.0  # m; the sigma beyond which a receiver fails no more often
# What `recovery.*` promises: the wait for a held error, in `delay`s, with wheels and without.
_VOUCHED_FOR, _UNVOUCHED = 6.0, 1.5
_OVERDUE = 1.0  # 1/s; how fast a held error gives way after the wait
_REGRADED = 0.15  # the same for one that came with a far smaller sigma
STANDING = 2.5  # the wait is at most this many times as long as the sensor has been heard for
UNSEEN_TRAVEL = 25.0  # s at `max_speed` within which a place counts as reachable


@lean
def mix(belief: Belief, model: Model, reading: Reading, best: Array) -> None:
    """`best` holds zeros, and is for `note_best`."""
    rungs, rows, whole = belief.rungs, belief.rows, belief.whole[0]
    waited, count = min(reading.time - whole["mixed"], LONGEST), whole["count"]
    if waited < PERIOD:
        return
    whole["mixed"] = reading.time
    for k in range(count):
        note_best(best, rungs[k], rows[k]["weight"])
        if not _holds_any(model, rungs[k]):
            rows[k]["since"] = reading.time
    for k in range(count):
        for c in range(len(model.ladders)):
            ladder, rung = model.ladders[c], rungs[k, c]
            is_slight = not rung and rows[k]["weight"] < LIKELY  # for one more fault
            if not (is_slight or is_unheard(ladder, belief.parts[c], reading)):
                for t in range(ladder["from"][rung], ladder["from"][rung + 1]):
                    if model.transitions[t]["kind"] < ANEW and whole["count"] < ROOM - HEADINGS:
                        _deal(belief, model, reading, k, c, t, waited, best)


@lean
def _deal(
    belief: Belief,
    model: Model,
    reading: Reading,
    k: int,
    c: int,
    t: int,
    seconds: float,
    best: Array,
) -> None:
    """Transition t of ladder c, for hypothesis k."""
    x, P, rungs, rows, whole = belief.x, belief.P, belief.rungs, belief.rows, belief.whole[0]
    ladder, part, move, prior = (
        model.ladders[c],
        belief.parts[c],
        model.transitions[t],
        model.priors[0],
    )
    kind, to, rate = move["kind"], move["to"], move["rate"]
    if kind == GOES_ON:
        rate *= onset(ladder, part, rungs[k, c], prior, reading)
        if to < rungs[k, c] and to < ladder["rungs"]:  # an error eases only once it has faded
            rate *= math.exp(-((_size(x[k], model, c) / part["sizes"][to]) ** 2) / _EASED)
    elif kind == CARRIED:
        rate = _carried_rate(belief, model, reading, k, c)
    elif kind == TURNED:
        rate *= (reading.felt or reading.steered) and _is_misturned(x[k])
    else:
        while to < ladder["rungs"] - 1 and part["sizes"][to] < math.hypot(
            x[k, PULL], x[k, PULL + 1]
        ):
            to += 1
        rate = prior["drifted"] * onset(ladder, part, 0, prior, reading)
        rate *= to > 1 and rungs[k, BASE_LADDER] > 0
    weight, new = -rows[k]["weight"] * math.expm1(-rate * seconds), whole["count"]
    key = rows[k]["key"] + (to - rungs[k, c]) * ladder["code"]
    leaves_imu = ladder["role"] == IMU and to == ladder["rungs"]
    twin = twin_of(x, P, rows, new, k, key) if kind == GOES_ON and not leaves_imu else -1
    if twin >= 0:
        absorb_row(x, P, rows, twin, k, weight, SLIGHT)
    elif is_worth_making(weight, best[c, to], ladder, to) or (kind != GOES_ON and weight > FLOOR):
        copy_row(x, P, rungs, rows, k, new)
        rows[new]["weight"], rows[new]["key"], rungs[new, c] = weight, key, to
        rows[new]["champion"] = NO_LADDER
        whole["count"], best[c, to] = new + 1, max(best[c, to], weight)
        if kind == DRIFTED:
            _give_back(belief, model, new, c)
        elif leaves_imu:
            _unlearn(belief, model, new)
        elif kind != GOES_ON:
            _take_over(belief, model, new, c, kind)
    else:
        return
    rows[k]["weight"] -= weight


@subroutine
def _holds_any(model: Model, rungs: np.ndarray) -> bool:
    """Whether a hypothesis holds an error that may be the estimate's own."""
    holds = False
    for c in range(len(rungs)):
        holds |= may_be_carried(model, c, rungs[c])
    return holds


@subroutine
def may_be_carried(model: Model, c: int, rung: int) -> bool:
    ladder = model.ladders[c]
    return rung >= ladder["rungs"] and model.errors[ladder["last"] - 1]["onto"] != ZERO


@subroutine
def is_unheard(ladder: np.void, part: np.void, reading: Reading) -> bool:
    """While a sensor is silent its error can only end. What began meanwhile shows on its return."""
    return ladder["role"] < JOLT and reading.time - part["heard"] > OUTAGE


@subroutine
def onset(ladder: np.void, part: np.void, rung: int, prior: np.void, reading: Reading) -> float:
    """The factor on the rates by which an error leaves this rung."""
    if rung:
        return 1.0
    if ladder["role"] == PLACE:
        return ladder["onset"] * min(part["sizes"][0], _COARSEST) ** prior["coarseness"]
    if ladder["role"] == BASE and not (reading.felt or reading.steered):
        return prior["coasting_onset"]
    if ladder["role"] == BASE and reading.is_still:
        return prior["standing_onset"]
    if ladder["role"] >= IMU:  # an IMU or a setting is mostly wrong from the first
        return ladder["onset"] + _MISCONFIGURED * math.exp(-reading.time / _FIRST_DRIVE)
    return ladder["onset"]


@lean
def twin_of(x: Array, P: Array, rows: np.ndarray, count: int, k: int, key: int) -> int:
    """The hypothesis that k would merge with if it had this key, or −1."""
    for other in range(count):
        if rows[other]["key"] == key and are_alike(x, P, rows, other, k):
            return other
    return -1


@subroutine
def is_worth_making(weight: float, best: float, ladder: np.void, rung: int) -> bool:
    """Whether `reduce` might keep a new hypothesis, beside the `best` one on its rung."""
    return weight > LIKELY or (
        weight > best and (weight > floor_of(ladder) or is_vital(ladder, rung))
    )


@lean
def _carried_rate(belief: Belief, model: Model, reading: Reading, k: int, c: int) -> float:
    """A held error and a wrong estimate fit the same measurements, but the first would soon end.
    This is the rate at which the second wins after the wait that `recovery.*` asks for.

    The two are not quite alike, and the less likely has no hypotheses to spare for further faults.
    So that neither can tip the scales, what has outstayed the wait gives way in any case.
    """
    ladder, part, robot = model.ladders[c], belief.parts[c], model.robot[0]
    since, delay = max(belief.rows[k]["since"], part["resumed"]), robot["delay"]
    # For how long the error has held, and for how long the sensor had been heard before that.
    insisted, stood = reading.time - since, since - part["resumed"]
    travel = insisted + UNSEEN_TRAVEL + part["outage"] * (stood < delay)
    is_reachable = _size(belief.x[k], model, c) < model.motion[MAX_SPEED] * travel
    wait = min(delay * (_VOUCHED_FOR if reading.steered else _UNVOUCHED), STANDING * stood)
    wait = max(delay, wait if is_reachable else min(robot["unreachable_delay"], STANDING * since))
    if is_reachable and part["outage"] == SHARPENED and stood < PERIOD:
        wait = _REGRADED * delay
    rate = is_reachable * ladder["hold_end"] / math.expm1(min(ladder["hold_end"] * wait, 200.0))
    # What is left of an overdue hypothesis shrinks with time, but need not vanish at once.
    left = 0.2 * math.exp(min((wait - insisted) / delay, 9.0))
    is_overdue = ladder["role"] == PLACE and insisted > wait and belief.rows[k]["weight"] > left
    for other in range(len(model.ladders)):  # another sensor of position is a better judge
        locator = model.ladders[other]["locator"]
        is_witness = locator not in (0, ladder["locator"]) and model.ladders[other]["role"] < JOLT
        is_overdue &= not is_witness or is_unheard(
            model.ladders[other], belief.parts[other], reading
        )
    return rate + _OVERDUE * is_overdue


@subroutine
def _size(x: Array, model: Model, c: int) -> float:
    """Of the error on ladder c."""
    square = 0.0
    for a in range(model.ladders[c]["first"], model.ladders[c]["last"]):
        square += (model.errors[a]["habit"] == FADES) * x[model.errors[a]["state"]] ** 2
    return math.sqrt(square)


@subroutine
def _is_misturned(x: Array) -> bool:
    """Whether the slip turns the velocity, and leaves the speed about the same."""
    own, whole = complex(x[VELOCITY], x[VELOCITY + 1]), ground_velocity(x)
    return 0.5 * abs(own) < abs(whole) < 2 * abs(own) and abs(whole - own) > 0.4 * abs(own) > 0.04


@lean
def _take_over(belief: Belief, model: Model, k: int, c: int, kind: int) -> None:
    """Makes hypothesis k take an error of ladder c for its own."""
    x, P, row, ladder = belief.x[k], belief.P[k], belief.rows[k], model.ladders[c]
    angle, sigma, lowest = 0.0, _TURNED_SIGMA, belief.parts[c]["sizes"][0]
    if kind == TURNED:
        angle = cmath.phase(ground_velocity(x) * complex(x[VELOCITY], -x[VELOCITY + 1]))
    for a in range(ladder["first"], ladder["last"]):
        error = model.errors[a]
        state, onto, lasting = error["state"], error["onto"], (lowest * error["lasting"]) ** 2
        if onto == YAW:
            angle = x[state]
        elif onto != ZERO:
            x[onto] += x[state]
            if onto < HEIGHT:
                x[PULL + onto] += x[state]
            shear(P, onto, state, 1.0)
        for i in range(state, state + (error["habit"] == FADES) + error["has_rate"]):
            shrink(x, P, i, 0.0)
        P[state, state] += lasting
        if onto != ZERO and lasting:  # what was measured is the sum of the two
            shear(P, onto, state, -1.0)
    if angle:
        turn(x, P, angle, sigma, triple(belief.whole[0]["pivot"], 0), True)
    row["yaw"], row["has_led"] = wrap(row["yaw"] + angle), False


@lean
def _give_back(belief: Belief, model: Model, k: int, c: int) -> None:
    """Makes hypothesis k take its pull and its slip for a drift of the place on ladder c."""
    x, P, row = belief.x[k], belief.P[k], belief.rows[k]
    doubt = (model.priors[0]["undo_doubt"] * math.hypot(x[PULL], x[PULL + 1])) ** 2
    for axis in range(2):
        error = model.errors[model.ladders[c]["first"] + axis]["state"]
        x[axis] -= x[PULL + axis]
        x[error], x[PULL + axis] = x[error] + x[PULL + axis], 0.0
        for i, j, sign in (
            (axis, axis, 1),
            (error, error, 1),
            (axis, error, -1),
            (error, axis, -1),
        ):
            P[i, j] += sign * doubt
        x[error + 1] += x[SLIP + axis]
        shear(P, error + 1, SLIP + axis, 1.0)
        shrink(x, P, SLIP + axis, 0.0)
    row["key"] -= belief.rungs[k, BASE_LADDER] * model.ladders[BASE_LADDER]["code"]
    belief.rungs[k, BASE_LADDER], row["has_led"] = 0, False


@lean
def _unlearn(belief: Belief, model: Model, k: int) -> None:
    """A wrong IMU frames the other sensors. So hypothesis k, which has just left it out, acquits
    them, and doubts what it has learnt meanwhile."""
    x, P, rungs, was = belief.x[k], belief.P[k], belief.rungs[k], belief.rows[k]["key"]
    for c in range(len(rungs)):
        ladder = model.ladders[c]
        if rungs[c] and ladder["role"] in (AID, SETTING):
            for a in range(ladder["first"], ladder["last"]):
                state = model.errors[a]["state"]
                if model.errors[a]["habit"] != FOLLOWS:
                    shrink(x, P, state, 0.0)
                    P[state, state] = model.nuisances[state, SIGMA] ** 2
            belief.rows[k]["key"] -= rungs[c] * ladder["code"]
            rungs[c] = 0
    if belief.rows[k]["key"] != was:
        widen(x, P, YAW, _TURNED_SIGMA**2)


@routine
def split_heading(belief: Belief, model: Model, reading: Reading) -> None:
    """A Gaussian cannot hold "any direction". So once the heading matters, a leader that does not
    know it gives way to several hypotheses that share the circle."""
    matters = belief.rows[0]["felt"] or int(reading.steers) & TURNING or reading.has_baseline
    variance = belief.P[0, YAW, YAW]
    if matters and variance > _UNKNOWN_HEADING and model.robot[0]["is_located"]:
        chances = np.empty(HEADINGS)
        for i in range(HEADINGS):
            odds = -0.5 * wrap(i * math.tau / HEADINGS) ** 2 / variance
            chances[i] = math.exp(max(odds, _LEAST_HEADING_ODDS))
        share_headings(belief, chances, reading.steered > 0, True)


@kernel
def share_headings(belief: Belief, chances: Array, is_driven: bool, is_unknown: bool) -> None:
    """Deals the leader's weight out among evenly spaced headings, of which the first is its own."""
    x, P, rows, whole = belief.x, belief.P, belief.rows, belief.whole[0]
    weight, pivot = rows[0]["weight"] / chances.sum(), triple(whole["pivot"], 0)
    for i in range(len(chances) - 1, -1, -1):
        k, angle = whole["count"] if i else 0, wrap(i * math.tau / len(chances))
        if i:
            copy_row(x, P, belief.rungs, rows, 0, k)
            whole["count"] += 1
        if i or is_unknown:
            turn(x[k], P[k], angle, _SPLIT_SIGMA, pivot, is_driven)
        rows[k]["weight"], rows[k]["yaw"] = weight * chances[i], wrap(rows[k]["yaw"] + angle)
