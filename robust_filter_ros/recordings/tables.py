"""One reader for tables as people save them. Its errors name the file, the line and the cause."""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, timezone
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.recordings.table_text import MISSING, UNDECODED, read_grid
from robust_filter_ros.recordings.units import TIME, Units, split_unit

# In order of preference; a `rostopic echo -p` dump has the header's stamp and the time of receipt.
TIME_NAMES = ("header.stamp", "stamp", "timestamp", "utime", "time", "t", "unix time", "datetime")

_BATCH = 20_000
_LAST_STAMP = 2**31 * 10**9  # the seconds of a ROS stamp are an int32
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ISO_TIME = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d:\d\d(?::\d\d)?)(?:[.,](\d+))? ?"
    r"(?:Z|UTC|([-+]\d\d):?(\d\d)?)?"
)


class Table:
    """Columns by index. `find` and `require` give the index for a name."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self.names, rows, delimiter = read_grid(self.path)  # no names without a header
        self.lines: list[int] = []  # where each row stands in the file
        batches = []
        while batch := list(islice(rows, _BATCH)):
            self.lines += [row.line for row in batch]
            # One string a column takes a quarter of the memory of one a cell.
            batches.append(["\n".join(cells) for cells in zip(*(row.cells for row in batch))])
        if not batches:
            raise InputError(f"{self.path}: holds no rows of numbers")
        self._columns = ["\n".join(parts) for parts in zip(*batches)]
        self.width = len(self._columns)
        self._decimal_mark = self._find_decimal_mark(delimiter)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column of the first name that is there, whatever its case, punctuation and unit."""
        whole = [_key(name) for name in self.names]
        bare = [_key(split_unit(name)[0]) for name in self.names]
        for name in names:
            for keys in (whole, bare):
                if keys.count(_key(name)) > 1:
                    raise InputError(f"{self.path}: more than one column is called {name!r}")
                if _key(name) in keys:
                    return keys.index(_key(name))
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
        cells = self._cells(column)
        for row, cell in enumerate(cells):
            if UNDECODED in cell:
                raise self.error(row, f"{cell!r} is not Unicode; save the file as UTF-8")
        return [
            unicodedata.normalize("NFC", cell) for cell in cells
        ]  # a Mac may split an accent off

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
        """
        cells = self._cells(column)
        if ":" in cells[0]:
            stamps = self._parsed(column, _iso_stamp, "a time like 2024-05-31T14:00:00.5Z")
        else:
            values = self._parsed(column, self._decimal, "a time")
            if not unit and self.unit(column) in TIME:
                unit = self.unit(column)
            scale = round(1e9 * TIME[unit or _epoch_unit(values[len(values) // 2])])
            stamps = [round(value * scale) for value in values]
            if "e+" in cells[0].lower() and len(set(stamps)) < len(stamps) / 20:
                raise self.error(
                    0, f"times like {cells[0]} have lost their digits in a spreadsheet"
                )
        for row, stamp in enumerate(stamps):
            if not 0 <= stamp < _LAST_STAMP:
                raise self.error(row, f"the time {cells[row]} is negative or lies after 2038")
        return np.array(stamps, np.int64)

    def error(self, row: int, cause: str) -> InputError:
        """The error for something wrong in a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _cells(self, column: int) -> list[str]:
        return self._columns[column].split("\n")

    def _title(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names else f"column {column + 1}"

    def _numbers(self, column: int) -> np.ndarray:
        if self._decimal_mark == "." and "_" not in self._columns[column]:
            try:
                return np.array(list(map(float, self._cells(column))))
            except ValueError:
                pass  # go through it again, with care
        return np.array(self._parsed(column, self._number, "a number"))

    def _parsed(self, column: int, parse: Callable[[str], Any], wanted: str) -> list[Any]:
        values = []
        for row, cell in enumerate(self._cells(column)):
            try:
                values.append(parse(cell))
            except (ValueError, ArithmeticError) as error:
                cause = error if isinstance(error, InputError) else f"is not {wanted}"
                raise self.error(row, f"{cell[:40]!r} in {self._title(column)} {cause}") from None
        return values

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

    def _find_decimal_mark(self, delimiter: str) -> str:
        """The commoner mark among the numbers in which it cannot be a thousands separator."""
        sample = "\n".join(column[:4000] for column in self._columns)
        numbers = re.findall(r"^[-+]?\d+[.,]\d+(?:[eE][-+]?\d+)?$", sample, re.MULTILINE)
        clear = "".join(number for number in numbers if not _MAYBE_THOUSANDS.fullmatch(number))
        if not clear and delimiter != ",":
            clear = "".join(numbers)
        return "," if clear.count(",") > clear.count(".") else "."


def _key(name: str) -> str:
    return re.sub(r"^field\.|[\W_]", "", name.lower())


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
