"""A recording's measurements as tables, read by the same sensors as the estimator's."""

from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from robust_filter_ros.desk.inspection.events import events_in
from robust_filter_ros.models.channels import BASE_SPEED
from robust_filter_ros.models.inertial import ImuSample
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.imu import readings_of
from robust_filter_ros.sensors.points import Point
from robust_filter_ros.sensors.ranges.model import RangeDifferences, Ranges
from robust_filter_ros.sensors.twist import Twist
from robust_filter_ros.support.jit import Array

_MOST_ROWS = 20_000  # of one locating sensor; more add time, and share their errors
_JUMP = 5.0  # s back, after which the rest of the recording is left out
_STRAYS = 9  # messages, of which the median stamp is trusted
_LONGEST_SILENCE = 3600.0  # s; a stamp further from the rest is a fault of the clock


@dataclass
class Readings:
    """By sensor, rows in order of time, which is in seconds and comes first. What the config says
    of offsets and scales is already taken out."""

    # x, y, sigma
    points: dict[str, Array] = field(default_factory=dict)
    # metres, sigma, the anchor's place in `anchors`, and the reference's or -1
    ranges: dict[str, Array] = field(default_factory=dict)
    # forward and leftward speed, yaw rate or NaN, the sigmas of speed and rate
    twists: dict[str, Array] = field(default_factory=dict)
    # yaw rate
    gyros: dict[str, Array] = field(default_factory=dict)
    anchors: dict[str, list[str]] = field(default_factory=dict)  # as the config spells them
    levers: dict[str, Array] = field(default_factory=dict)
    rotations: dict[str, Array] = field(default_factory=dict)  # of the IMUs on the base


def read(path: Path, config: Config) -> Readings:
    """Up to the first jump back of the clock."""
    readings = Readings()
    tables: defaultdict[tuple[str, str, int], array[float]] = defaultdict(lambda: array("d"))
    for sensor, message, event in events_in(path, config, config.sensor):
        kind, rows = _rows(sensor, message, event, readings)
        for row in rows:
            tables[kind, sensor.name, 1 + len(row)].extend((event.stamp / 1e9, *row))
    for (kind, name, width), values in tables.items():
        table = np.array(values).reshape(-1, width)
        table = table[_on_one_clock(table[:, 0])]
        table = table[np.argsort(table[:, 0], kind="stable")]
        if kind in ("points", "ranges") and len(table) > _MOST_ROWS:
            # At random, since every nth row might always be the same anchor.
            kept = np.random.default_rng(0).choice(len(table), _MOST_ROWS, replace=False)
            table = table[np.sort(kept)]
        getattr(readings, kind)[name] = table
    return readings


def _on_one_clock(times: Array) -> np.ndarray:
    """Which rows come before the first lasting jump of the clock, and have no stray stamp."""
    firsts = np.flatnonzero(np.diff(times, prepend=np.inf))  # a message's rows share its stamp
    usual = median_filter(times[firsts], _STRAYS, mode="mirror")
    steps = np.diff(usual, prepend=usual[0])
    has_jumped = np.cumsum((steps < -_JUMP) | (steps > _LONGEST_SILENCE)) > 0
    is_kept = ~has_jumped & (np.abs(times[firsts] - usual) <= _JUMP + _STRAYS * np.median(steps))
    return np.repeat(is_kept, np.diff(firsts, append=len(times)))


def _rows(sensor: Any, message: Any, event: Any, into: Readings) -> tuple[str, list[Any]]:
    name = sensor.name
    if isinstance(event, ImuSample):
        into.rotations[name] = sensor.mount(readings_of(message)[1]).rotation
        return "gyros", [(event.value[5],)]
    if isinstance(event, Point):
        into.levers[name] = event.lever
        return "points", [(*event.value[:2], event.noise.diagonal()[:2].mean() ** 0.5)]
    if isinstance(event, Ranges):
        into.levers[name] = event.lever
        into.anchors.setdefault(name, list(sensor.config.anchors))
        ids = list(sensor.anchors)
        places = [ids.index(anchor) for anchor in event.ids]
        is_paired = isinstance(event, RangeDifferences)
        pairs = (places[::2], places[1::2]) if is_paired else (places, [-1] * len(places))
        return "ranges", list(zip(event.value, event.noise.diagonal() ** 0.5, *pairs))
    if isinstance(event, Twist) and "speed" in event.channels:
        directions = event.terms["vector"][event.terms["kind"] == BASE_SPEED]
        count, lever = len(directions), event.terms["lever"][0]
        sigmas = event.noise.diagonal() ** 0.5
        rate = event.value[-1] if len(event.value) > count else np.nan
        swing = np.nan_to_num(rate) * np.array([-lever[1], lever[0], 0.0])
        velocity = (event.value[:count] - directions @ swing) @ directions
        return "twists", [(*velocity[:2], rate, sigmas[0], sigmas[-1])]
    return "", []
