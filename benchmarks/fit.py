"""Fits the priors on simulated drives and on recordings, and prints them.

python benchmarks/fit.py DATA --rounds 30 [--priors 'drift*,jump*']

Each round replays a fresh batch of drives and of stretches of the recordings, each twice, with the
priors nudged at random one way and then the other. The differences of the loss give its gradient
(simultaneous perturbation). Every case has its own nudge, so a round learns far more than one
replay of the batch could teach a search such as CMA-ES. The nudges are wide, so the optimum is
flat. The sources in LEFT_OUT are never looked at.
"""

import argparse
import gc
import multiprocessing
from dataclasses import asdict
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import numpy as np
import population
from case import Case
from cases import CASES
from outcome import outcome

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.numerics.jit import Array

LEFT_OUT = ("nagoya", "whampoa", "plaza", "labyrinth", "dtu", "hong-kong", "usv", "husky")
FIRST_SEED = 1000  # lower seeds are left for checking
# Recordings, how many seconds of each make a case, and how many cases each round takes of it.
RECORDINGS = {
    "nclt-2013-04-05": (900, 3),
    "nclt-2013-04-05-wheels": (400, 2),
    "nclt-2012-11-16": (400, 3),
    "nclt-2012-11-16-wheels": (300, 2),
    "nclt-2012-11-04": (900, 2),
    "nclt-2012-11-04-wheels": (400, 2),
    "nclt-2012-01-08": (400, 1),
    "comma-outage": (60, 1),
    "kitti-spikes": (120, 1),
    "hobby-imu": (110, 1),
    "berlin": (100, 1),
    "hanyang-nlos-a1": (140, 1),
    "isas": (60, 1),
    "mrclam-e": (150, 1),
    "px4": (80, 1),
}
DRIVES = 48  # in each round

# The priors that each type of sensor adds to those that always count.
_OWN = {
    "navsatfix": ("least_white", "lasting", "flat_ratio"),
    "position": ("drift_*", "fade_*", "worsen_*", "ease_*", "jump_*", "scatter*", "lone_*"),
    "twist": ("slip_*", "skid_*", "step_*", "lively_*", "speed_scale", "yaw_rate_*"),
    "imu": ("bias_step_*", "*_step", "broken_*", "knock_*", "staleness", "quiet_*", "*_scaling"),
    "range": ("blocked*", "anchor_*", "least_white_range", "range_*"),
}
_OWN["navsatfix"] += _OWN["position"]
_ALWAYS = (
    "spike_*",
    "overlap",
    "manoeuvre*",
    "speeding",
    "usual_speed",
    "*_rate",
    "unexplained",
    "misconfigured",
    "punctual",
)
_SHARES = ("*_chance", "*_share", "*_decline", "least_*", "anchor_hold")
_NUDGE, _STRIDE, _MOMENTUM, _LARGEST_GAIN = 0.25, 0.12, 0.5, 1.0

START = asdict(PRIORS)
_recordings: dict[str, Case] = {}  # loaded before the workers are forked, which then share them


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


def _case(data: Path, name: str, random: np.random.Generator, seed: int) -> Case:
    if not name:
        return population.draw(seed, _receivers(data))
    whole, seconds = _recordings[name], RECORDINGS[name][0]
    spare = (whole.messages[-1][2] - whole.messages[0][2]) / 1e9 - seconds
    while True:  # a stretch may lie in an outage
        start = random.uniform(0, spare) if spare > 30 else 0.0
        case = whole.between(start, start + seconds)
        if case.truth is not None and len(case.truth) > 30:
            return case


def _slope(job: tuple[Path, str, int, Array, Array]) -> tuple[Array, Array, float]:
    """One case's estimate of the gradient, the priors that it concerns, and its log error ratio."""
    data, name, seed, steps, is_free = job
    random = np.random.default_rng(seed)
    case = _case(data, name, random, seed)
    nudge = random.choice([-1.0, 1.0], len(steps)) * (is_free & _concerns(case))
    vars(PRIORS).update(_values(steps))
    plain, results = outcome(case, case.plain).error, []
    for sign in (1, -1):
        vars(PRIORS).update(_values(steps + sign * _NUDGE * nudge))
        results.append(outcome(case))
    gain = np.clip(results[0].loss(plain) - results[1].loss(plain), -_LARGEST_GAIN, _LARGEST_GAIN)
    return gain * nudge, abs(nudge), float(np.mean([np.log(r.over(plain)) for r in results]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--priors", default="*", help="patterns with commas between")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="of the first drive")
    arguments = parser.parse_args()
    is_free = np.array([_matches(name, tuple(arguments.priors.split(","))) for name in START])
    _recordings.update({name: CASES[name](arguments.data) for name in RECORDINGS})
    for case in _recordings.values():
        Localizer(case.config).warm_up()
    gc.freeze()
    names = [name for name, (_, count) in RECORDINGS.items() for _ in range(count)] + [""] * DRIVES
    steps, velocity, trail = np.zeros(len(START)), np.zeros(len(START)), []
    with multiprocessing.get_context("fork").Pool() as pool:
        for turn in range(arguments.rounds):
            seeds = range(
                arguments.seed + turn * len(names), arguments.seed + (turn + 1) * len(names)
            )
            jobs = [
                (arguments.data, name, seed, steps, is_free) for name, seed in zip(names, seeds)
            ]
            slopes, _, ratios = map(np.array, zip(*pool.map(_slope, jobs, 1)))
            # In standard errors, so that a prior which the cases agree on moves fastest.
            evidence = slopes.sum(axis=0) / np.sqrt((slopes**2).sum(axis=0) + 0.01)
            velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * evidence
            steps = steps - _STRIDE * velocity
            trail.append(steps)
            fitted = _values(np.mean(trail[len(trail) * 2 // 3 :], axis=0))
            changed = " ".join(f"{n}={v:.2g}" for n, v in fitted.items() if v != START[n])
            print(
                f"round {turn + 1}: error over plain {np.exp(ratios.mean()):.3f}; {changed}",
                flush=True,
            )


if __name__ == "__main__":
    main()
