"""What is kept of a robot while it is off, as plain values: its pose, where its map lies on the
Earth, and what it has learnt of its sensors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.errors import InputError
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.models.state import SIGMA
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.pose import checked_pose
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.support.jit import Array

FORMAT_VERSION = 1
_UNSAVED = 2.0  # s for which a robot may have gone on after its state was taken
_FORGOTTEN = 0.3  # the share of its prior sigma by which a learnt value may change while it is off
_WILDEST = 100.0  # prior sigmas of a learnt value


class Kept(NamedTuple):
    """Checked values."""

    pose: Array  # a position and a rotation vector
    covariance: Array
    frame: LocalFrame | None
    learnt: dict[int, tuple[float, float]]  # mean and variance, by state


def taken(
    config: Config,
    sensors: Iterable[Sensor],
    now: Snapshot,
    estimate: Estimate,
    frame: LocalFrame | None,
) -> dict[str, Any]:
    assert now.belief
    x, variances = now.belief.x[0].tolist(), now.belief.P[0].diagonal().tolist()
    speed, rate = math.hypot(*estimate.twist[:2].tolist()), estimate.twist.item(5)
    unsaved = _UNSAVED * np.array([speed, speed, 0, 0, 0, rate])
    learnt = {
        f"{sensor.name}.{name}": [given + gain * x[state], gain * math.sqrt(abs(variances[state]))]
        for sensor in sensors
        for name, (state, given, gain) in sensor.calibrations(None).items()
        if sensor.config.order or now.driver == sensor.index
    }
    return {
        "format_version": FORMAT_VERSION,
        "setup": _setup(config),
        "pose": estimate.pose.tolist(),
        "pose_sigma": np.sqrt(estimate.pose_covariance.diagonal() + unsaved**2).tolist(),
        "datum": frame and list(frame.datum),
        "datum_yaw": frame and frame.yaw,
        "learnt": learnt,
    }


def checked(config: Config, sensors: Iterable[Sensor], state: Any) -> Kept:
    """Raises InputError if `state` is damaged, or is not of this robot and this map."""
    try:
        if (version := state["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"its format is {version!r:.20}, and this release reads {FORMAT_VERSION}"
            )
        if changed := [k for k, value in _setup(config).items() if state["setup"][k] != value]:
            raise InputError(f"it was kept with other {' and '.join(changed)}")
        pose = checked_pose(state["pose"], np.diag(np.square(state["pose_sigma"])), None)
        earth = config.updated({name: state[name] for name in ("datum", "datum_yaw")})
        frame = LocalFrame(earth.datum, earth.datum_yaw or 0.0) if earth.datum else None
        return Kept(*pose, frame, _learnt(sensors, state["learnt"]))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"a value is missing or wrong ({error!s:.60})") from None


def _setup(config: Config) -> dict[str, Any]:
    """What must be the same for a kept state to hold. It reads as "other sensors" and so on."""
    sensors = config.sensor.items()
    anchors = ((name, getattr(sensor, "anchors", {})) for name, sensor in sensors)
    return {
        "sensors": {name: sensor.type for name, sensor in sensors},
        "anchors": {
            f"{n}.{id_}": list(place) for n, each in anchors for id_, place in each.items()
        },
        "settings of the datum": [config.datum and list(config.datum), config.datum_yaw],
    }


def _learnt(sensors: Iterable[Sensor], values: Mapping[str, Any]) -> dict[int, tuple[float, float]]:
    learnt = {}
    for sensor in sensors:
        for name, (state, given, gain) in sensor.calibrations(None).items():
            if entry := values.get(f"{sensor.name}.{name}"):
                (value, sigma), prior = entry, sensor.rig.layout.nuisances.item(state, SIGMA)
                mean, variance = (value - given) / gain, (sigma / gain) ** 2
                if not (math.isfinite(mean) and math.isfinite(variance)):
                    raise ValueError(f"{sensor.name}.{name}")
                if abs(mean) < _WILDEST * prior:
                    learnt[state] = mean, min(variance + (_FORGOTTEN * prior) ** 2, prior**2)
    return learnt
