"""Orders the runs on a recording and lays their figures out as a table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from robust_filter_ros.desk.evaluation.differences import FEWEST, Losses, said_of
from robust_filter_ros.desk.evaluation.figures import figure, formatted
from robust_filter_ros.desk.evaluation.trial import Result, Trial
from robust_filter_ros.desk.evaluation.workers import Failure


class Column(NamedTuple):
    """One figure of a run's summary."""

    path: str  # dotted; also its name in ranking.csv
    title: str
    form: str


MISS = Column("held_out.miss", "miss after a gap (m)", "length")
HEIGHT = Column("at_measurements.vertical.rmse", "height RMSE (m)", "length")
OVER_SEEDS = (
    Column("configured.mean", "mean RMSE (m)", "length"),
    Column("configured.spread", "± (m)", "length"),
    Column("unscreened.mean", "no screen (m)", "length"),
    Column("unscreened.spread", "± (m)", "length"),
)
LATER = (MISS, HEIGHT, *OVER_SEEDS)  # than the first format of ranking.csv
COLUMNS: tuple[Column, ...] = (
    Column("at_measurements.horizontal.rmse", "RMSE (m)", "length"),
    Column("at_measurements.horizontal.median", "median (m)", "length"),
    Column("at_measurements.horizontal.p95", "95% (m)", "length"),
    Column("at_measurements.horizontal.max", "max (m)", "length"),
    Column("at_measurements.3d.rmse", "3D RMSE (m)", "length"),
    HEIGHT,
    Column("over_time.horizontal.rmse", "all-time RMSE (m)", "length"),
    Column("consistency.within_95", "in 95% bound", ".0%"),
    Column("detection.precision", "precision", ".0%"),
    Column("detection.recall", "recall", ".0%"),
    MISS,
    OVER_SEEDS[2],
    Column("log_likelihood", "log-likelihood", ".2f"),
    Column("largest_step", "largest step (m)", "length"),
    Column("rejected_share", "rejected", ".1%"),
    Column("resets", "resets", "d"),
    Column("microseconds_per_message", "µs/message", ".0f"),
)


class Table(NamedTuple):
    """Cells as text. A row that is too short ends in a remark."""

    columns: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        """For a terminal, with each title's last word on a second line."""
        heads = [title.rpartition(" ")[::2] for title in self.columns]
        lines = [[top for top, _ in heads], [bottom for _, bottom in heads], *self.rows]
        whole = [line for line in lines if len(line) == len(heads)]
        widths = [max(map(len, cells)) for cells in zip(*whole)]
        first = max(len(line[0]) for line in lines)
        return "\n".join(
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in lines
            if name or any(cells)
        )


@dataclass(frozen=True)
class Ranking:
    """The runs on one recording, by filter."""

    trial: Trial  # what the runs share
    outcomes: Mapping[str, Result | Failure]

    @property
    def results(self) -> dict[str, Result]:
        """The runs that finished, best first."""
        done = {name: run for name, run in self.outcomes.items() if isinstance(run, Result)}
        return dict(sorted(done.items(), key=lambda item: cost(item[1].summary)))

    @property
    def failures(self) -> dict[str, str]:
        """Why each of the others failed."""
        return {name: run.cause for name, run in self.outcomes.items() if isinstance(run, Failure)}

    @property
    def problems(self) -> list[str]:
        """As `run` lists them: with the config's own filter if that was run, else with the best."""
        results = self.results
        chosen = results.get(self.trial.config.filter) or next(iter(results.values()), None)
        known = [str(finding.signed()) for finding in self.trial.known]
        return chosen.summary["problems"] if chosen else known

    @property
    def note(self) -> str:
        """What the order means."""
        truth, best = self.trial.truth, next(iter(self.results.values()), None)
        if truth is None or best is None:
            return self._note_without_truth()
        frame = "after aligning the truth" if self.trial.align else "unaligned"
        axes = "3D" if best.summary["ranked_by"] == "3d" else "horizontal"
        notes = [f"Scored by the {axes} RMSE at measurement times, {frame}."]
        if not (injection := self.trial.injection):
            notes.append("The all-time RMSE includes outages.")
            once = (
                "Each ran once; --seeds 10 injects outliers, and shows which differences are real."
            )
            return " ".join(notes + [once] * (len(self.outcomes) > 1))
        count = len(best.summary["configured"]["errors"])
        notes.append(
            f"Outliers were injected ({injection.outliers}). The mean is geometric, over {count} "
            "seeds, and ± is the standard deviation."
        )
        if truth.is_own:
            notes.append(
                f"With no truth, the smoothed track of {self.trial.config.filter} on the bag as it "
                "is stands in for one, which favours that filter."
            )
        if count < FEWEST:
            return " ".join([*notes, f"It takes {FEWEST} seeds to show a difference."])
        ways = {"configured": "As configured", "unscreened": "Without the screen"}
        return " ".join([*notes, *(f"{ways[k]}, {said_of(v)}" for k, v in self.seeds().items())])

    def _note_without_truth(self) -> str:
        losses = {n: figure(r.summary, "held_out.losses") for n, r in self.results.items()}
        if len(losses) < 2:
            return "No truth, so no error is given."
        best = next(iter(losses))
        if figure(self.results[best].summary, MISS.path) is None:
            return "No truth, and too few fixes or ranges to hide some: the order means nothing."
        return (
            "No truth: ordered by how far each filter missed the first measurements after "
            f"{len(losses[best])} hidden stretches. That cannot see an error that lasts, so "
            f"look at the tracks too. {said_of(losses)}"
        )

    def seeds(self) -> dict[str, dict[str, Losses]]:
        """With the screen and without it, each filter's logarithm of its error on each seed."""
        ways = {}
        for way in ("configured", "unscreened") if self.trial.injection else ():
            done = {
                n: r.summary for n, r in self.results.items() if figure(r.summary, f"{way}.mean")
            }
            ways[way] = {n: [*map(math.log, s[way]["errors"])] for n, s in done.items()}
        return {way: dict(losses) for way, losses in ways.items() if len(losses) > 1}

    def rows(self) -> dict[str, dict[str, Any]]:
        """The summary of each finished run, best first, then of each raw sensor."""
        rows = {name: result.summary for name, result in self.results.items()}
        raw = next(iter(rows.values()), {}).get("raw", {})
        return rows | {f"raw {sensor}": scores for sensor, scores in raw.items()}

    def table(self) -> Table:
        """The columns that have a figure."""
        rows = self.rows()
        columns = COLUMNS
        if self.trial.injection:  # the other figures are of the first seed alone
            columns, rows = (*OVER_SEEDS, COLUMNS[-1]), {name: rows[name] for name in self.results}
        shown = [c for c in columns if any(figure(s, c.path) is not None for s in rows.values())]
        cells = [
            [n, *(formatted(figure(s, c.path), c.form) for c in shown)] for n, s in rows.items()
        ]
        failed = [[name, f"failed: {cause}"] for name, cause in self.failures.items()]
        return Table(["filter", *(column.title for column in shown)], cells + failed)


def cost(summary: Mapping[str, Any], over_seeds: bool = True) -> float:
    """Lower is better: the logarithm of the RMSE on every axis that the truth has or, without a
    truth, of the miss after a gap."""
    axes = summary.get("ranked_by")
    path = f"at_measurements.{axes}.rmse" if axes else MISS.path
    metres = figure(summary, "configured.mean" if over_seeds and "configured" in summary else path)
    return math.inf if metres is None else math.log(max(metres, 1e-9))


def described_cost(mean_cost: float, has_truth: bool) -> tuple[str, str]:
    """The name and the text of the figure behind a cost, or behind a mean of costs."""
    return (COLUMNS[0] if has_truth else MISS).title, formatted(math.exp(mean_cost), "length")


def overall(rankings: Sequence[Ranking]) -> Table:
    """The filters over all recordings. One that failed anywhere has no mean and comes last."""
    has_truth = rankings[0].trial.truth is not None
    costs = {
        name: [cost(r.results[name].summary) if name in r.results else math.inf for r in rankings]
        for name in rankings[0].outcomes
    }
    rows = []
    for name in sorted(costs, key=lambda name: sum(costs[name])):
        values = [sum(costs[name]) / len(rankings), *costs[name]]
        texts = [described_cost(v, has_truth)[1] if math.isfinite(v) else "–" for v in values]
        rows.append([name, *texts])
    mean = f"geometric mean {described_cost(0, has_truth)[0]}"
    return Table(["filter", mean, *(str(r.trial.bag) for r in rankings)], rows)
