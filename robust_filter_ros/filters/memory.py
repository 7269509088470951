"""What a rule remembers of each channel, as anchors and satellites come and go."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import islice
from typing import TypeVar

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
