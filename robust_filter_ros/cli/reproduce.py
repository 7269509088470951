"""`robust-filter reproduce`: reruns the papers' studies and writes their tables and figures."""

import argparse
from pathlib import Path

from robust_filter_ros.cli.trials import count
from robust_filter_ros.desk.evaluation.workers import workers
from robust_filter_ros.desk.studies import bdm, bma_rvb, emorf, oikf, oikf_recordings, report
from robust_filter_ros.desk.studies.experiment import Plan
from robust_filter_ros.desk.studies.tables import Table
from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.filters import make_filter
from robust_filter_ros.support.atomic import numbered, staged

_SIMULATED = {
    "emorf": emorf.filters,
    "emors": emorf.smoothers,
    "oikf": oikf.study,
    "bma_rvb": bma_rvb.study,
    "bdm": bdm.study,
}
_RECORDED = {"nclt": oikf_recordings.nclt, "api": oikf_recordings.api}
_STUDIES = {**_SIMULATED, **_RECORDED}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        nargs="?",
        metavar="STUDY",
        help=f"one of {', '.join(_STUDIES)} (default: all that need no --data)",
    )
    parser.add_argument("--data", type=Path, help="the dataset's folder, for nclt and api")
    parser.add_argument(
        "--out", type=Path, help="a new folder for the results (default: results/reproduce-N)"
    )
    parser.add_argument("--filters", metavar="A,B", help="further filters to run in each study")
    effort = parser.add_mutually_exclusive_group()
    for name, about in (("quick", "a few runs, to try it"), ("full", "as many runs as the papers")):
        effort.add_argument(
            f"--{name}", dest="effort", action="store_const", const=name, help=about
        )
    parser.add_argument("--seed", type=int, default=0, help="of all that is random (default: 0)")
    parser.add_argument("--jobs", type=count, metavar="N", help="processes (default: one a core)")


def run(arguments: argparse.Namespace) -> None:
    study = arguments.study
    if study is not None and study not in _STUDIES:
        raise unknown("study", study, _STUDIES)
    if study in _RECORDED and arguments.data is None:
        raise InputError(f"the {study} study needs --data, the folder that holds the recording")
    if study not in _RECORDED and arguments.data is not None:
        raise InputError(f"--data goes with a study of recordings: {' or '.join(_RECORDED)}")
    if arguments.seed < 0:
        raise InputError(f"--seed must be at least 0, not {arguments.seed}")
    filters = [name.strip() for name in arguments.filters.split(",")] if arguments.filters else []
    for name in filters:
        make_filter(name)
    out = arguments.out or numbered("reproduce")
    results: dict[str, list[Table]] = {}
    with workers(arguments.jobs) as pool, staged(out) as folder:
        plan = Plan(pool, arguments.effort or "default", arguments.seed, arguments.data, filters)
        for name in [study] if study else _SIMULATED:
            for table in _STUDIES[name](plan):
                if name not in results:
                    print(f"## {name}\n")
                results.setdefault(name, []).append(table)
                print(report.markdown(table), flush=True)
        report.write(folder, results, f"Seed {plan.seed}, {plan.effort} effort.")
    print(f"{report.LEGEND}\nWrote {out / 'report.md'}, with plots and results.csv beside it.")
