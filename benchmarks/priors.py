"""Prints how much the weightiest priors matter, and whether one data source decides them.

python benchmarks/priors.py DATA

Each prior is tried at a third and at three times its value, on a short case from each source.
Then each source is left out in turn, and the others choose among the three values.
"""

import argparse
import math
from pathlib import Path
from unittest.mock import patch

import numpy as np
from case import Case
from cases import CASES
from markdown_table import figure, print_table

from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.numerics.jit import Array

NAMES = ("jump_rate", "drift_rate", "slip_rate", "floor")
FACTORS = {"⅓": 1 / 3, "1": 1.0, "3": 3.0}
SHIPPED = list(FACTORS).index("1")
TIE = 0.001  # the others must gain this share to prefer another value
# A case for each source, and the stretch of it that is used, in seconds.
SOURCES = {
    "nclt-2013-04-05-wheels": (0, 900),
    "comma-phone": (0, math.inf),
    "hobby-imu": (0, 150),
    "kitti-spikes": (0, 150),
    "berlin": (0, 120),
    "hong-kong": (0, 40),
    "hanyang-nlos-b3": (0, math.inf),
    "isas": (0, math.inf),
    "labyrinth": (0, 120),
    "plaza": (0, math.inf),
}


def errors_of(case: Case) -> list[list[float]]:
    """The RMSE for each prior and each factor."""
    shipped = case.score({}).rmse

    def scaled(name: str, factor: float) -> float:
        with patch.object(PRIORS, name, factor * getattr(PRIORS, name)):
            return case.score({}).rmse

    return [[shipped if f == 1 else scaled(name, f) for f in FACTORS.values()] for name in NAMES]


def choice_without(source: int, ratios: Array) -> int:
    """The factor with the least geometric mean of error over the other sources."""
    means = np.log(np.delete(ratios, source, axis=0)).mean(axis=0)
    return int(means.argmin()) if means.min() < -TIE else SHIPPED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    data = parser.parse_args().data
    errors = np.array([errors_of(CASES[n](data).between(*span)) for n, span in SOURCES.items()])
    ratios = errors / errors[:, :, [SHIPPED]]  # by source, prior and factor
    titles = [f"`{name}`" for name in NAMES]

    def sensitivity(source: int, name: str) -> list[str]:
        changes = (f"{low - 1:+.0%}, {high - 1:+.0%}" for low, _, high in ratios[source])
        return [name, figure(errors[source, 0, SHIPPED]), *changes]

    def left_out(source: int, name: str) -> list[str]:
        chosen = [choice_without(source, ratios[:, prior]) for prior in range(len(NAMES))]
        costs = ratios[source, range(len(NAMES)), chosen] - 1
        return [name, *(f"×{list(FACTORS)[c]}: {cost:+.0%}" for c, cost in zip(chosen, costs))]

    print("The change of RMSE at a third of each prior, and at three times.\n")
    print_table(["Case", "RMSE (m)", *titles], (sensitivity(*each) for each in enumerate(SOURCES)))
    print("The factor that the others choose, and the change of RMSE on the case left out.\n")
    print_table(["Left out", *titles], (left_out(*each) for each in enumerate(SOURCES)))
    if idle := [name for i, name in enumerate(NAMES) if (ratios[:, i] == 1).all()]:
        parser.exit(1, f"changing {', '.join(idle)} changed nothing: is it read only on import?\n")


if __name__ == "__main__":
    main()
