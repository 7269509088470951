"""`robust-filter tune`: search for noise parameters and write a config."""

import argparse
import logging
from pathlib import Path

from robust_filter_ros.cli.problems import by_bag, print_problems
from robust_filter_ros.cli.trials import add_trial_arguments, count, trials_of
from robust_filter_ros.desk.evaluation.ranking import Table, described_cost
from robust_filter_ros.desk.evaluation.tune import axes_of, tune
from robust_filter_ros.desk.evaluation.workers import workers
from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.support.atomic import numbered, require_free_file, staged

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_trial_arguments(parser)
    add = parser.add_argument
    add("--filter", metavar="NAME", help="in place of the config's")
    add(
        "--parameter",
        metavar="NAME[=LOW:HIGH]",
        action="append",
        default=[],
        help="one to search; repeat for more (default: the sensors' and the motion's noise)",
    )
    add("--budget", metavar="N", type=count, default=60, help="most settings to try (default: 60)")
    add("--out", metavar="FILE", type=Path, help="a new file (results/tune-N.yaml)")


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out or numbered("tune", ".yaml")
    require_free_file(out)
    if not arguments.truth:
        raise InputError("tune needs --truth; without one, `calibrate` finds what a bag can show")
    trials = trials_of(arguments, arguments.filter)
    config = trials[0].config
    axes = axes_of(config, arguments.parameter)
    with staged(out) as file, workers(arguments.jobs, arguments.scheduler) as pool:
        found = tune(trials, axes, arguments.budget, pool)
        before, after = (described_cost(c, True)[1] for c in (found.cost_before, found.cost_after))
        outcome = (
            f"Tuned on the truth over {found.settings_tried} settings: RMSE {before} to {after} m"
        )
        file.write_text(
            f"# {outcome}\n{dump_parameters(config.parameters | found.values)}", "utf-8"
        )

    if found.failures:
        _log.warning("%d runs failed; the first: %s", len(found.failures), found.failures[0])
    rows = [[axis.name, f"{axis.start:g}", f"{found.values[axis.name]:g}"] for axis in axes]
    print(Table(["parameter", "before", "after"], rows).text())
    print(outcome)
    print(f"The config is {out}")
    print_problems(by_bag([(trial.bag, each) for trial, each in zip(trials, found.problems)]))
