"""What went wrong over a whole replay, from the diagnostics that the node would have published."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from robust_filter_ros.diagnostics.findings import BLAMED
from robust_filter_ros.outputs import Level, Status
from robust_filter_ros.parameters.config import Config

_MOST_COMPLAINTS = 2048
_NOTABLE_SHARE = 0.05  # of the time
_NOTABLE_SECONDS = 30
_START_UP = 3  # samples in which a sensor may yet be silent and the filter have no pose
_NOTABLE_LOSS = 0.1  # of a sensor's values
_FIGURE = re.compile(r"(?<![\w/'])[-+]?\d+(\.\d+)?(e[-+]?\d+)?(?!\w| is rejected)")
# For the diagnostics that do not name their own cure. {0} is the sensor.
_CURES = {
    "lost:": "check the mountings, the anchors' survey and motion.max_speed",
    "its positions": "the filter discounts them; away from walls and trees, check the antenna",
    "frozen": "check whether its driver repeats the last position when it has none",
    "speed contradicts": "if the wheels did not slip then, check their radius and their sign",
    "yaw rate contradicts": "if it lasts, check their track width or set {0}.use_yaw_rate to false",
    "all its ranges": "the filter discounts them; if it lasts, check the antenna and any survey",
    "heading contradicts": "if it lasts, check {0}.convention and {0}.rotation",
    "no message yet": "check that its driver starts with the others",
    "silent for": "check its driver and its link, or raise {0}.timeout if it is slow by design",
    "no fix": "nothing is wrong if it was indoors; otherwise check the antenna",
    "unknown anchor": "add it to {0}.anchors",
    "flagged as not valid": "check the anchor's power and line of sight, and {0}.valid_field",
    "understated": "raise its sigma, with {0}.use_covariance false if its messages state one",
    "is rejected": "check its mounting and its sigma or, for an anchor, its surveyed position",
    "covariance": "set its sigma to the real noise, and {0}.use_covariance to false",
    "one height": "set motion.height, or mount some anchors higher",
    "on a line": "move an anchor off the line",
    "clock jumped": "if the bag was recorded in one go, check the computer's clock",
}
_ADVICE = re.compile(
    r"\b(set|check|raise|lower|publish|add|move|mount|drive|must|see|give|write)\b"
)
_LOOK = "`robust-filter run --report` shows when and where"

Problem = tuple[str, str, str]  # the source, what is wrong, and how much of the time


@dataclass(slots=True)
class _Complaint:
    """One clause of a status, whatever its figures."""

    text: str
    first: int  # the number of the sample
    at: float  # s from the start
    samples: int = 0
    is_grave: bool = False


class HealthLog:
    """Takes `Localizer.health` about once a second, in memory that does not grow."""

    def __init__(self) -> None:
        self.latest: Sequence[Status] = ()
        self._samples = 0
        self._complaints: dict[tuple[str, str], _Complaint] = {}

    def add(self, seconds: float, statuses: Sequence[Status]) -> None:
        """`seconds` count from the first message."""
        self.latest = statuses
        for name, level, message, values in statuses:
            if level == Level.OK:
                continue
            is_blamed = float(values.get("fault_probability", 0)) > BLAMED
            for pattern, clause in {_pattern(c): c for c in message.split("; ")}.items():
                complaint = self._complaints.get((name, pattern))
                if complaint is None:
                    if len(self._complaints) >= _MOST_COMPLAINTS:
                        continue
                    complaint = _Complaint(clause, self._samples, seconds)
                    self._complaints[name, pattern] = complaint
                complaint.text = clause
                complaint.samples += 1
                complaint.is_grave |= is_blamed or level == Level.ERROR
        self._samples += 1

    def calibration(self) -> dict[str, dict[str, Any]]:
        """What was learnt by the end, by sensor."""
        learnt = {
            name: {
                k.removeprefix("learnt/"): v for k, v in values.items() if k.startswith("learnt/")
            }
            for name, _, _, values in self.latest
        }
        return {name: values for name, values in learnt.items() if values}

    def problems(self, config: Config, counts: Mapping[str, Any]) -> list[str]:
        """Each with its cure, the worst first. `counts` are a `Tally`'s."""
        sensors = counts["sensors"]
        notices: dict[tuple[str, str], tuple[str, int]] = {}
        for notice, count in counts["notices"].items():
            name, _, text = notice.partition(": ")
            name, text = (name, text) if name in config.sensor else ("estimator", notice)
            first, before = notices.get((name, _pattern(text)), (text, 0))
            notices[name, _pattern(text)] = first, before + count
        once = [
            (name, self._refined(name, text), f"{count} times" * (count > 1))
            for (name, _), (text, count) in notices.items()
        ]
        # A status tells of a notice or of one dropped message for a while; neither is news again.
        told = {(name, clause) for name, pattern in notices for clause in pattern.split("; ")}
        for name, each in sensors.items():
            told |= {
                (name, c) for why in each["skipped_because"] for c in _pattern(why).split("; ")
            }
        found = [*self._skipped(config, sensors), *self._lasting(told), *_unheard(config, sensors)]
        # What is said once is mostly about the set-up, and so the cause of the rest.
        setup = [entry for entry in once if entry[0] != "estimator"]
        return [_worded(*e) for e in (*setup, *found, *(e for e in once if e not in setup))]

    def _skipped(self, config: Config, sensors: Mapping[str, Any]) -> Iterator[Problem]:
        messages = {status.name: float(status.values.get("messages", 0)) for status in self.latest}
        for name, counts in sensors.items():
            # A good IMU sample gets no report, so the counts hold only the bad ones.
            reported = counts["measurements"] / max(messages[name], counts["measurements"])
            scale = reported if config.sensor[name].type == "imu" else 1.0
            kinds: dict[str, tuple[str, float]] = {}
            for reason, share in counts["skipped_share"].items():
                commonest, total = kinds.get(_pattern(reason), (reason, 0.0))
                kinds[_pattern(reason)] = commonest, total + scale * share
            for reason, share in kinds.values():
                if share >= _NOTABLE_LOSS:
                    yield name, reason, f"{share:.0%} of its values skipped"

    def _refined(self, name: str, text: str) -> str:
        """A sensor's notice with the figures that its status gave last."""
        latest = (self._complaints.get((name, _pattern(c)), c) for c in text.split("; "))
        is_sensors = name != "estimator"
        return (
            "; ".join(c if isinstance(c, str) else c.text for c in latest) if is_sensors else text
        )

    def _lasting(self, told: set[tuple[str, str]]) -> Iterator[Problem]:
        # Clauses that always came together are one problem and its cure.
        joined: dict[tuple[str, int, int], list[_Complaint]] = {}
        for (name, pattern), each in self._complaints.items():
            if {(name, pattern), (name, pattern.partition(": ")[2])} & told:
                continue
            joined.setdefault((name, each.first, each.samples), []).append(each)
        for (name, first, samples), parts in sorted(joined.items(), key=lambda item: -item[0][2]):
            share = samples / self._samples
            is_start_up = first + samples <= _START_UP < self._samples
            is_long = share >= _NOTABLE_SHARE or samples >= _NOTABLE_SECONDS
            if (is_long or parts[0].is_grave) and not is_start_up:
                when = (
                    f"in {share:.0%} of the bag" if is_long and share > 0.01 else f"for {samples} s"
                )
                when += f", first at {parts[0].at:.0f} s" * (first >= _START_UP)
                yield name, "; ".join(part.text for part in parts), when


def _unheard(config: Config, sensors: Mapping[str, Any]) -> Iterator[Problem]:
    """Anchors that were configured and never heard."""
    for name, sensor in config.sensor.items():
        heard = sensors.get(name, {}).get("channels")
        if heard and sensor.type == "range":
            anchors = getattr(sensor, "anchors", ())
            if unheard := [anchor for anchor in anchors if anchor.lstrip("/") not in heard]:
                names = ", ".join(unheard[:8]) + ", …" * (len(unheard) > 8)
                yield name, f"never heard anchor {names}; check its id, if it was in reach", ""


def _pattern(text: str) -> str:
    return _FIGURE.sub("#", text)


def _worded(name: str, text: str, when: str) -> str:
    fault, _, rest = text.partition("; ")
    parts = [f"{name}: {fault}" + f" ({when})" * bool(when), rest]
    if not _ADVICE.search(text):
        parts.append(next((c for words, c in _CURES.items() if words in text), _LOOK).format(name))
    return "; ".join(filter(None, parts))
