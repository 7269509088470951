"""The steps of a calibration: replay, fit the whole drive, replay with what that found, and keep
it if it helps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from robust_filter_ros.desk.calibration import fitted, gain, placing
from robust_filter_ros.desk.calibration.frames import tie_to_earth
from robust_filter_ros.desk.calibration.learnt import take_learnt
from robust_filter_ros.desk.calibration.model import Model
from robust_filter_ros.desk.calibration.outcome import Outcome
from robust_filter_ros.desk.calibration.readings import Readings, read
from robust_filter_ros.desk.calibration.reckoning import reckon
from robust_filter_ros.desk.calibration.survey import check_survey
from robust_filter_ros.desk.calibration.unsurveyed import Unplaced, without
from robust_filter_ros.desk.calibration.values import Value, Verdict
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.config import Config, make_config

_FEWEST_ANCHORS = 3  # that place a tag
_SHORTEST = 5.0  # s of track


def calibrate(trial: Trial, unplaced: Unplaced) -> Outcome:
    """`unplaced` names the anchors whose positions in the trial's config are stand-ins."""
    config, track, summary = trial.config, None, None
    outcome = Outcome(dict(config.parameters))
    if not unplaced:
        config = tie_to_earth(trial, outcome)
    # A datum that was missing is kept in any case, so the rest is judged with it.
    baseline = trial if trial.config.datum else replace(trial, config=config)
    is_own_map = bool(unplaced) and not _can_locate(config, unplaced)
    if not is_own_map:
        surveyed = make_config(without(config.parameters, unplaced))
        trace = Trace(surveyed, multilaterate=False)
        summary = replace(trial, config=surveyed).run([trace.add], progress=True).summary
        track = trace.poses().track
        if summary["datum"] and not config.datum:
            config = config.updated(earth := {n: summary[n] for n in ("datum", "datum_yaw")})
            if unplaced:  # or the next run would choose another map
                outcome.parameters |= {name: value for name, value in earth.items() if value}
    readings = read(trial.bag, config)
    _fit(config, readings, track, unplaced, outcome)

    config = make_config(outcome.parameters)
    if summary is None or unplaced or config.parameters != trial.config.parameters:
        summary = replace(trial, config=config).run(progress=True).summary
    take_learnt(summary["calibration"], config, readings, outcome)
    _list_unfitted_levers(config, outcome)
    outcome.values.sort(key=lambda value: list(trial.config.sensor).index(value.sensor))
    calibrated = replace(trial, config=make_config(outcome.parameters))
    # Without its anchors the old config cannot run, and they were fitted together with the rest.
    if not unplaced and calibrated.config.parameters != baseline.config.parameters:
        summary = _keep_the_better(baseline, calibrated, outcome)
    outcome.problems += summary["problems"]
    return outcome


def _keep_the_better(old: Trial, new: Trial, outcome: Outcome) -> dict[str, Any]:
    """Takes the corrections back unless they help. Returns the summary of the config that stays."""
    before, after = gain.Score.of(old), gain.Score.of(new)
    comparison = gain.compare(before, after)
    outcome.notes += comparison.lines()
    if comparison.helps:
        return after.summary
    outcome.parameters = dict(old.config.parameters)
    for value in outcome.values:
        if value.verdict == Verdict.CORRECTED:
            value.verdict = Verdict.NO_HELP
    return before.summary


def _can_locate(config: Config, unplaced: Unplaced) -> bool:
    def suffices(sensor: Any) -> bool:
        missing = unplaced.get(sensor.name)
        return not missing or len(sensor.anchors) - len(missing) >= _FEWEST_ANCHORS

    return any(sensor.locates and suffices(sensor) for sensor in config.sensor.values())


def _fit(
    config: Config, readings: Readings, track: Track | None, unplaced: Unplaced, outcome: Outcome
) -> None:
    wheels = reckon(readings, config)
    if track is None:
        _require_own_map(config, unplaced, wheels is not None)
    is_long = track is None or np.ptp(track.times) > _SHORTEST
    placed: dict[str, dict[str, Any]] = {}
    if is_long and (readings.ranges or (wheels and readings.points)):
        model = Model(config, readings, wheels, track)
        if track is None:
            placing.place_by_wheels(model, unplaced, readings.levers)
        elif unplaced:
            placing.place(model, unplaced, readings.levers)
        else:
            model.solve(from_afar=True)
        for name in model.radios:
            outcome.problems += check_survey(model, name, set(unplaced.get(name, ())))
        model.settle()
        sigmas = fitted.sigmas_of(model, track is None)
        placing.level(model, unplaced, sigmas)
        fitted.take_constants(model, readings, sigmas, outcome)
        for name in model.radios:
            ids = unplaced.get(name, [])
            fitted.take_corrected(model, name, ids, sigmas, outcome)
            placed[name] = fitted.take_placed(model, name, ids, sigmas, outcome)
    _keep_placed(placed, unplaced, track is None, outcome)


def _require_own_map(config: Config, unplaced: Unplaced, has_wheels: bool) -> None:
    for name, ids in unplaced.items():
        if not has_wheels:
            raise InputError(
                f"{name}: placing anchors needs wheels with a yaw rate, or fixes; without them, "
                f"fill in {name}.anchors for {', '.join(ids)}"
            )
        if len(getattr(config.sensor[name], "anchors", ())) > len(ids):
            raise InputError(
                f"{name}: fewer than {_FEWEST_ANCHORS} surveyed anchors do not fix the map; "
                f"survey {_FEWEST_ANCHORS}, or remove {name}.anchors to have them all placed"
            )


def _keep_placed(
    placed: dict[str, dict[str, Any]], unplaced: Unplaced, is_own_map: bool, outcome: Outcome
) -> None:
    cure = "drive a loop among the anchors, with turns both ways"
    if is_own_map:
        if (count := sum(map(len, placed.values()))) < _FEWEST_ANCHORS:
            raise InputError(f"the drive places {count} anchors, and a map needs three; {cure}")
        outcome.notes.append(
            "The map's origin is where the base began, with x ahead of it. "
            "Its lengths are the wheels', so their speed_scale is not checked."
        )
    for name, ids in unplaced.items():
        for anchor, place in placed.get(name, {}).items():
            outcome.parameters[f"{name}.anchors.{anchor}"] = [round(float(x), 3) for x in place]
        if missing := [anchor for anchor in ids if anchor not in placed.get(name, {})]:
            outcome.parameters = without(outcome.parameters, {name: missing})
            names = ", ".join(missing)
            outcome.problems.append(f"{name}: could not place {names}, now left out; {cure}")


def _list_unfitted_levers(config: Config, outcome: Outcome) -> None:
    judged = {(value.sensor, value.name) for value in outcome.values}
    for sensor in (sensor.name for sensor in config.sensor.values() if sensor.locates):
        name = "height" if (sensor, "offset.x") in judged else "offset"
        outcome.values.append(Value(sensor, name, math.nan, math.nan, math.inf))
