"""The simulations that the papers describe. Each function draws one run."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking import models
from robust_filter_ros.tracking.model import Model

LARGEST_BIAS, BIAS_JITTER = 90.0, 0.4  # BDM's Λ in metres and Σo in m²


@dataclass(frozen=True)
class Trial:
    """One run: what a filter is given, and the truth."""

    motion: Model
    sensor: Model
    mean: Array  # the filter's prior
    cov: Array
    states: Array  # (steps + 1, n), from the start
    measurements: Array  # (steps, m)
    faults: NDArray[np.bool_]  # (steps, m), true where a channel is corrupt
    moments: str = "unscented"


def zigzag(count: int) -> Array:
    """The sensor layout of the EMORF and BDM papers."""
    index = np.arange(count)
    return np.column_stack([350 * index, 350 * (index % 2)]).astype(float)


def tdoa_trial(
    rng: Generator, sensors: int, contamination: float, gamma: float, kind: str = "Gaussian"
) -> Trial:
    """EMORF/S, Section VI. Outliers of each `kind` have the variance of its (74)."""
    motion, sensor = _turning_target(), models.tdoa(zigzag(sensors), 10.0)
    start, steps = np.array([0.0, 1.0, 0.0, -1.0, -0.0524]), 100
    states = _simulate(rng, motion, start, steps)
    mean = start + _noise(rng, motion.noise_cov, 1)[0]
    hit = rng.random((steps, sensors)) < contamination
    faults = hit[:, :1] | hit[:, 1:]  # a fault of the reference spoils every channel
    measured = _measure(rng, sensor, states)
    unit = {
        "Gaussian": rng.normal(size=faults.shape),
        "uniform": rng.uniform(-math.sqrt(3), math.sqrt(3), faults.shape),
        "Laplace": rng.laplace(0.0, math.sqrt(0.5), faults.shape),
    }[kind]
    measured += faults * unit * np.sqrt(gamma * sensor.noise_cov.diagonal())
    return Trial(motion, sensor, mean, motion.noise_cov, states, measured, faults)


def bias_trial(rng: Generator, probability: float, window: range) -> Trial:
    """BDM, Section IV: four ranges, each biased throughout `window` with `probability`."""
    motion, sensor = _turning_target(), models.ranges(zigzag(4), 4.0)
    start, steps = np.array([0.0, 10.0, 0.0, -5.0, math.radians(3)]), 400
    states = _simulate(rng, motion, start, steps)
    faults = np.zeros((steps, 4), bool)
    faults[window] = rng.random(4) < probability
    bias = rng.uniform(0, LARGEST_BIAS, 4) + rng.normal(0, math.sqrt(BIAS_JITTER), faults.shape)
    measured = _measure(rng, sensor, states) + faults * bias
    return Trial(motion, sensor, start, motion.noise_cov, states, measured, faults)


def radar_trial(rng: Generator, clutter: float) -> Trial:
    """BMA-RVB, Section III: range and bearing, whose noise is 50 R with probability `clutter`."""
    dt, steps = 0.5, 120
    push = 2.0 * np.kron(np.eye(2), [[dt**2 / 2], [dt]])  # of a constant acceleration, 2 m/s²
    motion = Model(models.constant_velocity(dt, 0.0).function, push @ push.T, vectorized=True)
    sensor = models.range_bearing(1000.0, 1e-5)
    mean, cov = np.array([100.0, 10.0, 100.0, 5.0]), np.diag([100.0, 10.0, 100.0, 10.0])
    states = _simulate(rng, motion, mean + _noise(rng, cov, 1)[0], steps)
    faults = np.repeat(rng.random((steps, 1)) < clutter, 2, axis=1)
    noise = _noise(rng, sensor.noise_cov, steps) * np.where(faults, math.sqrt(50), 1.0)
    return Trial(motion, sensor, mean, cov, states, sensor(states[1:]) + noise, faults, "cubature")


def line_trial(rng: Generator, variance: float, scale: float) -> Trial:
    """OIKF, Section IV-A: position and velocity, a fifth of them with Rayleigh outliers."""
    motion = models.constant_velocity(0.1, 0.1, axes=1)
    sensor = Model(np.copy, variance * np.eye(2), vectorized=True)
    states = _simulate(rng, motion, np.zeros(2), 100)
    measured = _measure(rng, sensor, states)
    faults = (rng.random(measured.shape) < 0.2) & (scale > 0)
    measured += faults * rng.rayleigh(scale, measured.shape)
    return Trial(motion, sensor, np.zeros(2), motion.noise_cov, states, measured, faults)


def _turning_target() -> Model:
    return models.coordinated_turn(1.0, 0.1, 1.75e-4)


def _noise(rng: Generator, cov: Array, count: int) -> Array:
    # The symmetric root is unique, so a seed gives the same draws with every LAPACK.
    values, vectors = np.linalg.eigh(cov)
    root = vectors * np.sqrt(values.clip(0.0)) @ vectors.T
    return rng.standard_normal((count, len(cov))) @ root


def _simulate(rng: Generator, motion: Model, start: Array, steps: int) -> Array:
    states = [start]
    for noise in _noise(rng, motion.noise_cov, steps):
        states.append(motion(states[-1][None])[0] + noise)
    return np.array(states)


def _measure(rng: Generator, sensor: Model, states: Array) -> Array:
    return sensor(states[1:]) + _noise(rng, sensor.noise_cov, len(states) - 1)
