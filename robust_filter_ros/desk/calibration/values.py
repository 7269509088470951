"""One calibration value, and whether a drive has shown it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from robust_filter_ros.desk.evaluation.ranking import Table

_CLEAR = 3.0  # sigmas of change from which a value is written


class Verdict(Enum):
    CORRECTED = "corrected"
    NO_HELP = "not written"
    PLACED = "placed"
    CONFIRMED = "kept"
    HIDDEN = "not revealed"
    PASSING = "learnt anew in each run"


class Kind(NamedTuple):
    unit: str
    known: float  # the sigma below which a value counts as revealed
    least: float  # the smallest change that is worth writing
    needs: str  # what would reveal it


KINDS = {
    "latency": Kind("s", 0.05, 0.03, "changes of speed and turns"),
    "offset": Kind("m", 0.1, 0.03, "wheels, precise positions, and turns both ways at two speeds"),
    "height": Kind("m", 0.0, 0.0, "a tape measure: a drive on the level cannot show it"),
    "mounting": Kind("rad", 0.02, 0.005, "driving, with changes of speed and turns"),
    "gyro_bias": Kind("rad/s", 0.004, 0.001, "a stop, or a longer drive"),
    "speed_scale": Kind("", 0.01, 0.002, "a longer drive under fixes or surveyed anchors"),
    "yaw_rate_scale": Kind("", 0.02, 0.005, "turns both ways"),
    "yaw_rate_bias": Kind("rad/s", math.inf, 0.0, ""),
    "heading_offset": Kind("rad", 0.01, 0.005, "driving under fixes or ranges"),
    "range_offset": Kind("m", 0.1, 0.02, "driving among the anchors, near and far"),
    "range_scale": Kind("", 0.01, 0.002, "driving among the anchors, near and far"),
    "anchor_errors": Kind("m", 0.07, 0.03, "wheels or more anchors, and driving among them"),
    "anchors": Kind("m", 0.2, 0.1, "driving a loop near it"),
}


@dataclass
class Value:
    """`name` is a key of KINDS, perhaps followed by a dot and a part, such as `offset.x`."""

    sensor: str
    name: str
    configured: float
    found: float
    sigma: float
    verdict: Verdict = Verdict.HIDDEN

    @property
    def kind(self) -> Kind:
        return KINDS[self.name.partition(".")[0]]

    @property
    def written(self) -> float:
        is_new = self.verdict in (Verdict.CORRECTED, Verdict.PLACED)
        return round(float(self.found), 5) if is_new else float(self.configured)

    def judged(self) -> "Value":
        """With its verdict set. A large error may be plain even where a small one would not be."""
        change, kind = abs(self.found - self.configured), self.kind
        is_known = self.sigma < kind.known
        if change > max((_CLEAR if is_known else 2 * _CLEAR) * self.sigma, kind.least):
            self.verdict = Verdict.CORRECTED
        else:
            self.verdict = Verdict.CONFIRMED if is_known else Verdict.HIDDEN
        return self


def lines_of(values: Sequence[Value]) -> list[str]:
    """What the drive revealed, and what would reveal the rest."""
    shown = _table(values)
    lines = shown.text().strip().splitlines() if shown.rows else ["The drive revealed no value."]
    if unknown := _hidden(values):
        lines += ["Not revealed, so left as configured:", *(f"- {line}" for line in unknown)]
    return lines


def _table(values: Iterable[Value]) -> Table:
    """Of those that the drive revealed."""
    rows = []
    for v in values:
        if v.verdict != Verdict.HIDDEN:
            digits = min(max(1 - math.floor(math.log10(max(v.sigma, 1e-9))), 2), 5)
            numbers = (v.configured, v.found, v.sigma)
            shown = [
                f"{round(n, digits) + 0.0:.{digits}f}" if math.isfinite(n) else "–" for n in numbers
            ]
            rows.append([f"{v.sensor}.{v.name}", *shown, v.kind.unit, v.verdict.value])
    return Table(["value", "configured", "found", "sigma", "unit", "result"], rows)


def _hidden(values: Iterable[Value]) -> list[str]:
    """A line for the values that need the same."""
    names: dict[str, list[str]] = {}
    for v in values:
        if v.verdict == Verdict.HIDDEN:
            name = "offset.z" if v.name == "height" else v.name
            spread = f" (± {v.sigma:.2g} {v.kind.unit}".rstrip() + ")"
            label = f"{v.sensor}.{name}" + spread * math.isfinite(v.sigma)
            names.setdefault(v.kind.needs, []).append(label)
    return [f"{', '.join(labels)}: needs {needs}" for needs, labels in names.items()]
