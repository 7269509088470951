"""One case of the fit: a tape, its truth, and the loss of a replay."""

import math
from typing import NamedTuple

import numpy as np
import tape
from case import Case
from outcome import Outcome, outcome, scored

from robust_filter_ros.desk.evaluation.metrics import aligned
from robust_filter_ros.desk.evaluation.track import Track

_MOST_INSTANTS = 400
_DIVERGED = 30.0  # a loss


class Trial(NamedTuple):
    group: str
    name: str
    tape: tape.Tape
    truth: Track
    align: bool
    simple: float  # the error of a plain filter, or of the fixes themselves if that is less
    innocent: list[int]  # the ladders of the sensors that are known to be sound

    def outcome(self) -> Outcome:
        found, truth = self.tape.play(self.truth.times), self.truth
        places, spreads = found[:, :3], found[:, [tape.XX, tape.XY, tape.XY, tape.YY]]
        truth = aligned(truth, Track(truth.times, places)) if self.align else truth
        suspicion = found[:, tape.FAULTS :][:, self.innocent].max(initial=0.0)
        levels = found[:, tape.LEVEL]
        return scored(truth, places, spreads.reshape(-1, 2, 2), levels, suspicion, self.align)

    def loss(self) -> float:
        """To do harm costs thrice what a gain earns."""
        try:
            result = self.outcome()
        except np.linalg.LinAlgError:
            return _DIVERGED
        ratio = math.log(result.over(self.simple))
        honesty = 0.1 * result.surprise + 6 * result.unprotected + 0.1 * math.log(result.level)
        loss = ratio + 2 * max(ratio, 0.0) + honesty + 0.5 * result.suspicion**4
        return loss if loss < _DIVERGED else _DIVERGED


def trial_of(group: str, name: str, case: Case, simple: float | None = None) -> Trial:
    assert case.truth is not None
    taped = tape.tape_of(case)
    truth = case.truth[case.truth.times > taped.began]
    truth = truth[:: 1 + len(truth) // _MOST_INSTANTS]
    simple = simple or min(outcome(case, case.plain).error, case.raw)
    sources, suspects = taped.setup().registry.sources, (case.culprit or "").split()
    sound = [s for s in sources[1:] if case.culprit is not None and s.name not in suspects]
    innocent = [ladder for source in sound for ladder in source.ladders]
    return Trial(group, name, taped, truth, case.align, simple, innocent)
