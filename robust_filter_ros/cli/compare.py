"""`robust-filter compare`: rank many filters on one or many bags."""

import argparse
import sys
from pathlib import Path

from robust_filter_ros.cli.problems import by_bag, print_problems
from robust_filter_ros.cli.trials import add_trial_arguments, count, trials_of
from robust_filter_ros.desk.evaluation.compare import compare, write_comparison
from robust_filter_ros.desk.evaluation.ranking import overall
from robust_filter_ros.desk.evaluation.workers import workers
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.errors import InputError
from robust_filter_ros.filters import RULES, make_filter
from robust_filter_ros.schema.settings import parse_settings
from robust_filter_ros.support.atomic import numbered, require_free, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_trial_arguments(parser)
    parser.add_argument("--filters", metavar="A,B", help="names with commas between (default: all)")
    parser.add_argument("--out", metavar="DIR", type=Path, help="a new folder (results/compare-N)")
    add = parser.add_argument_group("injected outliers").add_argument
    add("--seeds", metavar="N", type=count, help="inject outliers, N times over")
    add("--outliers", choices=("bernoulli", "bursts"), help="spikes (the default), or three bursts")
    add("--scale", metavar="M", type=float, help="their usual size (default: 30, or 20 for bursts)")
    add("--probability", metavar="P", type=float, help="of a spike in each channel (default: 0.2)")


def _injections(arguments: argparse.Namespace) -> list[Injection]:
    options = {name: getattr(arguments, name) for name in ("outliers", "scale", "probability")}
    given = {name: value for name, value in options.items() if value is not None}
    if given and not arguments.seeds:
        raise InputError(f"--{next(iter(given))} needs --seeds")
    checked = parse_settings(Injection, {"outliers": "bernoulli"} | given, "--")
    return [Injection(**checked, seed=seed) for seed in range(arguments.seeds or 0)]


def run(arguments: argparse.Namespace) -> int:
    out = arguments.out or numbered("compare")
    require_free(out)
    names = RULES.working() if arguments.filters is None else arguments.filters.split(",")
    filters = list(dict.fromkeys(map(str.strip, names)))
    for name in filters:
        make_filter(name)
    injections = _injections(arguments)
    trials = trials_of(arguments)
    for sensor in (s for s in trials[0].config.sensor.values() if s.filter):
        print(f"note: {sensor.name} keeps its own filter, {sensor.filter}", file=sys.stderr)
    with staged(out) as folder, workers(arguments.jobs, arguments.scheduler) as pool:
        rankings = compare(trials, filters, injections, pool)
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
