"""Writes out the `alert_limit` that the node would find for itself."""

import math
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d

from robust_filter_ros.desk.inspection.draft import Draft
from robust_filter_ros.diagnostics.circumstances import default_limit
from robust_filter_ros.errors import InputError
from robust_filter_ros.models.locate import QUORUM
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.parameters.config import Config

_UNSET = (
    "Set `alert_limit` to the error in metres that your robot can bear. Unset, it follows from "
    "what the best sensor of position states."
)


def add_alert_limit(draft: Draft, bag: Path | None) -> None:
    sigma = math.inf
    with suppress(InputError):  # no sensor is complete yet, or the bag lacks its topic
        sigma = _least_sigma(draft.config(), bag) if bag else sigma
    if sigma == math.inf:
        draft.notes.append(_UNSET)
        return
    why = f"The error in metres that the robot can bear. Its best sensor states {sigma:.2g} m."
    draft.top.guess("alert_limit", default_limit(sigma), why)


def _least_sigma(config: Config, path: Path) -> float:
    """That any sensor of position states several times in a row."""
    # Imported here, since translating a file needs no library for bags.
    from robust_filter_ros.desk.inspection.events import events_in

    variances = defaultdict(list)
    locating = [name for name, sensor in config.sensor.items() if sensor.locates]
    for sensor, _, event in events_in(path, config, locating):
        if isinstance(event, Locating):
            variances[sensor.name].append(event.noise[0, 0])
    steady = (maximum_filter1d(np.array(each), QUORUM).min() for each in variances.values())
    return math.sqrt(min(steady, default=math.inf))
