"""The papers' motion and measurement models. States begin (x, ẋ, y, ẏ), in metres and seconds."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters.checks import as_array
from robust_filter_ros.schema.settings import Setting
from robust_filter_ros.support.jit import Array, kernel
from robust_filter_ros.tracking.model import Model

_AMOUNT = Setting(float, 0.0, "A time or a noise density.", minimum=0)
_AXES = Setting(int, 2, "The number of axes.", minimum=1, maximum=3)


def constant_velocity(dt: float, acceleration_density: float, axes: int = 2) -> Model:
    """A position and a velocity for each axis, under white-noise acceleration (m²/s³)."""
    dt, density = (
        _AMOUNT.parse("dt", dt),
        _AMOUNT.parse("acceleration_density", acceleration_density),
    )
    each = np.eye(_AXES.parse("axes", axes))
    F = np.kron(each, [[1.0, dt], [0.0, 1.0]])
    Q = np.kron(each, density * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))
    return Model(partial(_linear, F.T.copy()), Q, vectorized=True)


def coordinated_turn(dt: float, acceleration_density: float, turn_density: float) -> Model:
    """The state (x, ẋ, y, ẏ, ω), whose turn rate ω takes a random walk (rad²/s³)."""
    Q = np.zeros((5, 5))
    Q[:4, :4] = constant_velocity(dt, acceleration_density).noise_cov
    Q[4, 4] = _AMOUNT.parse("turn_density", turn_density) * dt
    return Model(partial(_turn, float(dt)), Q, vectorized=True)


def ranges(anchors: ArrayLike, variance: ArrayLike) -> Model:
    """The distance to each anchor (x, y). `variance` is one number, or one for each anchor."""
    places, variances = _checked_anchors(anchors, variance, 1)
    return Model(partial(_ranges, places, False), np.diag(variances), vectorized=True)


def tdoa(anchors: ArrayLike, variance: ArrayLike) -> Model:
    """The range to the first anchor less that to each other. All share the first's noise."""
    places, variances = _checked_anchors(anchors, variance, 2)
    R = np.diag(variances[1:]) + variances[0]
    return Model(partial(_ranges, places, True), R, vectorized=True)


def range_bearing(range_variance: float, bearing_variance: float) -> Model:
    """Distance and bearing from the origin; the bearing wraps at ±π."""
    return Model(_polar, np.diag([range_variance, bearing_variance]), angles=[1], vectorized=True)


def _checked_anchors(anchors: ArrayLike, variance: ArrayLike, least: int) -> tuple[Array, Array]:
    places, variances = as_array("anchors", anchors).copy(), as_array("variance", variance)
    if places.shape[1:] != (2,) or len(places) < least or not np.isfinite(places).all():
        raise InputError(f"anchors must be {least} or more rows of finite x and y")
    if variances.shape not in ((1,), (len(places),)) or not (variances > 0).all():
        raise InputError("variance must be a number above 0, or one for each anchor")
    return places, np.broadcast_to(variances, len(places))


def _require_states(states: Array, least: int) -> None:
    """Compiled code does not check its indices."""
    if states.shape[1] < least:
        raise InputError(f"this model needs a state of {least} values, not {states.shape[1]}")


def _linear(transposed: Array, states: Array) -> Array:
    return states @ transposed


def _polar(states: Array) -> Array:
    _require_states(states, 4)
    x, y = states[:, 0], states[:, 2]
    return np.column_stack([np.hypot(x, y), np.arctan2(y, x)])


def _turn(dt: float, states: Array) -> Array:
    _require_states(states, 5)
    return _turned(dt, states)


@kernel
def _turned(dt: float, states: Array) -> Array:
    moved = states.copy()
    for k in range(len(states)):
        vx, vy, half = states[k, 1], states[k, 3], 0.5 * dt * states[k, 4]
        # The chord of the arc points half-way through the turn. Nothing cancels as ω nears zero.
        cos, sin = math.cos(half), math.sin(half)
        chord = dt * sin / half if half else dt
        vx, vy = cos * vx - sin * vy, sin * vx + cos * vy
        moved[k, 0] += chord * vx
        moved[k, 2] += chord * vy
        moved[k, 1], moved[k, 3] = cos * vx - sin * vy, sin * vx + cos * vy
    return moved


def _ranges(anchors: Array, differenced: bool, states: Array) -> Array:
    _require_states(states, 4)
    return _distances(anchors, differenced, states)


@kernel
def _distances(anchors: Array, differenced: bool, states: Array) -> Array:
    """Each state's ranges, or the first of them less each other."""
    first = 1 if differenced else 0
    result, row = np.empty((len(states), len(anchors) - first)), np.empty(len(anchors))
    for k in range(len(states)):
        for i in range(len(anchors)):
            east, north = states[k, 0] - anchors[i, 0], states[k, 2] - anchors[i, 1]
            row[i] = math.sqrt(east * east + north * north)
            if i >= first:
                result[k, i - first] = row[0] - row[i] if differenced else row[i]
    return result
