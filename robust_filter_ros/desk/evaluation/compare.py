"""Runs many filters over many recordings and writes the ranking."""

from collections.abc import Sequence
from pathlib import Path

from robust_filter_ros.desk.evaluation.figures import figure
from robust_filter_ros.desk.evaluation.files import cell, write_summary
from robust_filter_ros.desk.evaluation.ranking import COLUMNS, MISS, Ranking
from robust_filter_ros.desk.evaluation.report.page import write_report
from robust_filter_ros.desk.evaluation.trial import Result, Trial
from robust_filter_ros.desk.evaluation.workers import Workers


def compare(trials: Sequence[Trial], filters: Sequence[str], pool: Workers) -> list[Ranking]:
    """Each trial with each filter in the place of the config's common one."""
    jobs = [trial.varied({"filter": name}, plots=True) for trial in trials for name in filters]
    outcomes = iter(pool.map(_scored, jobs))
    return [Ranking(trial, {name: next(outcomes) for name in filters}) for trial in trials]


def _scored(trial: Trial) -> Result:
    result = trial.run()
    if trial.truth is None:
        result.summary["held_out"] = trial.held_out()
    return result


def write_comparison(folder: Path, rankings: Sequence[Ranking]) -> None:
    """Writes `ranking.csv`, `summary.json` and `report.html`."""
    # What was added since the first format goes last, so that no column moves.
    columns = [column for column in COLUMNS if column is not MISS]
    lines = [["bag", "filter", *(column.path for column in columns), "failure", MISS.path]]
    recordings = []
    for ranking in rankings:
        bag = str(ranking.trial.bag)
        for name, summary in ranking.rows().items():
            figures = (figure(summary, column.path) for column in (*columns, MISS))
            *numbers, miss = ("" if value is None else f"{value:.6g}" for value in figures)
            lines.append([cell(bag), cell(name), *numbers, "", miss])
        for name, cause in ranking.failures.items():
            lines.append([cell(bag), cell(name), *[""] * len(columns), cell(cause), ""])
        runs = [result.summary for result in ranking.results.values()]
        recordings.append({"bag": bag, "runs": runs, "failures": ranking.failures})
    text = "".join(",".join(line) + "\n" for line in lines)
    (folder / "ranking.csv").write_text(text, encoding="utf-8")
    write_summary(folder, {"recordings": recordings})
    write_report(folder, rankings)
