"""The ladder of a simple sensor, whose error is an offset of each of its channels."""

from typing import Any

import numpy as np

from robust_filter_ros.models.channels import NO_LADDER, terms_of
from robust_filter_ros.models.ladder import Error, Ladder, Observation, Source
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import ZERO, Nuisance

_RUNGS = 4


class Gated(Source):
    """Subclasses have a `rig`, and call `gate` once."""

    rig: Any
    _ladder, _offsets = NO_LADDER, range(0)

    def gate(
        self,
        cause: str,
        is_screened: bool,
        channels: int = 1,
        highest: float = 0.0,
        onto: int = ZERO,
    ) -> None:
        """`highest` is about the largest error; 0 leaves that to the sigma. If an offset of the
        last channel holds for long, the state `onto` was wrong instead."""
        if is_screened:
            first = self.rig.layout.reserve([Nuisance(0.0)] * channels)
            self._offsets = range(first, first + channels)
            errors = [*map(Error, self._offsets[:-1]), Error(self._offsets[-1], onto=onto)]
            ladder = Ladder(errors, PRIORS.shape("aid"), highest, _RUNGS, cause=cause)
            self._ladder = self.add_ladder(ladder._replace(onset=PRIORS.wheel_onset))

    def terms(self, count: int, **columns: Any) -> np.ndarray:
        """For that many channels, with their offsets."""
        if self._offsets and count > len(self._offsets):
            raise ValueError(f"{self.name} has more channels than it gave to `gate`")
        return terms_of(count, offset=self._offsets[:count] or ZERO, ladder=self._ladder, **columns)

    def observe(self, measurement: Measurement, memory: None, gap: float) -> Observation:
        if not len(measurement.terms):  # it has a `linearise` of its own
            measurement = measurement.but(terms=self.terms(len(measurement.value)))
        return Observation(measurement)
