"""`robust-filter run`: replay a bag through one filter."""

import argparse
import gc
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from robust_filter_ros.cli.problems import print_problems
from robust_filter_ros.cli.trials import add_trial_arguments, trials_of
from robust_filter_ros.evaluation.files import ResultWriter, write_summary
from robust_filter_ros.evaluation.output_bag import output_bag
from robust_filter_ros.evaluation.ranking import Ranking
from robust_filter_ros.evaluation.replay import Sink
from robust_filter_ros.evaluation.report.page import write_report
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.storage.atomic import numbered, require_free, staged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_trial_arguments(parser, many=False)
    parser.add_argument("--filter", metavar="NAME", help="in place of the config's")
    parser.add_argument("--out", metavar="DIR", type=Path, help="a new folder (results/run-N)")
    parser.add_argument("--report", action="store_true", help="also write report.html")
    parser.add_argument("--write-bag", action="store_true", help="also write the result as a bag")


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out or numbered("run")
    require_free(out)
    gc.set_threshold(20_000)  # a replay makes almost no cycles, so looking for them is waste
    trial = replace(trials_of(arguments, arguments.filter)[0], plots=arguments.report)
    with staged(out) as folder, ExitStack() as stack:
        folder.mkdir()
        files = stack.enter_context(ResultWriter(folder))
        sinks: list[Sink] = [files.add]
        if arguments.write_bag:
            sinks.append(stack.enter_context(output_bag(folder / "bag", trial.config)))
        result = trial.run(sinks, progress=True)
        ranking = Ranking(trial, {trial.config.filter: result})
        write_summary(
            folder, {"bag": str(trial.bag), "trajectories": files.names, **result.summary}
        )
        (folder / "config.yaml").write_text(dump_parameters(trial.config.parameters), "utf-8")
        if arguments.report:
            write_report(folder, [ranking])

    print(ranking.table().text())
    if trial.truth:
        print(ranking.note)
    print("{poses} poses from {messages} messages are in".format(**result.summary), out)
    if arguments.report:
        print(f"The report is {out / 'report.html'}")
    print_problems(result.summary["problems"])
