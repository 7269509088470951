"""Fits the priors on simulated drives and on recordings, and prints them.

python benchmarks/fit.py DATA --rounds 30 [--priors 'drift*,jump*']

Each round takes a fresh batch of drives and of stretches of the recordings. It replays each a few
times, with all the priors nudged at random, and the differences of the loss give its gradient
(simultaneous perturbation). Every replay has its own nudge, so a round learns far more than it
could teach a search such as CMA-ES. The nudges are wide, so the optimum is flat. The sources in
LEFT_OUT are never looked at.
"""

import argparse
import gc
import multiprocessing
import sys
from dataclasses import asdict
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np
import population
from case import Case
from cases import CASES
from outcome import outcome

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.support.jit import Array

LEFT_OUT = ("nagoya", "whampoa", "plaza", "labyrinth", "hong-kong", "usv", "husky", "plane")
FIRST_SEED = 1000  # lower seeds are left for checking
# Recordings, how many seconds of each make a case, and how many cases each round takes of it.
RECORDINGS = {
    "nclt-2013-04-05": (700, 3),
    "nclt-2013-04-05-wheels": (350, 2),
    "nclt-2012-11-16": (300, 3),
    "nclt-2012-11-16-wheels": (300, 2),
    "nclt-2012-11-04": (700, 2),
    "nclt-2012-11-04-wheels": (350, 2),
    "nclt-2012-01-08": (300, 2),
    "comma-outage": (60, 1),
    "kitti-spikes": (70, 1),
    "hobby-imu": (70, 1),
    "berlin": (200, 1),
    "hanyang-nlos-a1": (45, 1),
    "isas": (45, 1),
    "mrclam-c": (90, 1),
    "px4": (60, 1),
    "dtu": (60, 1),
}
SIMULATED, REAL = "simulated faults", "real receivers' errors"
DRIVES = {SIMULATED: 30, REAL: 12}  # in each round
# The priors that each type of sensor adds to those that always count.
_OWN = {
    "navsatfix": ("least_white", "lasting", "flat_ratio"),
    "position": ("drift*", "fade_*", "worsen_*", "ease_*", "jump_*", "scatter*", "lone_*"),
    "twist": ("sli*", "skid_*", "veer_*", "step_*", "stuck_*", "lively_*", "speed_scale", "yaw_*"),
    "imu": ("bias_step_*", "*_step", "broken_*", "knock_*", "shock", "quiet_*", "*_scaling"),
    "range": ("blocked*", "anchor_*", "least_white_range", "range_*"),
}
_OWN["imu"] += ("skidding", "heaving")
_OWN["navsatfix"] += _OWN["position"]
_ALWAYS = (
    "spike_*",
    "overlap",
    "manoeuvre*",
    "speeding",
    "usual_speed",
    "*_rate",
    "lifetimes",
    "unexplained",
    "standing",
    "understated",
    "misconfigured",
    "punctual",
    "noisy_*",
    "latency",
)
_SHARES = ("*_chance", "*_share", "*_decline", "least_*", "anchor_hold", "understated")
_SHARES += ("drifting_start",)
_REPLAYS, _NUDGE, _LARGEST_GAIN = 4, 0.25, 0.5
_STRIDE, _MOMENTUM = 0.13, 0.5
_DIVERGED = 30.0  # a loss
_PULL = 0.04  # toward the start, so that a prior which matters to no case stays put
_WORST, _BEFORE = 60.0, 0.7  # m of error that attract no more stretches; their share before it

START = asdict(PRIORS)
# Each with a plain filter's errors. They are loaded before the workers are forked, to be shared.
_recordings: dict[str, tuple[Case, Track]] = {}


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


def _values(steps: Array) -> dict[str, float]:
    """Steps are logarithms, of the odds for a share. Those of rates are longer."""
    values = {}
    for (name, start), step in zip(START.items(), steps.tolist()):
        factor = np.exp(step * (2.5 if name.endswith("_rate") else 0.5 if "ratio" in name else 1))
        is_share = _matches(name, _SHARES)
        values[name] = float(start * factor / (1 + is_share * start * (factor - 1)))
    return values


def _concerns(case: Case) -> Array:
    """Which priors can matter to a case."""
    types = {sensor.type for sensor in case.config.sensor.values()}
    own = tuple(pattern for kind in types for pattern in _OWN.get(kind, ()))
    others = tuple(pattern for patterns in _OWN.values() for pattern in patterns)
    return np.array(
        [_matches(n, own) or (_matches(n, _ALWAYS) and not _matches(n, others)) for n in START]
    )


@cache
def _receivers(data: Path) -> list[Path]:
    files = sorted((data / "receivers").glob("*.csv"))
    return [file for file in files if not any(source in file.name for source in LEFT_OUT)]


def _stretch(name: str, random: np.random.Generator) -> Case:
    """A few bursts make a recording's RMSE, so it more often lies where a plain filter errs."""
    (whole, errors), seconds = _recordings[name], RECORDINGS[name][0]
    first, last = whole.messages[0][2] / 1e9, whole.messages[-1][2] / 1e9
    sizes = np.minimum(np.hypot(*errors.positions[:, :2].T), _WORST)
    while True:  # a stretch may lie in an outage
        start = random.choice(errors.times, p=sizes / sizes.sum()) - _BEFORE * seconds
        start = max(min(start, last - seconds) - first, 0.0)
        case = whole.between(start, start + seconds)
        if case.truth is not None and len(case.truth) > 20:
            return case


def _slope(job: tuple[Path, str, int, Array, Array]) -> tuple[Array, float]:
    """One case's estimate of the gradient, and the log of its error over a plain filter's."""
    data, name, seed, steps, is_free = job
    random = np.random.default_rng(seed)
    if name in DRIVES:
        case = population.draw(seed, _receivers(data) if name == REAL else ())
    else:
        case = _stretch(name, random)
    nudges = random.choice([-1.0, 1.0], (_REPLAYS, len(steps))) * (is_free & _concerns(case))
    if not nudges.any():
        return nudges[0], np.nan
    vars(PRIORS).update(_values(steps))
    plain, results = outcome(case, case.plain).error, []
    for nudge in nudges:
        vars(PRIORS).update(_values(steps + _NUDGE * nudge))
        results.append(outcome(case))
    losses = np.array([result.loss(plain) for result in results])
    if not (np.abs(losses) < _DIVERGED).all():
        print(f"{name}, seed {seed}: a replay diverged", file=sys.stderr, flush=True)
        losses = np.fmin(losses, _DIVERGED)
    gains = np.clip(losses - np.median(losses), -_LARGEST_GAIN, _LARGEST_GAIN)
    return (gains - gains.mean()) @ nudges, float(np.log([r.over(plain) for r in results]).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--priors", default="*", help="patterns with commas between")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="of the first drive")
    arguments = parser.parse_args()
    is_free = np.array([_matches(name, tuple(arguments.priors.split(","))) for name in START])
    for name in RECORDINGS:
        case = CASES[name](arguments.data)
        Localizer(case.config).warm_up()
        _recordings[name] = case, outcome(case, case.plain).errors
    gc.freeze()
    counts = {name: count for name, (_, count) in RECORDINGS.items()} | DRIVES
    names = [name for name, count in counts.items() for _ in range(count)]
    steps, velocity, trail = np.zeros(len(START)), np.zeros(len(START)), []
    with multiprocessing.get_context("fork").Pool() as pool:
        for turn in range(arguments.rounds):
            seeds = range(
                arguments.seed + turn * len(names), arguments.seed + (turn + 1) * len(names)
            )
            jobs = [
                (arguments.data, name, seed, steps, is_free) for name, seed in zip(names, seeds)
            ]
            slopes, ratios = map(np.array, zip(*pool.map(_slope, jobs, 1)))
            # In standard errors, so that a prior which the cases agree on moves fastest.
            evidence = slopes.sum(axis=0) / np.sqrt((slopes**2).sum(axis=0) + 0.01)
            velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * evidence
            steps = (1 - _PULL) * steps - _STRIDE * velocity
            trail.append(steps)
            fitted = _values(np.mean(trail[len(trail) // 2 :], axis=0))
            changed = " ".join(f"{n}={v:.2g}" for n, v in fitted.items() if v != START[n])
            print(
                f"round {turn + 1}: error over plain {np.exp(np.nanmean(ratios)):.3f}; {changed}",
                flush=True,
            )


if __name__ == "__main__":
    main()
