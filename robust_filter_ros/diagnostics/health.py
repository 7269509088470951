"""Running statistics of a sensor's messages, and what they say of its health."""

import math
from collections import Counter, deque
from dataclasses import dataclass

from robust_filter_ros.outputs import DISTRUSTED, Channel, Level, Status
from robust_filter_ros.sensors.config import SensorConfig

_MEMORY = 100  # measurements of a channel that its averages span
_ENOUGH = 30  # before they are judged
_BACKLOG = 1000  # messages; older ones would hardly count in the averages
_MAX_ENTRIES = 512  # channels, or kinds of drop
_RECENT = 5.0  # s for which a drop is news, and a channel is listed
_MAX_SKEW = 0.5  # s
_SUSPECT_SHARE = 0.3
_UNDERSTATED = 1.5  # the consistency above which the stated noise is too small
_MEAN_CAPPED_ERROR = 0.7971  # E min(|z|, 3) of a unit Gaussian


@dataclass(slots=True)
class _ChannelRecord:
    count: int = 0
    receipt: int = 0
    rejected: float = 0.0
    residual: float = 0.0
    error: float = 0.0  # in sigmas, capped so that a few outliers do not decide it


class SensorHealth:
    """Times are on the receipt clock."""

    def __init__(self, config: SensorConfig) -> None:
        self._config = config
        self._messages = 0
        self._receipts: deque[int] = deque(maxlen=50)
        self._channels: dict[str, _ChannelRecord] = {}
        self._drops: Counter[str] = Counter()
        self._last_drop = (0, "")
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

    def dropped(self, receipt: int, kind: str, reason: str) -> None:
        if reason.startswith("starting"):
            return
        self._drops[
            kind if kind in self._drops or len(self._drops) < _MAX_ENTRIES else "other"
        ] += 1
        self._last_drop = (receipt, reason)

    def _average(self, receipt: int, channels: tuple[Channel, ...]) -> None:
        for name, outlier, residual, sigma, _, _ in channels:
            record = self._channels.get(name)
            if record is None:
                if len(self._channels) >= _MAX_ENTRIES:
                    del self._channels[next(iter(self._channels))]
                record = self._channels[name] = _ChannelRecord()
            record.count, record.receipt = record.count + 1, receipt
            gain = 1 / record.count if record.count < _MEMORY else 1 / _MEMORY
            error = abs(residual) / sigma
            record.rejected += gain * ((outlier > DISTRUSTED) - record.rejected)
            record.residual += gain * (residual - record.residual)
            record.error += gain * ((error if error < 3.0 else 3.0) - record.error)

    def status(self, now: int, skew: float, faults: list[str], warnings: list[str]) -> Status:
        """`skew` is how far this sensor's stamps lead the other sensors', in seconds. `faults` make
        it WARN; `warnings` are only mentioned."""
        config, receipts = self._config, self._receipts
        while self.fused:
            self._average(*self.fused.popleft())
        if not receipts:
            silence = f"no message yet on {', '.join(config.topics)}"
            return Status(
                config.name, Level.STALE, "; ".join([silence, *faults, *warnings]), {"messages": 0}
            )
        age, span = 1e-9 * (now - receipts[-1]), 1e-9 * (receipts[-1] - receipts[0])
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
        problems = [f"silent for {age:.1f} s"] if age > config.timeout else []
        problems += faults
        if self._last_drop[1] and abs(1e-9 * (now - self._last_drop[0])) < _RECENT:
            problems.append(self._last_drop[1])
        if abs(skew) > _MAX_SKEW:
            remedy = f"if its clock is off, set {config.name}.time_offset"
            problems.append(f"stamps lead the other sensors' by {skew:+.2f} s; {remedy}")
        if live:
            values["rejected_share"] = math.fsum(r.rejected for r in live.values()) / len(live)
            values["consistency"] = _consistency(list(live.values()))
            if not faults:
                problems += _misfits({n: r for n, r in live.items() if r.count >= _ENOUGH})
        for name, record in live.items():
            values[f"{name}/rejected_share"] = record.rejected
            values[f"{name}/mean_residual"] = record.residual
        values.update({f"dropped: {kind}": count for kind, count in self._drops.items()})
        level = Level.STALE if age > config.timeout else Level.WARN if problems else Level.OK
        return Status(config.name, level, "; ".join([*problems, *warnings]) or "ok", values)


def _consistency(records: list[_ChannelRecord]) -> float:
    """The residuals' size over their predicted size: 1 when the noise is as stated."""
    return math.fsum(record.error for record in records) / len(records) / _MEAN_CAPPED_ERROR


def _misfits(records: dict[str, _ChannelRecord]) -> list[str]:
    if not records:
        return []
    problems = [
        f"{name} is rejected {record.rejected:.0%} of the time"
        for name, record in records.items()
        if record.rejected > _SUSPECT_SHARE
    ]
    if not problems and (consistency := _consistency(list(records.values()))) > _UNDERSTATED:
        problems.append(
            f"noise seems understated: residuals are {consistency:.2f} times as predicted"
        )
    return problems
