"""A measurement carries its own model, so the estimator needs to know no kind of sensor."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from robust_filter_ros.models import channels
from robust_filter_ros.support.jit import Array

MAX_CHANNELS = 256
NO_TERMS = channels.terms_of(0)


@dataclass
class Measurement:  # not an ABC, for which `isinstance` is slow
    """Checked values of m channels. Nothing alters one after it is handed to the estimator."""

    source: int  # which of the estimator's sources it is from
    stamp: int
    channels: tuple[str, ...]
    value: Array  # (m,)
    noise: Array  # R, (m, m)
    terms: np.ndarray = field(default_factory=lambda: NO_TERMS)  # see `models.channels`

    pools: ClassVar[bool] = False  # whether those that come in quick succession may be averaged
    needs_heading: ClassVar[bool] = False  # whether it is far from linear in an unknown heading

    # Each of these has a default, which an instance may override.
    # From the same message, and fused just after it.
    rider: "Measurement | None" = field(default=None, init=False)
    age = 0.0  # s by which an average is older than its stamp
    is_still = False  # whether it says that the base does not move at all

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        """For each row x, writes the residual y − h(x) into e, and the Jacobian of h by the state's
        error into H, which holds zeros. Override it for what no `terms` can describe."""
        channels.linearise(states, e, H, self.value, self.terms, self.age)

    def key(self) -> tuple[Any, ...]:
        """Orders events, and is the same for duplicates."""
        return self.stamp, self.source, self.channels, self.value.tobytes()

    def but(self, **changes: Any) -> Any:
        """A copy with other values. It is ten times quicker than `dataclasses.replace`."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, **changes)
        return twin

    def pooled(self, earlier: Sequence["Measurement"]) -> "Measurement":
        """The mean of this and `earlier` ones. Its noise stays the same, since readings so close in
        time share their errors."""
        parts = [*earlier, self]
        return self.but(
            value=sum((part.value for part in earlier), self.value) / len(parts),
            age=1e-9 * sum(self.stamp - part.stamp for part in earlier) / len(parts),
            is_still=all(part.is_still for part in parts),
        )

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


class Locating(Measurement):
    """A measurement that says where the robot is, so that the filter can start or rejoin by it."""

    @abstractmethod
    def guesses(self, x: Array) -> list[Array]:
        """Copies of `x` from which to search for the state that explains this measurement."""

    @property
    @abstractmethod
    def needed(self) -> int:
        """The fewest agreeing channels that fix a position."""

    @property
    def is_conclusive(self) -> bool:
        """Whether the robot may start from it alone, without waiting for others that agree."""
        return False

    @property
    def placing(self) -> int:
        """How many channels, from the first, bear on the horizontal position."""
        return len(self.channels)

    @property
    def point(self) -> Array | None:
        """The antenna's place, if that is what was measured."""
        return None

    @property
    def lever(self) -> Array:
        """Of the antenna or tag, in the base frame."""
        return self.terms["lever"][0] if len(self.terms) else np.zeros(3)

    def merged(self, others: Sequence["Locating"]) -> "Locating":
        """This and `others` from the same sensor, as one measurement."""
        return self
