"""From latencies against one sensor of motion to each sensor's `time_offset`."""

from robust_filter_ros.desk.calibration.outcome import Outcome
from robust_filter_ros.desk.calibration.values import Value, Verdict
from robust_filter_ros.parameters.config import Config


def take_latencies(
    latencies: list[Value], keeper: str, period: float, config: Config, outcome: Outcome
) -> None:
    """They count from the stamps of `keeper`, on top of the offsets in `config`. `period` is the
    time between its messages if it is wheels, and 0 otherwise."""
    # No sensor is early, so if one that locates seems to be, the keeper is late.
    shown = [v for v in latencies if v.judged().verdict == Verdict.CORRECTED]
    early = [v for v in shown if v.found < 0 and config.sensor[v.sensor].locates]
    if early:
        first = min(early, key=lambda value: value.found)
        latencies = [Value(keeper, "latency", 0.0, 0.0, first.sigma), *latencies]
        shift = -first.found
        for value in latencies:
            value.found += shift
    for value in latencies:
        # Wheels that give the present speed, and not the mean since their last message, make the
        # others seem late by half a period. The estimator allows for that itself.
        is_explained = not early and 0 < value.found < period / 2 + value.kind.least
        if value.judged().verdict == Verdict.CORRECTED and is_explained:
            value.verdict = Verdict.CONFIRMED
        if value.verdict == Verdict.CORRECTED:
            offset = config.sensor[value.sensor].time_offset - value.written
            outcome.parameters[f"{value.sensor}.time_offset"] = round(offset, 4)
        _list(value, outcome)


def _list(value: Value, outcome: Outcome) -> None:
    """A second finding for one sensor is what was left after the first."""
    for earlier in outcome.values:
        if (earlier.sensor, earlier.name) == (value.sensor, value.name):
            if value.verdict == Verdict.CORRECTED:
                earlier.found = earlier.written + value.found
                earlier.sigma, earlier.verdict = value.sigma, value.verdict
            return
    outcome.values.append(value)
