"""Gathers what the trust rests on, from the belief, the clock and the sensors' health."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from robust_filter_ros.diagnostics.health import SensorHealth
from robust_filter_ros.estimation.clock import Clock
from robust_filter_ros.estimation.protection import Levels, levels_of
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.sensor import Rig

_LIMIT_SIGMAS, _LEAST_LIMIT, _MOST_LIMIT = 15.0, 1.0, 50.0  # of the default; the last two in m
_TIE_SIGMAS, _LIKELY_TIE = 3.3, 0.6  # hold 99.9%; the share of that which holds 95%
# s; stamps that are older than this at first, or ever, are not on the receipts' clock.
_OLDEST_AT_FIRST, _OLDEST = 60.0, 600.0


class Circumstances(NamedTuple):
    levels: Levels | None  # None without a pose
    tie: float  # m of the position's level that come from a learnt tie to the Earth
    alert_limit: float  # infinite if there is none
    is_silent: bool  # whether no sensor has given anything of use within its timeout
    waited: float | None  # s since the first message after the start or a reset; None before it
    age: float  # s by which the newest pose is older than the sensors' rates explain
    is_stale: bool  # whether even the newest message came later than `history`
    speed: float
    yaw_rate: float
    needs_heading: bool  # whether the robot has sensors that can find one in the map
    hears_heading: bool  # and whether any of those speaks
    hears_travel: bool  # whether any sensor that speaks gives a position or a speed


def default_limit(sigma: float) -> float:
    """The `alert_limit` of a robot whose best sensor of position states this sigma."""
    return float(f"{min(max(_LIMIT_SIGMAS * sigma, _LEAST_LIMIT), _MOST_LIMIT):.2g}")


def alert_limit(config: Config, now: Snapshot) -> float:
    """Until a sensor has stated a sigma, the configured ones count."""
    sigmas = [getattr(s, "sigma", math.inf) for s in config.sensor.values() if s.locates]
    if config.alert_limit or not sigmas:
        return config.alert_limit or math.inf
    return default_limit(math.sqrt(now.sharpest) if now.sharpest < math.inf else min(sigmas))


def protection(now: Snapshot, rig: Rig, estimate: Estimate | None) -> Levels | None:
    """The belief's levels, and what lies outside the belief."""
    if not (now.belief and estimate):
        return None
    position, heading, likely = levels_of(now.belief)
    position = max(position, now.miss, now.doubted_leap)
    tie = _tie_level(now, rig, estimate)
    return Levels(position + tie, heading, likely + _LIKELY_TIE * tie)


def _tie_level(now: Snapshot, rig: Rig, estimate: Estimate | None) -> float:
    """How far off a learnt tie to the Earth may put the robot. It does not, while only the
    sensors that define the map are heard."""
    if not (rig.datum.doubt and estimate):
        return 0.0
    heard = (
        s for s in rig.registry.sources if s.locates and now.stamp < now.records[s.index].expiry
    )
    if {rig.configs[source.name].is_on_earth for source in heard} == {False}:
        return 0.0
    return _TIE_SIGMAS * rig.datum.doubt.at(*estimate.pose[:2].tolist())


def circumstances(
    config: Config,
    rig: Rig,
    now: Snapshot,
    estimate: Estimate | None,
    health: Mapping[str, SensorHealth],
    clock: Clock,
    receipt: int,
    begun: int | None,
) -> Circumstances:
    """At the time `receipt`. The first message came at `begun`."""
    heard = {name for name, each in health.items() if each.is_of_use(receipt)}
    steering = {name for name, sensor in config.sensor.items() if sensor.shows_heading}
    lag = overdue = 0.0
    if clock.now is not None and begun is not None:
        lag = 1e-9 * max(clock.receipt - clock.now, 0)
        lag *= lag < _OLDEST and 1e-9 * (begun - clock.first) < _OLDEST_AT_FIRST
        overdue = max(1e-9 * (receipt - clock.receipt - clock.shortest_period(heard)), 0.0)
    return Circumstances(
        protection(now, rig, estimate),
        _tie_level(now, rig, estimate),
        alert_limit(config, now),
        not heard,
        None if begun is None else 1e-9 * (receipt - begun),
        lag + overdue,
        lag > config.history,
        math.hypot(*estimate.twist[:2].tolist()) if estimate else 0.0,
        abs(estimate.twist.item(5)) if estimate else 0.0,
        bool(steering) and rig.is_located,
        bool(steering & heard),
        any(s.name in heard and now.records[s.index].sees_travel for s in rig.registry.sources),
    )
