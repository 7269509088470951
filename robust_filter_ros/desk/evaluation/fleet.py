"""Replays many bags, each into a folder of its own, and ranks them by trouble."""

import gc
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from robust_filter_ros.desk.evaluation.figures import figure
from robust_filter_ros.desk.evaluation.files import write_table
from robust_filter_ros.desk.evaluation.maps import iso_time
from robust_filter_ros.desk.evaluation.report.fleet_page import write_fleet_page
from robust_filter_ros.desk.evaluation.request import Request
from robust_filter_ros.desk.evaluation.requirement import Requirement
from robust_filter_ros.desk.evaluation.results import write_results
from robust_filter_ros.desk.evaluation.verdict import verdict
from robust_filter_ros.desk.evaluation.workers import Failure, Workers
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import ERROR, WARNING
from robust_filter_ros.support.atomic import staged

TABLE, PAGE = "runs.csv", "report.html"
_FIGURES = (
    *("duration", "trusted_share", "protection_level.median", "protection_level.max"),
    *("largest_step", "jumps", "resets", "rejected_share", "at_measurements.horizontal.rmse"),
)
_COLUMNS = (
    *("bag", "folder", "verdict", "start", *_FIGURES),
    *("errors", "warnings", "mend_first", "missed", "failure"),
)
_LONGEST_NAME = 55  # letters of up to four bytes, which any file system takes
_GRADES = ("failed", "poor", "fair", "good")
Row = dict[str, Any]  # by column; all that is kept of a run


class Orders(NamedTuple):
    """What is the same for every bag."""

    with_report: bool
    with_bag: bool
    requirements: Sequence[Requirement]


def run_fleet(requests: Sequence[Request], orders: Orders, out: Path, pool: Workers) -> list[Row]:
    """A row for each bag, the most troubled first."""
    with staged(out) as folder:
        folder.mkdir()
        names = list(_folder_names(requests))
        jobs = [(_anywhere(each), orders, folder / name) for each, name in zip(requests, names)]
        rows = []
        for request, name, row in zip(requests, names, pool.map(_row, jobs, "replaying")):
            if isinstance(row, Failure):
                cause = row.cause.replace(str(folder), str(out))
                rows.append({"bag": str(request.bag), "verdict": "failed", "failure": cause})
            else:
                rows.append({"bag": str(request.bag), "folder": name, **row})
        if all("failure" in row for row in rows):
            raise InputError("every bag failed; the first, {bag}: {failure}".format(**rows[0]))
        rows.sort(key=_ease)
        write_table(folder / TABLE, [_COLUMNS, *(map(row.get, _COLUMNS) for row in rows)])
        write_fleet_page(folder / PAGE, rows, PAGE if orders.with_report else "summary.json")
    return rows


def _row(job: tuple[Request, Orders, Path]) -> Row:
    request, orders, out = job
    gc.collect()  # the last bag's estimator
    trial = replace(request.trial([]), plots=orders.with_report)
    (result,) = write_results(trial, out, orders.with_bag).results.values()
    summary = result.summary
    severities = [finding["severity"] for finding in summary["findings"]]
    return {
        "verdict": verdict(summary)[0],
        "start": iso_time(summary["start"]),
        **{path: figure(summary, path) for path in _FIGURES},
        "errors": severities.count(ERROR),
        "warnings": severities.count(WARNING),
        "mend_first": next(iter(summary["problems"]), ""),
        "missed": "; ".join(filter(None, (each.miss(summary) for each in orders.requirements))),
    }


def _anywhere(request: Request) -> Request:
    """For a worker, whose current folder may be another."""

    def absolute(name: Any) -> Any:
        is_file = name and Path(name).expanduser().is_file()
        return str(Path(name).expanduser().absolute()) if is_file else name

    bag = request.bag.expanduser().absolute()
    return replace(request, bag=bag, config=absolute(request.config), truth=absolute(request.truth))


def _folder_names(requests: Sequence[Request]) -> Iterator[str]:
    taken = {TABLE, PAGE}
    for request in requests:
        path = request.bag.expanduser().resolve()
        stem = (path.name if path.is_dir() else path.stem).lstrip(".")[:_LONGEST_NAME] or "bag"
        stem = "".join(letter if letter.isprintable() else "_" for letter in stem)
        names = chain([stem], (f"{stem}-{number}" for number in count(2)))
        yield (name := next(name for name in names if name.casefold() not in taken))
        taken.add(name.casefold())


def _ease(row: Row) -> tuple[Any, ...]:
    if "failure" in row:
        return (False, 0)
    trusted = round(row["trusted_share"], 2)
    grade = _GRADES.index(row["verdict"])
    return not row["missed"], grade, trusted, -row["errors"], -row["warnings"]
