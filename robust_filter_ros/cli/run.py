"""`robust-filter run`: replay one bag, or a fleet's, through one filter."""

import argparse
import sys
import textwrap
from dataclasses import replace
from pathlib import Path

from robust_filter_ros.cli.problems import print_problems
from robust_filter_ros.cli.trials import add_trial_arguments, requests_of, trials_of
from robust_filter_ros.desk.evaluation.figures import formatted
from robust_filter_ros.desk.evaluation.ranking import Table
from robust_filter_ros.desk.evaluation.requirement import Requirement
from robust_filter_ros.desk.evaluation.results import write_results
from robust_filter_ros.desk.evaluation.verdict import verdict
from robust_filter_ros.support.atomic import numbered, require_free

_MISSED = 3  # the exit code


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_trial_arguments(parser)
    add = parser.add_argument
    add("--filter", metavar="NAME", help="in place of the config's")
    add("--out", metavar="DIR", type=Path, help="a new folder (results/run-N)")
    add("--report", action="store_true", help="also try cures, and write report.html")
    add("--write-bag", action="store_true", help="also write the result as a bag")
    add(
        "--require",
        metavar="'KEY<=VALUE'",
        action="append",
        default=[],
        help="exit with 3 if this figure of summary.json misses; also >=; repeat it for more",
    )


def run(arguments: argparse.Namespace) -> int:
    out = arguments.out or numbered("run")
    require_free(out)
    requirements = list(map(Requirement.parse, arguments.require))
    return (_run_one if len(arguments.bags) == 1 else _run_many)(arguments, requirements, out)


def _run_one(arguments: argparse.Namespace, requirements: list[Requirement], out: Path) -> int:
    trial = replace(trials_of(arguments, arguments.filter)[0], plots=arguments.report)
    ranking = write_results(trial, out, arguments.write_bag, progress=True)
    summary = ranking.results[trial.config.filter].summary
    print(ranking.table().text())
    if trial.truth:
        print(ranking.note)
    grade, reason = verdict(summary)
    print(textwrap.fill(f"Verdict: {grade}. {reason}", 100))
    print("{poses} poses from {messages} messages are in".format(**summary), out)
    if arguments.report:
        print(f"The report is {out / 'report.html'}")
    print_problems(summary["problems"])
    misses = [miss for requirement in requirements if (miss := requirement.miss(summary))]
    for miss in misses:
        print(f"Not met: {miss}", file=sys.stderr)
    return _MISSED if misses else 0


def _run_many(arguments: argparse.Namespace, requirements: list[Requirement], out: Path) -> int:
    # Imported here, since one bag needs no workers.
    from robust_filter_ros.desk.evaluation.fleet import PAGE, TABLE, Orders, run_fleet
    from robust_filter_ros.desk.evaluation.workers import workers

    requests = requests_of(arguments, arguments.filter)
    orders = Orders(arguments.report, arguments.write_bag, requirements)
    with workers(arguments.jobs, arguments.scheduler) as pool:
        rows = run_fleet(requests, orders, out, pool)
    columns = {"trusted_share": "share", "errors": "d", "warnings": "d"}
    cells = [
        [row["bag"], row["verdict"], *(formatted(row.get(k), form) for k, form in columns.items())]
        for row in rows
    ]
    print(Table(["bag", "verdict", "trusted", "errors", "warnings"], cells).text())
    print(f"The runs are ranked in {out / TABLE} and {out / PAGE}", flush=True)
    for key, title in (("failure", "Failed"), ("missed", "Not met")):
        for row in (row for row in rows if row.get(key)):
            print(f"{title}: {row['bag']}: {row[key]}", file=sys.stderr)
    if any("failure" in row for row in rows):
        return 1
    return _MISSED if any(row["missed"] for row in rows) else 0
