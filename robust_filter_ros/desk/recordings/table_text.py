"""From a file's bytes to rows of cells: encoding, delimiter, title, header and a cut-off end."""

import codecs
import csv
import logging
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from statistics import median_high, mode
from typing import NamedTuple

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
_TOTAL = re.compile(
    r'[\s,;|"]*((grand |sub)?totals?|sum|summe|gesamt|mean|average):?"?([\s,;|]|$)', re.IGNORECASE
)
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_log = logging.getLogger(__name__)


class Row(NamedTuple):
    """The trimmed cells of one line."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """A table's text. Every row has the same number of cells."""

    names: list[str]  # empty without a header
    rows: Iterator[Row]
    delimiter: str


def read_grid(path: Path, is_log: bool = True) -> Grid:
    """Finds the table in a file. Only a log can have been cut off while it was written."""
    lines = re.split(r"\r*\n|\r", _decode(path))
    if lines[0].startswith("__time,"):  # PlotJuggler does not quote a name like covariance[4,4]
        lines[0] = re.sub(r"(\[\d+),(\d+\])", r"\1;\2", lines[0])
    _drop_totals(path, lines)
    sample = list(islice(filter(str.strip, lines), _SAMPLE))
    delimiter = max(_DELIMITERS, key=lambda candidate: _explained(sample, candidate))
    head = list(islice(_split(path, lines, delimiter), _SAMPLE))
    start = _first_data_row(path, head)
    width = mode(len(row.cells) for row in head[start:])
    start = _below_header(head[:start], width)
    header = _header(head[:start], width, delimiter)
    rows = islice(_split(path, lines, delimiter), start, None)
    above = [row.cells for row in head[:start]]
    body = (row for row in rows if not row.cells[0].startswith("# ") and row.cells not in above)
    even = _even(path, body, len(header) or width, len(lines) if is_log else None)
    return Grid(header, even, delimiter)


def _decode(path: Path) -> str:
    if not path.exists() or path.is_dir():
        raise InputError(f"'{path}' {'is a folder' if path.is_dir() else 'does not exist'}")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8":  # UTF-16 without a mark shows in the zeros between its letters
        for name, half in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
            encoding = name if half.count(0) > 0.8 * len(half) else encoding
    # A legacy code page spoils only names, and `Table.texts` says so when it matters.
    text = data.decode(encoding, "replace").rstrip("\0\x1a")
    if not text.isascii() or "\x1b" in text:
        text = _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text))
    if "\0" in text[:4096]:
        raise InputError(f"{path}: not a text table; unpack it, or save it as CSV")
    return text.replace("\0", UNDECODED)


def _drop_totals(path: Path, lines: list[str]) -> None:
    """Blanks the rows that a spreadsheet's user has added at the end."""
    for index in range(len(lines) - 1, 0, -1):
        if total := _TOTAL.match(lines[index]):
            _log.warning("%s, line %d: the row %r is left out", path, index + 1, total[1])
            lines[index] = ""
        elif lines[index].strip(_DELIMITERS):
            return


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.strip() if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]


def _split(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    """The rows that hold anything. A quoted cell may run over several lines."""
    numbered = enumerate(lines, 1)
    opens_quote = re.compile(f'(^|[{delimiter}]) *"([^"]|"")*$')
    for number, line in numbered:
        try:
            while line.count('"') % 2 and opens_quote.search(line) and number < len(lines):
                line += " " + next(numbered)[1]
                if len(line) > csv.field_size_limit():
                    raise StopIteration
            cells = _cells(line, delimiter)
        except (StopIteration, csv.Error):
            raise InputError(f"{path}, line {number}: a quotation mark is not closed") from None
        if any(cells):
            yield Row(number, cells)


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


def _even(path: Path, rows: Iterable[Row], width: int, unended_line: int | None) -> Iterator[Row]:
    """Checks each row's width, and drops a last line that was cut off, if one can be."""
    fewest_decimals = 99  # in the last column
    rows = iter(rows)
    for count, (line, cells) in enumerate(rows):
        if len(cells) > width and not any(cells[width:]):
            del cells[width:]
        decimals = len(cells[-1].replace(",", ".").partition(".")[2])
        # Without a line break after it, a number shorter than all above it has lost digits.
        lost_digits = line == unended_line and count >= 3 and decimals < fewest_decimals
        is_short = unended_line and len(cells) < width and count
        if lost_digits or (is_short and not next(rows, None)):
            _log.warning("%s, line %d: the last line is cut off, and is left out", path, line)
            return
        if len(cells) != width:
            raise InputError(f"{path}, line {line}: {len(cells)} cells where {width} are expected")
        fewest_decimals = min(fewest_decimals, decimals)
        yield Row(line, cells)
