"""Changes of the config that might cure what a replay has found, tried on the bag itself."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from robust_filter_ros.desk.evaluation.figures import figure, formatted
from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.desk.inspection.survey import draft_of
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import INFO
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.twist import TwistConfig

Changes = dict[str, Any]  # by dotted name
Summary = Mapping[str, Any]

_MOST_TRIED = 6
_SPAN = 180.0  # s after the first trouble up to which a cure is tried
_SHOWN = ("rotation", "unit", "stamp", "time_offset", "convention", "use_status")  # by a bag
_TURNING = ("wheel_yaw_rate", "wheels_swapped", "wheels_stuck")
_SPEED, _KILOMETRES_AN_HOUR = ("wheel_speed", "wheels_stuck"), 3.6
_CLEARLY, _GREATLY = 0.05, 0.3  # shares of the time, or of the error


def best_cure(trial: Trial, summary: Summary) -> dict[str, Any] | None:
    """The first change that gains much trust, or ends most of the trouble at no cost to that."""
    troubles = [each for each in summary["findings"] if each["severity"] != INFO]
    is_set_up = any(e["source"] in trial.config.sensor or e["code"] == "too_fast" for e in troubles)
    shown = list(_unlike_the_bag(trial)) if is_set_up else []
    others = _candidates(trial.config, summary, troubles)
    candidates = [*shown, *(each for each in others if each not in shown)][:_MOST_TRIED]
    if not candidates:
        return None
    until = min(each["time"] or 0.0 for each in troubles) + _SPAN
    short = replace(trial, until=until, plots=False, smooth=False, multilaterate=False, known=())
    before = short.run().summary
    for source, changes in candidates:
        try:
            after = short.varied(changes).run().summary
        except InputError:  # it gave no pose
            continue
        if _helps(before, after, is_free=f"{source}.enabled" in changes):
            yaml = ", ".join(f"{name}: {json.dumps(value)}" for name, value in changes.items())
            gain = _gain(before, after, is_whole=until >= summary["duration"])
            return {
                "source": source,
                "parameters": changes,
                "yaml": yaml,
                "gain": gain,
                "is_shown": (source, changes) in shown,
            }
    return None


def _candidates(
    config: Config, summary: Summary, troubles: list[Any]
) -> Iterator[tuple[str, Changes]]:
    """Each with the sensor that it is for. Those that keep the sensor come first."""
    found = list[tuple[str, Changes]]()
    named = [each for each in troubles if each["source"] in config.sensor]
    for each in named:
        name = each["source"]
        changes = _for_finding(config, each, summary["calibration"].get(name, {}))
        found += [(name, {f"{name}.{key}": value for key, value in one.items()}) for one in changes]
    aids = (each["source"] for each in named if not config.sensor[each["source"]].locates)
    found += [(name, {f"{name}.enabled": False}) for name in aids if len(config.sensor) > 1]
    return (each for k, each in enumerate(found) if each not in found[:k])


def _unlike_the_bag(trial: Trial) -> Iterator[tuple[str, Changes]]:
    """Where `init` would write something else."""
    try:
        with Bag(trial.bag) as bag:
            draft = draft_of(bag)
    except InputError:
        return
    drafted = {group.values.get("topic", "").lstrip("/"): group for group in draft.sensors.values()}
    for name, sensor in trial.config.sensor.items():
        group = drafted.get(sensor.topic.lstrip("/"))
        if group and group.values["type"] == sensor.type:
            plain = {key: getattr(type(sensor), key) for key in _SHOWN if hasattr(sensor, key)}
            shown = {key: group.values.get(key, default) for key, default in plain.items()}
            changes = {
                f"{name}.{key}": value
                for key, value in shown.items()
                if json.dumps(value) != json.dumps(getattr(sensor, key))
            }
            if changes.get(f"{name}.rotation", ()) is None:  # YAML cannot unset a value
                changes[f"{name}.rotation"] = [0.0, 0.0, 0.0]
            yield from [(name, changes)] * bool(changes)
    if (platform := draft.top.values["platform"]) != trial.config.platform:
        yield "estimator", {"platform": platform}


def _for_finding(config: Config, finding: Summary, learnt: Summary) -> Iterator[Changes]:
    sensor, code, figures = config.sensor[finding["source"]], finding["code"], finding["figures"]
    if code == "understated" and hasattr(sensor, "use_covariance") and hasattr(sensor, "sigma"):
        yield {"sigma": _rounded(sensor.sigma * figures["factor"]), "use_covariance": False}
    elif code == "rotation_in_degrees":
        yield {"rotation": [round(math.radians(angle), 4) for angle in sensor.rotation or ()]}
    elif code == "clock_skew":
        yield {"time_offset": round(sensor.time_offset - figures["seconds"], 2)}
    elif code in ("heading_wrong", "heading_askew") and sensor.type == "heading":
        yield from (
            {"convention": other}
            for other in ("enu", "ned", "nwu")
            if other != getattr(sensor, "convention", "")
        )
    if code in _SPEED and isinstance(sensor, TwistConfig):
        yield {"speed_scale": _rounded(_KILOMETRES_AN_HOUR * sensor.speed_scale)}
    if code in _TURNING:
        if (scale := learnt.get("yaw_rate_scale", 0.0)) > 0.5:
            yield {"yaw_rate_scale": _rounded(scale)}
        if any(other.type == "imu" for other in config.sensor.values()):
            yield {"use_yaw_rate": False}


def _helps(before: Summary, after: Summary, is_free: bool) -> bool:
    """To switch a sensor off `is_free`: it always ends its warnings, so it must gain more."""
    trust = after["trusted_share"] - before["trusted_share"]
    old, new = (figure(each, "at_measurements.horizontal.rmse") or 1.0 for each in (before, after))
    if trust < -_CLEARLY or new > (1 + _CLEARLY) * old:
        return False
    has_gained = trust > _CLEARLY or new < (1 - _CLEARLY) * old
    is_calmer = _trouble(after) < _trouble(before) / 2
    return trust > _GREATLY or (is_calmer and (has_gained or not is_free))


def _trouble(summary: Summary) -> float:
    """Seconds of warnings, summed over them. One about the set-up lasts throughout."""
    troubles = (each for each in summary["findings"] if each["severity"] != INFO)
    return sum(
        summary["duration"] if each["time"] is None else each["seconds"] for each in troubles
    )


def _gain(before: Summary, after: Summary, is_whole: bool) -> str:
    parts = [f"the warnings from {_trouble(before):.0f} s to {_trouble(after):.0f} s"]
    for path, title, form, unit in (
        ("at_measurements.horizontal.rmse", "the RMSE", "length", " m"),
        ("trusted_share", "the trusted time", "share", ""),
        ("protection_level.median", "the protection level", "length", " m"),
        ("rejected_share", "the rejected values", "share", ""),
    ):
        old, new = (formatted(figure(each, path), form) + unit for each in (before, after))
        parts += [f"{title} from {old} to {new}"] * (old != new)
    span = "this bag" if is_whole else f"the first {before['duration']:.0f} s of this bag"
    return f"On {span}, that took {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}."


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
