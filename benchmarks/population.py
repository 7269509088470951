"""A population of simulated robots and faults. Each seed draws one drive.

python benchmarks/population.py FIRST LAST [--receivers FILE...]

prints the figures of those seeds by group. Each file holds a real receiver's errors. If any are
given, the drives have those in place of simulated faults.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import faults
import numpy as np
from case import Case, assemble
from joblib import Parallel, delayed
from markdown_table import print_table
from outcome import Outcome, outcome
from robots import KINDS, draw_robot, spread

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings.devices import START
from robust_filter_ros.diagnostics.health import BLAMED

_SCORED_FROM = 20.0  # s
_HEALTHY = 0.2  # the share of drives without a fault
# The robots on the ground come twice, since most users have one.
_ORDER = [*KINDS, "rover", "car", "mower", "rtk car", "rover", "rtk car"]
_WITH_RECEIVER = ("rover", "car")


def draw(seed: int, receivers: Sequence[Path] = ()) -> Case:
    """With `receivers`, the fixes have the errors of one of them, and there is no other fault."""
    kinds = _WITH_RECEIVER if receivers else _ORDER
    random, kind = np.random.default_rng([seed, 17]), kinds[seed % len(kinds)]
    robot, culprit, fault = draw_robot(random, KINDS[kind]), "", "none"
    if receivers:
        culprit, fault, errors = "place", "real errors", receivers[random.integers(len(receivers))]
        faults.real(random, robot, robot.devices[culprit], errors)
    elif random.random() > _HEALTHY:
        suspects = ["place", *(name for name in robot.devices if name != "camera")]
        device = robot.devices[culprit := str(random.choice(suspects))]
        choices = faults.FAULTS[device.parameters["type"]]
        spoil, start = choices[random.integers(len(choices))], random.uniform(25, 55)
        hit = (device.times >= start) & (device.times < start + spread(random, 2.5, 45))
        spoil(random, robot, device, hit | (spoil.__name__ in faults.FOR_GOOD))
        fault = f"{device.parameters['type']} {spoil.__name__}"
    sensors = {
        name: (device.parameters, [message for message, _ in device.messages()])
        for name, device in robot.devices.items()
    }
    times = robot.course.every(2, _SCORED_FROM)
    truth = Track(START / 1e9 + times, robot.course.at(times, robot.course.position))
    case = assemble(sensors, truth, **robot.parameters)
    return replace(case, kind=kind, fault=fault, culprit=culprit)


def _judged(seed: int, receivers: Sequence[Path]) -> tuple[str, str, Outcome, float]:
    case = draw(seed, receivers)
    return case.kind, case.fault, outcome(case), outcome(case, case.plain).error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--receivers", type=Path, nargs="+", default=[])
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.last)
    drives = Parallel(-1)(delayed(_judged)(seed, arguments.receivers) for seed in seeds)

    def row(title: str, belongs: Callable[[str, str], bool]) -> list[str]:
        chosen = [(result, plain) for kind, fault, result, plain in drives if belongs(kind, fault)]
        ratios = np.array([result.over(plain) for result, plain in chosen])
        shares = (
            np.mean(ratios > 1.25),
            np.mean(ratios > 2),
            np.mean([result.suspicion > BLAMED for result, _ in chosen]),
            np.mean([result.unprotected for result, _ in chosen]),
        )
        mean = np.exp(np.log(ratios).mean())
        return [title, str(len(chosen)), f"{mean:.2f}", *(f"{share:.1%}" for share in shares)]

    rows = [row("All", lambda *_: True)]
    if not arguments.receivers:
        rows.append(row("No fault", lambda _, fault: fault == "none"))
    for name in dict.fromkeys(kind for kind, *_ in drives):
        rows.append(row(name, lambda kind, _, name=name: kind == name))
    titles = ["Error over plain", "25% worse", "Twice as bad", "Innocent blamed", "Unprotected"]
    print_table(["Drives", "Count", *titles], rows)


if __name__ == "__main__":
    main()
