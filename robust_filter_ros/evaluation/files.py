"""The text files of a result, written in batches so that memory stays flat."""

import csv
import io
import json
import logging
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.evaluation.decimals import fixed, lines, seconds
from robust_filter_ros.outputs import Channel, Output

FORMAT_VERSION = 1
_BATCH = 2048  # rows that are formatted in one go
_SMALLEST_STEP = 1000  # ns; stamps any closer would be equal once read as floating point
_POSE_PLACES = (6, 6, 6, 9, 9, 9, 9)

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
        self._stamps: list[int] = []
        self._poses: list[ArrayLike] = []

    def __enter__(self: _Writer) -> _Writer:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_file()

    def write(self, stamp: int, pose: ArrayLike) -> None:
        """Adds x, y, z, qx, qy, qz, qw at a stamp in nanoseconds. It may keep `pose` a while."""
        if stamp < self._given:
            self._begin_next_file()
        earliest = self._written + _SMALLEST_STEP
        self._given, self._written = stamp, stamp if stamp > earliest else earliest
        self._stamps.append(self._written)
        self._poses.append(pose)
        if len(self._poses) >= _BATCH:
            self._write_poses()

    def _write_poses(self) -> None:
        stamps, poses, self._stamps, self._poses = self._stamps, self._poses, [], []
        if poses:
            columns = map(fixed, np.concatenate(poses).reshape(len(poses), -1).T, _POSE_PLACES)
            self._file.write(lines([seconds(stamps), *columns], " "))

    def _close_file(self) -> None:
        with self._file:
            self._write_poses()

    def _begin_next_file(self) -> None:
        self.names.append(f"trajectory.{len(self.names) + 1}.tum")
        _log.warning("the clock jumped back; the poses go on in %s", self.names[-1])
        self._close_file()
        self._file = (self._folder / self.names[-1]).open("w")
        self._written = -(1 << 63)


class ResultWriter(TrajectoryWriter):
    """Writes the trajectory and `outliers.csv`, a row for each channel of each measurement."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._outliers = (folder / "outliers.csv").open("w", encoding="utf-8", newline="")
        self._outliers.write("stamp,sensor,channel,outlier,residual,sigma,bias,skipped\n")
        self._origins: list[tuple[int, str]] = []  # each channel's stamp and sensor
        self._channels: list[Channel] = []

    def __exit__(self, *_: object) -> None:
        try:
            with self._outliers:
                self._write_channels()
        finally:
            super().__exit__()

    def add(self, output: Output) -> None:
        """Adds the rows of one message."""
        if (estimate := output.estimate) is not None:
            self.write(estimate.stamp, estimate.pose)
        for report in output.reports:
            self._origins += [(report.stamp, cell(report.sensor))] * len(report.channels)
            self._channels += report.channels
            if len(self._channels) >= _BATCH:
                self._write_channels()

    def _write_channels(self) -> None:
        origins, channels, self._origins, self._channels = self._origins, self._channels, [], []
        if not channels:
            return
        stamps, sensors = zip(*origins)
        names, outliers, residuals, sigmas, biases, reasons = zip(*channels)
        columns = map(fixed, np.array([outliers, residuals, sigmas], float), (4, 6, 6))
        has_bias = np.array([bias is not None for bias in biases])
        bias_text = fixed(np.array([0 if bias is None else bias for bias in biases], float), 6)
        fields = (
            lines([seconds(stamps)], ",").splitlines(),
            sensors,
            map(cell, names),
            lines([*columns, bias_text * has_bias], ",").splitlines(),
            map(cell, reasons),
        )
        self._outliers.write("\n".join(map(",".join, zip(*fields))) + "\n")


@lru_cache(maxsize=4096)
def cell(text: str) -> str:
    """Text as one CSV field that a spreadsheet will not take for a formula."""
    if not text:
        return ""
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text[0] in "\t\r"
    field = io.StringIO()
    csv.writer(field).writerow(["'" + text if formula else text])
    return field.getvalue().removesuffix("\r\n")


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Writes `summary.json`, which carries the version of the whole folder's format."""
    text = json.dumps({"format_version": FORMAT_VERSION, **summary}, indent=2, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
