"""The folder that `robust-filter run` writes for one bag."""

import gc
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from robust_filter_ros.desk.evaluation.cures import best_cure
from robust_filter_ros.desk.evaluation.files import ResultWriter, write_summary
from robust_filter_ros.desk.evaluation.maps import Heights, write_maps
from robust_filter_ros.desk.evaluation.output_bag import OutputBag
from robust_filter_ros.desk.evaluation.ranking import Ranking
from robust_filter_ros.desk.evaluation.report.page import write_report
from robust_filter_ros.desk.evaluation.trial import Replay, Trial
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.messages import SEA_TOPIC
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.support.atomic import staged


def write_results(trial: Trial, out: Path, with_bag: bool, progress: bool = False) -> Ranking:
    """Replays the bag. If the trial has `plots`, cures are tried and there is a report."""
    gc.set_threshold(20_000)  # a replay makes almost no cycles, so looking for them is waste
    replay = Replay(trial)
    with staged(out) as folder, ExitStack() as stack:
        folder.mkdir()
        files = stack.enter_context(ResultWriter(folder))
        replay.sinks.append(files.add)
        if with_bag:
            writer = stack.enter_context(write_bag(folder / "bag"))
            bag = OutputBag(writer, trial.config, replay.localizer)
            replay.sinks.append(bag.add)
            replay.watches += [] if trial.smooth else [bag.add_health]
        result = replay.run(progress)
        if trial.plots:
            result.summary["cure"] = best_cure(trial, result.summary)
        summary, ranking = result.summary, Ranking(trial, {trial.config.filter: result})
        write_summary(folder, {"bag": str(trial.bag), "trajectories": files.names, **summary})
        (folder / "config.yaml").write_text(dump_parameters(trial.config.parameters), "utf-8")
        if summary["datum"]:
            frame = LocalFrame(summary["datum"], summary["datum_yaw"])
            heights = Heights(_has_heights(trial.config, summary), _sea_level(trial))
            track, spells = replay.route.track(), replay.log.spells
            write_maps(folder, track, frame, heights, spells, summary["start"])
        if trial.plots:
            write_report(folder, [ranking])
    return ranking


def _has_heights(config: Config, summary: dict[str, Any]) -> bool:
    """Whether anything has said how high the map lies."""
    flat = [name for name, sensor in config.sensor.items() if sensor.type == "navsatfix"]
    heard = (summary["sensors"].get(name, {}).get("channels", ()) for name in flat)
    return bool(config.datum) or not flat or any("up" in channels for channels in heard)


def _sea_level(trial: Trial) -> float | None:
    with Bag(trial.bag) as bag:
        levels = bag.messages([SEA_TOPIC] * (SEA_TOPIC in bag))
        return next((message.data for _, message, _ in levels), None)
