"""A population of simulated robots and faults. Each seed draws one drive.

python benchmarks/population.py FIRST LAST

prints the figures of those seeds: with the sensors' listed faults, and with surprises.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import faults
import numpy as np
from case import Case, assemble
from joblib import Parallel, delayed
from markdown_table import print_table
from outcome import Outcome, outcome
from robots import KINDS, Robot, draw_robot, spread
from scipy.ndimage import uniform_filter1d
from surprises import LEFT_OUT, SURPRISES, Surprise

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings.course import TICK
from robust_filter_ros.desk.recordings.devices import START
from robust_filter_ros.diagnostics.health import BLAMED

_SCORED_FROM = 20.0  # s
_HEALTHY = 0.2  # the share of drives without a fault
_MISTAKEN = 0.2  # the share of their cars that are left at the default `platform`
# The robots on the ground come twice, since most users have one.
_ORDER = [*KINDS, "rover", "car", "mower", "rtk car", "rover", "rtk car"]
_WHEELED = ("rover", "mower", "car", "rtk car", "rover")


def draw(seed: int) -> Case:
    """A robot that is healthy, or has one fault in one sensor."""
    random, kind = np.random.default_rng([seed, 17]), _ORDER[seed % len(_ORDER)]
    robot, culprit, fault = draw_robot(random, KINDS[kind]), "", "none"
    if random.random() > _HEALTHY:
        suspects = ["place", *(name for name in robot.devices if name != "camera")]
        device = robot.devices[culprit := str(random.choice(suspects))]
        choices = faults.FAULTS[device.parameters["type"]]
        spoil, start = choices[random.integers(len(choices))], random.uniform(25, 55)
        hit = (device.times >= start) & (device.times < start + spread(random, 2.5, 45))
        spoil(random, robot, device, hit | (spoil.__name__ in faults.FOR_GOOD))
        fault = f"{device.parameters['type']} {spoil.__name__}"
    elif "car" in kind and random.random() < _MISTAKEN:
        robot, fault = robot._replace(kind=robot.kind._replace(platform="ground_robot")), "platform"
    return replace(_case(robot), kind=kind, fault=fault, culprit=culprit)


def surprised(seed: int, among: Sequence[Surprise]) -> Case:
    """A robot on wheels that meets one of these surprises."""
    random, surprise = np.random.default_rng([seed, 18]), among[seed % len(among)]
    kind = str(random.choice(_WHEELED))
    while not {*(robot := draw_robot(random, KINDS[kind])).devices} & {*SURPRISES[surprise]}:
        pass
    since = robot.course.times - random.uniform(25, 50)
    share = 1.0 * ((since > 0) & (since < spread(random, 10, 70)))
    for seconds in (spread(random, 1, 10), 0.3):
        share = uniform_filter1d(share, round(seconds / TICK))
    surprise(random, robot, share)
    fixes = robot.devices["place"]
    misses = (fixes.values[:, :3] - robot.course.at(fixes.times, robot.course.position))[:, :2]
    raw = float(np.sqrt(np.mean(np.sum(misses[fixes.times > _SCORED_FROM] ** 2, axis=1))))
    case = _case(robot, fixes.times[fixes.times > _SCORED_FROM][:-1])
    return replace(case, kind=kind, fault=surprise.__name__, culprit="wheels imu", raw=raw)


def _case(robot: Robot, times: np.ndarray | None = None) -> Case:
    sensors = {
        name: (device.parameters, [message for message, _ in device.messages()])
        for name, device in robot.devices.items()
    }
    times = robot.course.every(2, _SCORED_FROM) if times is None else times
    truth = Track(START / 1e9 + times, robot.course.at(times, robot.course.position))
    return assemble(sensors, truth, **robot.parameters)


def _judged(seed: int, is_listed: bool) -> tuple[str, Outcome, float]:
    case = draw(seed) if is_listed else surprised(seed, list(SURPRISES))
    return case.fault, outcome(case), outcome(case, case.plain).error if is_listed else case.raw


def _row(title: str, drives: list[tuple[str, Outcome, float]]) -> list[str]:
    ratios = np.array([result.over(simple) for _, result, simple in drives])
    shares = (
        np.mean(ratios > 1.25),
        np.mean(ratios > 2),
        np.mean([result.suspicion > BLAMED for _, result, _ in drives]),
        np.mean([result.unprotected for _, result, _ in drives]),
    )
    mean = np.exp(np.log(ratios).mean())
    return [title, str(len(drives)), f"{mean:.2f}", *(f"{share:.1%}" for share in shares)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    arguments = parser.parse_args()
    seeds, unmet = range(arguments.first, arguments.last), [each.__name__ for each in LEFT_OUT]
    listed, others = (Parallel(-1)(delayed(_judged)(s, kind) for s in seeds) for kind in (1, 0))
    rows = [
        _row("Listed faults", listed),
        _row("Those of them with no fault", [each for each in listed if each[0] == "none"]),
        _row("Surprises", others),
        _row("Those of a kind that the fit never met", [e for e in others if e[0] in unmet]),
    ]
    titles = ["Error over simple", "25% worse", "Twice as bad", "Innocent blamed", "Unprotected"]
    print_table(["Drives", "Count", *titles], rows)


if __name__ == "__main__":
    main()
