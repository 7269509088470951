"""What a rule remembers of each channel, as anchors and satellites come and go."""

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from itertools import islice
from typing import TypeVar

import numpy as np

Value = TypeVar("Value")

CAPACITY = 1024  # channels; far more than are in view at once


def remember(
    memory: Mapping[Hashable, Value], channels: Iterable[Hashable], values: Iterable[Value]
) -> dict[Hashable, Value]:
    """A copy of `memory` with these channels renewed. When full, the longest unseen go."""
    renewed = dict(memory)
    for channel, value in zip(channels, values):
        renewed.pop(channel, None)  # so that it moves to the end
        renewed[channel] = value
    excess = len(renewed) - CAPACITY
    return dict(islice(renewed.items(), excess, None)) if excess > 0 else renewed


class ChannelTable:
    """The same for a kernel: a row of numbers for each channel, which begins as zeros."""

    __slots__ = ("_chosen", "_rows", "table")

    def __init__(self, width: int) -> None:
        self.table = np.zeros((4, width))
        self._rows: dict[Hashable, int] = {}  # the longest unseen first
        self._chosen: tuple[tuple[Hashable, ...], np.ndarray] = (), indices(())

    def copy(self) -> "ChannelTable":
        twin = object.__new__(ChannelTable)
        twin.table, twin._rows, twin._chosen = self.table.copy(), self._rows.copy(), self._chosen
        return twin

    def rows(self, channels: tuple[Hashable, ...]) -> np.ndarray:
        """Where these channels are in `table`, which may be a new array afterwards."""
        if channels != self._chosen[0]:
            rows, chosen = self._rows, []
            for channel in channels:
                row = rows.pop(channel, None)
                chosen.append(self._free_row(len(channels)) if row is None else row)
                rows[channel] = chosen[-1]
            self._chosen = channels, indices(tuple(chosen))
        return self._chosen[1]

    def _free_row(self, needed: int) -> int:
        row = len(self._rows)
        if row >= max(CAPACITY, needed):
            row = self._rows.pop(next(iter(self._rows)))
            self.table[row] = 0.0
        elif row == len(self.table):
            self.table = np.vstack([self.table, np.zeros_like(self.table)])
        return row


@lru_cache(256)
def indices(values: tuple[int, ...]) -> np.ndarray:
    """As an array for a kernel to read. It is shared, since making one costs more than the call."""
    return np.array(values, np.int64)
