"""What the belief says of each sensor, and of the estimate itself."""

import math
import statistics
from collections.abc import Iterator, Mapping

from robust_filter_ros.diagnostics.causes import noise_of, suspicion
from robust_filter_ros.diagnostics.circumstances import Circumstances
from robust_filter_ros.diagnostics.health import BLAMED, UNDERSTATED, SensorHealth
from robust_filter_ros.diagnostics.trust import ESTIMATOR, Objection, permit_of
from robust_filter_ros.estimation.belief import BASE_LADDER
from robust_filter_ros.estimation.motion import INERTIAL
from robust_filter_ros.estimation.snapshot import NOBODY, Snapshot
from robust_filter_ros.findings import FAULTY, INFO, Finding, declare
from robust_filter_ros.models.rotation import wrap
from robust_filter_ros.outputs import GO, Estimate, Status, status_of
from robust_filter_ros.sensors.sensor import Rig, Sensor

Values = dict[str, float | int | str]

_UNDERSTATED = 2.0  # times the stated sigma
_OTHER_HEADING = 0.3  # rad
_SPEEDING = 1.2  # times `max_speed`

_TOO_FAST = declare(
    "too_fast",
    "the platform moves faster than motion.max_speed",
    "raise it, or check `platform`",
    says_cure=True,
)
_UNTIED = declare(
    "untied",
    "not used until the map is tied to the Earth",
    "drive where both are heard",
    INFO,
    says_cure=True,
)
_DISAGREE = declare(
    "disagreement",
    "the sensors of position and those of motion disagree, and the pose follows the position",
    "check whether the robot is blocked, slides or is being moved; if not, check the receiver",
)


def of_sensors(
    sensors: Mapping[str, Sensor], health: Mapping[str, SensorHealth], now: Snapshot, receipt: int
) -> Iterator[Status]:
    """At the time `receipt`."""
    leads = {name: each.lead for name, each in health.items() if each.lead is not None}
    for name, each in health.items():
        others, sensor = [lead for other, lead in leads.items() if other != name], sensors[name]
        skew = leads[name] - statistics.median(others) if others and name in leads else 0.0
        causes, values = _of_sensor(sensor, now)
        causes += sensor.warnings.values()
        if sensor.rig.datum.is_being_learnt and sensor.config.is_on_earth:
            causes.append(_UNTIED(name))
        status = each.status(receipt, skew, causes)
        status.values.update(values if each.is_enabled else {})
        yield status


def _of_sensor(sensor: Sensor, now: Snapshot) -> tuple[list[Finding], Values]:
    """Why it is blamed, if it is; the probability of that, and what has been learnt of it."""
    if not now.belief:
        return [], {}
    (probability, cause), x, P = suspicion(sensor, now), now.belief.x[0], now.belief.P[0]
    values: Values = {"fault_probability": min(probability, 1.0)}
    cause = cause or FAULTY(reason="")
    causes = [cause.attributed_to(sensor.name)] if probability > BLAMED else []
    if "noise" in sensor.config.learns and sensor.may_learn("noise"):
        values["learnt/noise"] = noise = noise_of(sensor, now)
        if noise > _UNDERSTATED and sensor.locates and not causes:
            causes.append(UNDERSTATED(sensor.name, factor=noise))
    if sensor.config.order or now.driver == sensor.index:
        for name, learnt in sensor.calibrations(now.records[sensor.index].memory).items():
            state, given, gain = learnt
            values[f"learnt/{name}"] = given + gain * float(x[state])
            values[f"learnt/{name}_sigma"] = gain * math.sqrt(max(P[state, state], 0.0))
    return causes, values


def of_estimator(
    now: Snapshot,
    rig: Rig,
    estimate: Estimate | None,
    around: Circumstances,
    against: list[Objection],
    values: Values,
    news: list[Finding],
) -> Status:
    """`news` holds the latest notice of the last few seconds, if there was one."""
    permit, belief = permit_of(against), now.belief
    values = {**values, "position_resets": now.relocations}
    values |= {"trusted": permit == GO, "permit": permit}
    found = [each.finding for each in against]
    if not (belief and estimate and around.levels):
        return status_of(ESTIMATOR, news + found, values)
    P, headings = estimate.pose_covariance, [belief.rows["yaw"][0]]
    for yaw, weight in zip(belief.rows["yaw"], belief.weights):
        if weight > 0.01 and all(abs(wrap(yaw - other)) > _OTHER_HEADING for other in headings):
            headings.append(yaw)
    unfelt = "kinematic" if now.steering(now.stamp) == NOBODY else "wheels"
    values |= {
        "motion": "inertial" if belief.rows["felt"][0] == INERTIAL else unfelt,
        "horizontal_sigma": math.sqrt(P[0, 0] + P[1, 1]),
        "protection_level": around.levels.position,
        "heading_protection_level": around.levels.heading,
        **({"alert_limit": around.alert_limit} if around.alert_limit < math.inf else {}),
        "hypotheses": belief.count,
        "heading_hypotheses": len(headings),
        "fault_probability": min(float(belief.parts["fault"][BASE_LADDER]), 1.0),
    }
    is_speeding = math.hypot(*estimate.twist[:2]) > _SPEEDING * rig.motion.max_speed
    found += news + [_TOO_FAST(ESTIMATOR)] * is_speeding
    is_reckoned = belief.rows["felt"][0] or now.steering(now.stamp) != NOBODY
    if is_reckoned and belief.parts["fault"][BASE_LADDER] > BLAMED:
        found.append(_DISAGREE(ESTIMATOR))
    return status_of(ESTIMATOR, found, values)
