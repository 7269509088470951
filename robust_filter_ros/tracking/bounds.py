"""Bayesian Cramér–Rao bounds, with expectations taken over simulated true trajectories."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from robust_filter_ros.errors import InputError
from robust_filter_ros.filters.checks import as_array, is_positive_definite
from robust_filter_ros.schema.settings import Setting
from robust_filter_ros.support.jit import Array
from robust_filter_ros.tracking.model import Model, checked_covariance

_PROBABILITY = Setting(float, 0.0, "A probability.", minimum=0, maximum=1)
_SIZE = Setting(float, 1.0, "The largest bias.", minimum=0, exclusive=True)
_VARIANCE = Setting(float, 0.0, "A variance.", minimum=0)


class Bounds(NamedTuple):
    """The least error covariance of any estimator, (steps, n, n)."""

    filtering: Array
    smoothing: Array


def rejector_bounds(
    motion: Model, sensor: Model, prior_cov: ArrayLike, states: ArrayLike, outliers: ArrayLike
) -> Bounds:
    """The bounds of an estimator that knows every outlier and drops it (EMORF/S, Section V).

    `states` is (runs, steps + 1, n), from the start. `outliers` is (runs, steps, m), and true
    where a channel is corrupt.
    """
    truth = _checked_states(motion, sensor, states)
    good = ~np.asarray(outliers, bool)
    if good.shape != (shape := (len(truth), truth.shape[1] - 1, sensor.size)):
        raise InputError(f"outliers must have shape {shape}, not {good.shape}")
    precisions = []
    for kept in good.transpose(1, 0, 2):
        pairs = kept[:, :, None] & kept[:, None, :]
        precisions.append(
            pairs * np.linalg.inv(np.where(pairs, sensor.noise_cov, np.eye(shape[2])))
        )
    return _recursion(motion, sensor, prior_cov, truth, precisions)


def bias_bound(
    motion: Model,
    sensor: Model,
    prior_cov: ArrayLike,
    states: ArrayLike,
    *,
    window: range,
    probability: float,
    largest: float,
    jitter: float,
) -> Array:
    """The BDM paper's filtering bound, (steps, n, n), for independent channels.

    Throughout the steps of `window`, each channel carries with `probability` a bias that is
    uniform up to `largest`, plus white noise of variance `jitter`.
    """
    truth = _checked_states(motion, sensor, states)
    variances = sensor.noise_cov.diagonal()
    if np.count_nonzero(sensor.noise_cov) > sensor.size:
        raise InputError("the bias bound needs a diagonal noise_cov")
    fault = (
        _PROBABILITY.parse("probability", probability),
        _SIZE.parse("largest", largest),
        _VARIANCE.parse("jitter", jitter),
    )
    onset, lasting = np.transpose([_bias_information(v, *fault) for v in variances])
    precisions = [
        np.diag(1.0 / variances if k not in window else onset if k == window[0] else lasting)
        for k in range(truth.shape[1] - 1)
    ]
    return _recursion(motion, sensor, prior_cov, truth, precisions).filtering


def _bias_information(
    variance: float, probability: float, largest: float, jitter: float
) -> tuple[float, float]:
    """One channel's Fisher information at a bias's onset, (62), and while it lasts, (73).

    Channels are independent, so the paper's sampled mixtures have closed forms here; only the
    outer mean of the squared score is sampled.
    """
    rng = np.random.default_rng(0)
    spread = variance + jitter
    noise = rng.standard_normal((2, 100_000))
    noise /= noise.std(axis=1, keepdims=True)
    clean = np.sqrt(variance) * noise
    biased = rng.uniform(0.0, largest, noise.shape[1]) + np.sqrt(spread) * noise

    def normal(gap: Array, var: float) -> Array:
        return np.exp(-0.5 * gap**2 / var) / np.sqrt(2.0 * np.pi * var)

    def information(error: Array, density: Array, slope: Array) -> float:
        """Mixes a biased channel's density and its slope with the clean ones."""
        unbiased = (1.0 - probability) * normal(error, variance)
        slope = probability * slope - unbiased * error / variance
        return float(np.mean((slope / (unbiased + probability * density + 1e-300)) ** 2))

    onset = lasting = 0.0
    for share, (before, error) in ((1.0 - probability, clean), (probability, biased)):
        box = ndtr(error / np.sqrt(spread)) - ndtr((error - largest) / np.sqrt(spread))
        edges = normal(error, spread) - normal(error - largest, spread)
        onset += share * information(error, box / largest, edges / largest)
        same = normal(error - before, 2.0 * spread)  # (72)
        lasting += share * information(error, same, same * (before - error) / (2.0 * spread))
    return onset, lasting


def _checked_states(motion: Model, sensor: Model, states: ArrayLike) -> Array:
    truth = as_array("states", states)
    if truth.ndim != 3 or not len(truth) or truth.shape[1] < 2 or truth.shape[2] != motion.size:
        raise InputError(f"states must be (runs, steps + 1, {motion.size}), not {truth.shape}")
    if not np.isfinite(truth).all():
        raise InputError("states holds a value that is not finite")
    motion.require_definite_noise()
    sensor.require_definite_noise()
    return truth


def _recursion(
    motion: Model, sensor: Model, prior_cov: ArrayLike, truth: Array, precisions: list[Array]
) -> Bounds:
    """Equation numbers are EMORF's. `precisions` holds each step's R⁻¹, or one for each run."""
    prior = checked_covariance("prior_cov", prior_cov, motion.size)
    if not is_positive_definite(prior):
        raise InputError("prior_cov is not symmetric positive definite")
    D22, J = np.linalg.inv(motion.noise_cov), np.linalg.inv(prior)
    scale = np.sqrt(motion.noise_cov.diagonal())
    filtered, links = [], []
    for k, precision in enumerate(precisions):
        F, H = motion.jacobians(truth[:, k], scale), sensor.jacobians(truth[:, k + 1], scale)
        D11, D12 = (F.transpose(0, 2, 1) @ D22 @ F).mean(axis=0), -F.mean(axis=0).T @ D22
        predicted = D22 - D12.T @ np.linalg.solve(J + D11, D12)  # (52)
        J = predicted + (H.transpose(0, 2, 1) @ precision @ H).mean(axis=0)  # (53)
        filtered.append(J)
        links.append((D11, D12, predicted))
    smoothed = [J]
    for own, (D11, D12, predicted) in zip(filtered[-2::-1], links[:0:-1]):
        # (67), whose bracket is printed with + J⁻; only − J⁻ gives the RTS covariance.
        smoothed.append(own + D11 - D12 @ np.linalg.solve(D22 + smoothed[-1] - predicted, D12.T))
    return Bounds(np.linalg.inv(filtered), np.linalg.inv(smoothed[::-1]))
