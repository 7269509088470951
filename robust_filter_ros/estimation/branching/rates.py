"""How often a transition happens just now. `models/ladder.py` gives the usual rates."""

import math

import numpy as np

from robust_filter_ros.estimation.belief import BASE_LADDER, OUTAGE, Belief, Model, Reading
from robust_filter_ros.estimation.branching.headings import HEADINGS
from robust_filter_ros.estimation.motion import drives_ahead, under_way
from robust_filter_ros.models.kinematic import MAX_SPEED
from robust_filter_ros.models.ladder import (
    AID,
    BASE,
    CARRIED,
    DRIFTED,
    FADES,
    GOES_ON,
    IMU,
    PLACE,
    SETTING,
    TURNED,
    UNDONE,
    needs_hearing,
)
from robust_filter_ros.models.state import VELOCITY, ground_velocity, pull_of
from robust_filter_ros.support.jit import Array, lean, subroutine

PERIOD, LONGEST = 0.95, 20.0  # s between two deals, and the most that one deal covers
# What is configured wrongly shows on the first drive. A heading is then mended at this rate.
_FIRST_DRIVE, _MISALIGNED = 20.0, 0.3  # s under way; 1/s
_PLAIN = 3.0  # sizes of the lowest rung
_EASED = 12.0  # squared sizes of the lower rung
_COARSEST = 4.0  # m; the sigma beyond which a receiver fails no more often

# What `recovery.*` promises: the wait for a held error in `delay`s, with wheels, without them, and
# if it came with a far smaller sigma.
_VOUCHED_FOR, _UNVOUCHED, _SHARPENED = 6.0, 1.5, 0.15
STANDING = 2.5  # the wait is at most this many times as long as the sensor has been heard for
UNSEEN_TRAVEL = 25.0  # s at `max_speed` within which a place counts as reachable
_OVERDUE = 1.0  # 1/s; how fast a held error gives way after the wait


@lean
def rate_of(belief: Belief, model: Model, reading: Reading, k: int, c: int, t: int) -> float:
    """Of transition t of ladder c, for hypothesis k."""
    x, rung, ladder, part = belief.x[k], belief.rungs[k, c], model.ladders[c], belief.parts[c]
    move, prior = model.transitions[t], model.priors[0]
    kind, to = move["kind"], move["to"]
    if kind == CARRIED:
        return _carried_rate(belief, model, reading, k, c)
    if kind == TURNED:
        rate = move["rate"] + _MISALIGNED * _newness(belief.whole[0])
        # Where the course does not show the heading, only one guess in several can be right.
        rate /= 1 if drives_ahead(model, reading) else HEADINGS
        rate *= prior["askew"] if model.robot[0]["has_compass"] else 1.0
        return rate * _may_be_misturned(belief, model, reading, k, c)
    if kind == UNDONE:
        return prior["undo"]
    if kind == DRIFTED:  # it takes the place of a slip that has gone some way
        has_slipped = belief.rungs[k, BASE_LADDER] > 0 and abs(pull_of(x)) > part["sizes"][1]
        return prior["drifted"] * _onset(belief, model, reading, k, c) * has_slipped
    if kind == GOES_ON and to < min(rung, ladder["rungs"]):  # an error eases only once it has faded
        return move["rate"] * math.exp(-((_size(x, model, c) / part["sizes"][to]) ** 2) / _EASED)
    return move["rate"] * (1.0 if rung else _onset(belief, model, reading, k, c))


@subroutine
def _onset(belief: Belief, model: Model, reading: Reading, k: int, c: int) -> float:
    """The factor on the rates by which a sound source goes wrong."""
    ladder, part, prior = model.ladders[c], belief.parts[c], model.priors[0]
    if ladder["role"] == PLACE:
        return ladder["onset"] * min(part["sizes"][0], _COARSEST) ** prior["coarseness"]
    if ladder["role"] == BASE and reading.is_still:
        return prior["standing_onset"]
    if ladder["role"] in (IMU, SETTING):
        return ladder["onset"] + prior["misconfigured"] * _newness(belief.whole[0])
    is_gripless = ladder["reckons"] and _has_lost_grip(model, belief.rungs[k])
    return ladder["onset"] + prior["gripless"] * is_gripless


@subroutine
def _has_lost_grip(model: Model, rungs: np.ndarray) -> bool:
    """Whether the base or the wheels slip plainly. That tends to spoil both speed and turning."""
    is_slipping = False
    for c in range(len(rungs)):
        ladder = model.ladders[c]
        is_slipping |= ladder["reckons"] and ladder["role"] in (AID, BASE) and rungs[c] > 1
    return is_slipping


@subroutine
def _newness(whole: np.void) -> float:
    """From 1 for a robot that has not yet moved, to 0 after its first drive."""
    return math.exp(-whole["under_way"] / _FIRST_DRIVE)


@subroutine
def _may_be_misturned(belief: Belief, model: Model, reading: Reading, k: int, c: int) -> bool:
    """Whether the error on ladder c is plain, and could come of driving the wrong way."""
    x, travel = belief.x[k], min(belief.whole[0]["under_way"], UNSEEN_TRAVEL)
    is_driven = reading.felt + reading.steered > 0 and under_way(x) == 1
    size, speed = _size(x, model, c), math.hypot(x[VELOCITY], x[VELOCITY + 1])
    if c == BASE_LADDER and not drives_ahead(model, reading):
        size = belief.parts[c]["sizes"][belief.rungs[k, c] - 1]  # its slip is in its velocity
    keeps_speed = speed / 2 < abs(ground_velocity(x)) < 2 * speed  # as a wrong heading does
    is_plain = _PLAIN * belief.parts[c]["sizes"][0] < size < model.motion[MAX_SPEED] * travel
    return is_driven and keeps_speed and is_plain and reading.is_placed > 0


@subroutine
def is_unheard(ladder: np.void, part: np.void, reading: Reading) -> bool:
    """While a sensor is silent its error can only end. What began meanwhile shows on its return."""
    return needs_hearing(ladder["role"]) and reading.time - part["heard"] > OUTAGE


@subroutine
def holds_place(ladder: np.void, rung: int) -> bool:
    """Whether an error on this rung is a held one of place, which may be the estimate's own."""
    return ladder["role"] == PLACE and rung >= ladder["rungs"]


@lean
def _carried_rate(belief: Belief, model: Model, reading: Reading, k: int, c: int) -> float:
    """A held error and a wrong estimate fit the same measurements, but the first would soon end.
    This is the rate at which the second wins after the wait that `recovery.*` asks for.

    The two are not quite alike, and the less likely has no hypotheses to spare for further faults.
    So that neither can tip the scales, a place that has outstayed the wait gives way in any case.
    """
    ladder, part, robot = model.ladders[c], belief.parts[c], model.robot[0]
    is_place, delay = ladder["role"] == PLACE, robot["delay"]
    since = max(belief.rows[k]["since"], part["resumed"]) if is_place else reading.time
    # For how long the error has held, and for how long the sensor had been heard before that.
    insisted, stood = reading.time - since, since - part["resumed"]
    travel = insisted + UNSEEN_TRAVEL + part["outage"] * (stood < delay)
    is_reachable = is_place * _size(belief.x[k], model, c) < model.motion[MAX_SPEED] * travel
    if not is_reachable:
        wait = max(delay, min(robot["unreachable_delay"], STANDING * since))
    elif part["is_sharper"] and stood < PERIOD:
        wait = _SHARPENED * delay
    else:
        usual = delay * (_VOUCHED_FOR if reading.steered else _UNVOUCHED)
        wait = max(delay, min(usual, STANDING * stood))
    rate = is_reachable * ladder["end"] / math.expm1(min(ladder["end"] * wait, 200.0))
    # What is left of an overdue hypothesis shrinks with time, but need not vanish at once.
    left = 0.2 * math.exp(min((wait - insisted) / delay, 9.0))
    is_overdue = insisted > wait and belief.rows[k]["weight"] > left
    return rate + _OVERDUE * (is_overdue and not _has_witness(belief, model, reading, c))


@subroutine
def _has_witness(belief: Belief, model: Model, reading: Reading, c: int) -> bool:
    """Whether another sensor of position than that of ladder c is being heard."""
    has_any = False
    for other in range(len(model.ladders)):
        ladder = model.ladders[other]
        is_other = ladder["locator"] not in (0, model.ladders[c]["locator"])
        is_heard = not is_unheard(ladder, belief.parts[other], reading)
        has_any |= is_other and is_heard and needs_hearing(ladder["role"])
    return has_any


@subroutine
def _size(x: Array, model: Model, c: int) -> float:
    """Of the error on ladder c."""
    square = 0.0
    for a in range(model.ladders[c]["first"], model.ladders[c]["last"]):
        square += (model.errors[a]["habit"] == FADES) * x[model.errors[a]["state"]] ** 2
    return math.sqrt(square)
