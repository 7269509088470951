"""What the bank of hypotheses says of each sensor, and of the estimate itself."""

import math
from typing import NamedTuple

from robust_filter_ros.diagnostics.reports import STARTING
from robust_filter_ros.estimation.bank import NONE, turn_between
from robust_filter_ros.estimation.odometry import Publisher
from robust_filter_ros.estimation.prediction import INERTIAL, PLATFORM
from robust_filter_ros.estimation.snapshot import NEVER, Snapshot
from robust_filter_ros.models.faults import Registry
from robust_filter_ros.outputs import Level, Status
from robust_filter_ros.sensors.sensor import Sensor

Values = dict[str, float | int | str]

BLAMED = 0.8  # the probability of a fault from which it is reported
_UNDERSTATED = 2.0  # times the stated sigma
_OTHER_HEADING = 0.3  # rad


class Finding(NamedTuple):
    """Of one sensor."""

    causes: list[str]
    values: Values


def of_sensor(sensor: Sensor, now: Snapshot) -> Finding:
    """The probability that it is at fault, why, and what has been learnt of it."""
    if not now.bank:
        return Finding([], {})
    registry, x, P = sensor.rig.registry, now.bank.x[0], now.bank.P[0]
    sources = [source.index for source in registry.sources[1:] if source.name == sensor.name]
    probability, cause, noise = max(_fault(now, registry, source) for source in sources)
    values: Values = {"fault_probability": probability}
    causes = [cause] if probability > BLAMED else []
    if "noise" in sensor.config.learns and sensor.may_learn("noise"):
        excess = sensor.excess_noise(now.records[sensor.index].memory)
        values["learnt/noise"] = max(noise * excess, sensor.measured_noise(now))
        if excess > _UNDERSTATED:
            causes.append(f"its noise seems understated: it is {excess:.1f} times its sigma")
    if sensor.config.order or now.driver == sensor.index:
        for name, learnt in sensor.calibrations(now.records[sensor.index].memory).items():
            state, given, gain = learnt
            values[f"learnt/{name}"] = given + gain * float(x[state])
            values[f"learnt/{name}_sigma"] = gain * math.sqrt(max(P[state, state], 0.0))
    return Finding(causes, values)


def _fault(now: Snapshot, registry: Registry, source: int) -> tuple[float, str, float]:
    """The probability of a fault, its likeliest cause, and the mean factor on the noise."""
    bank, owner = now.bank, registry.sources[source]
    assert bank
    chains = [chain.index for chain in registry.chains if chain.source is owner]
    probability, noise, causes = 0.0, 0.0, {"": 0.0}
    for x, share, held in zip(
        bank.x, bank.probabilities().tolist(), bank.held[: bank.count, chains].tolist()
    ):
        modes = [(i, registry.modes[i]) for i in held]
        noise += share * math.prod(mode.noise for _, mode in modes if not mode.cause)
        evident = [mode.cause for i, mode in modes if mode.cause and owner.is_evident(i, x)]
        probability += share * bool(evident)
        for cause in evident:
            causes[cause] = causes.get(cause, 0.0) + share
    if now.records[source].stamp != NEVER:  # a fault that its readings hardly show is no news
        probability = min(probability, now.records[source].fault)
    return min(probability, 1.0), max(causes, key=causes.__getitem__), noise


def of_estimator(
    now: Snapshot, registry: Registry, publisher: Publisher, values: Values, news: str
) -> Status:
    """`news` is the latest notice of the last few seconds, if there was one."""
    values = {**values, "position_resets": now.relocations}
    problems, estimate = [news] if news else [], now.bank and publisher.estimate(now, now.stamp)
    if not (now.bank and estimate):
        level = Level.WARN if problems else Level.OK
        return Status("estimator", level, "; ".join([*problems, STARTING]), values)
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
        "protection_level": publisher.protection_level(now),
        "hypotheses": bank.count,
        "heading_hypotheses": len(headings),
        "fault_probability": probability,
    }
    problems += [cause] * (probability > BLAMED)
    if now.is_lost:
        names = [s.name for s in registry.sources if now.records[s.index].misfit > 0.3]
        lost = f"lost: no sensor confirms the position, and {', '.join(names)} contradicts it"
        return Status("estimator", Level.ERROR, "; ".join([lost, *problems]), values)
    is_seeking = len(headings) > 1 and any(source.locates for source in registry.sources)
    usual = "finding the heading: drive a few metres" if is_seeking else "ok"
    level = Level.WARN if problems else Level.OK
    return Status("estimator", level, "; ".join(problems) or usual, values)
