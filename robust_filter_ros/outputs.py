"""What the localiser gives back. Stamps are integer nanoseconds; quaternions are x, y, z, w."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from robust_filter_ros.findings import ERROR, INFO, WARNING, Finding
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.support.jit import Array

DISTRUSTED = 0.5  # a channel whose `outlier` is above this counts as rejected
GO, CREEP, STOP = "go", "creep", "stop"  # what a robot is permitted to do
make: Any = tuple.__new__  # make(Report, fields) is Report(*fields), in half the time


class Estimate(NamedTuple):
    """The base in the map frame, laid out as in nav_msgs/Odometry. Every value is finite."""

    stamp: int
    pose: Array  # x, y, z, qx, qy, qz, qw
    pose_covariance: Array  # (6, 6): position, then rotation about the map's axes
    twist: Array  # linear, then angular velocity, in the base frame
    twist_covariance: Array  # (6, 6)


class Channel(NamedTuple):
    """The verdict on one channel of a measurement. Every number is finite."""

    name: str  # such as "east", an anchor's id, or "message" for all of one that was dropped
    outlier: float  # from 0 (trusted) to 1 (rejected or unusable); 0 during start-up
    residual: float = 0.0  # measured minus predicted, before the update
    sigma: float = 0.0  # the residual's expected standard deviation
    bias: float | None = None  # from the filters that estimate one
    skipped: Finding | None = None  # why the channel never reached the filter, if it did not


class Report(NamedTuple):
    """What became of one measurement."""

    stamp: int
    sensor: str
    channels: list[Channel]
    position: Array | None = None  # where a fix put its antenna, (3,); z is 0 without altitude
    log_likelihood: float | None = None  # heavy-tailed predictive density of what was fused
    measurement: Measurement | None = None  # as read; internal, for the offline tools


class Output(NamedTuple):
    """The result of one input message."""

    estimate: Estimate | None  # None before start-up, for a dropped message and under `max_rate`
    reports: list[Report]  # one for each sensor that read it; none for a good IMU sample
    notices: list[Finding]  # for the log: resets, and warnings that are given once


class Trust(NamedTuple):
    """Whether the robot may rely on its pose. It is true in a condition if it may."""

    trusted: bool
    reason: str  # why not; empty if it may

    def __bool__(self) -> bool:
        return self.trusted


class Level(IntEnum):
    """As in diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


class Status(NamedTuple):
    """The health of one sensor, or of the estimator."""

    name: str
    level: Level
    message: str
    values: dict[str, float | int | str]
    findings: tuple[Finding, ...] = ()  # what `message` says, as values


_LEVELS = {INFO: Level.OK, WARNING: Level.WARN, ERROR: Level.ERROR}


def status_of(
    name: str, found: Sequence[Finding], values: Mapping[str, Any], otherwise: str = "ok"
) -> Status:
    """As grave as the gravest finding. Its `values` gain their codes."""
    level = max((_LEVELS[each.kind.severity] for each in found), default=Level.OK)
    codes = {"findings": ", ".join(dict.fromkeys(f.kind.code for f in found))} if found else {}
    message = "; ".join(map(str, found)) or otherwise
    return Status(name, level, message, {**values, **codes}, tuple(found))


def verdict(sensor: str, channel: Channel) -> Status:
    """As `~/outliers` words it: named `sensor/channel`, and WARN if distrusted or skipped."""
    values: dict[str, float | int | str] = {"outlier": channel.outlier}
    if channel.skipped:
        level, text = Level.WARN, f"skipped: {channel.skipped}"
    else:
        distrusted = channel.outlier > DISTRUSTED
        level, text = (Level.WARN, "distrusted") if distrusted else (Level.OK, "trusted")
        values.update(residual=channel.residual, sigma=channel.sigma)
        if channel.bias is not None:
            values["bias"] = channel.bias
    return Status(f"{sensor}/{channel.name}", level, text, values)
