"""Update rules, one file for each, and the table that names them."""

from typing import Any

from robust_filter_ros.errors import unknown
from robust_filter_ros.filters.kf import Kalman
from robust_filter_ros.filters.rule import Rule
from robust_filter_ros.schema import parse_settings

RULES: dict[str, type[Rule]] = {
    "kf": Kalman,
}


def make_filter(name: str, **options: Any) -> Rule:
    """The update rule called `name`, with fresh memory."""
    if name not in RULES:
        raise unknown("filter", name, RULES)
    return RULES[name](**parse_settings(RULES[name], options))
