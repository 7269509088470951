"""Ladders for things that come into reach and leave it, such as anchors and landmarks."""

from collections.abc import Sequence
from typing import Any

from robust_filter_ros.findings import Finding
from robust_filter_ros.models.channels import NO_LADDER
from robust_filter_ros.models.ladder import Error, Ladder
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import ZERO, Nuisance

Slot = tuple[int, int]  # the first state of one thing's error, and its ladder
NO_SLOT = (ZERO, NO_LADDER)
_RUNGS, _LARGEST_ERROR, _LASTS = 3, 6.0, 90.0  # m; s, of a sound one's lasting error


class Slots:
    """A sensor holds the errors of `count` things at once, each of so many `channels` in metres.
    If they `last`, even a sound one has a small error of its own."""

    def __init__(
        self, sensor: Any, count: int, cause: Finding, channels: int = 1, last: bool = True
    ) -> None:
        self._slots: list[Slot] = []
        rungs, lasting = _RUNGS if sensor.config.screen else 1, PRIORS.aid_lasting * last
        for _ in range(count if last or sensor.config.screen else 0):
            first = sensor.rig.layout.reserve([Nuisance(0.0)] * channels)
            errors = [Error(first + i, lasting=lasting) for i in range(channels)]
            ladder = Ladder(errors, PRIORS.shape("aid"), _LARGEST_ERROR, rungs, PRIORS.anchor_onset)
            ladder = ladder._replace(lasts=_LASTS, echo=PRIORS.echo, cause=cause)
            self._slots.append((first, sensor.add_ladder(ladder)))

    def assign(self, ids: Sequence[str], held: dict[str, Slot]) -> tuple[list[Slot], list[int]]:
        """The slot of each id, and the ladders that have changed hands. This alters `held`, which
        has the longest unheard first, and that one gives way if there are too few slots."""
        redrawn = []
        for name in ids if self._slots else ():
            slot = held.pop(name, None)
            if slot is None and len(held) < len(self._slots):
                slot = self._slots[len(held)]
            elif slot is None and (oldest := next(iter(held))) not in ids:
                slot = held.pop(oldest)
                redrawn.append(slot[1])
            if slot is not None:
                held[name] = slot
        return [held.get(name, NO_SLOT) for name in ids], redrawn
