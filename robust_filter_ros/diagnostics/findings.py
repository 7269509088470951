"""What the bank of hypotheses says of each sensor, and of the estimate itself."""

import math
from typing import NamedTuple

from robust_filter_ros.diagnostics.reports import STARTING
from robust_filter_ros.estimation.bank import INERTIAL, MODES, turn_between
from robust_filter_ros.estimation.prediction import PLATFORM
from robust_filter_ros.estimation.snapshot import NONE, Snapshot
from robust_filter_ros.models.faults import Registry
from robust_filter_ros.outputs import Estimate, Level, Status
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
        values["learnt/noise"] = noise * excess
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
    assert now.bank
    shares, flags = now.bank.probabilities(), now.bank.table[:, MODES:]
    own = {i: mode for i, mode in enumerate(registry.modes) if mode.source == source}
    chances = (shares @ flags).tolist()
    noise = 1 + sum(chances[i] * (mode.noise - 1) for i, mode in own.items() if not mode.cause)
    faults = [i for i, mode in own.items() if mode.cause]
    if not (faults and registry.sources[source].is_evident(now.bank.x[0])):
        return 0.0, "", noise
    probability = min(float(shares @ flags[:, faults].any(axis=1)), 1.0)
    if registry.sources[source].fault_states:  # a slight drift is not worth a warning
        probability = min(probability, now.records[source].fault)
    return probability, own[max(faults, key=chances.__getitem__)].cause, noise


def of_estimator(
    now: Snapshot, registry: Registry, estimate: Estimate | None, values: Values, news: str
) -> Status:
    """`news` is the latest notice of the last few seconds, if there was one."""
    values = {**values, "position_resets": now.relocations}
    problems = [news] if news else []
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
        if bank.table[0, INERTIAL]
        else "wheels"
        if is_steered
        else "kinematic",
        "horizontal_sigma": math.sqrt(P[0, 0] + P[1, 1]),
        "hypotheses": len(bank.x),
        "heading_hypotheses": len(headings),
        "fault_probability": probability,
    }
    problems += [cause] * (probability > BLAMED)
    if now.is_lost:
        names = [s.name for s in registry.sources if now.records[s.index].misfit > 0.3]
        lost = f"lost: no sensor confirms the position, and {', '.join(names)} contradicts it"
        return Status("estimator", Level.ERROR, "; ".join([lost, *problems]), values)
    usual = "finding the heading: drive a few metres" if len(headings) > 1 else "ok"
    level = Level.WARN if problems else Level.OK
    return Status("estimator", level, "; ".join(problems) or usual, values)
