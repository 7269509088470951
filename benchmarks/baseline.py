"""The unit of the speed benchmarks: one step of a plain filter in machine code."""

import time
from collections.abc import Callable

import numba
import numpy as np

STATES, CHANNELS = 15, 3
_STEPS = 1000
_timings: list[float] = []


@numba.njit(cache=True)
def _filter(F: np.ndarray, Q: np.ndarray, H: np.ndarray, R: np.ndarray, measured: np.ndarray):
    """Dense matrices and the Joseph form, as in a C++ localiser."""
    identity = np.eye(len(F))
    mean, P = np.zeros(len(F)), identity.copy()
    for z in measured:
        mean = F @ mean
        P = F @ P @ F.T + Q
        cross = P @ H.T
        K = cross @ np.linalg.inv(H @ cross + R)
        mean += K @ (z - H @ mean)
        kept = identity - K @ H
        P = kept @ P @ kept.T + K @ R @ K.T
    return mean


def least_seconds(job: Callable[[], object], rounds: int) -> float:
    """The CPU time of the quickest round, which is the one that others disturbed least."""
    costs = []
    for _ in range(rounds):
        began = time.process_time()
        job()
        costs.append(time.process_time() - began)
    return min(costs)


def step_seconds() -> float:
    """One prediction and one update, with no Python in between. It is the quickest timing so far,
    since one that was disturbed would flatter us."""
    F, Q = np.eye(STATES) + 0.02 * np.eye(STATES, k=CHANNELS), 0.02 * np.eye(STATES)
    H, R = np.eye(CHANNELS, STATES), np.eye(CHANNELS)
    measured = np.random.default_rng(0).normal(size=(_STEPS, CHANNELS))
    _timings.append(least_seconds(lambda: _filter(F, Q, H, R, measured), 9) / _STEPS)
    return min(_timings)


def in_steps(seconds: float) -> list[str]:
    """Cells for `COST_TITLES`."""
    step = step_seconds()
    return [f"{seconds / step:.1f}", f"{1e6 * seconds:.0f}", f"{1e6 * step:.1f}"]


COST_TITLES = ["Steps", "µs", "One step, µs"]
