"""The fault mode of a simple sensor: for a while it is wrong, and says nothing of use."""

from collections.abc import Iterable

from robust_filter_ros.models.faults import EVERY_KIND, Change, Situation, Source
from robust_filter_ros.models.priors import PRIORS

ALLOWANCE = 6.0  # squared sigmas


class Gated(Source):
    """Subclasses call `gate` once, and may add changes."""

    allowance = ALLOWANCE
    _wrong: int | None = None

    def gate(self, cause: str, is_screened: bool) -> None:
        if is_screened:
            self._wrong = self.declare(cause, PRIORS.jump_duration, ignored=EVERY_KIND)

    def changes(self, situation: Situation) -> Iterable[Change]:
        if self._wrong is not None and self._wrong not in situation.modes:
            yield Change(self.index, PRIORS.jump_rate, (self._wrong,))
