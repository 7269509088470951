"""Finds the figures of a summary, and writes them for people."""

import math
from typing import Any


def figure(summary: Any, path: str) -> Any:
    """The value at a dotted path; None if it is not there."""
    for key in path.split("."):
        summary = summary.get(key) if summary else None
    return summary


def formatted(value: float | None, form: str) -> str:
    """A format specification; "length" for three digits or more without an exponent; or "share"
    for a percentage that is rounded down, so that 100% means always."""
    if value is None:
        return "–"
    if form == "share":
        return f"{math.floor(100 * value + 1e-9)}%"
    if form == "length":
        form = f".{sum(abs(value) < limit for limit in (1, 10, 100))}f"
    return format(value, form)
