"""From what the estimator learnt in a replay to values and parameters."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler

from robust_filter_ros.desk.calibration.latency import take_latencies
from robust_filter_ros.desk.calibration.outcome import Outcome
from robust_filter_ros.desk.calibration.readings import Readings
from robust_filter_ros.desk.calibration.values import KINDS, Value, Verdict
from robust_filter_ros.models.rotation import matrix
from robust_filter_ros.parameters.config import Config

Learnt = Mapping[str, Mapping[str, Any]]  # as under `calibration` in summary.json


def take_learnt(learnt: Learnt, config: Config, readings: Readings, outcome: Outcome) -> None:
    """Of a replay with `config`. What the fit over the whole drive has judged is left to it."""
    keeper = min(config.sensor.values(), key=lambda sensor: sensor.order)
    taken = {(value.sensor, value.name.partition(".")[0]) for value in outcome.values}
    if keeper.type == "imu":  # the fit knows latencies only against the wheels
        taken = {(sensor, kind) for sensor, kind in taken if kind != "latency"}
    latencies = []
    for sensor, numbers in learnt.items():
        settings, own = config.sensor[sensor], {}
        for key, found in numbers.items():
            name = key.replace("mounting_", "mounting.").replace("gyro_bias_", "gyro_bias.")
            kind, _, part = name.partition(".")
            if f"{key}_sigma" not in numbers or kind not in KINDS or (sensor, kind) in taken:
                continue
            if kind == "anchor_errors":  # the estimator's fade within minutes
                continue
            given = getattr(settings, kind, None) or 0.0
            given = given["xyz".index(part)] if isinstance(given, tuple) else given
            value = Value(sensor, name, given, found, numbers[f"{key}_sigma"]).judged()
            if kind == "latency":
                latencies.append(value)
                continue
            own[name] = value
            if not part and not hasattr(settings, kind):
                value.configured, value.verdict = math.nan, Verdict.PASSING
            elif not part and value.verdict == Verdict.CORRECTED:
                outcome.parameters[f"{sensor}.{name}"] = value.written
        outcome.values += own.values()
        if sensor in readings.rotations:
            _take_imu(sensor, own, readings, outcome)
    times = (readings.twists | readings.gyros).get(keeper.name, np.zeros((0, 1)))[:, 0]
    period = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if keeper.type == "imu":  # a sample stands for a whole period, which blurs its time
        latencies = [replace(v, sigma=math.hypot(v.sigma, period / 2)) for v in latencies]
        period = 0.0
    take_latencies(latencies, keeper.name, period, config, outcome)


def _take_imu(sensor: str, own: dict[str, Value], readings: Readings, outcome: Outcome) -> None:
    angles = [own[n].written if n in own else 0.0 for n in ("mounting.pitch", "mounting.yaw")]
    turn = matrix(np.array([0.0, *angles]))
    if any(angles):
        rotation = mat2euler(turn @ readings.rotations[sensor])
        outcome.parameters[f"{sensor}.rotation"] = [round(float(a), 5) for a in rotation]
    biases = [value for name, value in own.items() if name.startswith("gyro_bias.")]
    if any(value.verdict == Verdict.CORRECTED for value in biases):
        bias = turn @ [value.written for value in biases]  # it is given in the base's axes
        outcome.parameters[f"{sensor}.gyro_bias"] = [round(float(b), 5) for b in bias]
