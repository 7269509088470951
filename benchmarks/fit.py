"""Fits the priors on simulated drives, real receivers and recordings, and writes their table.

python benchmarks/fit.py DATA

Each round replays a batch of cases on both sides of a random nudge of all the priors, and the
differences of the loss give its slope (simultaneous perturbation). Every case has a nudge of its
own, so a round learns far more than it could teach a search such as CMA-ES. Most cases hardly feel
a nudge, so those that do are drawn more often, and count for that much less.
"""

import argparse
import gc
import inspect
import multiprocessing
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import population
import surprises
import traces
import yaml
from case import Case
from cases import CASES
from markdown_table import print_table
from outcome import outcome
from trial import Trial, trial_of

from robust_filter_ros.models.priors import PRIORS, Priors
from robust_filter_ros.support.jit import Array

FIRST_SEED = 1000  # lower seeds are left for checking
# Recordings, how many seconds of each make a case, and how many cases there are. The fit never
# reads the others.
RECORDINGS = {
    "nclt-2013-04-05": (1500, 10),
    "nclt-2013-04-05-wheels": (300, 8),
    "nclt-2012-11-16": (300, 16),
    "nclt-2012-11-16-wheels": (300, 8),
    "nclt-2012-11-04": (700, 6),
    "nclt-2012-11-04-wheels": (300, 8),
    "nclt-2012-01-08": (300, 6),
    "comma-outage": (60, 1),
    "kitti-spikes": (120, 4),
    "hobby-imu": (120, 4),
    "berlin": (140, 2),
    "hanyang-nlos-a1": (60, 3),
    "hanyang-los-a2": (80, 3),
    "isas": (40, 3),
    "mrclam-c": (120, 3),
    "px4": (120, 1),
    "dtu": (120, 2),
    "plane": (120, 3),
}
# For each group of cases: how many there are, and its share of the loss. Each recording has an
# equal part of its group's.
GROUPS = {
    "listed": (440, 0.28),
    "surprises": (210, 0.32),
    "traces": (310, 0.22),
    "recordings": (len(RECORDINGS), 0.18),
}
_TRACE_SECONDS, _BATCH = 200, 100
_NUDGE, _LARGEST_GAIN, _STRIDE, _MOMENTUM = 0.3, 2.0, 0.03, 0.6
_PULL = 0.02  # toward the first guess, so that a prior which matters to no case stays put
_FIRST_FELT, _LEAST_FELT = 0.2, 0.05  # what a nudge is taken to do to a case's loss
_WORST, _BEFORE = 60.0, 0.6  # m of error that attract no more stretches; their share before it
# The first take longer steps, and the second shorter ones.
_RATES = ("*_worsen", "*_leap", "*_hold", "*_onset", "undo", "drifted", "punctual", "gripless")
_EXACTING = ("lasting", "*_white", "smoothness", "quiet_*", "course_ratio")
# A case without one of these types of sensor says nothing of these priors, and would add noise.
_NEEDS = {
    ("navsatfix", "position", "pseudorange"): ("place_*", "undo*", "lasting", "*_white", "relapse"),
    ("position",): ("matcher_onset",),
    ("range",): ("anchor_onset", "echo", "aid_lasting"),
    ("velocity",): ("velocity_lasting",),
    ("imu",): ("imu_*", "quiet_*", "collision"),
    ("twist",): ("standing_onset", "gripless", "slide", "swerve", "steadiness"),
}

GUESSES: dict[str, float] = yaml.safe_load(Path(__file__).with_name("guesses.yaml").read_text())


def _among(patterns: Iterable[str]) -> np.ndarray:
    """For each prior, whether its name fits one of them."""
    return np.array([any(fnmatch(name, each) for each in patterns) for name in GUESSES])


_PACES = np.select([_among(_RATES), _among(_EXACTING)], [1.8, 0.5], 1.0)
trials: list[Trial] = []  # made before the workers are forked, to be shared


def values(steps: Array) -> dict[str, float]:
    """Steps are logarithms."""
    return dict(zip(GUESSES, (np.exp(steps * _PACES) * list(GUESSES.values())).tolist()))


def _stretches(whole: Case, seconds: float, count: int) -> Iterator[Case]:
    """A few bursts make a recording's RMSE, so they lie more often where a plain filter errs."""
    errors, random = outcome(whole, whole.plain).errors, np.random.default_rng(0)
    first, last = whole.messages[0][2] / 1e9, whole.messages[-1][2] / 1e9
    sizes = np.minimum(np.hypot(*errors.positions[:, :2].T), _WORST)
    while count:
        start = random.choice(errors.times, p=sizes / sizes.sum()) - _BEFORE * seconds
        start = max(min(start, last - seconds) - first, 0.0)
        case = whole.between(start, start + seconds)
        if case.truth is not None and len(case.truth) > 10:  # else it lies in an outage
            count -= 1
            yield case


def made(job: tuple[Path, str, int]) -> list[Trial]:
    data, group, number = job
    seed = FIRST_SEED + number
    if group == "recordings":
        name = list(RECORDINGS)[number]
        stretches = _stretches(CASES[name](data), *RECORDINGS[name])
        return [trial_of(group, name, case) for case in stretches]
    if group == "traces":
        files = [file for file in traces.files(data) if not file.name.startswith(traces.LEFT_OUT)]
        file, suite = files[number % len(files)], traces.SUITES[number // len(files) % 5]
        rows = traces.rows_of(file)
        start = np.random.default_rng(seed).integers(max(len(rows) - _TRACE_SECONDS, 1))
        case = traces.case_of(rows[start : start + _TRACE_SECONDS], suite, seed)
        return [trial_of(group, f"{case.kind} {file.stem}", case, case.raw)] if case else []
    met = [each for each in surprises.SURPRISES if each not in surprises.LEFT_OUT]
    case = population.draw(seed) if group == "listed" else population.surprised(seed, met)
    return [trial_of(group, f"{case.fault}, {case.kind}, {'+'.join(case.config.sensor)}", case)]


def make_trials(data: Path) -> list[Trial]:
    vars(PRIORS).update(GUESSES)
    jobs = [(data, group, n) for group, (count, _) in GROUPS.items() for n in range(count)]
    made(jobs[0])[0].loss()  # so that the kernels are compiled only once
    with multiprocessing.get_context("fork").Pool() as pool:
        return [trial for some in pool.map(made, jobs[::-1], 1) for trial in some]


def _gain(job: tuple[int, Array, Array]) -> float:
    """By how much a case's loss is higher on one side of a nudge than on the other."""
    index, steps, nudge = job
    losses = []
    for side in (1, -1):
        vars(PRIORS).update(values(steps + side * _NUDGE * nudge))
        losses.append(trials[index].loss())
    return float(np.clip(losses[0] - losses[1], -_LARGEST_GAIN, _LARGEST_GAIN))


def _shares() -> Array:
    """Of each trial in the loss."""
    parts = [(t.group, t.name if t.group == "recordings" else "") for t in trials]
    sizes = Counter(parts)
    counts = Counter(group for group, _ in sizes)
    return np.array([GROUPS[part[0]][1] / counts[part[0]] / sizes[part] for part in parts])


def _bearing(trial: Trial) -> np.ndarray:
    """For each prior, whether the trial says anything of it."""
    types = {sensor.type for sensor in trial.tape.config.sensor.values()}
    return ~_among([p for needed, some in _NEEDS.items() if types.isdisjoint(needed) for p in some])


def descend(rounds: int) -> Iterator[dict[str, float]]:
    """The priors after each round, as the mean over the latter half of the rounds."""
    random, steps, trail = np.random.default_rng(0), np.zeros(len(GUESSES)), []
    shares, bearings = _shares(), np.array([_bearing(trial) for trial in trials])
    costs = np.array([len(trial.tape.steps.readings) for trial in trials])
    felt, velocity, usual = np.full(len(trials), _FIRST_FELT), 0 * steps, 0 * steps
    gc.freeze()
    with multiprocessing.get_context("fork").Pool() as pool:
        for turn in range(rounds):
            chances = shares * (felt + _LEAST_FELT) / np.sqrt(costs)  # Neyman's allocation
            chances /= chances.sum()
            batch = random.choice(len(trials), _BATCH, p=chances)
            batch = batch[np.argsort(-costs[batch])]  # so that the workers end together
            nudges = random.choice([-1.0, 1.0], (_BATCH, len(steps))) * bearings[batch]
            gains = np.array(pool.map(_gain, [(i, steps, n) for i, n in zip(batch, nudges)], 1))
            felt[batch] += (abs(gains) - felt[batch]) / 3
            slope = (gains * shares[batch] / chances[batch]) @ nudges
            usual += (slope**2 - usual) / min(turn + 1, 20)
            velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * slope / np.sqrt(usual + 1e-12)
            steps = (1 - _PULL) * steps - _STRIDE * (1 - 0.6 * turn / rounds) * velocity
            trail.append(steps)
            yield values(np.mean(trail[len(trail) // 2 :], axis=0))


def write(fitted: dict[str, float]) -> None:
    """Into the table's source, with two digits."""
    path = Path(inspect.getfile(Priors))
    text = path.read_text()
    for name, value in fitted.items():
        text = re.sub(
            rf"( {name}: float = _prior\(\s*)[^,]+", rf"\g<1>{float(f'{value:.2g}'):g}", text
        )
    path.write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--rounds", type=int, default=30)
    arguments = parser.parse_args()
    trials.extend(make_trials(arguments.data))
    rounds = descend(arguments.rounds)
    for turn in range(arguments.rounds):
        print(f"round {turn + 1} of {arguments.rounds}", end="\r", file=sys.stderr, flush=True)
        fitted = next(rounds)
    write(fitted)
    rows = ([name, f"{GUESSES[name]:g}", f"{value:.2g}"] for name, value in fitted.items())
    print_table(["Prior", "First guess", "Fitted"], rows)


if __name__ == "__main__":
    main()
