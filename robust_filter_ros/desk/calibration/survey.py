"""Finds the anchors that are not where their survey says."""

from typing import NamedTuple

import numpy as np

from robust_filter_ros.desk.calibration.model import Model, Radio
from robust_filter_ros.support.jit import Array

_FEWEST_RANGES = 20
_SUSPECTS = 4  # tried in each round
_MOVED, _READS_LONG = (3.0, 3.0, 1.0), 2.0  # m; the priors of the two explanations
_LEAST_SHIFT = 0.3  # m; reflections and antennas account for less
_CLEAR = 4.0  # sigmas
_GAIN, _PRICE_OF_MOVING = 25.0, 8.0  # chi-square


class _Explanation(NamedTuple):
    cost: float
    anchor: int
    freed: np.ndarray
    x: Array
    sigma: Array


def check_survey(model: Model, name: str, skipped: set[str]) -> list[str]:
    """Frees the anchors that the ranges contradict, and returns the problems that it could not
    settle. Most anchors must be right, since they define the map."""
    radio, found = model.radios[name], list[tuple[_Explanation, _Explanation | None]]()
    heard = np.bincount(radio.rows[:, 3:][radio.rows[:, 3:] >= 0].astype(int))
    left = [int(k) for k in np.flatnonzero(heard >= _FEWEST_RANGES) if radio.ids[k] not in skipped]
    priors, cost = model.sigma.copy(), model.solve()
    for _ in range((len(left) - 1) // 2):
        suspects = sorted(left, key=lambda k: -_misfit(model, radio, k))[:_SUSPECTS]
        tried = [each for k in suspects for each in _explanations(model, radio, k)]
        best, *others = sorted(tried, key=lambda explanation: explanation.cost)
        shift = np.linalg.norm((best.x - model.mean)[best.freed])
        if cost - best.cost < _GAIN or shift < _LEAST_SHIFT:
            break
        found.append((best, next((e for e in others if e.anchor != best.anchor), None)))
        left.remove(best.anchor)
        model.x, model.sigma = best.x.copy(), best.sigma.copy()
        cost = model.solve()
    if not found:
        return []

    factor, problems = radio.factor, []
    before = factor.worth / factor.scale**2
    model.settle()
    weight = factor.worth / factor.scale**2 / before
    for best, rival in found:
        flat, height = best.freed[:2], best.freed[2:]
        is_high = bool(len(height)) and _is_clear(model, height)
        is_wrong = is_high or _is_clear(model, flat)
        # With several at fault, the runner-up may well be one of them.
        is_contested = rival and all(rival.anchor != each.anchor for each, _ in found)
        is_close = rival and (rival.cost - best.cost) * weight < _CLEAR**2 / 2
        if rival and is_contested and is_close and is_wrong:
            is_wrong, pair = False, f"{radio.ids[best.anchor]} or {radio.ids[rival.anchor]}"
            problems.append(f"{name}: anchor {pair} seems wrongly surveyed; measure both again")
        if not is_wrong:
            model.hold(best.freed)
            model.sigma[best.freed] = priors[best.freed]
        elif not is_high:
            model.hold(height)
    model.solve()
    return problems


def _is_clear(model: Model, indices: np.ndarray) -> bool:
    """Whether they have moved far, both in metres and in their sigma in that direction."""
    shift = (model.x - model.mean)[indices]
    size = float(np.linalg.norm(shift))
    spread = np.sqrt(shift @ model.covariance(indices) @ shift)
    return size > _LEAST_SHIFT and size**2 > _CLEAR * spread


def _misfit(model: Model, radio: Radio, anchor: int) -> float:
    own = (radio.rows[:, 3:] == anchor).any(axis=1)
    error = abs(model.x[radio.errors[anchor]]) / np.median(radio.rows[:, 2])
    return float(np.abs(radio.factor.residuals(model.x)[own]).clip(max=10).mean() + error)


def _explanations(model: Model, radio: Radio, anchor: int) -> list[_Explanation]:
    """It stands elsewhere; or it reads long or short from every side."""
    x, sigma, found = model.x, model.sigma, []
    for freed, prior, price in (
        (radio.places[anchor], _MOVED, _PRICE_OF_MOVING),
        (radio.errors[[anchor]], _READS_LONG, 0.0),
    ):
        if price or sigma[freed].all():  # the user may have fixed the errors
            model.x, model.sigma = x.copy(), sigma.copy()
            model.sigma[freed] = prior
            cost = model.solve(from_afar=True) + price
            found.append(_Explanation(cost, anchor, freed, model.x, model.sigma))
    model.x, model.sigma = x, sigma
    return found
