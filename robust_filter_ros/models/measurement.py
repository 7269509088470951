"""A measurement carries its own model, so the estimator needs to know no kind of sensor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from robust_filter_ros.numerics.jit import Array

MAX_CHANNELS = 256


@dataclass(slots=True)
class Measurement(ABC):
    """Checked values of m channels. Nothing alters one after it is made."""

    sensor: str
    stamp: int
    channels: tuple[str, ...]
    value: Array  # (m,)
    noise: Array  # R, (m, m)

    @abstractmethod
    def linearise(self, x: Array) -> tuple[Array, Array]:
        """The residual y − h(x), and the Jacobian H of h by the state's error."""

    def novelty(self, dt: float) -> float:
        """The share of an independent measurement that this is worth, `dt` after the last."""
        return 1.0


@dataclass(slots=True)
class Locating(Measurement):
    """A measurement that says where the robot is, so that the filter can start or rejoin by it."""

    lever: Array  # of the antenna or tag, in the base frame

    @abstractmethod
    def guesses(self, x: Array) -> list[Array]:
        """Copies of `x` from which to search for the state that explains this measurement."""

    @property
    @abstractmethod
    def needed(self) -> int:
        """The fewest agreeing channels that fix a position."""

    @property
    def placing(self) -> int:
        """How many channels, from the first, bear on the horizontal position."""
        return len(self.channels)

    def merged(self, others: Sequence["Locating"]) -> "Locating":
        """This and `others` from the same sensor, on different channels, as one measurement."""
        return self
