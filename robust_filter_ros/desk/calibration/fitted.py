"""From the solved model to values and parameters."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from robust_filter_ros.desk.calibration.latency import take_latencies
from robust_filter_ros.desk.calibration.model import Model, Z
from robust_filter_ros.desk.calibration.outcome import Outcome
from robust_filter_ros.desk.calibration.placing import is_mirrored, without_rigid_motion
from robust_filter_ros.desk.calibration.readings import Readings
from robust_filter_ros.desk.calibration.values import Value, Verdict
from robust_filter_ros.support.jit import Array

_PLACED = 1.0  # m; the largest sigma at which an anchor is of use
_SURVEY = 0.05  # m; the error of a distance between two surveyed anchors


def sigmas_of(model: Model, is_own_map: bool) -> Array:
    """Of each unknown but the poses. With `is_own_map`, nothing but the start ties the anchors to
    the map, so their sigmas are those of their layout."""
    first, sigmas = model.poses.size, np.zeros(len(model.x))
    indices = first + np.flatnonzero(model.sigma[first:])
    sigmas[indices] = np.sqrt(model.covariance(indices).diagonal())
    for name, radio in model.radios.items():
        if not model.wheels and (scale := model.constants.get((name, "range_scale"))) is not None:
            # The survey is then the only yardstick, and it is not exact.
            extent = np.linalg.norm(np.ptp(model.x[radio.places], axis=0))
            sigmas[scale] = math.hypot(sigmas[scale], _SURVEY / max(float(extent), _SURVEY))
    if is_own_map:
        radios = model.radios.values()
        flat = np.array(
            [p[:2] for r in radios for k, p in enumerate(r.places) if not is_mirrored(model, r, k)]
        )
        if len(flat):
            layout = without_rigid_motion(model.covariance(flat.ravel()), model.x[flat])
            sigmas[flat.ravel()] = np.sqrt(layout.diagonal().clip(min=0))
    return sigmas


def take_constants(model: Model, readings: Readings, sigmas: Array, outcome: Outcome) -> None:
    """Those that stay as configured are then held, so that the rest fit with them."""
    if model.wheels:
        latencies = [
            Value(sensor, name, 0.0, float(model.x[i]), float(sigmas[i]))
            for (sensor, name), i in model.constants.items()
            if name == "latency"
        ]
        period = float(np.median(np.diff(model.wheels.times)))
        take_latencies(latencies, model.wheels.sensor, period, model.config, outcome)
    entries = list(_constants(model, readings))
    values = [
        Value(sensor, name, given, given + gain * model.x[i], gain * sigmas[i]).judged()
        for sensor, name, i, given, gain in entries
    ]
    model.hold([e[2] for e, v in zip(entries, values) if v.verdict != Verdict.CORRECTED])
    model.solve()
    for (sensor, name, i, given, gain), value in zip(entries, values):
        if value.verdict != Verdict.CORRECTED:
            continue
        value.found = given + gain * model.x[i]
        if name.startswith("offset."):
            lever = [float(part) for part in readings.levers[sensor]]
            lever = list(outcome.parameters.get(f"{sensor}.offset", lever))
            lever["xy".index(name[-1])] = value.written
            outcome.parameters[f"{sensor}.offset"] = [float(part) for part in lever]
        else:
            outcome.parameters[f"{sensor}.{name}"] = value.written
    outcome.values += values


def _constants(model: Model, readings: Readings) -> Iterator[tuple[str, str, int, float, float]]:
    """Sensor, name and index of each; it is the configured value plus a gain times the unknown."""
    for (sensor, name), indices in model.constants.items():
        settings: Any = model.config.sensor[sensor]
        if name == "lever":
            for axis, index, given in zip("xy", indices, readings.levers[sensor]):
                yield sensor, f"offset.{axis}", index, given, 1.0
        elif name == "anchor_errors":
            for anchor, index in zip(readings.anchors[sensor], indices):
                given = settings.anchor_errors.get(anchor, 0.0)
                yield sensor, f"{name}.{anchor}", index, given, settings.range_scale
        elif name != "latency":
            given = getattr(settings, name)
            gain = settings.range_scale if name == "range_offset" else given
            yield sensor, name, int(indices), given, gain


def take_corrected(
    model: Model, name: str, unplaced: list[str], sigmas: Array, outcome: Outcome
) -> None:
    """The anchors that the check of the survey has freed."""
    radio, moved = model.radios[name], []
    for anchor, indices in zip(radio.ids, radio.places):
        if anchor in unplaced or not model.sigma[indices].any():
            continue
        numbers = zip("xyz", model.mean[indices], model.x[indices], sigmas[indices])
        values = [Value(name, f"anchors.{anchor}.{axis}", *rest) for axis, *rest in numbers]
        values = [value for value in values if value.sigma]  # a height that fits was held
        for value in values:
            value.verdict = Verdict.CORRECTED
        place = [
            round(float(x), 3) if s else float(x) for x, s in zip(model.x[indices], sigmas[indices])
        ]
        outcome.parameters[f"{name}.anchors.{anchor}"] = place
        outcome.values += values
        moved.append(anchor)
        outcome.problems.append(
            f"{name}: anchor {anchor} is {math.dist(place, model.mean[indices]):.2f} m from where "
            "it was surveyed; measure it again"
        )
    if not moved and len(unplaced) < len(radio.ids):
        outcome.notes.append(f"{name}: the drive singles out no anchor as wrongly surveyed.")


def take_placed(
    model: Model, name: str, unplaced: list[str], sigmas: Array, outcome: Outcome
) -> dict[str, Array]:
    """Returns the anchors that the drive has placed."""
    radio, placed, level = model.radios[name], {}, []
    for anchor in unplaced:
        k = radio.ids.index(anchor)
        indices = radio.places[k]
        if is_mirrored(model, radio, k) or np.hypot(*sigmas[indices[:2]]) > _PLACED:
            continue
        placed[anchor] = model.x[indices]
        outcome.values += [
            Value(name, f"anchors.{anchor}.{axis}", math.nan, model.x[i], sigmas[i], Verdict.PLACED)
            for axis, i in zip("xyz", indices)
            if model.sigma[i]
        ]
        level += [] if model.sigma[indices[Z]] else [anchor]
    if level:
        outcome.notes.append(
            f"{name}: the drive does not show the height of {', '.join(level)}; the tag's is used."
        )
    return placed
