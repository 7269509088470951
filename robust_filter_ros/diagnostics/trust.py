"""Whether the robot may rely on its pose, and what else makes the estimator less than OK."""

from typing import NamedTuple

from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.findings import ERROR, INFO, WARNING, Finding, declare
from robust_filter_ros.models.ladder import Registry

ESTIMATOR = "estimator"  # the source of what is no one sensor's
_LONG = 10.0  # s of starting, or of dead reckoning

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
    "either is wrong; if it recurs in the open, check the mountings and motion.max_speed",
    ERROR,
    with_anchors="either is wrong; if it recurs, check the anchors' survey and the mountings",
)
_SILENT = declare(
    "all_silent",
    "silent: no sensor gives anything of use, so the robot may be anywhere",
    "check the drivers and their links",
    ERROR,
)
_BEYOND_LIMIT = declare(
    "beyond_limit",
    "the position may be {metres:.2f} m off, beyond the alert_limit of {limit:g} m",
    "add a better sensor of position, or raise the limit if the robot can bear more",
    ERROR,
)
_UNCONFIRMED = declare(
    "unconfirmed",
    "unconfirmed: the pose is remembered from the last run, and no sensor has checked it",
    "wait for a sensor of position, or give the pose on set_pose",
)
_RECKONING = declare(
    "dead_reckoning",
    "dead reckoning: no sensor has given a position for {seconds:.0f} s",
    "this is usual in a tunnel or a shed; otherwise check the sensors of position",
)


class Objection(NamedTuple):
    finding: Finding
    is_decisive: bool = True  # whether the pose is then not to be trusted


class Circumstances(NamedTuple):
    """What the estimator does not know of itself."""

    protection_level: float | None  # None without a pose
    alert_limit: float | None
    is_silent: bool  # whether no sensor has given anything of use within its timeout
    waited: float | None  # s since the first message after the start or a reset; None before it


def objections(now: Snapshot, registry: Registry, around: Circumstances) -> list[Objection]:
    """The gravest first."""
    level, limit, is_silent, waited = around
    if level is None:
        if waited is None:
            return [Objection(_NOTHING_HEARD(ESTIMATOR))]
        if waited > _LONG:
            return [Objection(_SLOW_START(ESTIMATOR, seconds=waited))]
        return [Objection(_STARTING(ESTIMATOR))]
    found = []
    if now.is_lost:
        names = [s.name for s in registry.sources if now.records[s.index].misfit > 0.3]
        found.append(Objection(_LOST(ESTIMATOR, witnesses=", ".join(names))))
    if is_silent:
        silent = _SILENT._replace(severity=WARNING) if waited is None else _SILENT
        found.append(Objection(silent(ESTIMATOR)))
    if limit is not None and level > limit:
        found.append(Objection(_BEYOND_LIMIT(ESTIMATOR, metres=level, limit=limit)))
    unchecked = 1e-9 * (now.stamp - now.heard)
    if now.is_unconfirmed:  # the protection level does not allow for its having been moved
        found.append(Objection(_UNCONFIRMED(ESTIMATOR), limit is not None))
    elif unchecked > _LONG and any(source.locates for source in registry.sources):
        found.append(Objection(_RECKONING(ESTIMATOR, seconds=unchecked), False))
    return found
