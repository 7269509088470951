"""Exceptions: for input that the user can correct, and for messages that cannot be used."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, parameter or argument is wrong. The message is one line that names the cause."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    names = sorted(choices)
    nearest = get_close_matches(name, names, n=1)
    hint = f"; did you mean '{nearest[0]}'?" if nearest else "."
    return InputError(f"unknown {kind} {name!r}{hint} Choices: {', '.join(names) or 'none'}")


class Unusable(Exception):
    """A message cannot be fused. It is dropped and reported; the filter carries on."""

    def __init__(self, reason: str, kind: str = "", outlier: float = 1.0) -> None:
        super().__init__(reason)
        self.reason = reason
        self.kind = kind or reason  # the reason without its figures, for counting
        self.outlier = outlier  # 0 if nothing is wrong with the message itself
