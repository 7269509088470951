"""One bag through one configuration, scored: the unit of `run`, `compare` and `tune`."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from robust_filter_ros.desk.evaluation import metrics, scores, verdict
from robust_filter_ros.desk.evaluation.health_poll import PATIENCE, Watch
from robust_filter_ros.desk.evaluation.holdout import Holdout
from robust_filter_ros.desk.evaluation.logbook import Entry, Logbook
from robust_filter_ros.desk.evaluation.replay import Message, Sink, replay
from robust_filter_ros.desk.evaluation.report.plots import plots_of
from robust_filter_ros.desk.evaluation.route import Route
from robust_filter_ros.desk.evaluation.spoiling import Spoiler
from robust_filter_ros.desk.evaluation.tally import worded
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.evaluation.truth import Labels, Truth, read_labels
from robust_filter_ros.desk.evaluation.turning import Turning
from robust_filter_ros.desk.inspection.check import EMPTY_TOPIC
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.converters.injection import Injection
from robust_filter_ros.diagnostics.health import UNHEARD
from robust_filter_ros.findings import Finding
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.outputs import Status
from robust_filter_ros.parameters.config import Config

_BATCH = 256  # messages read in one go, which keeps the reader's code in the processor's cache


class Result(NamedTuple):
    """Plain values, small enough to send back from a worker."""

    summary: dict[str, Any]
    plots: dict[str, Any] | None


@dataclass(frozen=True)
class Trial:
    """Without a truth, smoothing and plots, it keeps only a few numbers for each second."""

    bag: Path
    config: Config
    truth: Truth | None = None
    align: bool = False
    smooth: bool = False
    plots: bool = False
    multilaterate: bool = True
    injection: Injection | None = None
    until: float = math.inf  # s from the first message, at which it ends
    known: tuple[Finding, ...] = ()  # what was found before the run

    def varied(self, parameters: Mapping[str, Any], **fields: Any) -> "Trial":
        """A copy for a worker, whose current folder may be another, with some changes."""
        config = self.config.updated(parameters)
        return replace(self, bag=self.bag.expanduser().absolute(), config=config, **fields)

    def run(self, sinks: Sequence[Sink] = (), progress: bool = False) -> Result:
        """Replays the bag; every sink gets every output."""
        replay = Replay(self)
        replay.sinks += sinks
        return replay.run(progress)

    def held_out(self) -> dict[str, Any]:
        """Replays the bag with stretches hidden, and returns how well they were bridged."""
        localizer, holdout = Localizer(self.config), Holdout(self.config)
        with Bag(self.bag) as bag:
            localizer.add_static_transforms(bag.static_transforms())
            for message in holdout.visible(bag.messages(localizer.topics)):
                holdout.add(localizer.feed(*message))
        return holdout.summary()


class Replay:
    """One run of a trial. More `sinks` of outputs and `watches` of the health may be added."""

    def __init__(self, trial: Trial) -> None:
        self._trial, config = trial, trial.config
        self.localizer = Localizer(config, record=trial.smooth)
        self.log, self.route = Logbook(), Route(config.motion.max_speed)
        self.trace = Trace(config, trial.multilaterate) if trial.truth or trial.plots else None
        self.sinks: list[Sink] = [self.route.add, *([self.trace.add] if self.trace else [])]
        self._turning, types = Turning(), {sensor.type for sensor in config.sensor.values()}
        self.sinks += [self._turning.add] * ({"imu", "twist"} <= types)
        self.watches: list[Watch] = [self.log.add]

    def run(self, progress: bool = False) -> Result:
        trial, config = self._trial, self._trial.config
        with Bag(trial.bag) as bag:
            spoiler = trial.injection and Spoiler(self.localizer, trial.injection, bag)
            counts = self._replay(bag, progress)
            labels = spoiler.labels() if spoiler else read_labels(bag) if self.trace else None
        summary = {"filter": config.filter, **worded(counts)}
        summary |= self.log.summary() | self.route.summary()
        has_gyro = any("gyro_bias_z" in learnt for learnt in summary["calibration"].values())
        summary["turning"] = self._turning.summary() if has_gyro else {}
        plots = None
        if trace := self.trace:
            truth = self._score(summary, trace, labels)
            if trial.plots:
                plots = plots_of(trace, self.log, summary["start"], truth, trial.smooth)
        empty = {(f.source, UNHEARD.code, None) for f in trial.known if f.kind == EMPTY_TOPIC}
        found = [e for e in self.log.entries(config, counts) if e.finding.key not in empty]
        entries = [
            *map(Entry, trial.known),
            *found,
            *verdict.of_the_pose(self.route, summary, config),
        ]
        return Result(summary | verdict.listed(entries, config), plots)

    def _replay(self, bag: Bag, progress: bool) -> dict[str, Any]:
        trial, localizer = self._trial, self.localizer
        # A silence of under a second, or a protection level, can only be found by asking.
        is_curious = trial.plots or trial.truth or trial.config.alert_limit or len(self.watches) > 1
        is_curious = is_curious or any(s.timeout < 1 for s in trial.config.sensor.values())
        patience = 1 if is_curious else PATIENCE
        messages = bag.messages(localizer.topics)
        if trial.until < math.inf and (first := next(bag.messages(localizer.topics), None)):
            messages = takewhile(lambda each: each[2] < first[2] + 1e9 * trial.until, messages)
        localizer.add_static_transforms(bag.static_transforms())
        total, hidden = bag.count(localizer.topics), None if progress else True
        with tqdm(desc="compiling", total=total, unit="msg", leave=False, disable=hidden) as bar:
            shown = self._shown(messages, bar)
            return replay(localizer, shown, self.sinks, self._watch, trial.smooth, patience)

    def _watch(self, seconds: float, statuses: Sequence[Status]) -> None:
        for watch in self.watches:
            watch(seconds, statuses)

    def _score(self, summary: dict[str, Any], trace: Trace, labels: Labels | None) -> Track | None:
        """Adds to `summary`. Returns the truth, in the map."""
        trial, truth = self._trial, None
        if trial.truth:
            truth = trial.truth.in_map(summary["datum"], trial.align, summary["datum_yaw"])
            scores.require_overlap(trace, truth)
            truth = metrics.aligned(truth, trace.poses().track) if trial.align else truth
            summary["aligned"] = trial.align
            summary |= scores.filter_scores(trace, truth, trial.smooth)
            has_heights = summary["at_measurements"]["3d"] and not trial.config.two_d_mode
            summary["ranked_by"] = "3d" if has_heights else "horizontal"
            if summary["alert_limit"] and not trial.smooth:
                chosen = np.array(self.log.trusted, bool)
                times, limits = (
                    np.array(each)[chosen] for each in (self.log.times, self.log.limits)
                )
                misled = scores.misled_seconds(trace, summary["start"] + times, truth, limits)
                summary["trusted_beyond_limit"] = misled
        summary["raw"] = scores.raw_scores(trace, truth)
        if labels is not None:
            summary["detection"] = scores.detection_scores(trace, labels, trial.config)
        return truth

    def _shown(self, messages: Iterable[Message], bar: tqdm) -> Iterator[Message]:
        bar.set_description("filtering")
        bar.reset()
        remaining = iter(messages)
        while batch := list(islice(remaining, _BATCH)):
            yield from batch
            bar.update(len(batch))
        bar.set_description("smoothing" if self._trial.smooth else "scoring")
