"""Runs many filters over many recordings and writes the ranking."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby, product
from pathlib import Path
from typing import Any

from robust_filter_ros.desk.evaluation.differences import among
from robust_filter_ros.desk.evaluation.figures import figure
from robust_filter_ros.desk.evaluation.files import write_summary, write_table
from robust_filter_ros.desk.evaluation.ranking import COLUMNS, LATER, Ranking, cost
from robust_filter_ros.desk.evaluation.report.page import write_report
from robust_filter_ros.desk.evaluation.trial import Replay, Result, Trial
from robust_filter_ros.desk.evaluation.truth import Truth
from robust_filter_ros.desk.evaluation.workers import Failure, Workers
from robust_filter_ros.desk.recordings.converters.injection import Injection


def compare(
    trials: Sequence[Trial], filters: Sequence[str], injections: Sequence[Injection], pool: Workers
) -> list[Ranking]:
    """Each trial with each filter in the place of the config's common one. That is run as it is
    configured and also without the screen, and once for each of the `injections`."""
    if injections:
        trials = [trial if trial.truth else _with_reference(trial) for trial in trials]
    jobs: dict[tuple[int, str, str, int], Trial] = {}
    for k, trial in enumerate(trials):
        screened = [
            f"{name}.screen" for name, sensor in trial.config.sensor.items() if sensor.screen
        ]
        ways: dict[str, dict[str, bool]] = {"configured": {}} | (
            {"unscreened": dict.fromkeys(screened, False)} if screened else {}
        )
        for name, way, (seed, injection) in product(filters, ways, enumerate(injections or [None])):
            is_shown = way == "configured" and not seed
            fields = {"plots": is_shown, "multilaterate": is_shown, "injection": injection}
            jobs[k, name, way, seed] = trial.varied({"filter": name, **ways[way]}, **fields)
    outcomes = dict(zip(jobs, pool.map(_scored, list(jobs.values()))))
    for (k, name, way), group in groupby(outcomes, lambda key: key[:3]):
        if isinstance(shown := outcomes[k, name, "configured", 0], Result):
            shown.summary[way] = _over_seeds(outcomes[key] for key in group)
    return [
        Ranking(
            replace(trial, injection=injections[0]) if injections else trial,
            {name: outcomes[k, name, "configured", 0] for name in filters},
        )
        for k, trial in enumerate(trials)
    ]


def _with_reference(trial: Trial) -> Trial:
    """The smoothed track of the recording as it is stands in for a truth."""
    replay = Replay(replace(trial, smooth=True, plots=True, multilaterate=False))
    summary = replay.run().summary
    assert replay.trace
    place = {name: summary[name] for name in ("datum", "datum_yaw") if summary["datum"]}
    return trial.varied(place, truth=Truth(replay.trace.poses().track, is_own=True))


def _scored(trial: Trial) -> Result:
    result = trial.run()
    if trial.truth is None:
        result.summary["held_out"] = trial.held_out()
    return result


def _over_seeds(runs: Iterable[Result | Failure]) -> dict[str, Any]:
    """The error of each run. To leave out one that failed would flatter the filter."""
    costs = [
        cost(run.summary, over_seeds=False) if isinstance(run, Result) else math.inf for run in runs
    ]
    errors = [math.exp(each) if math.isfinite(each) else None for each in costs]
    known = [] if None in errors else [math.exp(each) for each in costs]
    mean = statistics.geometric_mean(known) if known else None
    return {
        "errors": errors,
        "mean": mean,
        "spread": statistics.stdev(known) if known[1:] else None,
    }


def write_comparison(folder: Path, rankings: Sequence[Ranking]) -> None:
    """Writes `ranking.csv`, `summary.json`, `report.html` and, after seeds, `differences.csv`."""
    # What was added since the first format goes last, so that no column moves.
    first = [column for column in COLUMNS if column not in LATER]
    paths = [*(column.path for column in first), "failure", *(column.path for column in LATER)]
    lines: list[list[Any]] = [["bag", "filter", *paths]]
    pairs: list[list[Any]] = [["bag", "screen", "better", "worse", "ratio", "low", "high", "real"]]
    recordings = []
    for ranking in rankings:
        bag = str(ranking.trial.bag)
        failed = {name: {"failure": cause} for name, cause in ranking.failures.items()}
        for name, summary in (*ranking.rows().items(), *failed.items()):
            lines.append([bag, name, *(figure(summary, path) for path in paths)])
        for way, losses in ranking.seeds().items():
            for names, found in among(losses).items():
                pairs.append([bag, way, *names, *found, str(found.is_real).lower()])
        runs = [result.summary for result in ranking.results.values()]
        recordings.append({"bag": bag, "runs": runs, "failures": ranking.failures})
    for name, rows in (("ranking.csv", lines), ("differences.csv", pairs)):
        if rows[1:]:
            write_table(folder / name, rows)
    write_summary(folder, {"recordings": recordings})
    write_report(folder, rankings)
