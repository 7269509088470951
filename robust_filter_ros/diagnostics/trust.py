"""Whether the robot may steer by its pose now. If not: why, what would restore the trust, and
whether it may creep on meanwhile."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from robust_filter_ros.diagnostics.circumstances import Circumstances
from robust_filter_ros.estimation.protection import Levels
from robust_filter_ros.estimation.snapshot import NOBODY, Snapshot
from robust_filter_ros.findings import ERROR, INFO, WARNING, Finding, declare
from robust_filter_ros.outputs import CREEP, GO, STOP
from robust_filter_ros.sensors.sensor import Rig

ESTIMATOR = "estimator"  # the source of what is no one sensor's
HEADING_LIMIT = math.pi / 4
_LONG = 10.0  # s of starting, or of dead reckoning
_PROMPT = 0.25  # s; the age of a pose that any link gives

_STARTING = declare("starting", "starting: waiting for positions that agree", severity=INFO)
_NOTHING_HEARD = declare(
    "nothing_heard",
    "starting: waiting for positions that agree; no sensor has been heard",
    "check the topics and the drivers",
)
_SLOW_START = declare(
    "slow_start",
    "starting: waiting for positions that agree, for {seconds:.0f} s by now",
    "check that a sensor gives a position, and `platform`",
    with_anchors="check that three anchors are in reach, their survey, and `platform`",
)
_LOST = declare(
    "lost",
    "lost: no sensor confirms the position, and {witnesses} contradicts it",
    "wait until they agree or give the pose on set_pose; if it recurs in the open, check the "
    "mountings and motion.max_speed",
    ERROR,
    says_cure=True,
    with_anchors="wait until they agree or give the pose on set_pose; if it recurs, check the "
    "anchors' survey and the mountings",
)
_RIDING_OUT = declare(
    "riding_out",
    "riding out a fault: {witnesses} seems wrong, so the pose goes on by the sensors of motion",
    "this ends when it agrees again; if it recurs in the open, check the mountings",
    says_cure=True,
)
_LEAPT = declare(
    "followed_jump",
    "the pose has followed a jump of {metres:.1f} m, which may be false",
    "wait until the sensor jumps back, or for {seconds:.0f} s, or give the pose on set_pose",
    ERROR,
    says_cure=True,
)
_SILENT = declare(
    "all_silent",
    "silent: no sensor gives anything of use, so the robot may be anywhere",
    "check the drivers and their links",
    ERROR,
    says_cure=True,
)
_OLD = declare(
    "pose_old",
    "the newest pose is {seconds:.1f} s old",
    "check the links and the computer's load; if the sensors' clock is off, set their time_offset",
    ERROR,
    says_cure=True,
)
_BEYOND_LIMIT = declare(
    "beyond_limit",
    "the position may be {metres:.2f} m off, beyond the alert_limit of {limit:g} m",
    "wait for better positions, or raise the limit if the robot can bear more",
    ERROR,
    says_cure=True,
)
_SETTLING = declare(
    "settling",
    "starting: the position may still be {metres:.2f} m off, beyond the alert_limit of {limit:g} m",
    severity=INFO,
)
_LOOSE_TIE = declare(
    "tie_loose",
    "the position may be {metres:.2f} m off, beyond the alert_limit of {limit:g} m, this far from "
    "where the map was tied to the Earth",
    "set datum and datum_yaw, from a survey or from `calibrate` on a longer drive",
    ERROR,
    says_cure=True,
)
_SEEKING = declare("heading_unknown", "finding the heading: drive a few metres", severity=INFO)
_UNSTEERED = declare(
    "heading_unheard",
    "the heading may be {degrees:.0f}° off, since no sensor shows it",
    "check the wheels, the IMU or the compass",
    ERROR,
    says_cure=True,
)
_ADRIFT = declare(
    "no_position_or_speed",
    "no sensor gives a position or a speed, so the robot may be anywhere",
    "check the wheels or add such a sensor, or set an alert_limit to be trusted while within it",
    ERROR,
    says_cure=True,
)
_UNCONFIRMED = declare(
    "unconfirmed",
    "unconfirmed: no sensor has checked the pose that it started from",
    "wait for a sensor of position, or give the pose on set_pose",
    says_cure=True,
)
_RECKONING = declare(
    "dead_reckoning",
    "dead reckoning: no sensor has given a position for {seconds:.0f} s",
    "this is usual in a tunnel or a shed; otherwise check the sensors of position",
)


class Objection(NamedTuple):
    finding: Finding
    permit: str = STOP  # what the robot may do in spite of it


def permit_of(against: Sequence[Objection]) -> str:
    return max((each.permit for each in against), default=GO, key=(GO, CREEP, STOP).index)


def objections(now: Snapshot, rig: Rig, around: Circumstances) -> list[Objection]:
    """The gravest first."""
    if (levels := around.levels) is None:
        if around.waited is None:
            return [Objection(_NOTHING_HEARD(ESTIMATOR))]
        if around.waited > _LONG:
            return [Objection(_SLOW_START(ESTIMATOR, seconds=around.waited))]
        return [Objection(_STARTING(ESTIMATOR))]
    limit, age = around.alert_limit, around.age * (around.age > _PROMPT)
    is_outrun = around.speed * age > max(limit - levels.position, limit / 2)
    is_outrun |= around.yaw_rate * age > HEADING_LIMIT / 2
    found = list(_of_position(now, rig, levels, around))
    if around.is_silent:
        silent = _SILENT._replace(severity=WARNING) if around.waited is None else _SILENT
        found.insert(0, Objection(silent(ESTIMATOR)))
    elif around.is_stale or is_outrun:
        found.append(Objection(_OLD(ESTIMATOR, seconds=around.age)))
    if limit == math.inf and not (around.hears_travel or around.is_silent):
        found.append(Objection(_ADRIFT(ESTIMATOR)))
    if around.needs_heading and levels.heading > HEADING_LIMIT:
        unsteered = Objection(_UNSTEERED(ESTIMATOR, degrees=math.degrees(levels.heading)))
        found.append(Objection(_SEEKING(ESTIMATOR), CREEP) if around.hears_heading else unsteered)
    unchecked = 1e-9 * (now.stamp - now.heard)
    if now.is_unconfirmed:  # the protection level does not allow for its having been moved
        found.append(Objection(_UNCONFIRMED(ESTIMATOR)))
    elif unchecked > _LONG and rig.is_located:
        found.append(Objection(_RECKONING(ESTIMATOR, seconds=unchecked), GO))
    return found


def _of_position(
    now: Snapshot, rig: Rig, levels: Levels, around: Circumstances
) -> Iterator[Objection]:
    """A position that is probably within the limit is good enough to creep by."""
    limit = around.alert_limit
    is_likely, is_within = levels.likely <= limit, levels.position <= limit
    if now.doubted_leap > limit:
        seconds = 1e-9 * (now.leap_expiry - now.stamp)
        yield Objection(_LEAPT(ESTIMATOR, metres=now.doubted_leap, seconds=seconds))
    if now.is_lost:
        names = [s.name for s in rig.registry.sources if now.records[s.index].misfit > 0.3]
        has_leapt_away = now.relocated > now.supported  # so it was not the sensor that jumped
        if is_likely and (now.imu or now.steering(now.stamp) != NOBODY) and not has_leapt_away:
            # The misses of ranges do not say how far away the place that they fit lies.
            is_harmless = is_within and now.placer is not None and now.placer.point is not None
            permit = GO if is_harmless else CREEP
            yield Objection(_RIDING_OUT(ESTIMATOR, witnesses=", ".join(names)), permit)
            return
        yield Objection(_LOST(ESTIMATOR, witnesses=", ".join(names)))
    if not is_within:
        beyond = _LOOSE_TIE if levels.position - around.tie <= limit else _BEYOND_LIMIT
        beyond = beyond._replace(severity=WARNING) if is_likely else beyond
        beyond = _SETTLING if now.stamp - now.started < 1e9 * _LONG else beyond
        finding = beyond(ESTIMATOR, metres=levels.position, limit=limit)
        yield Objection(finding, CREEP if is_likely else STOP)
