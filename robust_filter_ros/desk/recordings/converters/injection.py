"""The synthetic outliers of the OIKF paper (Truzman et al.), in both of its forms."""

from dataclasses import dataclass

import numpy as np

from robust_filter_ros.errors import InputError
from robust_filter_ros.schema.settings import positive, setting

BURSTS, BURST_LENGTH = 3, 30


@dataclass(frozen=True, kw_only=True)
class Injection:
    """Sizes are Rayleigh, so always positive. `bernoulli` follows the paper's text: any sample of
    any axis may be hit. `bursts` follows its authors' code: three runs of 30 samples, each
    of one size."""

    outliers: str = setting(
        str,
        "none",
        "How outliers are added to the true track.",
        choices=("none", "bernoulli", "bursts"),
    )
    scale: float | None = positive(
        None, "Rayleigh scale; unset, 30 for bernoulli and 20 for bursts.", "m"
    )
    probability: float = setting(
        float, 0.2, "Chance of a bernoulli outlier, for each sample and axis.", minimum=0, maximum=1
    )
    noise: float = setting(
        float, 0.0, "Gaussian noise on every sample.", "m", minimum=0, maximum=1e6
    )
    seed: int = setting(int, 0, "Seed of the outliers and the noise.", minimum=0)

    def apply(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The measurements and where they are outliers, in the shape of `truth`: (n, …)."""
        rng = np.random.default_rng(self.seed)
        hit = np.zeros(truth.shape, bool)
        if self.outliers == "bernoulli":
            hit = rng.random(truth.shape) < self.probability
        sizes = rng.rayleigh(self.scale or (20.0 if self.outliers == "bursts" else 30.0), hit.shape)
        for start in _burst_starts(rng, len(truth)) if self.outliers == "bursts" else ():
            burst = slice(start, start + BURST_LENGTH)
            hit[burst], sizes[burst] = True, sizes[start]
        errors = hit * sizes + rng.normal(0, self.noise, truth.shape)
        return truth + errors, hit


def _burst_starts(rng: np.random.Generator, count: int) -> np.ndarray:
    """Each burst comes after at least as many clean samples, so that no two run together."""
    slack = count - 2 * BURSTS * BURST_LENGTH
    if slack < 0:
        raise InputError(f"bursts need at least {count - slack} samples, and the track has {count}")
    return np.sort(rng.integers(0, slack + 1, BURSTS)) + BURST_LENGTH * (1 + 2 * np.arange(BURSTS))
