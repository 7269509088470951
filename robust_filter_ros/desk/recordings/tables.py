"""One reader for tables as people save them. Its errors name the file, the line and the cause."""

import copy
import re
import sys
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timezone
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.desk.recordings.layouts import echoed_names, field_paths
from robust_filter_ros.desk.recordings.table_text import MISSING, UNDECODED, read_grid
from robust_filter_ros.desk.recordings.units import LAST_STAMP, TIME, Units, canonical, split_unit
from robust_filter_ros.errors import InputError, unknown

# In order of preference; a `rostopic echo -p` dump has the header's stamp and the time of receipt.
TIME_NAMES = (
    *("header.stamp", "stamp", "timestamp", "utime", "time", "t", "unix time", "datetime"),
    *("sec", "secs", "seconds"),
)

_BATCH = 2000
_NUMBER = re.compile(r"[-+−]?[\d.,]+(e[-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_DECIMAL = re.compile(r"[^-+\d,\n]|^[-+]?\d{3}$|,.*,", re.MULTILINE)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WHOLE = re.compile(r"(\d+)[.,]0+")
_LAST_WORD = re.compile(r"(.*?)[\W_]*([A-Z]?[a-zμµ]+|[A-Z]+)[)\]]?")
_ISO_TIME = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d:\d\d(?::\d\d)?)(?:[.,](\d+))? ?"
    r"(?:Z|UTC|([-+]\d\d):?(\d\d)?)?"
)


class Table:
    """Columns by index. `find` and `require` give the index for a name.

    A table that `is_log` may end in a cut-off line. Without a header it may be what
    `ros2 topic echo --csv` prints, and gets that message's names if `names_echo` allows.
    """

    def __init__(self, path: str | Path, is_log: bool = True, names_echo: bool = True) -> None:
        self.path = Path(path).expanduser()
        self.names, rows, delimiter = read_grid(self.path, is_log)  # no names without a header
        self.lines = array("q")  # where each row stands in the file
        batches = []
        while batch := list(islice(rows, _BATCH)):
            self.lines.extend(row.line for row in batch)
            # One string a column takes a quarter of the memory of one a cell.
            batches.append(["\n".join(cells) for cells in zip(*(row.cells for row in batch))])
        if not batches:
            raise InputError(f"{self.path}: holds no rows of numbers")
        self._columns = ["\n".join(parts) for parts in zip(*batches)]
        self.width = len(self._columns)
        self._decimal_mark = self._find_decimal_mark(delimiter)
        if delimiter == ";":
            self._columns = list(map(self._with_own_mark, self._columns))
        self._rows: list[int] | None = None  # those of the file that are in this part
        self.echoed_type = ""
        if is_log and names_echo and not self.names and self._starts_with_header():
            filled = self.width - (not self._columns[-1].strip())  # after a trailing comma
            self.echoed_type, self.names = echoed_names(filled, self._is_whole)
        self.topic = ""  # of one of `by_topic`'s parts
        self._paths = field_paths(self.names)
        self._fractions = self._paired_by_name()

    def __len__(self) -> int:
        return len(self.lines)

    def by_topic(self) -> list["Table"]:
        """A PlotJuggler export as a table for each topic, with that topic's rows; else this one."""
        parts = []
        for topic in dict.fromkeys(topic for topic, _ in self._paths if topic):
            own = (self._cells(c) for c, (owner, _) in enumerate(self._paths) if owner == topic)
            part = copy.copy(self)
            part.topic, part._rows = topic, [row for row, c in enumerate(zip(*own)) if any(c)]
            part.lines = array("q", (self.lines[row] for row in part._rows))
            parts.append(part)
        return [part for part in parts if len(part)] or [self]

    def owns(self, column: int) -> bool:
        """Whether there is such a column, and it is no other topic's."""
        is_there = 0 <= column < self.width
        return is_there and (not self.topic or self._paths[column][0] in ("", self.topic))

    def find(self, *names: str) -> int | None:
        """The column of the first name that is there, whatever its case, punctuation and unit."""
        owned = [column for column in range(len(self.names)) if self.owns(column)]
        whole = {column: _key(self.names[column]) for column in owned}
        fields = {column: _key(self._paths[column][1]) for column in owned}
        bare = {column: _key(split_unit(self._paths[column][1])[0]) for column in owned}
        for seconds, (fraction, _) in self._fractions.items():
            if bare.pop(fraction, None) is not None:  # the two are one time, under what they share
                bare[seconds] = _key(_last_word(self._paths[seconds][1])[0])
        for name in names:
            wanted = _key(name)
            for keys in (whole, fields, bare):
                if len(found := [column for column in keys if keys[column] == wanted]) > 1:
                    raise InputError(f"{self.path}: more than one column is called {name!r}")
                if found:
                    return found[0]
        return None

    def require(self, *names: str) -> int:
        """As `find`, with an error that lists the columns if none is there."""
        if (column := self.find(*names)) is None:
            present = f"It has: {', '.join(self.names)}" if self.names else "It has no header row"
            raise InputError(f"{self.path}: no column {' or '.join(map(repr, names))}. {present}")
        return column

    def require_width(self, width: int, layout: str) -> None:
        """For columns that are read by position."""
        if self.width < width:
            raise self.error(0, f"{self.width} columns where {width} are expected: {layout}")

    def unit(self, column: int) -> str:
        """The unit in a column's name; empty if it has none."""
        return split_unit(self.names[column])[1] if self.names else ""

    def texts(self, column: int) -> list[str]:
        """The cells as they are."""
        cells = list(map(sys.intern, self._cells(column)))
        for row, cell in enumerate(cells):
            if UNDECODED in cell:
                raise self.error(row, f"{cell!r} is not Unicode; save the file as UTF-8")
            if _CONTROL.search(cell):
                raise self.error(row, f"{cell!r} holds a control character")
        return [
            unicodedata.normalize("NFC", cell) for cell in cells
        ]  # a Mac may split an accent off

    def ids(self, column: int) -> list[str]:
        """As `texts`, but 3.0, as a program that took the ids for numbers writes it, is 3."""
        return [_without_point(text) for text in self.texts(column)]

    def is_numeric(self, column: int) -> bool:
        """Whether most of the cells that are filled hold a number."""
        cells = list(islice(filter(None, self._cells(column)), _BATCH))
        return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)

    def numbers(self, *columns: int) -> np.ndarray:
        """One column as (n,), or several as (n, k). An empty cell is NaN."""
        arrays = [self._numbers(column) for column in columns]
        return arrays[0] if len(arrays) == 1 else np.column_stack(arrays)

    def measure(self, column: int, units: Units, assumed: str = "") -> np.ndarray:
        """Numbers in the first of `units`, from the unit in the name, or else the `assumed` one."""
        unit = self.unit(column) or assumed or next(iter(units))
        if unit not in units:
            raise InputError(f"{self.path}, {self._title(column)}: {unknown('unit', unit, units)}")
        return self._numbers(column) * units[unit]

    def stamps(self, column: int, unit: str = "") -> np.ndarray:
        """Exact nanoseconds, from numbers or from ISO 8601 times (UTC if they name no zone).

        Unless given here or in the name, the unit is that which makes a date, or else seconds.
        Whole seconds are joined by the column that holds their fraction.
        """
        first = next(self._cells(column))
        values = self._parsed(column, self._decimal, "a time")
        if ":" in first:
            times = self._parsed(column, _iso_stamp, "a time like 2024-05-31T14:00:00.5Z")
        elif fraction := self._fraction_of(column):
            parts = self._parsed(fraction[0], self._decimal, "a time")
            times = (round(s * 10**9 + part * fraction[1]) for s, part in zip(values, parts))
        else:
            if not unit and self.unit(column) in TIME:
                unit = self.unit(column)
            typical = next(
                islice(self._parsed(column, self._decimal, "a time"), len(self) // 2, None)
            )
            scale = round(1e9 * TIME[unit or _epoch_unit(typical)])
            times = (round(value * scale) for value in values)
        stamps = self.checked_stamps(column, times)
        if "e+" in first.lower() and len(np.unique(stamps)) < len(stamps) / 20:
            raise self.error(0, f"times like {first} have lost their digits in a spreadsheet")
        return stamps

    def checked_stamps(self, column: int, stamps: Iterable[int]) -> np.ndarray:
        """The nanoseconds that were read from a column, if a bag can hold them."""
        checked = array("q")
        for stamp, time in zip(stamps, self._cells(column)):
            if not 0 <= stamp < LAST_STAMP:
                raise self.error(len(checked), f"the time {time} is negative or lies after 2038")
            checked.append(stamp)
        return np.array(checked, np.int64)

    def signed(
        self, degrees: np.ndarray, latitude: int, longitude: int
    ) -> tuple[np.ndarray, list[int]]:
        """The (rows, 2) `degrees` of those two columns, negative where columns of letters put them
        south or west; and those columns."""
        columns = []
        for angle, words in (
            (latitude, {"n", "s", "north", "south"}),
            (longitude, {"e", "w", "east", "west"}),
        ):
            fitting = (c for c in range(self.width) if self.owns(c) and self._is_among(c, words))
            columns += sorted(fitting, key=lambda column: abs(column - angle - 0.5))[:1]
        if len(columns) < 2:  # one column of N is as likely to mean "no"
            return degrees, []
        letters = [[cell[:1].lower() for cell in self._cells(column)] for column in columns]
        return np.where(np.transpose(letters) == ["s", "w"], -abs(degrees), degrees), columns

    def fraction_columns(self, columns: Iterable[int]) -> set[int]:
        """Those that hold the fractions of any of these, where they are whole seconds."""
        return {self._fractions[column][0] for column in columns if column in self._fractions}

    def error(self, row: int, cause: str) -> InputError:
        """The error for something wrong in a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _cells(self, column: int) -> Iterator[str]:
        cells = (match[0] for match in re.finditer("(?m)^.*$", self._columns[column]))
        return cells if self._rows is None else map(list(cells).__getitem__, self._rows)

    def _is_among(self, column: int, words: set[str]) -> bool:
        cells = filter(None, self._cells(column))
        return next(cells, "").lower() in words and all(cell.lower() in words for cell in cells)

    def _is_whole(self, column: int) -> bool:
        return not re.search(r"[^-\d\n]", self._columns[column])

    def _counts(self, column: int, limit: float) -> np.ndarray | None:
        """The filled cells, if all are whole numbers from 0 to below the limit."""
        cells = map(_without_point, filter(None, self._cells(column)))
        counts = np.fromiter((float(cell) if cell.isdecimal() else np.inf for cell in cells), float)
        return counts if len(counts) and counts.max() < limit else None

    def _starts_with_header(self) -> bool:
        """Whether the first columns can be seconds, nanoseconds and a frame, which may be an id."""
        if self.width < 4 or not (self._is_whole(0) and self._is_whole(1)):
            return False
        if self._counts(0, 2**31) is None or (parts := self._counts(1, 1e9)) is None:
            return False
        return not self.is_numeric(2) or parts.max() > 1e6

    def _paired_by_name(self) -> dict[int, tuple[int, int]]:
        """For each column like `stamp.sec`: that like `stamp.nanosec`, and its nanoseconds each."""
        words = {_last_word(name): column for column, name in enumerate(self.names)}
        pairs = {}
        for (stem, unit), column in words.items():
            for small in ("ns", "us", "ms") if unit == "s" else ():
                if (fraction := words.get((stem, small))) is None:
                    continue
                scale = round(1e9 * TIME[small])
                if not self._is_same_time(column, fraction, scale):
                    pairs[column] = fraction, scale
        return pairs

    def _is_same_time(self, seconds: int, smaller: int, scale: int) -> bool:
        """Whether columns such as `time_s` and `time_ns` each hold all of the time."""
        if re.search(r"^\d+[.,]0*[1-9]\d*$", self._columns[seconds], re.MULTILINE):
            return True
        counts = [int(count) for count in re.findall(r"^\d+", self._columns[smaller], re.MULTILINE)]
        return not counts or float(np.median(counts)) * scale >= 1e9

    def _fraction_of(self, column: int) -> tuple[int, int] | None:
        """By its name; or else the next column, if it counts nanoseconds within each second."""
        if column in self._fractions or column + 1 == self.width:
            return self._fractions.get(column)
        if (seconds := self._counts(column, 2**31)) is None:
            return None
        parts = self._counts(column + 1, 1e9)
        if parts is None or len(parts) != len(seconds) or parts.max() < 5e8:
            return None
        rises = np.diff(parts)[np.diff(seconds) == 0] > 0
        is_restarted = (np.diff(parts)[np.diff(seconds) > 0] < 0).any() or not np.ptp(seconds)
        return (column + 1, 1) if len(rises) and rises.mean() > 0.9 and is_restarted else None

    def _title(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names else f"column {column + 1}"

    def _numbers(self, column: int) -> np.ndarray:
        if self._decimal_mark == "." and "_" not in self._columns[column]:
            try:
                return np.fromiter(map(float, self._cells(column)), float)
            except ValueError:
                pass  # go through it again, with care
        return np.fromiter(self._parsed(column, self._number, "a number"), float)

    def _parsed(self, column: int, parse: Callable[[str], Any], wanted: str) -> Iterator[Any]:
        for row, cell in enumerate(self._cells(column)):
            try:
                yield parse(cell)
            except (ValueError, ArithmeticError) as error:
                cause = error if isinstance(error, InputError) else f"is not {wanted}"
                raise self.error(row, f"{cell[:40]!r} in {self._title(column)} {cause}") from None

    def _number(self, cell: str) -> float:
        return np.nan if cell.lower() in MISSING else float(self._plain(cell))

    def _decimal(self, cell: str) -> Decimal:
        value = Decimal(self._plain(cell))
        if not abs(value) < 1e20:
            raise ValueError
        return value

    def _plain(self, cell: str) -> str:
        if self._decimal_mark not in cell and _MAYBE_THOUSANDS.fullmatch(cell):
            raise InputError("may be a fraction or thousands; save it with no thousands separator")
        return cell.replace(",", ".").replace("−", "-").replace("_", "?")  # Python reads 1_0 as 10

    def _with_own_mark(self, column: str) -> str:
        """Between semicolons a comma is a decimal mark, even if the times have a point. Only beside
        a whole number in the hundreds, or a point, might it mark thousands."""
        is_plain = self._decimal_mark == "." and "," in column and not _NOT_DECIMAL.search(column)
        return column.replace(",", ".") if is_plain else column

    def _find_decimal_mark(self, delimiter: str) -> str:
        """The commoner mark among the numbers in which it cannot be a thousands separator."""
        sample = "\n".join(column[:4000] for column in self._columns)
        numbers = re.findall(r"^[-+]?\d+[.,]\d+(?:[eE][-+]?\d+)?$", sample, re.MULTILINE)
        clear = "".join(number for number in numbers if not _MAYBE_THOUSANDS.fullmatch(number))
        if not clear and delimiter != ",":
            clear = "".join(numbers)
        return "," if clear.count(",") > clear.count(".") else "."


def _key(name: str) -> str:
    return re.sub(r"^field\.|[\W_]", "", _without_point(name).lower())


def _without_point(text: str) -> str:
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def _last_word(name: str) -> tuple[str, str]:
    """What comes before a name's last word, and that word as a unit."""
    match = _LAST_WORD.fullmatch(name)
    return (match[1], canonical(match[2])) if match else (name, "")


def _epoch_unit(value: Decimal) -> str:
    """The coarsest unit in which this many is before the year 5000."""
    return next((unit for unit in TIME if float(value) * TIME[unit] < 1e11), "ns")


def _iso_stamp(cell: str) -> int:
    if not (match := _ISO_TIME.fullmatch(cell)):
        raise ValueError
    year, month, day, clock, fraction, hours, minutes = match.groups("")
    zone = f"{hours}:{minutes or '00'}" if hours else ""
    time = datetime.fromisoformat(f"{year}-{month}-{day}T{clock}{zone}")
    seconds = round(time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp())
    return seconds * 10**9 + int(fraction[:9].ljust(9, "0"))
