"""One bag through one configuration, scored: the unit of `run`, `compare` and `tune`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from robust_filter_ros.evaluation import metrics, scores
from robust_filter_ros.evaluation.health_poll import PATIENCE
from robust_filter_ros.evaluation.holdout import Holdout
from robust_filter_ros.evaluation.problems import HealthLog
from robust_filter_ros.evaluation.replay import Message, Sink, replay
from robust_filter_ros.evaluation.report.plots import plots_of
from robust_filter_ros.evaluation.trace import Trace
from robust_filter_ros.evaluation.truth import Truth, read_labels
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import Status
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.recordings.bag import Bag

_BATCH = 256  # messages read in one go, which keeps the reader's code in the processor's cache


class Result(NamedTuple):
    """Plain values, small enough to send back from a worker."""

    summary: dict[str, Any]
    plots: dict[str, Any] | None


@dataclass(frozen=True)
class Trial:
    """Without a truth, smoothing and plots, it runs in constant memory."""

    bag: Path
    config: Config
    truth: Truth | None = None
    align: bool = False
    smooth: bool = False
    plots: bool = False
    multilaterate: bool = True
    problems: tuple[str, ...] = ()  # those that were known before the run

    def varied(self, parameters: Mapping[str, Any], **fields: Any) -> "Trial":
        """A copy for a worker, whose current folder may be another, with some changes."""
        config = self.config.updated(parameters)
        return replace(self, bag=self.bag.expanduser().absolute(), config=config, **fields)

    def run(self, sinks: Sequence[Sink] = (), progress: bool = False) -> Result:
        """Replays the bag; every sink gets every output."""
        localizer = Localizer(self.config, record=self.smooth)
        trace = Trace(self.config, self.multilaterate) if self.truth or self.plots else None
        log = HealthLog()

        # A silence of under a second can only be found by asking.
        patience = PATIENCE if all(s.timeout >= 1 for s in self.config.sensor.values()) else 1

        def plot_health(seconds: float, statuses: Sequence[Status]) -> None:
            if trace and (estimate := localizer.estimate):
                trace.add_health(seconds, estimate.stamp / 1e9, statuses)

        with Bag(self.bag) as bag:
            messages = bag.messages(localizer.topics)
            localizer.add_static_transforms(bag.static_transforms())
            total, hidden = bag.count(localizer.topics), None if progress else True
            with tqdm(
                desc="compiling", total=total, unit="msg", leave=False, disable=hidden
            ) as bar:
                sinks = [*sinks, trace.add] if trace else sinks
                shown, timeline = self._shown(messages, bar), plot_health if self.plots else None
                counts = replay(localizer, shown, sinks, log.add, self.smooth, timeline, patience)
            labels = read_labels(bag) if trace else None
        summary = {"filter": self.config.filter, **counts, "calibration": log.calibration()}
        empty = {problem.partition(": ")[0] for problem in self.problems if "no message" in problem}
        found = log.problems(self.config, counts)
        found = [p for p in found if p.partition(": no message yet")[0] not in empty]
        summary["problems"] = [*self.problems, *found]
        if trace is None:
            return Result(summary, None)

        truth = self.truth.in_map(summary["datum"], anywhere=self.align) if self.truth else None
        if truth is not None:
            scores.require_overlap(trace, truth)
            truth = metrics.aligned(truth, trace.poses().track) if self.align else truth
            summary["aligned"] = self.align
        summary |= scores.filter_scores(trace, truth, self.smooth)
        summary["raw"] = scores.raw_scores(trace, truth)
        if labels is not None:
            summary["detection"] = scores.detection_scores(trace, labels, self.config)
        return Result(summary, plots_of(trace, truth, self.smooth) if self.plots else None)

    def held_out(self) -> dict[str, Any]:
        """Replays the bag with stretches hidden, and returns how well they were bridged."""
        localizer, holdout = Localizer(self.config), Holdout(self.config)
        with Bag(self.bag) as bag:
            localizer.add_static_transforms(bag.static_transforms())
            for message in holdout.visible(bag.messages(localizer.topics)):
                holdout.add(localizer.feed(*message))
        return holdout.summary()

    def _shown(self, messages: Iterable[Message], bar: tqdm) -> Iterator[Message]:
        bar.set_description("filtering")
        bar.reset()
        remaining = iter(messages)
        while batch := list(islice(remaining, _BATCH)):
            yield from batch
            bar.update(len(batch))
        bar.set_description("smoothing" if self.smooth else "scoring")
