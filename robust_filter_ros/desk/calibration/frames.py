"""Finds where a site's own map lies on the Earth, and checks what the config says of that."""

import math
from dataclasses import replace

import numpy as np

from robust_filter_ros.desk.calibration.outcome import Outcome
from robust_filter_ros.desk.calibration.readings import read
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.errors import InputError
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.parameters.config import Config, make_config

_NAMES = ("datum", "datum_yaw")
_SIGMAS, _SLACK = 3.0, 0.3  # of the fixes, and metres more, by which two frames may differ
_COARSE = 5.0  # m; the sigma of a receiver that gives no fixes


def tie_to_earth(trial: Trial, outcome: Outcome) -> Config:
    """The trial's config, with the datum and its yaw if the drive shows them. Otherwise a wrong
    frame would be fitted as latencies and offsets."""
    config = trial.config
    receivers = [name for name, sensor in config.sensor.items() if sensor.is_on_earth]
    if not receivers or all(s.is_on_earth for s in config.sensor.values() if s.locates):
        return config
    untied = make_config({k: v for k, v in config.parameters.items() if k not in _NAMES})
    trace = Trace(untied, multilaterate=False)
    try:
        summary = replace(trial, config=untied).run([trace.add], progress=True).summary
    except InputError:  # no anchor was heard; the other steps will say so, if it matters
        return config
    if not summary["datum"]:
        cure = "drive a loop where the fixes and the site's own sensors are both heard"
        if not config.datum:
            outcome.problems.append(f"datum: the drive does not tie the map to the Earth; {cure}")
        return config
    found = LocalFrame(summary["datum"], summary["datum_yaw"])
    digits = zip(found.datum, (9, 9, 3))
    values = {"datum": [round(*each) for each in digits], "datum_yaw": round(found.yaw, 5)}
    tied = config.updated(values)
    if config.datum:
        given = LocalFrame(config.datum, config.datum_yaw or 0.0)
        places = trace.poses().track.positions
        apart = np.column_stack(given.from_geodetic(*found.to_geodetic(*places.T))) - places
        usual = float(np.median(np.hypot(*apart[:, :2].T)))
        points = read(trial.bag, tied).points
        sigmas = (np.median(points[name][:, 3]) for name in receivers if name in points)
        if usual < _SIGMAS * min(sigmas, default=_COARSE) + _SLACK:
            outcome.notes.append("The datum and its yaw agree with the drive.")
            return config
        turn = math.degrees(math.remainder(found.yaw - given.yaw, math.tau))
        outcome.problems.append(
            f"datum: the frames do not match: the fixes lie {usual:.1f} m from where the site's "
            f"own sensors put the robot, and are turned by {turn:.1f}°"
        )
    outcome.parameters |= values
    outcome.notes.append(
        f"The map is tied to the Earth: its x axis points {math.degrees(found.yaw):.1f}° "
        "anticlockwise from east. That gives both datum and datum_yaw."
    )
    return tied
