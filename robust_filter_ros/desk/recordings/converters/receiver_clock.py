"""Makes a receiver's clock one that a filter can follow: no jumps, and the drift of its Doppler.

What is added to all ranges of an epoch moves no position, only the clock that is estimated.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from robust_filter_ros.desk.recordings.converters.satellites import LIGHT_SPEED

_MILLISECOND = 1e-3 * LIGHT_SPEED  # m; most receivers reset their clock in such steps
_JUMP = 100.0  # m in a second; more than reflections do to half of the satellites at once
_STEERED = 0.5  # m/s by which the ranges' clock steadily parts from the Doppler's
_FEWEST = 3  # satellites, for a median that one of them cannot spoil


def clock_errors(epochs: Sequence[np.ndarray], positions: np.ndarray) -> np.ndarray:
    """How far the clock is ahead at each epoch, in metres, as roughly as the positions allow."""
    return np.array(
        [
            np.median(signals["range"] - np.linalg.norm(signals["position"] - position, axis=1))
            for signals, position in zip(epochs, positions)
        ]
    )


def has_reversed_doppler(epochs: Sequence[np.ndarray], times: np.ndarray) -> bool:
    """Whether the rates oppose the ranges' changes, as some programs write them."""
    votes = [
        np.std(change + expected) < np.std(change - expected)
        for change, expected in _changes(epochs, times)
        if len(change) >= _FEWEST
    ]
    return 2 * sum(votes) > len(votes)


def clock_steps(epochs: Sequence[np.ndarray], times: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The metres by which the clock was set, and did not drift, from each epoch to the next."""
    if len(epochs) < 2:
        return np.zeros(0)
    intervals, changes = np.diff(times), np.diff(errors)
    drifted = np.median(changes / intervals) * intervals
    resets = np.round((changes - drifted) / _MILLISECOND) * _MILLISECOND
    unexplained = -resets + [
        np.median(change - expected) if len(change) >= _FEWEST else np.nan
        for change, expected in _changes(epochs, times)
    ]
    is_known = np.isfinite(unexplained)
    steering = np.median((unexplained / intervals)[is_known]) if is_known.any() else 0.0
    if abs(steering) > _STEERED:  # phones, for one, set the ranges' clock anew at every epoch
        return resets + np.where(is_known, unexplained, steering * intervals)
    is_jump = np.abs(unexplained) > _JUMP * np.maximum(intervals, 1.0)
    return resets + np.where(is_jump, unexplained, 0.0)


def _changes(epochs: Sequence[np.ndarray], times: np.ndarray) -> list[np.ndarray]:
    """From each epoch to the next: how each range changed, and how its Doppler says it did."""
    found = []
    for (before, after), interval in zip(pairwise(epochs), np.diff(times)):
        names = (1000 * signals["system"] + signals["id"] for signals in (before, after))
        _, old, new = np.intersect1d(*names, return_indices=True)
        change = after["range"][new] - before["range"][old]
        expected = (after["rate"][new] + before["rate"][old]) / 2 * interval
        found.append(np.array([change, expected])[:, np.isfinite(expected)])
    return found
