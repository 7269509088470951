"""Tables ready to paste into the docs."""

from collections.abc import Iterable, Sequence


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text and the others are figures. Each row appears as it is made."""
    _print_row(titles)
    _print_row(["---", *["---:"] * (len(titles) - 1)])
    for cells in rows:
        _print_row(cells)
    print()


def figure(value: float | None) -> str:
    """Three significant digits, and no exponent."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def _print_row(cells: Sequence[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
