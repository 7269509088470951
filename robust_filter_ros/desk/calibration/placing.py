"""Places anchors that have no survey, from their ranges along the track."""

import numpy as np

from robust_filter_ros.desk.calibration.model import FREE, Model, Radio, X, Y, Z
from robust_filter_ros.models.channels import DISTANCE, terms_of
from robust_filter_ros.models.locate import search
from robust_filter_ros.models.state import CORE_SIZE, HEIGHT, NOTES
from robust_filter_ros.sensors.ranges.model import Ranges
from robust_filter_ros.support.jit import Array

_FEWEST_RANGES = 10
_FIRST_PATH, _FIRST_TURN, _GROWTH = 5.0, 1.5, 1.6  # m; rad; of each stage over the last
_ABOVE, _HEIGHT_SIGMA = 1.0, 2.0  # m over the tag; ranges cannot tell above from below
_LEAST_WIDTH = 2.0  # of the track across its main direction, in sigmas of a range
_CLEAR = 5.0  # sigmas; a range shows only the square of a height


def place(model: Model, unplaced: dict[str, list[str]], levers: dict[str, Array]) -> None:
    """For a model whose track is already in the map."""
    _begin(model, unplaced, levers)
    _guess(model, unplaced)
    model.solve(from_afar=True)


def place_by_wheels(model: Model, unplaced: dict[str, list[str]], levers: dict[str, Array]) -> None:
    """The map is where the base began, and the wheels are the yardstick. They drift, so the problem
    grows in stages, each of which corrects them before the next."""
    assert model.wheels
    _begin(model, unplaced, levers)
    model.hold(model.poses[0])
    if (yardstick := model.constants.pop((model.wheels.sensor, "speed_scale"), None)) is not None:
        model.hold(yardstick)
    model.reckon_from(0)
    path = np.r_[0.0, np.cumsum(np.abs(np.diff(model.places(model.times))))]
    yaws, last = model.wheels.yaw(model.times), len(path) - 1
    turned = np.maximum.accumulate(yaws) - np.minimum.accumulate(yaws)
    end = int(max(np.searchsorted(path, _FIRST_PATH), np.searchsorted(turned, _FIRST_TURN)))
    while True:
        end = min(end, last)
        model.until = model.times[end] if end < last else np.inf
        _guess(model, unplaced)
        model.solve(from_afar=True)
        if end == last:
            return
        model.reckon_from(end)
        end = max(int(np.searchsorted(path, _GROWTH * path[end])), end + 1)


def level(model: Model, unplaced: dict[str, list[str]], sigmas: Array) -> None:
    """Holds the anchors whose height does not show at the tag's, and puts the rest above it."""
    heights = np.array([radio.places[k, Z] for radio, k in _each(model, unplaced)], int)
    tag = model.mean[heights] - _ABOVE
    above = np.abs(model.x[heights] - tag)
    hidden = above < _CLEAR * sigmas[heights]
    model.x[heights], model.mean[heights[hidden]] = tag + above, tag[hidden]
    model.hold(heights[hidden])


def is_mirrored(model: Model, radio: Radio, anchor: int) -> bool:
    """Whether it was heard only from along a line, and so may as well be on the other side."""
    rows = radio.rows[radio.rows[:, 3] == anchor]
    if len(rows) < _FEWEST_RANGES:
        return True
    places = model.places(rows[:, 0])
    width = np.sqrt(max(np.linalg.eigvalsh(np.cov(places.real, places.imag))[0], 0.0))
    return bool(width < _LEAST_WIDTH * np.median(rows[:, 2]) * radio.factor.scale)


def without_rigid_motion(covariance: Array, places: Array) -> Array:
    """The covariance of x and y of each of `places` in turn, as far as it concerns their layout."""
    x, y = (places - places.mean(axis=0)).T
    one, zero = np.ones(len(x)), np.zeros(len(x))
    motions = np.column_stack([np.ravel(m, "F") for m in ((one, zero), (zero, one), (-y, x))])
    projection = np.eye(len(motions)) - motions @ np.linalg.pinv(motions)
    return projection @ covariance @ projection


def _each(model: Model, unplaced: dict[str, list[str]]) -> list[tuple[Radio, int]]:
    radios = [(model.radios[name], ids) for name, ids in unplaced.items() if name in model.radios]
    return [(radio, radio.ids.index(anchor)) for radio, ids in radios for anchor in ids]


def _begin(model: Model, unplaced: dict[str, list[str]], levers: dict[str, Array]) -> None:
    base = np.median(model.x[model.poses[:, Z]])
    for name in unplaced:
        for radio, k in _each(model, {name: unplaced[name]}):
            indices = radio.places[k]
            model.sigma[indices] = FREE, FREE, _HEIGHT_SIGMA
            model.x[indices[Z]] = model.mean[indices[Z]] = base + levers[name][2] + _ABOVE


def _guess(model: Model, unplaced: dict[str, list[str]]) -> None:
    """Moves each anchor to where its ranges so far fit the track best."""
    for radio, k in _each(model, unplaced):
        rows = radio.rows[(radio.rows[:, 3] == k) & (radio.rows[:, 0] <= model.until)]
        if len(rows) >= _FEWEST_RANGES:
            indices = radio.places[k, [X, Y]]
            rows = rows[:: 1 + len(rows) // 300]
            found = _trilaterated(model.places(rows[:, 0]), rows[:, 1], np.median(rows[:, 2]))
            model.x[indices] = model.mean[indices] = found


def _trilaterated(track: np.ndarray, metres: Array, sigma: float) -> Array:
    """The anchor is solved for as a tag would be, with the track's points for its anchors."""
    points = np.column_stack([track.real, track.imag, np.zeros(len(track))])
    ranges = Ranges(
        0, 0, (), metres, np.empty(0), terms_of(len(track), kind=DISTANCE, vector=points)
    )
    mean, variances = np.zeros((2, CORE_SIZE + NOTES))
    mean[:2], variances[:2] = points[:, :2].mean(axis=0), FREE**2
    guesses = np.array(ranges.guesses(mean))
    guesses[:, HEIGHT] = 0.0
    found = search(ranges, np.full(len(metres), sigma), list(guesses), (mean, variances))
    return found.states[found.losses.argmin(), :2]
