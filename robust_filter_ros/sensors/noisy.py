"""The fault modes of a sensor with many channels, such as anchors or satellites. One bad channel is
its filter's business; these modes are for when they all are."""

from collections.abc import Iterable

from robust_filter_ros.models.faults import Change, Situation, Source
from robust_filter_ros.models.priors import PRIORS


class Noisy(Source):
    """Subclasses call `allow_noise` once, and may add changes."""

    _grades: tuple[int, ...] = ()

    def allow_noise(self, cause: str, is_screened: bool, is_learnt: bool) -> None:
        if is_screened:
            spoilt = self.declare(cause, PRIORS.jump_duration, noise=PRIORS.noisy_ratio**2)
            self._grades = (spoilt,)
            if is_learnt:
                self._grades += (self.declare("", PRIORS.noisy_duration, noise=PRIORS.noisy_ratio),)

    def changes(self, situation: Situation) -> Iterable[Change]:
        for mode in self._grades:
            if mode not in situation.modes:
                yield Change(self.index, PRIORS.noisy_rate, (mode,))
