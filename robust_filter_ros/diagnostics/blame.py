"""What the bank of hypotheses says of each sensor, and of the estimate itself."""

import math

from robust_filter_ros.diagnostics.health import BLAMED, UNDERSTATED
from robust_filter_ros.diagnostics.trust import ESTIMATOR, Circumstances, objections
from robust_filter_ros.estimation.bank import NONE, Bank, turn_between
from robust_filter_ros.estimation.prediction import INERTIAL, PLATFORM
from robust_filter_ros.estimation.snapshot import NEVER, Snapshot
from robust_filter_ros.findings import FAULTY, Finding, finding_of
from robust_filter_ros.models.faults import Registry
from robust_filter_ros.outputs import Estimate, Status, status_of
from robust_filter_ros.sensors.sensor import Sensor

Values = dict[str, float | int | str]

_OPEN_CASE = 0.005  # blame waits while this much speaks for another sensor's being at fault instead
_UNDERSTATED = 2.0  # times the stated sigma
_OTHER_HEADING = 0.3  # rad


def of_sensor(sensor: Sensor, now: Snapshot) -> tuple[list[Finding], Values]:
    """Why it is blamed, if it is; the probability of that, and what has been learnt of it."""
    if not now.bank:
        return [], {}
    registry, x, P = sensor.rig.registry, now.bank.x[0], now.bank.P[0]
    sources = [source.index for source in registry.sources[1:] if source.name == sensor.name]
    probability, cause, noise = max(_fault(now, registry, source) for source in sources)
    values: Values = {"fault_probability": probability}
    is_blamed = probability > BLAMED and _alibi(now.bank, registry, sensor.name) < _OPEN_CASE
    causes = [finding_of(cause, sensor.name, FAULTY)] if is_blamed else []
    if "noise" in sensor.config.learns and sensor.may_learn("noise"):
        excess = sensor.excess_noise(now.records[sensor.index].memory)
        values["learnt/noise"] = max(noise * excess, sensor.measured_noise(now))
        if excess > _UNDERSTATED:
            causes.append(UNDERSTATED(sensor.name, factor=excess))
    if sensor.config.order or now.driver == sensor.index:
        for name, learnt in sensor.calibrations(now.records[sensor.index].memory).items():
            state, given, gain = learnt
            values[f"learnt/{name}"] = given + gain * float(x[state])
            values[f"learnt/{name}_sigma"] = gain * math.sqrt(max(P[state, state], 0.0))
    return causes, values


def _alibi(bank: Bank, registry: Registry, name: str) -> float:
    """The probability that this sensor is sound and another is at fault."""
    total = 0.0
    for share, held in zip(bank.probabilities().tolist(), bank.held[: bank.count].tolist()):
        culprits = {registry.source_of(i).name for i in held if registry.modes[i].cause}
        total += share * (bool(culprits) and name not in culprits)
    return total


def _fault(now: Snapshot, registry: Registry, source: int) -> tuple[float, str, float]:
    """The probability of a fault, its likeliest cause, and the mean factor on the noise."""
    bank, owner = now.bank, registry.sources[source]
    assert bank
    probability, miswired, noise, causes = 0.0, 0.0, 0.0, {"": 0.0}
    for x, share, held in zip(
        bank.x, bank.probabilities().tolist(), bank.held[: bank.count, owner.chains].tolist()
    ):
        modes = [(i, registry.modes[i]) for i in held]
        noise += share * math.prod(mode.noise for _, mode in modes if not mode.cause)
        evident = [mode for i, mode in modes if mode.cause and owner.is_evident(i, x)]
        probability += share * bool(evident)
        miswired += share * any(mode.is_wiring for mode in evident)
        for mode in evident:
            causes[mode.cause] = causes.get(mode.cause, 0.0) + share
    if now.records[source].stamp != NEVER:  # a fault that its readings hardly show is no news
        probability = max(min(probability, now.records[source].fault), miswired)
    return min(probability, 1.0), max(causes, key=causes.__getitem__), noise


def of_estimator(
    now: Snapshot,
    registry: Registry,
    estimate: Estimate | None,
    around: Circumstances,
    values: Values,
    news: list[Finding],
) -> Status:
    """`news` holds the latest notice of the last few seconds, if there was one."""
    against = objections(now, registry, around)
    is_trusted = not any(each.is_decisive for each in against)
    values = {**values, "position_resets": now.relocations, "trusted": is_trusted}
    found = [each.finding for each in against]
    if not (now.bank and estimate and around.protection_level is not None):
        return status_of(ESTIMATOR, news + found, values)
    bank, P, is_steered = now.bank, estimate.pose_covariance, now.steering(now.stamp) != NONE
    headings = [bank.x[0]]
    for x, share in zip(bank.x, bank.probabilities()):
        if share > 0.01 and all(abs(turn_between(x, other)) > _OTHER_HEADING for other in headings):
            headings.append(x)
    probability, cause, _ = _fault(now, registry, PLATFORM)
    values |= {
        "motion": "inertial"
        if bank.rows["felt"][0] == INERTIAL
        else "wheels"
        if is_steered
        else "kinematic",
        "horizontal_sigma": math.sqrt(P[0, 0] + P[1, 1]),
        "protection_level": around.protection_level,
        "hypotheses": bank.count,
        "heading_hypotheses": len(headings),
        "fault_probability": probability,
    }
    found += news + [finding_of(cause, ESTIMATOR, FAULTY)] * (probability > BLAMED)
    is_seeking = len(headings) > 1 and any(source.locates for source in registry.sources)
    usual = "finding the heading: drive a few metres" if is_seeking else "ok"
    return status_of(ESTIMATOR, found, values, usual)
