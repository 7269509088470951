"""Prints the update rules' speed: `python benchmarks/rules.py`."""

import numpy as np
from baseline import least_seconds, step_seconds
from markdown_table import print_table

from robust_filter_ros import make_filter
from robust_filter_ros.filters import RULES

CHANNELS = (2, 9, 16, 64)
CORRECTIONS, ROUNDS = 30, 3


def correction_seconds(name: str, channels: int) -> float:
    """A rule alone, with a fifth of the channels 44 sigmas wrong. EMORF's noise is correlated."""
    rng, rule = np.random.default_rng(0), make_filter(name)
    H = rng.normal(size=(channels, 3))
    U, R = H @ H.T, 10.0 * (np.eye(channels) + name.startswith("emorf"))
    innovations = rng.multivariate_normal(np.zeros(channels), U + R, CORRECTIONS)
    innovations += (rng.random(innovations.shape) < 0.2) * rng.normal(0, 140, innovations.shape)
    return least_seconds(lambda: [rule.correct(e, U, R) for e in innovations], ROUNDS) / CORRECTIONS


def row(name: str) -> list[str]:
    return [f"`{name}`", *(f"{correction_seconds(name, n) / step_seconds():.1f}" for n in CHANNELS)]


if __name__ == "__main__":
    print_table(["Steps", *(f"{count} channels" for count in CHANNELS)], map(row, RULES))
