"""The text files of a result, written as the outputs come."""

import csv
import io
import json
import logging
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.outputs import Output

FORMAT_VERSION = 1
_SMALLEST_STEP = 1000  # ns; stamps any closer would be equal once read as floating point
_POSE = "%s %.6f %.6f %.6f %.9f %.9f %.9f %.9f\n"

_Writer = TypeVar("_Writer", bound="TrajectoryWriter")
_log = logging.getLogger(__name__)


class TrajectoryWriter:
    """Writes `trajectory.tum`. Its stamps strictly increase, so each time that the clock jumps
    back the poses go on in a further file: `trajectory.2.tum`, and so on."""

    def __init__(self, folder: Path) -> None:
        self.names = ["trajectory.tum"]
        self._folder = folder
        self._file = (folder / self.names[0]).open("w")
        self._given = self._written = -(1 << 63)

    def __enter__(self: _Writer) -> _Writer:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, stamp: int, pose: ArrayLike) -> None:
        """Adds x, y, z, qx, qy, qz, qw at a stamp in nanoseconds."""
        if stamp < self._given:
            self._begin_next_file()
        earliest = self._written + _SMALLEST_STEP
        self._given, self._written = stamp, stamp if stamp > earliest else earliest
        self._file.write(_POSE % (_seconds(self._written), *np.asarray(pose).tolist()))

    def _begin_next_file(self) -> None:
        self.names.append(f"trajectory.{len(self.names) + 1}.tum")
        _log.warning("the clock jumped back; the poses go on in %s", self.names[-1])
        self._file.close()
        self._file = (self._folder / self.names[-1]).open("w")
        self._written = -(1 << 63)


class ResultWriter(TrajectoryWriter):
    """Writes the trajectory and `outliers.csv`, a row for each channel of each measurement."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._outliers = (folder / "outliers.csv").open("w", encoding="utf-8", newline="")
        self._outliers.write("stamp,sensor,channel,outlier,residual,sigma,bias,skipped\n")

    def __exit__(self, *_: object) -> None:
        with self._outliers:
            super().__exit__()

    def add(self, output: Output) -> None:
        """Adds the rows of one message."""
        if (estimate := output.estimate) is not None:
            self.write(estimate.stamp, estimate.pose)
        for report in output.reports:
            origin = f"{_seconds(report.stamp)},{cell(report.sensor)}"
            for name, outlier, residual, sigma, bias, skipped in report.channels:
                figures = f"{outlier:.4f},{residual:.6f},{sigma:.6f}"
                lasting = "" if bias is None else f"{bias:.6f}"
                reason = cell(str(skipped)) if skipped else ""
                self._outliers.write(f"{origin},{cell(name)},{figures},{lasting},{reason}\n")


def _seconds(stamp: int) -> str:
    """Exactly, which a float could not hold."""
    whole, part = divmod(abs(stamp), 10**9)
    return f"{'-' * (stamp < 0)}{whole}.{part:09d}"


@lru_cache(maxsize=4096)
def cell(text: str) -> str:
    """Text as one CSV field that a spreadsheet will not take for a formula."""
    if not text:
        return ""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text[0] in "\t\r"
    field = io.StringIO()
    csv.writer(field).writerow(["'" + text if formula else text])
    return field.getvalue().removesuffix("\r\n")


def write_table(path: Path, rows: Iterable[Iterable[str | float | None]]) -> None:
    """As CSV, with six digits of each number."""

    def field(value: str | float | None) -> str:
        return "" if value is None else cell(value) if isinstance(value, str) else f"{value:.6g}"

    path.write_text("".join(",".join(map(field, row)) + "\n" for row in rows), "utf-8", "replace")


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Writes `summary.json`, which carries the version of the whole folder's format."""
    text = json.dumps({"format_version": FORMAT_VERSION, **summary}, indent=2, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", "utf-8", "replace")
