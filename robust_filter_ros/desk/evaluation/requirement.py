"""A limit on a figure of `summary.json`, by which a script can fail."""

import math
import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from robust_filter_ros.errors import InputError


class Requirement(NamedTuple):
    key: str  # dotted
    relation: str  # "<=" or ">="
    limit: float

    @classmethod
    def parse(cls, text: str) -> "Requirement":
        match = re.fullmatch(r"\s*([^<>=\s]+)\s*([<>]=)(.+)", text)
        try:
            if match and math.isfinite(limit := float(match[3])):
                return cls(match[1], match[2], limit)
        except ValueError:
            pass
        raise InputError(f"--require {text!r} is not like 'resets<=0' or 'trusted_share>=0.95'")

    def miss(self, summary: Mapping[str, Any]) -> str:
        """Why it is not met; empty if it is. A figure that is absent meets nothing."""
        figures = dict(_figures(summary))
        if (value := figures.get(self.key)) is None:
            nearest = get_close_matches(self.key, figures, 1)
            hint = "".join(f"; did you mean {key!r}?" for key in nearest)
            return f"summary.json has no figure {self.key!r}{hint}"
        if value <= self.limit if self.relation == "<=" else value >= self.limit:
            return ""
        return f"{self.key} is {value:.6g}, and must be {self.relation} {self.limit:g}"


def _figures(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """A list counts as its length."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _figures(value, f"{prefix}{name}.")
        elif isinstance(value, (int, float, list)):
            yield prefix + name, len(value) if isinstance(value, list) else value
