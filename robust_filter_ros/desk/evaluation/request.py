"""From what a user asks for to the trial of one bag."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from robust_filter_ros.desk.evaluation.trial import Trial
from robust_filter_ros.desk.evaluation.truth import read_truth
from robust_filter_ros.desk.inspection.check import check_topics
from robust_filter_ros.desk.inspection.survey import LOCATING, draft_of
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.messages import TRUTH_TOPIC
from robust_filter_ros.desk.recordings.writer import config_beside
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import Finding, declare
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import load_config

_UNSURVEYED = declare(
    "unsurveyed", "it was left out, since no anchor or landmark has a position", "{remedy}"
)


@dataclass(frozen=True)
class Request:
    """Without a `config`, it is that beside the bag, or else one is worked out from the bag."""

    bag: Path
    config: str | Path | None = None
    node: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    truth: str | None = None
    align: bool = False
    smooth: bool = False

    def trial(self, notes: list[str]) -> Trial:
        """What is wrong with the inputs is found here, before any long run. What the user should
        know of them is added to `notes`."""
        with Bag(self.bag) as bag:
            if self.config is None and not config_beside(self.bag).is_file():
                config, known = self._worked_out(bag, notes)
            else:
                file = self.config or config_beside(self.bag)
                config, known = load_config(file, self.overrides, self.node), []
                notes += bag.log.notes if bag.log else []
            known += check_topics(config, bag)
            if TRUTH_TOPIC in bag and not self.truth:
                notes.append(f"to score against its truth, add --truth {TRUTH_TOPIC}")
        for sensor in config.sensor.values():
            if sensor.filter and "filter" in self.overrides:
                notes.append(f"{sensor.name} keeps its own filter, {sensor.filter}")
            if sensor.screen and "screen" in self.overrides:
                notes.append(f"{sensor.name} keeps its own `screen: true`")
        truth = read_truth(self.truth, self.bag) if self.truth else None
        return Trial(self.bag, config, truth, self.align, self.smooth, known=tuple(known))

    def _worked_out(self, bag: Bag, notes: list[str]) -> tuple[Config, list[Finding]]:
        """The config that `init` would write, and what is wrong with it."""
        draft, init = draft_of(bag), f"`robust-filter init {shlex.quote(str(bag.path))}`"
        cures = {n: f"run {init} and fill in {ask}" for n, ask in draft.questions().items()}
        if cures and not (draft.sensors.keys() - cures.keys()) & set(LOCATING):
            remedy = "; ".join(cures.values())
            raise InputError(f"the bag does not say where its anchors or landmarks are; {remedy}")
        head = f"no config, so one is worked out from the bag; {init} writes it to edit"
        notes.append("\n  ".join([head, *draft.lines(), *draft.notes]))
        unused = [_UNSURVEYED(name, remedy=cure) for name, cure in cures.items()]
        return draft.config(self.overrides), [*draft.problems, *unused]
