"""The update rules' speed, as ratios to filterpy measured in the same run.

Run `python benchmarks/rules.py`. Figures are medians of CPU time over interleaved rounds.
"""

import time
from collections.abc import Callable
from math import cos, sin

import numpy as np
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from robust_filter_ros import Tracker, make_filter
from robust_filter_ros.filters import RULES
from robust_filter_ros.numerics.jit import COMPILED
from robust_filter_ros.studies.scenarios import tdoa_trial, zigzag

STEPS, ROUNDS = 100, 21
TARGETS = {"emorf": 0.1, "emorf2": 0.2, "auto": 0.5}
Job = Callable[[], object]  # runs STEPS steps


def corrections(name: str, channels: int) -> Job:
    """A rule alone, with a fifth of the channels 44 sigmas wrong. EMORF's noise is correlated."""
    rng, rule = np.random.default_rng(0), make_filter(name)
    H = rng.normal(size=(channels, 3))
    U, R = H @ H.T, 10.0 * (np.eye(channels) + name.startswith("emorf"))
    innovations = rng.multivariate_normal(np.zeros(channels), U + R, STEPS)
    innovations += (rng.random(innovations.shape) < 0.2) * rng.normal(0, 140, innovations.shape)
    return lambda: [rule.correct(e, U, R) for e in innovations]


def filterpy_kf() -> Job:
    """Four states and two channels."""
    peer, measured = KalmanFilter(4, 2), np.zeros(2)
    peer.H = np.eye(2, 4)
    return lambda: [(peer.predict(), peer.update(measured)) for _ in range(STEPS)]


def tdoa_steps() -> tuple[Job, Job]:
    """Ours with EMORF, then filterpy's plain UKF, on one run of the 10-sensor TDoA study."""
    trial = tdoa_trial(np.random.default_rng(0), sensors=10, contamination=0.3, gamma=1000.0)
    east, north = zigzag(10).T

    def turn(state: np.ndarray, dt: float) -> np.ndarray:
        x, vx, y, vy, rate = state.tolist()
        s, c = sin(rate * dt), cos(rate * dt)
        along, across = (s / rate, (1 - c) / rate) if rate else (dt, 0.0)
        x, y = x + along * vx - across * vy, y + across * vx + along * vy
        return np.array([x, c * vx - s * vy, y, s * vx + c * vy, rate])

    def observe(state: np.ndarray) -> np.ndarray:
        ranges = np.hypot(state[0] - east, state[2] - north)
        return ranges[0] - ranges[1:]

    def ours() -> None:
        tracker = Tracker(trial.mean, trial.cov, "emorf")
        for measured in trial.measurements:
            tracker.predict(trial.motion)
            tracker.update(trial.sensor, measured)

    def theirs() -> None:
        peer = UnscentedKalmanFilter(5, 9, 1.0, observe, turn, MerweScaledSigmaPoints(5, 1, 2, 0))
        peer.x, peer.P = trial.mean.copy(), trial.cov.copy()
        peer.Q, peer.R = trial.motion.noise_cov, trial.sensor.noise_cov
        for measured in trial.measurements:
            peer.predict()
            peer.update(measured)

    return ours, theirs


def report(label: str, job: Job, reference: Job, target: float | None = None) -> None:
    """Prints one row of the table."""
    times = np.empty((ROUNDS, 2))
    for turn, side in np.ndindex(times.shape):
        start = time.process_time()
        (job, reference)[side]()
        times[turn, side] = (time.process_time() - start) / STEPS * 1e6
    (ours, other), ratio = np.median(times, axis=0), np.median(times[:, 0] / times[:, 1])
    print(f"| {label} | {ours:.0f} | {other:.0f} | {ratio:.2g} | {target or ''} |")


def main() -> None:
    print(f"Numba is {'on' if COMPILED else 'off'}.\n")
    print("| What | µs | Reference, µs | Ratio | Target |\n|---|---|---|---|---|")
    whole_step, ukf = tdoa_steps()
    report("`oikf_am`, 2 channels, over the KF", corrections("oikf_am", 2), filterpy_kf(), 0.33)
    report("Unscented prediction and `emorf`, over the UKF", whole_step, ukf, 0.25)
    for name in RULES:
        report(f"`{name}`, 9 channels, over the UKF", corrections(name, 9), ukf, TARGETS.get(name))
    for name in TARGETS if COMPILED else ():  # interpreted, 64 channels take minutes
        if name in RULES:
            many, few = corrections(name, 64), corrections(name, 16)
            report(f"`{name}`, 64 channels over 16", many, few, 4**3)


if __name__ == "__main__":
    main()
