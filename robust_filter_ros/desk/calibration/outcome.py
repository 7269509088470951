"""What a calibration has found so far."""

from dataclasses import dataclass, field
from typing import Any

from robust_filter_ros.desk.calibration.values import Value


@dataclass
class Outcome:
    parameters: dict[str, Any]  # of the config to write, under dotted names
    values: list[Value] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
