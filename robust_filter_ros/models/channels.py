"""What a sensor should read, given the state. A measurement describes each of its channels by a
*term*, so one kernel serves every kind of sensor:

    reading = (1 + gain) × geometry + bias + offset + white noise
"""

import math
from typing import Any

import numpy as np

from robust_filter_ros.models.rotation import (
    Triple,
    added,
    along,
    axes,
    compose,
    cross,
    dot,
    scaled,
    triple,
    wrap,
)
from robust_filter_ros.models.state import (
    ACCELERATION,
    ATTITUDE,
    CORE_SIZE,
    VELOCITY,
    YAW,
    YAW_ACCELERATION,
    YAW_RATE,
    ZERO,
    base_velocity,
    point_on_base,
    point_velocity,
)
from robust_filter_ros.support.jit import Array, kernel, lean, subroutine

# The kinds of geometry. All of a measurement's terms are of kinds on the same line.
GIVEN = 0  # the measurement's own `linearise` gives it
COORDINATE, DISTANCE, PSEUDORANGE = 1, 2, 3  # of the antenna: along `vector`, or from there
GROUND_SPEED, RANGE_RATE = 4, 5  # the rates of change of those
BASE_SPEED, TURN_RATE = 6, 7  # along `vector` in the base frame; about its z axis
HEADING, ROTATION = 8, 9  # the yaw; the attitude about the map's axis `vector`

NO_LADDER = -1
MILLISECOND = 299_792.458  # m of light
# Below this an acceleration is mostly noise, which would be learnt as a latency.
_CLEAR_PUSH = 0.3  # m/s² or rad/s²
_LEAST_GAIN = 0.4  # a wrong sign or unit is a fault, and no scale to learn

_DEFAULTS: dict[str, Any] = {
    "kind": GIVEN,
    "channel": 0,
    "sign": 1.0,  # a difference of two distances is two terms of one channel
    "vector": (0.0, 0.0, 0.0),
    "velocity": (0.0, 0.0, 0.0),  # of a satellite
    "lever": (0.0, 0.0, 0.0),  # the sensor's place on the base
    "latency": ZERO,  # this and the next five are states
    "gain": ZERO,
    "bias": ZERO,
    "offset": ZERO,
    "aside": ZERO,  # the first of a pseudorange's errors of place, east, north and up
    "untaught": ZERO,  # one that this channel must not correct
    "needs_gyro": False,  # whether the same goes for `gain`, unless a gyro gives the turning
    "ladder": NO_LADDER,  # whose lowest rung is this channel's sigma
    "white": 0,  # the note that holds its learnt noise; 0 if it has none
}
TERM = np.dtype([(name, np.asarray(v).dtype, np.shape(v)) for name, v in _DEFAULTS.items()], True)
_BLANK = np.array([tuple(_DEFAULTS.values())], TERM)


def terms_of(count: int, **columns: Any) -> np.ndarray:
    """Terms, by default one for each channel. A column has one value, or one for each term."""
    terms = _BLANK.repeat(count)
    terms["channel"] = np.arange(count)
    for name, values in columns.items():
        terms[name] = values
    return terms


@kernel
def linearise(
    states: Array, e: Array, H: Array, value: Array, terms: np.ndarray, age: float
) -> None:
    """For each row of `states`, writes the residual into e and the Jacobian into H, which holds
    zeros. The reading is a mean that is `age` seconds old. Terms that are GIVEN only add their
    bias and offset to what e and H hold."""
    if len(terms):
        _linearise(states, e, H, value, terms, age, np.zeros((3, H.shape[2])))


@lean
def _linearise(
    states: Array, e: Array, H: Array, value: Array, terms: np.ndarray, age: float, J: Array
) -> None:
    first, point = terms[0], (0.0, 0.0, 0.0)
    family, lever, latency = first["kind"], triple(first["lever"], 0), first["latency"]
    for k in range(len(states)):
        x = states[k]
        for i in range(len(value) if family != GIVEN else 0):
            e[k, i] = value[i]
        if COORDINATE <= family <= PSEUDORANGE:
            point = point_on_base(x, lever, latency, J)
        elif GROUND_SPEED <= family <= RANGE_RATE:
            point = point_velocity(x, lever, latency, age, J)
        elif BASE_SPEED <= family <= TURN_RATE:
            point = base_velocity(x, J)
        elif family == ROTATION:
            point = compose(triple(value, 0), scaled(-1.0, triple(x, ATTITUDE)))
        for t in range(len(terms)):
            term = terms[t]
            i, kind, sign, ago = term["channel"], term["kind"], term["sign"], x[latency] + age
            gain, row, geometry = sign * max(1 + x[term["gain"]], _LEAST_GAIN), H[k, i], 0.0
            if COORDINATE <= kind <= RANGE_RATE:
                geometry = _of_antenna(x, term, point, J, gain, row)
            elif kind == BASE_SPEED:
                geometry = _base_speed(x, term, point, J, gain, ago, row)
            elif kind == TURN_RATE:
                spin = x[YAW_ACCELERATION]
                geometry, row[YAW_RATE] = x[YAW_RATE] - ago * spin, gain
                row[latency] = -gain * spin * (abs(spin) > _CLEAR_PUSH)
            elif kind == HEADING:
                geometry = _heading(x, latency, ago, row)
            elif kind == ROTATION:
                e[k, i], row[ATTITUDE + i] = point[i], 1.0
            e[k, i] -= gain * geometry + sign * (x[term["bias"]] + x[term["offset"]])
            row[term["gain"]] += sign * geometry
            row[term["bias"]] += sign
            row[term["offset"]] += sign
            row[ZERO] = 0.0
            if kind >= HEADING:
                e[k, i] = wrap(e[k, i])


@subroutine
def _of_antenna(x: Array, term: np.void, point: Triple, J: Array, gain: float, row: Array) -> float:
    """`point` is the antenna's place or velocity, and J the Jacobian of that."""
    kind, way, aside = term["kind"], triple(term["vector"], 0), term["aside"]
    geometry = dot(way, point)
    if kind == RANGE_RATE:
        way = added(triple(x, 0), -1.0, way)
        way = scaled(1 / math.sqrt(dot(way, way)), way)
        geometry = dot(way, added(point, -1.0, triple(term["velocity"], 0)))
    elif kind in (DISTANCE, PSEUDORANGE):
        way = added(point, -1.0, way)
        geometry = max(math.sqrt(dot(way, way)), 1e-9)
        way = scaled(1 / geometry, way)
    for axis in range(3 if aside != ZERO else 0):  # each but the last is followed by its rate
        geometry += way[axis] * x[aside + 2 * axis]
        row[aside + 2 * axis] = way[axis]
    for j in range(CORE_SIZE):
        row[j] += gain * dot(way, (J[0, j], J[1, j], J[2, j]))
    j = term["latency"]
    row[j] += gain * dot(way, (J[0, j], J[1, j], J[2, j]))
    return geometry


@subroutine
def _base_speed(
    x: Array, term: np.void, moving: Triple, J: Array, gain: float, ago: float, row: Array
) -> float:
    """`moving` is the velocity in the base frame, and J the Jacobian of that."""
    base, rate, lever = axes(triple(x, ATTITUDE)), x[YAW_RATE], triple(term["lever"], 0)
    way, push = triple(term["vector"], 0), (x[ACCELERATION], x[ACCELERATION + 1], 0.0)
    # How fast that velocity changes in the base's own, turning, frame.
    change = way[0] * (dot(base[0], push) + rate * moving[1])
    change += way[1] * (dot(base[1], push) - rate * moving[0])
    by_velocity = (way[0] + ago * rate * way[1], way[1] - ago * rate * way[0], way[2])
    for j in range(VELOCITY, ATTITUDE + 3):
        row[j] = gain * dot(by_velocity, (J[0, j], J[1, j], J[2, j]))
    by_attitude = cross(along(base, (way[0], way[1], 0.0)), push)
    for j in range(3):
        row[ATTITUDE + j] -= gain * ago * by_attitude[j]
    swing = way[1] * (lever[0] + ago * moving[0]) - way[0] * (lever[1] + ago * moving[1])
    row[YAW_RATE] = gain * swing
    row[term["latency"]] = -gain * change * (abs(change) > _CLEAR_PUSH)
    return dot(way, added(moving, rate, (-lever[1], lever[0], 0.0))) - ago * change


@subroutine
def _heading(x: Array, latency: int, ago: float, row: Array) -> float:
    east, north, up = axes(triple(x, ATTITUDE))[0]
    lean = -up / max(east * east + north * north, 1e-6)
    row[ATTITUDE], row[ATTITUDE + 1], row[YAW] = lean * east, lean * north, 1.0
    row[latency], row[YAW_RATE] = -x[YAW_RATE], -ago
    return math.atan2(north, east) - ago * x[YAW_RATE]


@subroutine
def skip_milliseconds(e: Array, terms: np.ndarray) -> None:
    """Many receivers keep their clock near GPS time by steps of whole milliseconds. This takes out
    of the residuals those that most of the first three pseudoranges share."""
    if len(terms) and terms[0]["kind"] == PSEUDORANGE:
        last = e.shape[1] - 1
        a, b, c = e[0, 0], e[0, min(1, last)], e[0, min(2, last)]
        step = MILLISECOND * np.rint(max(min(a, b), min(max(a, b), c)) / MILLISECOND)
        for k in range(len(e)):
            for i in range(last + 1):
                e[k, i] -= step
