"""Fits the priors on simulated drives, real receivers and recordings, and writes their table.

python benchmarks/fit.py DATA

Each round replays a batch of cases on both sides of a random nudge of all the priors, and the
differences of the loss give its slope (simultaneous perturbation). Every case has a nudge of its
own, so a round learns far more than it could teach a search such as CMA-ES.
"""

import argparse
import gc
import inspect
import multiprocessing
import re
import sys
from collections.abc import Iterator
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
    "nclt-2013-04-05": (700, 14),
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
    "isas": (60, 1),
    "mrclam-c": (120, 3),
    "px4": (120, 1),
    "dtu": (120, 2),
}
# For each group of cases: how many there are, and how many a round takes.
GROUPS = {"listed": (480, 36), "surprises": (140, 16), "traces": (310, 32), "recordings": (0, 16)}
_TRACE_SECONDS = 200
_NUDGE, _LARGEST_GAIN, _STRIDE, _MOMENTUM = 0.3, 1.0, 0.09, 0.6
_PULL = 0.004  # toward the first guess, so that a prior which matters to no case stays put
_WORST, _BEFORE = 60.0, 0.6  # m of error that attract no more stretches; their share before it
_RATES = ("*_worsen", "*_leap", "*_hold", "*_onset", "undo")  # these take longer steps,
_EXACTING = ("lasting", "least_white", "smoothness", "quiet_*")  # and these shorter ones

GUESSES: dict[str, float] = yaml.safe_load(Path(__file__).with_name("guesses.yaml").read_text())
_PACES = np.array(
    [
        1.8
        if any(fnmatch(name, p) for p in _RATES)
        else 0.5
        if any(fnmatch(name, p) for p in _EXACTING)
        else 1
        for name in GUESSES
    ]
)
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
    counts = {group: count or len(RECORDINGS) for group, (count, _) in GROUPS.items()}
    jobs = [(data, group, number) for group, count in counts.items() for number in range(count)]
    made(jobs[0])[0].loss()  # so that the kernels are compiled only once
    with multiprocessing.get_context("fork").Pool() as pool:
        return [trial for some in pool.map(made, jobs[::-1], 1) for trial in some]


def _slope(job: tuple[int, Array, Array]) -> Array:
    index, steps, nudge = job
    losses = []
    for side in (1, -1):
        vars(PRIORS).update(values(steps + side * _NUDGE * nudge))
        losses.append(trials[index].loss())
    return np.clip(losses[0] - losses[1], -_LARGEST_GAIN, _LARGEST_GAIN) * nudge


def descend(rounds: int) -> Iterator[dict[str, float]]:
    """The priors after each round, as the mean over the latest third of the rounds."""
    random, steps, trail = np.random.default_rng(0), np.zeros(len(GUESSES)), []
    members = {g: [i for i, trial in enumerate(trials) if trial.group == g] for g in GROUPS}
    velocity, usual = np.zeros(len(steps)), 0.0
    gc.freeze()
    with multiprocessing.get_context("fork").Pool() as pool:
        for turn in range(rounds):
            batch = [i for g, (_, size) in GROUPS.items() for i in random.choice(members[g], size)]
            nudges = random.choice([-1.0, 1.0], (len(batch), len(steps)))
            slope = np.sum(pool.map(_slope, [(i, steps, n) for i, n in zip(batch, nudges)], 2), 0)
            usual += (np.mean(slope**2) - usual) / min(turn + 1, 10)
            velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * slope / np.sqrt(usual)
            steps = (1 - _PULL) * steps - _STRIDE * (1 - 0.7 * turn / rounds) * velocity
            trail.append(steps)
            yield values(np.mean(trail[2 * len(trail) // 3 :], axis=0))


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
    parser.add_argument("--rounds", type=int, default=70)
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
