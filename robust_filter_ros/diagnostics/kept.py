"""What is kept of a robot while it is off, as plain values: its pose, where its map lies on the
Earth, and what it has learnt of its sensors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.errors import InputError
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.models.rotation import compose
from robust_filter_ros.models.state import SIGMA
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.pose import checked_pose
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.sensors.tie import Doubt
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
    doubt: Doubt | None  # of that frame, if it was learnt
    learnt: dict[int, tuple[float, float]]  # mean and variance, by state


def taken(
    config: Config,
    sensors: Iterable[Sensor],
    now: Snapshot,
    estimate: Estimate,
    datum: Datum,
) -> dict[str, Any]:
    assert now.belief
    frame = datum.frame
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
        "tie": datum.doubt and list(datum.doubt),
        "learnt": learnt,
    }


def checked(config: Config, sensors: Iterable[Sensor], state: Any) -> Kept:
    """What still holds under this config. Raises InputError if `state` is damaged, or if its map
    is another survey's."""
    try:
        if (version := state["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"its format is {version!r:.20}, and this release reads {FORMAT_VERSION}"
            )
        pose, covariance = checked_pose(
            state["pose"], np.diag(np.square(state["pose_sigma"])), None
        )
        was, now = state["setup"], _setup(config)
        common = was["anchors"].keys() & now["anchors"].keys()
        unmoved = [name for name in common if was["anchors"][name] == now["anchors"][name]]
        if was["anchors"] and now["anchors"] and 2 * len(unmoved) <= len(common):
            raise InputError("it was kept with other anchors")
        earth = config.updated({name: state[name] for name in ("datum", "datum_yaw")})
        old = LocalFrame(earth.datum, earth.datum_yaw or 0.0) if earth.datum else None
        frame, doubt = _frame(config, old), _doubt(state.get("tie"))
        if old and frame and frame is not old:
            doubt = None
            if all(s.is_on_earth for s in config.sensor.values() if s.locates):
                pose = _carried_over(pose, old, frame)  # a site's own map stays where it is
        same = [s for s in sensors if was["sensors"].get(s.name) == s.config.type]
        return Kept(pose, covariance, frame, doubt, _learnt(same, state["learnt"]))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"a value is missing or wrong ({error!s:.60})") from None


def _frame(config: Config, old: LocalFrame | None) -> LocalFrame | None:
    """What the config says of the datum wins."""
    if config.datum:
        return LocalFrame(config.datum, config.datum_yaw or 0.0)
    if old and config.datum_yaw not in (None, old.yaw):
        return LocalFrame(old.datum, config.datum_yaw or 0.0)
    return old


def _doubt(values: Any) -> Doubt | None:
    doubt = Doubt(*map(float, values)) if values else None
    if doubt and not math.isfinite(sum(doubt)):
        raise ValueError("tie")
    return doubt


def _carried_over(pose: Array, old: LocalFrame, new: LocalFrame) -> Array:
    """The same place on the Earth, and the same heading, in another map."""
    place = new.from_geodetic(*old.to_geodetic(*pose[:3]))
    return np.array([*place, *compose((0.0, 0.0, old.yaw - new.yaw), tuple(pose[3:]))])


def _setup(config: Config) -> dict[str, Any]:
    """By which a later run tells what still holds."""
    sensors = config.sensor.items()
    anchors = ((name, sensor.surveyed) for name, sensor in sensors)
    return {
        "sensors": {name: sensor.type for name, sensor in sensors},
        "anchors": {
            f"{n}.{id_}": list(place) for n, each in anchors for id_, place in each.items()
        },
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
