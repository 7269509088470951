"""The ladder of a simple sensor, whose error is an offset of each of its channels."""

from typing import Any

import numpy as np

from robust_filter_ros.findings import Finding
from robust_filter_ros.models.channels import NO_LADDER, terms_of
from robust_filter_ros.models.ladder import Error, Ladder, Observation, Source
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import ZERO, Nuisance

_RUNGS = 4
_LASTS = 60.0  # s, of a sound sensor's lasting error


class Gated(Source):
    """Subclasses have a `rig`, and call `gate` once."""

    rig: Any
    _ladder, _offsets = NO_LADDER, range(0)

    def gate(
        self,
        cause: Finding,
        is_screened: bool,
        channels: int = 1,
        highest: float = 0.0,
        onto: int = ZERO,
        lasting: float = 0.0,
    ) -> None:
        """`highest` is about the largest error; 0 leaves that to the sigma. If an offset of the
        last channel holds for long, the state `onto` was wrong instead. A sound sensor is off by
        `lasting` times its sigma for a minute or so."""
        if is_screened:
            first = self.rig.layout.reserve([Nuisance(0.0)] * channels)
            self._offsets = range(first, first + channels)
            errors = [Error(state, lasting=lasting) for state in self._offsets]
            errors[-1] = errors[-1]._replace(onto=onto)
            ladder = Ladder(errors, PRIORS.shape("aid"), highest, _RUNGS, PRIORS.wheel_onset)
            lasts = _LASTS if lasting else ladder.lasts
            self._ladder = self.add_ladder(ladder._replace(lasts=lasts, cause=cause))

    def terms(self, count: int, **columns: Any) -> np.ndarray:
        """For that many channels, with their offsets."""
        if self._offsets and count > len(self._offsets):
            raise ValueError(f"{self.name} has more channels than it gave to `gate`")
        return terms_of(count, offset=self._offsets[:count] or ZERO, ladder=self._ladder, **columns)

    def observe(self, measurement: Measurement, memory: None, gap: float) -> Observation:
        if not len(measurement.terms):  # it has a `linearise` of its own
            measurement = measurement.but(terms=self.terms(len(measurement.value)))
        return Observation(measurement)
