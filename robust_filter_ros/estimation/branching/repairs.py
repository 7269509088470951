"""What a new hypothesis does to its pose when it says that the blame lay elsewhere."""

import cmath
import math

from robust_filter_ros.estimation.belief import BASE_LADDER, Belief, Model, Reading, set_rung
from robust_filter_ros.estimation.gaussian import shrink, turn, widen
from robust_filter_ros.estimation.motion import drives_ahead
from robust_filter_ros.models.inertial import GYRO_BIAS
from robust_filter_ros.models.ladder import AID, FADES, SETTING
from robust_filter_ros.models.rotation import triple, wrap
from robust_filter_ros.models.state import (
    CORE_SIZE,
    HEIGHT,
    IS_MISALIGNMENT,
    PULL,
    SIGMA,
    SLIP,
    VELOCITY,
    YAW,
    ZERO,
    ground_velocity,
    pull_of,
)
from robust_filter_ros.support.in_place import shear
from robust_filter_ros.support.jit import lean, subroutine

_TURNED_SIGMA = 0.4  # rad, of a heading that has been repaired
_TURNED_BIAS = 0.02  # rad/s, of the gyro that may have spoilt it
_REALIGNED = 0.03  # rad; how well the sum of that and a compass's offset is known
_GOLDEN = math.pi * (3 - math.sqrt(5))  # rad; its multiples cover the circle evenly


@lean
def carry(belief: Belief, model: Model, k: int, c: int) -> None:
    """The error on ladder c was the estimate's own, so the pose takes it over."""
    x, P, ladder, angle = belief.x[k], belief.P[k], model.ladders[c], 0.0
    for a in range(ladder["first"], ladder["last"]):
        error = model.errors[a]
        state, onto = error["state"], error["onto"]
        lasting = (belief.parts[c]["sizes"][0] * error["lasting"]) ** 2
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
    belief.rows[k]["has_led"] = False
    if angle:
        _turn_by(belief, k, angle, True)


@lean
def turn_back(belief: Belief, model: Model, reading: Reading, k: int, c: int) -> None:
    """The slip, and any drift on ladder c, came of a wrong heading. A base that drives ahead turns
    the way that it slips, and otherwise each child tries another angle. The gyro may be the cause,
    and a compass that vouched for the old heading is misaligned by as much."""
    x, P = belief.x[k], belief.P[k]
    angle = wrap(_GOLDEN * (k + math.floor(reading.time)))
    is_ahead = drives_ahead(model, reading)
    if is_ahead and c == BASE_LADDER:
        angle = cmath.phase(ground_velocity(x) * complex(x[VELOCITY], -x[VELOCITY + 1]))
    for i in range(3):
        shrink(x, P, SLIP + i, 0.0)
    carry(belief, model, k, c)
    set_rung(belief, model, k, BASE_LADDER, 0)
    _turn_by(belief, k, angle, is_ahead)
    if reading.felt and P[GYRO_BIAS + 2, GYRO_BIAS + 2]:
        P[GYRO_BIAS + 2, GYRO_BIAS + 2] += _TURNED_BIAS**2
    for state in range(len(model.nuisances)):
        if model.nuisances[state, IS_MISALIGNMENT]:
            offset = wrap(x[state] - angle)
            shrink(x, P, state, 0.0)
            x[state], P[state, state] = offset, _REALIGNED**2
            shear(P, state, YAW, -1.0)


@subroutine
def _turn_by(belief: Belief, k: int, angle: float, is_driven: bool) -> None:
    row, pivot = belief.rows[k], triple(belief.whole[0]["pivot"], 0)
    turn(belief.x[k], belief.P[k], angle, _TURNED_SIGMA, pivot, is_driven)
    row["yaw"], row["has_led"] = wrap(row["yaw"] + angle), False


@lean
def give_back(belief: Belief, model: Model, k: int, c: int) -> None:
    """The pull and the slip were a drift of the place on ladder c."""
    x, P, prior = belief.x[k], belief.P[k], model.priors[0]
    doubt = (prior["undo_doubt"] * abs(pull_of(x))) ** 2
    for axis in range(2):
        error = model.errors[model.ladders[c]["first"] + axis]["state"]
        drift = x[PULL + axis]
        x[axis], x[error], x[PULL + axis] = x[axis] - drift, x[error] + drift, 0.0
        for i, j in ((axis, error), (error, axis)):  # their sum stays as well known as it was
            P[i, i] += doubt
            P[i, j] -= doubt
        x[error + 1] += x[SLIP + axis]  # the error's rate
        shear(P, error + 1, SLIP + axis, 1.0)
        shrink(x, P, SLIP + axis, 0.0)
    set_rung(belief, model, k, BASE_LADDER, 0)
    belief.rows[k]["has_led"] = False


@lean
def acquit(belief: Belief, model: Model, k: int) -> None:
    """A wrong IMU frames the other sensors. So a hypothesis that has just left it out acquits them,
    and doubts what it has learnt meanwhile."""
    x, P, was = belief.x[k], belief.P[k], belief.rows[k]["key"]
    for c in range(len(model.ladders)):
        ladder = model.ladders[c]
        if belief.rungs[k, c] and ladder["role"] in (AID, SETTING):
            for a in range(ladder["first"], ladder["last"]):
                state = model.errors[a]["state"]
                if state >= CORE_SIZE:
                    shrink(x, P, state, 0.0)
                    P[state, state] = model.nuisances[state, SIGMA] ** 2
            set_rung(belief, model, k, c, 0)
    if belief.rows[k]["key"] != was:
        widen(x, P, YAW, _TURNED_SIGMA**2)
