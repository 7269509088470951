"""Columns of numbers as decimal text, the same as Python's but about twice as fast.

A column's text is an array of bytes with one row for each place of a character, and one column for
each number. A place that a number does not need holds 0.
"""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from robust_filter_ros.numerics.jit import Array

Text = npt.NDArray[np.uint8]

_EXACT_HALVES = 2.0**52  # below this, a float holds every whole number and every half


def fixed(values: Array, places: int) -> Text:
    """As `f"{value:.{places}f}"`."""
    scaled = np.fmin(np.abs(values), _EXACT_HALVES) * 10.0**places
    units = np.rint(scaled)
    # On a half, the product's own rounding may have decided which way it goes.
    if scaled.max() >= _EXACT_HALVES or (np.abs(scaled - units) == 0.5).any():
        return _text([f"{value:.{places}f}" for value in values.tolist()])
    return _digits(units.astype(np.int64), np.signbit(values), places)


def seconds(stamps: Sequence[int]) -> Text:
    """Nanoseconds as seconds, exactly."""
    fits = min(stamps) > -(1 << 63) and max(stamps) < 1 << 63
    nanoseconds = np.array(stamps, np.int64 if fits else object)
    return _digits(np.abs(nanoseconds), nanoseconds < 0, 9)


def lines(columns: Sequence[Text], separator: str) -> str:
    """The columns side by side, each line with its newline."""
    gap = np.full((1, columns[0].shape[1]), ord(separator), np.uint8)
    table = np.vstack([part for column in columns for part in (column, gap)])
    table[-1] = ord("\n")
    return table.T.tobytes().replace(b"\0", b"").decode("ascii")


def _digits(units: np.ndarray, is_negative: np.ndarray, places: int) -> Text:
    """Whole numbers, with a point before their last `places` digits."""
    count = max(len(str(units.max())), places + 1)
    digits = np.empty((count, len(units)), np.uint8)
    for place in range(count):
        tens = units // 10
        digit = units - 10 * tens + ord("0")
        digits[-1 - place] = digit * (units > 0) if place > places else digit
        units = tens
    sign, point = np.uint8(ord("-")) * is_negative, np.full(len(units), ord("."), np.uint8)
    return np.vstack([sign, digits[:-places], point, digits[-places:]])


def _text(numbers: list[str]) -> Text:
    return np.array(numbers, bytes).view(np.uint8).reshape(len(numbers), -1).T
