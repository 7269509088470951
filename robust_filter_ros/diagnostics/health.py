"""Running statistics of a sensor's messages, and what they say of its health."""

import math
from collections import Counter, deque
from dataclasses import dataclass

from robust_filter_ros.findings import INFO, Finding, declare
from robust_filter_ros.outputs import DISTRUSTED, Channel, Level, Status, status_of
from robust_filter_ros.sensors.config import SensorConfig

_SURE = 0.95  # the probability from which one value is an outlier
BLAMED = 0.9  # the probability of a fault from which it is reported
_MEMORY = 100  # measurements of a channel that its averages span
_ENOUGH = 30  # before they are judged
_BACKLOG = 1000  # messages; older ones would hardly count in the averages
_MAX_ENTRIES = 512  # channels, or kinds of drop
_RECENT = 5.0  # s for which a drop is news, and a channel is listed
_MAX_SKEW = 0.5  # s
_SUSPECT_SHARE = 0.3
_INCONSISTENT = 1.5  # the consistency above which the stated noise is too small
_MEAN_CAPPED_ERROR = 0.7971  # E min(|z|, 3) of a unit Gaussian

SWITCHED_OFF = declare("switched_off", "switched off", severity=INFO)
UNHEARD = declare(
    "no_message",
    "no message yet on {topics}",
    "check the topic's name, and that its driver starts with the others",
)
_SILENT = declare(
    "sensor_silent",
    "silent for {seconds:.1f} s",
    "check its driver and its link, or raise {sensor}.timeout if it is slow by design",
)
_SKEWED = declare(
    "clock_skew",
    "stamps lead the other sensors' by {seconds:+.2f} s",
    "if its clock is off, set {sensor}.time_offset",
    says_cure=True,
)
_REJECTED = declare(
    "rejected",
    "{channel} is rejected {share:.0%} of the time",
    "check the sensor's mounting and its sigma",
    with_anchors="check that anchor's line of sight and its surveyed position",
    subject="channel",
)
UNDERSTATED = declare(
    "understated",
    "its noise seems understated: it is {factor:.1f} times its sigma",
    "raise its sigma, with {sensor}.use_covariance false if its messages state one",
)


@dataclass(slots=True)
class _ChannelRecord:
    count: int = 0
    receipt: int = 0
    rejected: float = 0.0
    last_trusted: int = 0  # a receipt
    last_blamed: int = 0  # that of the latest value that was surely wrong, or long in doubt
    residual: float = 0.0
    error: float = 0.0  # in sigmas, capped so that a few outliers do not decide it


class SensorHealth:
    """Times are on the receipt clock."""

    def __init__(self, config: SensorConfig) -> None:
        self._config = config
        self.is_enabled = config.enabled
        self.used: int | None = None  # when the estimator last took a message
        self._messages = 0
        self._receipts: deque[int] = deque(maxlen=50)
        self._channels: dict[str, _ChannelRecord] = {}
        self._drops: Counter[str] = Counter()
        self._last_drop: tuple[int, Finding] | None = None
        self.lead: float | None = None  # of stamps over receipt times, s
        # Receipt times and verdicts. They are averaged only when the health is asked for.
        self.fused: deque[tuple[int, tuple[Channel, ...]]] = deque(maxlen=_BACKLOG)

    def received(self, receipt: int, stamp: int | None) -> None:
        self._messages += 1
        self._receipts.append(receipt)
        if stamp is not None:
            lead = 1e-9 * (stamp - receipt)
            if self.lead is None or abs(lead - self.lead) > 10 * _MAX_SKEW:
                self.lead = lead
            self.lead += 0.1 * (lead - self.lead)

    def is_of_use(self, now: int) -> bool:
        """Whether the estimator has taken a message of it within its timeout."""
        silence = math.inf if self.used is None else 1e-9 * abs(now - self.used)  # clocks step back
        return silence <= self._config.timeout and self.is_enabled

    def dropped(self, receipt: int, kind: str, reason: Finding, channel: str = "") -> None:
        """Of a whole message, or of one `channel`."""
        if reason.kind.severity != INFO:
            finding = reason.attributed_to(self._config.name)
            has_room = kind in self._drops or len(self._drops) < _MAX_ENTRIES
            self._drops[kind if has_room else "other"] += 1
            self._last_drop = (receipt, finding.about(channel) if channel else finding)

    def _average(self, receipt: int, channels: tuple[Channel, ...]) -> None:
        for name, outlier, residual, sigma, _, _ in channels:
            record = self._channels.get(name)
            if record is None:
                if len(self._channels) >= _MAX_ENTRIES:
                    del self._channels[next(iter(self._channels))]
                record = self._channels[name] = _ChannelRecord(last_trusted=receipt)
            record.count, record.receipt = record.count + 1, receipt
            gain = 1 / record.count if record.count < _MEMORY else 1 / _MEMORY
            error = abs(residual) / sigma
            record.rejected += gain * ((outlier > DISTRUSTED) - record.rejected)
            if outlier <= DISTRUSTED:
                record.last_trusted = receipt
            elif outlier > _SURE or 1e-9 * (receipt - record.last_trusted) > _RECENT:
                record.last_blamed = receipt
            record.residual += gain * (residual - record.residual)
            record.error += gain * ((error if error < 3.0 else 3.0) - record.error)

    def status(self, now: int, skew: float, found: list[Finding]) -> Status:
        """`skew` is how far this sensor's stamps lead the other sensors', in seconds. What others
        have `found` of the sensor is added."""
        config, receipts = self._config, self._receipts
        while self.fused:
            self._average(*self.fused.popleft())
        if not self.is_enabled:
            return status_of(config.name, [SWITCHED_OFF(config.name)], {"messages": self._messages})
        faults = [each for each in found if each.kind.severity != INFO]
        notes = [each for each in found if each.kind.severity == INFO]
        if not receipts:
            silence = UNHEARD(config.name, topics=", ".join(config.topics))
            status = status_of(config.name, [silence, *faults, *notes], {"messages": 0})
            return status._replace(level=Level.STALE)
        age, span = 1e-9 * abs(now - receipts[-1]), 1e-9 * (receipts[-1] - receipts[0])
        live = {
            name: record
            for name, record in self._channels.items()
            if 1e-9 * (receipts[-1] - record.receipt) < _RECENT
        }
        values: dict[str, float | int | str] = {
            "messages": self._messages,
            "rate": (len(receipts) - 1) / span if span > 0 else 0.0,
            "age": age,
            "skew": skew,
            "dropped": sum(self._drops.values()),
        }
        problems = [_SILENT(config.name, seconds=age)] if age > config.timeout else []
        problems += faults
        if self._last_drop and abs(1e-9 * (now - self._last_drop[0])) < _RECENT:
            problems.append(self._last_drop[1])
        if abs(skew) > _MAX_SKEW:
            problems.append(_SKEWED(config.name, seconds=skew))
        if live:
            values["rejected_share"] = math.fsum(r.rejected for r in live.values()) / len(live)
            values["consistency"] = _consistency(list(live.values()))
            if not faults or config.names_channels:
                judged = {name: each for name, each in live.items() if each.count >= _ENOUGH}
                problems += _misfits(config.name, judged)
        for name, record in live.items():
            values[f"{name}/rejected_share"] = record.rejected
            values[f"{name}/mean_residual"] = record.residual
        values.update({f"dropped: {kind}": count for kind, count in self._drops.items()})
        status = status_of(config.name, [*problems, *notes], values)
        return status._replace(level=Level.STALE) if age > config.timeout else status


def _consistency(records: list[_ChannelRecord]) -> float:
    """The residuals' size over their predicted size: 1 when the noise is as stated."""
    return math.fsum(record.error for record in records) / len(records) / _MEAN_CAPPED_ERROR


def _misfits(sensor: str, records: dict[str, _ChannelRecord]) -> list[Finding]:
    if not records:
        return []
    suspects = {name: each for name, each in records.items() if each.rejected > _SUSPECT_SHARE}
    problems = [
        _REJECTED(sensor, channel=name, share=record.rejected)
        for name, record in suspects.items()
        if 1e-9 * (record.receipt - record.last_blamed) < _RECENT
    ]
    if not suspects and (consistency := _consistency(list(records.values()))) > _INCONSISTENT:
        problems.append(UNDERSTATED(sensor, factor=consistency))
    return problems
