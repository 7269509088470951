"""Running counts over a replay, in memory that does not grow with its length."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, TypeVar

from robust_filter_ros.estimation.estimator import RELOCATED
from robust_filter_ros.findings import UNUSABLE, Finding
from robust_filter_ros.localizer import RESET
from robust_filter_ros.outputs import DISTRUSTED, Output, Report

_MOST_NAMES = 4096  # of channels, reasons and notices, whose text may come from the recording
_OTHERS = UNUSABLE(reason="(others)")
_Name = TypeVar("_Name")


@dataclass(slots=True)
class _ChannelCounts:
    trusted: int = 0
    rejected: int = 0
    skipped: int = 0
    residual_sum: float = 0.0  # both sums are over the trusted
    nis_sum: float = 0.0

    def summary(self) -> dict[str, Any]:
        return {
            "trusted": self.trusted,
            "rejected": self.rejected,
            "skipped": self.skipped,
            "mean_residual": self.residual_sum / self.trusted if self.trusted else None,
            "nis": self.nis_sum / self.trusted if self.trusted else None,
        }


@dataclass(slots=True)
class _SensorCounts:
    measurements: int = 0
    channels: dict[str, _ChannelCounts] = field(default_factory=dict)
    reasons: Counter[Finding] = field(default_factory=Counter)  # counts measurements
    # The same, with a measurement counted by the share of its channels that was skipped.
    skipped: dict[Finding, float] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        commonest = sorted(self.skipped.items(), key=lambda item: -item[1])
        return {
            "measurements": self.measurements,
            "channels": {name: counts.summary() for name, counts in self.channels.items()},
            "skipped_because": dict(self.reasons.most_common()),
            "skipped_share": {reason: n / self.measurements for reason, n in commonest},
        }


class Tally:
    """What became of the measurements of each sensor and channel."""

    def __init__(self) -> None:
        self._poses = self._resets = self._predictions = 0
        self._log_likelihood = 0.0
        self._notices: Counter[Finding] = Counter()
        self._sensors: defaultdict[str, _SensorCounts] = defaultdict(_SensorCounts)

    def add(self, output: Output) -> None:
        """Counts the result of one message."""
        self._poses += output.estimate is not None
        for notice in output.notices:
            self._resets += notice.kind in (RESET, RELOCATED)
            self._notices[_bounded(notice, self._notices, _OTHERS)] += 1
        for report in output.reports:
            sensor = self._sensors[report.sensor]
            sensor.measurements += 1
            if report.log_likelihood is not None:
                self._predictions += 1
                self._log_likelihood += report.log_likelihood
            channels, reasons = sensor.channels, None
            for name, outlier, residual, sigma, _, skipped in report.channels:
                counts = channels.get(name)
                if counts is None:
                    counts = channels.setdefault(
                        _bounded(name, channels, str(_OTHERS)), _ChannelCounts()
                    )
                if skipped:
                    reason, reasons = _bounded(skipped, sensor.reasons, _OTHERS), reasons or set()
                    share = 1 / len(report.channels)
                    sensor.skipped[reason] = sensor.skipped.get(reason, 0.0) + share
                    sensor.reasons[reason] += reason not in reasons
                    reasons.add(reason)
                    if not screened_out(report, outlier):
                        counts.skipped += 1
                        continue
                if outlier > DISTRUSTED:
                    counts.rejected += 1
                else:
                    counts.trusted += 1
                    counts.residual_sum += residual
                    ratio = residual / sigma if sigma else 0.0
                    counts.nis_sum += ratio * ratio if -1e50 < ratio < 1e50 else 1e100

    def summary(self) -> dict[str, Any]:
        """The counts, in which notices and reasons are findings."""
        predictions = self._predictions
        channels = [c for sensor in self._sensors.values() for c in sensor.channels.values()]
        rejected, trusted = sum(c.rejected for c in channels), sum(c.trusted for c in channels)
        return {
            "poses": self._poses,
            "resets": self._resets,
            "rejected_share": rejected / max(rejected + trusted, 1),
            "predictions": predictions,
            "log_likelihood": self._log_likelihood / predictions if predictions else None,
            "notices": dict(self._notices),
            "sensors": {name: sensor.summary() for name, sensor in self._sensors.items()},
        }


def worded(counts: Any) -> Any:
    """A summary as plain values: each finding among its keys becomes its sentence."""
    if not isinstance(counts, dict):
        return counts
    return {str(key): worded(value) for key, value in counts.items()}


def screened_out(report: Report, outlier: float) -> bool:
    """Whether a skipped channel is of a readable fix that was distrusted. That is a rejection."""
    return outlier > DISTRUSTED and report.position is not None


def _bounded(name: _Name, table: dict[_Name, Any], others: _Name) -> _Name:
    return name if name in table or len(table) < _MOST_NAMES else others
