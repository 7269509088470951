"""A measurement carries its own model, so the estimator needs to know no kind of sensor."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from robust_filter_ros.support.jit import Array

MAX_CHANNELS = 256
_NO_HOLDS = np.zeros((0, 4))
_NO_OFFSETS = np.zeros(0, np.int64)
_ONE_KIND = np.ones(MAX_CHANNELS, np.int64)


@dataclass
class Measurement:  # not an ABC, for which `isinstance` is slow
    """Checked values of m channels. Nothing alters one after it is handed to the estimator."""

    source: int  # which of the estimator's sources it is from
    stamp: int
    channels: tuple[str, ...]
    value: Array  # (m,)
    noise: Array  # R, (m, m)

    joint: ClassVar[int] = 1  # channels, from the first, that are good or bad together
    steers: ClassVar[bool] = False  # whether it gives the speed along the base
    pools: ClassVar[bool] = False  # whether those that come in quick succession may be averaged

    # Each of these has a default, which an instance may override.
    # From the same message, and fused just after it.
    rider: "Measurement | None" = field(default=None, init=False)
    kinds = _ONE_KIND  # a bit for each channel, by which a mode names those that it ignores
    # Rows of a state, the share of its update that is held back, the share instead if an IMU feels
    # a certain kind of motion or a certain kind of channel is IGNORED, and that kind.
    holds = _NO_HOLDS
    age = 0.0  # s by which an average is older than its stamp
    novelty = 1.0  # the share of an independent measurement that this is worth
    offsets = _NO_OFFSETS  # for each channel, the state that holds a fault's offset,
    tolerance = 3.0  # and the sigmas from which that is reported
    is_still = False  # whether it says that the base does not move at all

    @abstractmethod
    def linearise(self, states: Array, e: Array, H: Array) -> None:
        """For each row x, writes the residual y − h(x) into e, and the Jacobian of h by the state's
        error into H, which holds zeros."""

    def key(self) -> tuple[Any, ...]:
        """Orders events, and is the same for duplicates."""
        return self.stamp, self.source, self.channels, self.value.tobytes()

    def pooled(self, earlier: Sequence["Measurement"]) -> "Measurement":
        """The mean of this and `earlier` ones. Its noise stays the same, since readings so close in
        time share their errors."""
        mean, parts = object.__new__(type(self)), [*earlier, self]
        mean.__dict__.update(self.__dict__)
        mean.value = sum((part.value for part in earlier), self.value) / len(parts)
        mean.age = 1e-9 * sum(self.stamp - part.stamp for part in earlier) / len(parts)
        mean.is_still = all(part.is_still for part in parts)
        return mean

    def linearised(self, states: Array) -> tuple[Array, Array]:
        """e and H, as new arrays."""
        (count, n), m = states.shape, len(self.value)
        e, H = np.empty((count, m)), np.zeros((count, m, n))
        self.linearise(states, e, H)
        return e, H

    def at(self, x: Array) -> tuple[Array, Array]:
        """e and H for one state."""
        residuals, jacobians = self.linearised(x[None])
        return residuals[0], jacobians[0]


@dataclass
class Locating(Measurement):
    """A measurement that says where the robot is, so that the filter can start or rejoin by it."""

    lever: Array  # of the antenna or tag, in the base frame
    latency: int  # index of the state that holds the stamp's latency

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

    @property
    def point(self) -> Array | None:
        """The antenna's place, if that is what was measured."""
        return None

    def merged(self, others: Sequence["Locating"]) -> "Locating":
        """This and `others` from the same sensor, as one measurement."""
        return self
