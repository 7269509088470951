"""The list with which every command that replays a bag ends."""

import sys
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

_MOST = 10


def by_bag(lists: Sequence[tuple[Path, Sequence[str]]]) -> list[str]:
    """The problems of several bags as one list, each bag's worst first."""
    if len(lists) == 1:
        return list(lists[0][1])
    named = ([f"{bag}: {problem}" for problem in problems] for bag, problems in lists)
    return [problem for rank in zip_longest(*named) for problem in rank if problem]


def print_problems(problems: Sequence[str]) -> None:
    """On the error stream, after whatever else was printed."""
    lines = [f"- {problem}" for problem in problems[:_MOST]]
    if len(problems) > _MOST:
        lines.append(f"- and {len(problems) - _MOST} lesser ones")
    sys.stdout.flush()
    print("Problems:" if problems else "No problems found.", *lines, sep="\n", file=sys.stderr)
