"""Real receivers on their real routes, with simulated wheels and IMUs.

python benchmarks/traces.py DATA

prints the error over that of the fixes themselves. DATA/traces holds a file for each receiver, with
a row a second: t, the fix east, north and up, the truth likewise, the stated sigma, and the
receiver's own velocity east and north.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import rare_devices
from case import Case, assemble
from joblib import Parallel, delayed
from markdown_table import print_table
from outcome import outcome
from robots import draw_imu, draw_wheels
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings import devices
from robust_filter_ros.desk.recordings.course import TICK, Course

SUITES = ((), ("doppler",), ("wheels",), ("imu",), ("wheels", "imu"))
LEFT_OUT = ("nagoya", "smartloc", "navego")  # families that the fit never reads
_SETTLING, _LONGEST = 20.0, 600  # s
_UNSTATED = 3.0  # m
_MOVING, _SHARPEST, _WALKING = 0.3, 0.8, 2.5  # m/s; rad/s; m/s


def files(data: Path) -> list[Path]:
    return sorted((data / "traces").glob("*.csv"))


def rows_of(file: Path) -> np.ndarray:
    return np.genfromtxt(file, delimiter=",", skip_header=1)


def case_of(rows: np.ndarray, suite: tuple[str, ...], seed: int) -> Case | None:
    """None if the rows have too few fixes, or lack the velocity that `suite` asks for."""
    rows = rows[np.isfinite(rows[:, 1]).argmax() :]
    t, random = rows[:, 0] - rows[0, 0], np.random.default_rng(seed)
    heard = np.isfinite(rows[:, 1]) & (t < t[-1])
    needed = np.isfinite(rows[:, 8]) & heard if "doppler" in suite else heard
    if len(t) < 3 * _SETTLING or needed.mean() < 0.5 or needed[:10].sum() < 5:
        return None
    velocity = gaussian_filter1d(np.gradient(rows[:, 4] + 1j * rows[:, 5], t), 0.7)
    course, errors = _course(t, velocity), np.nan_to_num(rows[:, 1:4] - rows[:, 4:7])
    made = {"place": devices.receiver(random, course, t[heard], 1.0)}
    sigmas = np.where(rows[:, 7] > 0, rows[:, 7], _UNSTATED)
    made["place"].values = np.c_[course.at(t, course.position) + errors, sigmas][heard]
    if "doppler" in suite:
        made["doppler"] = rare_devices.doppler(random, course, t[needed], 0.0)
        misses = (rows[:, 8] + 1j * rows[:, 9] - velocity)[needed]
        made["doppler"].values[:, :2] += np.c_[misses.real, misses.imag]
    if "wheels" in suite:
        made["wheels"] = draw_wheels(random, course, course.every(10), False)
    if "imu" in suite:
        made["imu"] = draw_imu(random, course, course.every(25))
    sensors = {n: (d.parameters, [m for m, _ in d.messages()]) for n, d in made.items()}
    scored = heard & (t >= _SETTLING)
    truth = Track(devices.START / 1e9 + t[scored], course.at(t[scored], course.position))
    platform = "car" if np.percentile(abs(velocity), 95) > _WALKING else "ground_robot"
    case = assemble(sensors, truth, platform=platform, datum=devices.DATUM)
    raw = float(np.sqrt(np.mean(np.sum(errors[scored, :2] ** 2, axis=1))))
    return replace(case, kind="+".join(suite) or "alone", culprit="place", raw=raw)


def _course(t: np.ndarray, velocity: np.ndarray) -> Course:
    """It has the true speed and course, never reverses, and turns only while it moves."""
    moving, ticks = abs(velocity) > _MOVING, np.arange(0, t[-1], TICK)
    yaws = np.interp(t, t[moving], np.unwrap(np.angle(velocity[moving]))) if moving.any() else 0 * t
    turns = np.diff(yaws, prepend=yaws[0]).clip(-_SHARPEST, _SHARPEST) * moving
    speed, yaw = (
        PchipInterpolator(t, each)(ticks) for each in (abs(velocity) * moving, turns.cumsum())
    )
    return Course(np.outer(speed, [1, 0, 0]), np.outer(yaw + yaws[0], [1, 0, 0]))


def _judged(file: Path, suite: tuple[str, ...]) -> tuple[str, bool, float, float] | None:
    if (case := case_of(rows_of(file)[:_LONGEST], suite, 0)) is None:
        return None
    result = outcome(case)
    return case.kind, file.name.startswith(LEFT_OUT), result.error / case.raw, result.unprotected


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    jobs = [(file, suite) for file in files(parser.parse_args().data) for suite in SUITES]
    results = [each for each in Parallel(-1)(delayed(_judged)(*job) for job in jobs) if each]
    groups = {kind: [r for r in results if r[0] == kind] for kind, *_ in sorted(results)}
    groups["Left out of the fit"] = [r for r in results if r[1]]
    rows = []
    for name, group in groups.items():
        ratios, beyond = np.array([each[2:] for each in group]).T
        figures = (np.exp(np.log(ratios).mean()), ratios.max(), beyond.mean())
        rows.append([name, str(len(group)), *"{:.2f} {:.2f} {:.1%}".format(*figures).split()])
    print_table(["Sensors", "Set-ups", "Error over the fixes'", "Worst", "Unprotected"], rows)


if __name__ == "__main__":
    main()
