"""What was found over a whole replay, from the diagnostics that the node would have published."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.diagnostics.health import BLAMED
from robust_filter_ros.diagnostics.trust import ESTIMATOR
from robust_filter_ros.findings import ERROR, INFO, Finding, declare
from robust_filter_ros.outputs import CREEP, Level, Status
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.ranges import RangeConfig

_MOST_ENTRIES, _MOST_SPELLS, _MOST_NAMES = 2048, 5000, 8
_NOTABLE_SHARE, _NOTABLE_SECONDS = 0.05, 30  # of the time; s
START_UP = 3  # s in which a sensor may yet be silent and the filter have no pose
_NOTABLE_LOSS = 0.1  # of a sensor's values
_STATES = {Level.OK: "", Level.WARN: "warning", Level.ERROR: "blamed", Level.STALE: "silent"}
_Shares = dict[Any, float]  # by a finding's key

_UNHEARD_ANCHORS = declare(
    "anchor_unheard", "never heard anchor {anchors}", "check its id, if it was in reach"
)


@dataclass(slots=True)
class Entry:
    """A finding, and how much of the recording it concerns."""

    finding: Finding
    time: float | None = None  # s from the first message, when it first appeared
    seconds: int = 0  # for which the diagnostics held it
    extent: str = ""  # in words
    is_grave: bool = False

    def record(self, config: Config) -> dict[str, Any]:
        """As in summary.json."""
        finding = self.finding
        sensors = config.sensor.values()
        concerned = [s for s in sensors if s.name == finding.source] or sensors
        return {
            "code": finding.kind.code,
            "severity": finding.kind.severity,
            "source": finding.source,
            "time": None if self.time is None else round(self.time, 1),
            "seconds": self.seconds,
            "figures": dict(finding.figures),
            "text": finding.text + f" ({self.extent})" * bool(self.extent),
            "cure": finding.cure(any(isinstance(s, RangeConfig) for s in concerned)),
        }


def sentence(record: Mapping[str, Any]) -> str:
    """An `Entry.record` as one line."""
    return "{source}: {text}; {cure}".format(**record)


@dataclass(slots=True)
class Spell:
    """A time in which a source's diagnostics were not OK. Times count from the first message."""

    source: str
    state: str  # "warning", "blamed" or "silent"
    start: float
    end: float
    probability: float  # of a lasting fault, at its highest
    message: str  # at that moment


class Logbook:
    """Takes `Localizer.health` once a second."""

    def __init__(self) -> None:
        self.latest: Sequence[Status] = ()
        self.spells: list[Spell] = []
        self.times = array("d")
        self.levels = array("d")  # the protection level at each time; NaN without a pose
        self.trusted = array("b")
        self.limits = array("d")  # the alert limit at each time; infinite without one
        self._creeping = 0  # s
        self._open: dict[str, Spell] = {}
        self._entries: dict[Any, Entry] = {}
        # By source: the shares of its latest rejections, and the first shares of the echoes.
        self._rejections: dict[str, tuple[_Shares, _Shares]] = defaultdict(lambda: ({}, {}))

    def add(self, seconds: float, statuses: Sequence[Status]) -> None:
        """`seconds` count from the first message."""
        self.latest, own = statuses, statuses[-1].values
        self.times.append(seconds)
        self.levels.append(float(own.get("protection_level", "nan")))
        self.trusted.append(bool(own.get("trusted")))
        self.limits.append(float(own.get("alert_limit", "inf")))
        self._creeping += own.get("permit") == CREEP
        for status in statuses:
            # A sensor that is OK is not blamed, since another may yet prove to be at fault.
            probability = float(status.values.get("fault_probability", 0)) if status.level else 0.0
            echoes = self._echoes_in(status, probability)
            self._follow_spell(seconds, status, probability)
            for finding in (each for each in status.findings if each.key not in echoes):
                entry = self._entries.get(finding.key)
                if entry is None and len(self._entries) < _MOST_ENTRIES:
                    entry = self._entries[finding.key] = Entry(finding, seconds)
                if entry:
                    entry.finding, entry.seconds = finding, entry.seconds + 1
                    entry.is_grave |= probability > BLAMED or finding.kind.severity == ERROR

    def summary(self) -> dict[str, Any]:
        """How far the pose could be trusted, and what was learnt by the end."""
        levels = np.array(self.levels)[np.isfinite(self.levels)]
        radii = np.percentile(levels, [50, 100]).tolist() if len(levels) else [None] * 2
        limits: list[Any] = [each for each in self.limits if each < math.inf] or [None]
        learnt = {
            name: {k[len("learnt/") :]: v for k, v in values.items() if k.startswith("learnt/")}
            for name, _, _, values, _ in self.latest
        }
        return {
            "calibration": {name: values for name, values in learnt.items() if values},
            "trusted_share": sum(self.trusted) / max(len(self.trusted), 1),
            "creeping_share": self._creeping / max(len(self.trusted), 1),
            "alert_limit": limits[-1],
            "usual_alert_limit": limits[len(limits) // 2],
            "protection_level": dict(zip(("median", "max"), radii)),
        }

    def entries(self, config: Config, counts: Mapping[str, Any]) -> list[Entry]:
        """What is worth telling, in the order in which to mend it. `counts` are a `Tally`'s."""
        sensors, said = counts["sensors"], self._notices(counts["notices"])
        # A status tells of a notice or of one dropped message for a while; neither is news again.
        told = {entry.finding.key for entry in said}
        for name, each in sensors.items():
            told |= {reason.attributed_to(name).key for reason in each["skipped_because"]}
        found = [*self._skipped(config, sensors), *self._lasting(told), *_unheard(config, sensors)]
        # What is said once of a sensor is mostly about the set-up, and so the cause of the rest.
        setup = [entry for entry in said if entry.finding.source != ESTIMATOR]
        return [*setup, *found, *(entry for entry in said if entry.finding.source == ESTIMATOR)]

    def _echoes_in(self, status: Status, probability: float) -> _Shares:
        """A channel's share of rejections is a running mean, which is told only once its sensor's
        blame has ended. While it fades it is the same fault, and would give that a second start."""
        spell, (before, old) = self._open.get(status.name), self._rejections[status.name]
        shares = {f.key: f.figures["share"] for f in status.findings if f.kind.code == "rejected"}
        echoes = {key: first for key, first in old.items() if shares.get(key, math.inf) <= first}
        if spell and spell.state == "blamed" and probability <= BLAMED:
            echoes |= {key: share for key, share in shares.items() if key not in before}
        self._rejections[status.name] = shares, echoes
        return echoes

    def _follow_spell(self, seconds: float, status: Status, probability: float) -> None:
        state = "blamed" if probability > BLAMED else _STATES[status.level]
        spell = self._open.pop(status.name, None)
        if spell:
            spell.end = seconds
        if not (spell and spell.state == state):
            if not state or len(self.spells) >= _MOST_SPELLS:
                return
            self.spells.append(spell := Spell(status.name, state, seconds, seconds, -1.0, ""))
        self._open[status.name] = spell
        if round(probability, 2) > spell.probability:
            spell.probability, spell.message = round(probability, 2), status.message

    def _dated(self, finding: Finding, extent: str) -> Entry:
        seen = self._entries.get(finding.key) or Entry(finding)
        # A sensor's figures improve with time. Each of the estimator's belongs to one event.
        latest = finding if finding.source == ESTIMATOR else seen.finding
        return Entry(latest, seen.time, seen.seconds, extent)

    def _notices(self, notices: Mapping[Finding, int]) -> list[Entry]:
        counted = ((notice.attributed_to(ESTIMATOR), n) for notice, n in notices.items())
        return [self._dated(f, f"{count:.0f} times" * (count > 1)) for f, count in _summed(counted)]

    def _skipped(self, config: Config, sensors: Mapping[str, Any]) -> Iterator[Entry]:
        messages = {status.name: float(status.values.get("messages", 0)) for status in self.latest}
        for name, counts in sensors.items():
            # A good IMU sample gets no report, so the counts hold only the bad ones.
            reported = counts["measurements"] / max(messages[name], counts["measurements"])
            scale = reported if config.sensor[name].type == "imu" else 1.0
            shares = counts["skipped_share"].items()
            for finding, share in _summed(
                (why.attributed_to(name), scale * s) for why, s in shares
            ):
                if share >= _NOTABLE_LOSS:
                    yield self._dated(finding, f"{share:.0%} of its values skipped")

    def _lasting(self, told: set[Any]) -> Iterator[Entry]:
        for key, entry in sorted(self._entries.items(), key=lambda item: -item[1].seconds):
            share, time = entry.seconds / len(self.times), entry.time or 0.0
            is_start_up = time + entry.seconds <= START_UP + 1 < len(self.times)
            is_long = share >= _NOTABLE_SHARE or entry.seconds >= _NOTABLE_SECONDS
            is_news = key not in told and entry.finding.kind.severity != INFO
            if is_news and (is_long or entry.is_grave) and not is_start_up:
                is_share = is_long and share > 0.01
                entry.extent = (
                    f"in {share:.0%} of the bag" if is_share else f"for {entry.seconds} s"
                )
                entry.extent += f", first at {time:.0f} s" * (time > START_UP)
                yield entry


def _summed(amounts: Iterable[tuple[Finding, float]]) -> Iterable[tuple[Finding, float]]:
    """The first finding of each trouble, with the sum of them all."""
    sums: dict[Any, tuple[Finding, float]] = {}
    for finding, amount in amounts:
        first, total = sums.get(finding.key, (finding, 0.0))
        sums[finding.key] = first, total + amount
    return sums.values()


def _unheard(config: Config, sensors: Mapping[str, Any]) -> Iterator[Entry]:
    """Anchors that were configured and never heard."""
    for name, sensor in config.sensor.items():
        heard = sensors.get(name, {}).get("channels")
        if heard and sensor.type == "range":
            anchors = getattr(sensor, "anchors", ())
            if unheard := [anchor for anchor in anchors if anchor.lstrip("/") not in heard]:
                names = ", ".join(unheard[:_MOST_NAMES]) + ", …" * (len(unheard) > _MOST_NAMES)
                yield Entry(_UNHEARD_ANCHORS(name, anchors=names))
