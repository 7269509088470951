"""`robust-filter compare`: rank many filters on one or many bags."""

import argparse
import sys
from pathlib import Path

from robust_filter_ros.cli.problems import by_bag, print_problems
from robust_filter_ros.cli.trials import add_trial_arguments, trials_of
from robust_filter_ros.desk.evaluation.compare import compare, write_comparison
from robust_filter_ros.desk.evaluation.ranking import overall
from robust_filter_ros.desk.evaluation.workers import workers
from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.filters import RULES
from robust_filter_ros.support.atomic import numbered, require_free, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_trial_arguments(parser)
    parser.add_argument("--filters", metavar="A,B", help="names with commas between (default: all)")
    parser.add_argument("--out", metavar="DIR", type=Path, help="a new folder (results/compare-N)")


def run(arguments: argparse.Namespace) -> int:
    out = arguments.out or numbered("compare")
    require_free(out)
    given = RULES if arguments.filters is None else map(str.strip, arguments.filters.split(","))
    filters = list(dict.fromkeys(given))
    for name in filters:
        if name not in RULES:
            raise unknown("filter", name, RULES)
    trials = trials_of(arguments)
    for sensor in (s for s in trials[0].config.sensor.values() if s.filter):
        print(f"note: {sensor.name} keeps its own filter, {sensor.filter}", file=sys.stderr)
    with staged(out) as folder, workers(arguments.jobs, arguments.scheduler) as pool:
        rankings = compare(trials, filters, pool)
        if not any(ranking.results for ranking in rankings):
            raise InputError(f"every run failed: {rankings[0].failures[filters[0]]}")
        folder.mkdir()
        write_comparison(folder, rankings)

    for ranking in rankings:
        print(ranking.trial.bag, ranking.table().text(), "", sep="\n")
    if len(rankings) > 1:
        print(overall(rankings).text(), end="\n\n")
    print(rankings[0].note)
    print(f"The report is {out / 'report.html'}")
    print_problems(by_bag([(ranking.trial.bag, ranking.problems) for ranking in rankings]))
    return int(any(ranking.failures for ranking in rankings))
