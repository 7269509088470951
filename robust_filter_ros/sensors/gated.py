"""The fault of a simple sensor: for a while it is off by an offset, which may wander."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi, sqrt, tau
from typing import Any

import numpy as np

from robust_filter_ros.models.faults import Chain, Observation, Onset, Source, Transition, ladder
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import Layout, Nuisance
from robust_filter_ros.support.jit import Array

_SIZES = (8.0, 7.0, 3)  # sigmas of the smallest offset, each size over the last, and their number
_WALKS = (0.2, 2.0, 14.0)  # sigmas in √s, of an offset that is steady and of two that wander


@dataclass
class Offset(Measurement):
    """y = what a sound sensor would read + a fault's offset"""

    sound: Measurement
    is_angle: bool

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        self.sound.linearise(states, e, H)
        for i, state in enumerate(self.offsets.tolist()):
            e[:, i] -= states[:, state]
            H[:, i, state] = 1.0
        if self.is_angle:
            e[:] = (e + pi) % tau - pi


class Gated(Source):
    """Subclasses have a `rig`, and call `gate` once."""

    is_angle = False
    rig: Any
    _offsets = np.zeros(0, np.int64)

    def gate(self, cause: str, is_screened: bool, channels: int = 1) -> tuple[Chain, int] | None:
        """Returns the chain, and its mode of being wrong."""
        if not is_screened:
            return None
        layout: Layout = self.rig.layout
        first, chain = layout.reserve([Nuisance(0.0)] * channels), self.chain()
        states: Sequence[int] = range(first, first + channels)
        self._offsets = np.array(states, np.int64)
        wrong, *wandering = (chain.mode(cause, walks=dict.fromkeys(states, w)) for w in _WALKS)
        smallest, ratio, rungs = _SIZES
        calm = [chain.sound, *self._misconfigured(chain)]
        for origins, rate in ((calm, PRIORS.jump_rate), ([wrong], PRIORS.jump_again_rate)):
            jump = Transition(origins, wrong, rate, Onset.SUDDEN, is_scaled=True)
            chain.allow(
                *(
                    jump._replace(rate=rate * share, widened=dict.fromkeys(states, size))
                    for size, share in ladder(smallest, ratio, PRIORS.jump_decline, rungs)
                )
            )
        for slower, faster, rate in zip(
            (wrong, *wandering), wandering, (PRIORS.jump_rate, PRIORS.scatter_rate)
        ):
            chain.allow(Transition(calm, faster, rate))
            for origin, to in ((slower, faster), (faster, slower)):
                chain.allow(Transition([origin], to, PRIORS.jump_again_rate, keeps_age=True))
        ending = 1 / PRIORS.jump_duration
        chain.allow(Transition([wrong, *wandering], chain.sound, ending, Onset.SUDDEN, states))
        return chain, wrong

    def _misconfigured(self, chain: Chain) -> list[int]:
        """Declares the modes of being wrong for good. They jump and wander as a sound sensor does.
        If they could not, every quiet minute would count in their favour."""
        return []

    def observe(self, measurement: Measurement, memory: None, gap: float) -> Observation:
        if not len(self._offsets):
            return Observation(measurement)
        if len(measurement.value) > len(self._offsets):
            raise ValueError(f"{self.name} has more channels than it gave to `gate`")
        head = (measurement.source, measurement.stamp, measurement.channels, measurement.value)
        spoilt = Offset(*head, measurement.noise, measurement, self.is_angle)
        sigma = sqrt(measurement.noise.diagonal().min())
        spoilt.offsets = self._offsets[: len(measurement.value)]
        return Observation(spoilt, None, sigma)
