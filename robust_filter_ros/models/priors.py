"""The priors of the estimator. benchmarks/fit.py writes their values; see docs/fitting.md."""

from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.schema.settings import positive


def _prior(value: float, unit: str, meaning: str) -> Any:
    return positive(value, meaning, unit)


class Shape(NamedTuple):
    """How an error moves on its ladder. The first is in seconds, and the rates are per second."""

    fade: float
    worsen: float  # up a rung, and the error goes on
    leap: float  # up a rung, with a new error
    hold: float  # a new error that does not fade
    end: float  # back to a low rung, with a new error
    ease: float  # down a rung, and the error goes on
    decline: float  # the rate of each further rung, over that of the one before


@dataclass
class Priors:
    """The three `Shape`s come first."""

    # Fixes, positions and pseudoranges
    place_fade: float = _prior(58, "s", "How long an error lasts")
    place_worsen: float = _prior(0.03, "1/s", "How often it grows")
    place_leap: float = _prior(0.0053, "1/s", "How often it jumps")
    place_hold: float = _prior(0.01, "1/s", "How often it jumps and then holds")
    place_end: float = _prior(0.08, "1/s", "How often it ends at once")

    # The base's motion that no sensor of motion sees
    base_fade: float = _prior(7.6, "s", "How long it lasts")
    base_worsen: float = _prior(0.0045, "1/s", "How often it grows")
    base_leap: float = _prior(0.0084, "1/s", "How often it jumps")
    base_hold: float = _prior(4.1e-05, "1/s", "How often it jumps and then holds")
    base_end: float = _prior(0.05, "1/s", "How often it ends at once")

    # Wheels, the IMU, anchors and every other sensor
    aid_fade: float = _prior(31, "s", "How long an error lasts")
    aid_worsen: float = _prior(0.002, "1/s", "How often it grows")
    aid_leap: float = _prior(0.0037, "1/s", "How often it jumps")
    aid_hold: float = _prior(0.0053, "1/s", "How often it jumps and then holds")
    aid_end: float = _prior(0.11, "1/s", "How often it ends at once")

    # All three
    easing: float = _prior(0.8, "", "How often an error eases by a rung, over how often it ends")
    decline: float = _prior(0.11, "", "How much rarer it is to climb by each further rung")

    # How often a sound source goes wrong, over what its shape says
    coarseness: float = _prior(0.19, "", "For a receiver, this power of its sigma in metres")
    matcher_onset: float = _prior(3, "", "For positions in the map")
    wheel_onset: float = _prior(0.12, "", "For wheels, headings, velocities and barometers")
    imu_onset: float = _prior(0.043, "", "For an IMU")
    anchor_onset: float = _prior(0.0053, "", "For one anchor")
    misconfigured: float = _prior(0.091, "", "And more, for an IMU or a setting on its first drive")
    standing_onset: float = _prior(0.16, "", "For the base, while its wheels stand")
    gripless: float = _prior(2.5, "", "And more, for wheels that slip in another way already")
    collision: float = _prior(19, "s", "How much driving is as risky to dead reckoning as a jolt")
    askew: float = _prior(0.26, "", "For a heading, if a compass must be misaligned too")
    relapse: float = _prior(0.19, "", "How far a spike of the place foretells another")

    # Sizes
    lasting: float = _prior(0.8, "", "A sound receiver's lasting error, in stated sigmas")
    aid_lasting: float = _prior(0.19, "", "The same for an anchor")
    velocity_lasting: float = _prior(0.41, "", "The same for a receiver's velocity")
    least_white: float = _prior(0.8, "", "The least share of a fix's sigma that is new each time")
    lone_white: float = _prior(0.5, "", "The same with neither wheels nor an IMU")
    noise_time: float = _prior(13, "s", "Over how long a white noise is learnt")
    echo: float = _prior(0.092, "s", "Within how long an anchor's ranges share their noise")
    course: float = _prior(4.5, "s", "How long the error of a place keeps its course")
    course_ratio: float = _prior(1.5, "", "How much longer it does so on each higher rung")
    smoothness: float = _prior(3.5, "", "How much smoother that error is on each higher rung")
    flat_ratio: float = _prior(3.2, "", "How much oftener each higher rung loses the altitude")
    slip: float = _prior(0.076, "s", "The base's lowest rung, over `acceleration_noise`")
    slip_turn: float = _prior(0.43, "rad", "How far its highest rung turns the heading")
    slide: float = _prior(0.56, "", "A sound base's slide with each metre, in `side_slip_sigma`s")
    swerve: float = _prior(1.7, "", "The step of the wheels that is believed, in usual changes")
    steadiness: float = _prior(0.69, "", "The usual change of their readings, over the platform's")
    speeding: float = _prior(1.8, "1/s", "Log-odds against each `max_speed` too much")
    punctual: float = _prior(0.07, "", "The odds that a sensor of position has no latency")
    imu_error: float = _prior(0.052, "m/s²", "The lowest rung of an accelerometer's bias")
    quiet_accel: float = _prior(0.27, "", "A quiet accelerometer's noise, over the stated")
    quiet_gyro: float = _prior(0.55, "", "The same for a gyro")

    # Undoing what a sensor of position has pulled the pose by
    undo: float = _prior(0.012, "1/s", "How often that was its own drift, which ends")
    drifted: float = _prior(0.039, "1/s", "How often it was a drift that goes on")
    pull_time: float = _prior(52, "s", "How long a pull is remembered")
    undo_doubt: float = _prior(0.23, "", "How far off the pull may be, over its size")
    undo_reach: float = _prior(16, "s", "And, without wheels, this much travel further")

    def shape(self, kind: str) -> Shape:
        """Of `place`, `base` or `aid`."""
        fade, worsen, leap, hold, end = (getattr(self, f"{kind}_{n}") for n in Shape._fields[:5])
        return Shape(fade, worsen, leap, hold, end, self.easing * end, self.decline)

    def packed(self) -> np.ndarray:
        """As one record, for the kernels."""
        return np.array([astuple(self)], _RECORD)


# Made once, since Numba compares any other copy with it field by field at each call.
_RECORD = np.dtype([(each.name, float) for each in fields(Priors)])
PRIORS = Priors()
