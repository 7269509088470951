"""From a file to rows of cells: its delimiter, title, header, totals and a cut-off end."""

import csv
import json
import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median_high, mode
from typing import NamedTuple

from robust_filter_ros.desk.recordings.admission import refuse_large, refuse_packed
from robust_filter_ros.desk.recordings.units import is_unit, split_unit
from robust_filter_ros.errors import InputError

MISSING = frozenset(("", "-", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"))
UNDECODED = "\N{REPLACEMENT CHARACTER}"

_SAMPLE = 400  # lines that show the layout
_DELIMITERS = "\t;|, "
_NUMBER = r"[-+−]?(\d+(\.\d*|,\d+)?|\.\d+)(e[-+]?\d+)?|nan"
_DATE_OR_TIME = r"(\d+[-/.]\d+[-/.]\d+[T ])?\d+:\d\d(:\d\d([.,]\d+)?)? ?(Z|UTC|[AP]M|[-+][\d:]+)?"
_VALUE = re.compile(f"{_NUMBER}|{_DATE_OR_TIME}", re.IGNORECASE)
_INVISIBLE = re.compile(r"[\ufeff\u200b\u2060]|\x1b\[[\d;]*m")  # the last is a terminal's colour
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)

_log = logging.getLogger(__name__)


class Row(NamedTuple):
    """The trimmed cells of one line."""

    line: int
    cells: list[str]
    is_ended: bool = True  # by a line break


class Grid(NamedTuple):
    """A table's text. Every row has the same number of cells."""

    names: list[str]  # empty without a header
    rows: Iterator[Row]
    delimiter: str


def read_grid(path: Path, is_log: bool = True) -> Grid:
    """Finds the table in a file. Only a log can have been cut off while it was written."""
    # csv.Sniffer would take decimal commas, or a title's, for the delimiter.
    sample = list(islice(filter(str.strip, _lines(path)), _SAMPLE))
    delimiter = max(_DELIMITERS, key=lambda candidate: _explained(sample, candidate))
    head = list(islice(rows := _rows(path, delimiter), _SAMPLE))
    start = _first_data_row(path, head)
    width = mode(len(row.cells) for row in head[start:])
    start = _below_header(head[:start], width)
    header, above = _header(head[:start], width, delimiter), [row.cells for row in head[:start]]
    rows = chain(head[start:], rows)
    body = (row for row in rows if not row.cells[0].startswith("# ") and row.cells not in above)
    return Grid(header, _even(path, body, len(header) or width, is_log), delimiter)


def _lines(path: Path) -> Iterator[str]:
    """A legacy code page spoils only names, and `Table.texts` says so when it matters."""
    if not path.exists() or path.is_dir():
        raise InputError(f"'{path}' {'is a folder' if path.is_dir() else 'does not exist'}")
    with path.open("rb") as file:
        refuse_packed(path, head := file.read(8))
    refuse_large(path)
    with path.open(encoding=json.detect_encoding(head), errors="replace") as text:
        for line in text:
            line = line.rstrip("\0\x1a").replace("\0", UNDECODED)  # a power loss leaves zeros
            if not line.isascii() or "\x1b" in line:
                line = _ODD_SPACES.sub(" ", _INVISIBLE.sub("", line))
            if line.startswith("__time,"):  # PlotJuggler does not quote covariance[4,4]
                line = re.sub(r"(\[\d+),(\d+\])", r"\1;\2", line)
            yield line


def _rows(path: Path, delimiter: str) -> Iterator[Row]:
    """Those that hold anything, but for the totals that a spreadsheet's user has added."""
    last, first = "", 1

    def lines() -> Iterator[str]:
        nonlocal last
        for last in _lines(path):
            yield " ".join(last.split()) + "\n" if delimiter == " " else last

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > first and '"' not in last:
                raise csv.Error
            cells = [cell.strip().replace("\n", " ") for cell in cells]
            if (word := next(filter(None, cells), "")) and first > 1 and _TOTAL.fullmatch(word):
                _log.warning("%s, line %d: the row %r is left out", path, first, word)
            elif word:
                yield Row(first, cells, last.endswith("\n"))
            first = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, line {first}: a quotation mark is not closed") from None


def _explained(lines: list[str], delimiter: str) -> int:
    """How many characters a delimiter puts into numbers and times."""
    rows = ([cell.strip(' "\t') for cell in line.split(delimiter)] for line in lines)
    return sum(len(row[index]) for row in rows if len(row) > 1 for index in _value_columns(row))


def _value_columns(cells: list[str]) -> list[int]:
    return [index for index, cell in enumerate(cells) if _VALUE.fullmatch(cell)]


def _first_data_row(path: Path, rows: list[Row]) -> int:
    """The first row whose numbers begin where the later rows' do. A header can hold numbers too."""
    columns = [_value_columns(row.cells) for row in rows]
    later = [found for found in columns[len(rows) // 2 :] if found]
    if not later:
        raise InputError(f"{path}: holds no rows of numbers")
    first, usual = mode(found[0] for found in later), median_high(map(len, later))
    for index, (row, found) in enumerate(zip(rows, columns)):
        gaps = sum(cell.lower() in MISSING for cell in row.cells)
        if first in found and 2 * (len(found) + gaps) > usual:
            return index
        is_full = all(row.cells[1:]) and len(row.cells) == len(rows[-1].cells) > 2
        if is_full and len(found) >= usual - 1 and any("." in row.cells[i] for i in found):
            return index  # data with a fault in its first number, which must not pass for a header
    raise InputError(f"{path}: its rows have no layout in common")


def _below_header(above: list[Row], width: int) -> int:
    """Rows with numbers under a plain header are data, however unlike the later rows they look."""
    for index in reversed(range(len(above))):
        cells = above[index].cells
        if len(cells) != width or all(is_unit(cell) or cell == "1" for cell in cells if cell):
            return index + 1 if len(cells) == width else len(above)
        if not _value_columns(cells):
            return index + 1 if all(cells[:-1]) else len(above)
    return len(above)


def _header(above: list[Row], width: int, delimiter: str) -> list[str]:
    """The names among the rows above the data, joined by their units if a row gives those."""
    rows = [[row.cells[0].lstrip("#% "), *row.cells[1:]] for row in above]
    if delimiter == " ":
        rows = [list(filter(None, row)) for row in rows]
    units: list[str] = []
    if len(rows) > 1 and all(is_unit(cell) for cell in rows[-1] if cell):
        units = [cell.strip("()[]-") for cell in rows.pop()]
    fitting = [row for row in rows if len(row) == width and 2 * sum(map(bool, row)) > width]
    if not fitting and delimiter != " ":  # so that a header and rows that disagree are reported
        fitting = [row for row in rows[-1:] if sum(map(bool, row)) >= max(width // 2, 2)]
    if not fitting:
        return []
    names = max(reversed(fitting), key=lambda row: sum(map(bool, row)))
    for index, unit in enumerate(units[: len(names)]):
        if unit and not split_unit(names[index])[1]:
            names[index] += f" ({unit})"
    return names[:width] if not any(names[width:]) else names


def _even(path: Path, rows: Iterable[Row], width: int, is_log: bool) -> Iterator[Row]:
    """Checks each row's width, and drops the last line of a log if that was cut off."""
    fewest_decimals = 99  # in the last column
    for count, (row, following) in enumerate(pairwise(chain(rows, [None]))):
        assert row
        line, cells, is_ended = row
        if len(cells) > width and not any(cells[width:]):
            del cells[width:]
        decimals = len(cells[-1].replace(",", ".").partition(".")[2])
        # Without a line break after it, a number shorter than all above it has lost digits.
        lost_digits = not is_ended and count >= 3 and decimals < fewest_decimals
        if is_log and not following and (lost_digits or (len(cells) < width and count)):
            _log.warning("%s, line %d: the last line is cut off, and is left out", path, line)
            return
        if len(cells) != width:
            raise InputError(f"{path}, line {line}: {len(cells)} cells where {width} are expected")
        fewest_decimals = min(fewest_decimals, decimals)
        yield row
