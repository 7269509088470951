"""A drive as the arrays that the estimator's step is given, so that one compiled call replays it
under any priors. It leaves out what Python does between steps: the search for other places."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from case import Case

from robust_filter_ros.estimation.belief import Belief, Model, Reading
from robust_filter_ros.estimation.estimator import Estimator
from robust_filter_ros.estimation.output import published
from robust_filter_ros.estimation.protection import protection_levels
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.estimation.start import Start, first_belief
from robust_filter_ros.estimation.step import Judge, step
from robust_filter_ros.estimation.tables import Setup, model_of
from robust_filter_ros.estimation.update import BIAS, Verdict
from robust_filter_ros.filters.auto import Memory
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.channels import TERM
from robust_filter_ros.models.inertial import FORCE
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import ground_velocity
from robust_filter_ros.parameters.assembly import rig_of, sensors_of, setup_of
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.support.jit import Array, kernel

# The columns of a replay's result. One for each ladder's probability of a fault follows.
X, Y, Z, XX, XY, YY, LEVEL, COUNT, FAULTS = range(9)


class Steps(NamedTuple):
    """The ragged arrays are joined, and `ends` says where each step's part of them ends."""

    readings: Array
    increments: Array
    sources: np.ndarray
    ends: np.ndarray  # in values, noises and terms
    values: Array
    noises: Array
    terms: np.ndarray
    channels: np.ndarray  # a number for each value's channel
    options: Array  # of each source's `auto`


class Tape(NamedTuple):
    config: Config
    start: Start
    steps: Steps
    began: float  # the time of the start, s

    def setup(self) -> Setup:
        """Under the priors as they now are."""
        sensors_of(self.config, rig := rig_of(self.config))
        return setup_of(self.config, rig)

    def play(self, times: Array) -> Array:
        """A row for each of `times`, which must follow the start."""
        model, blank = model_of(self.setup()), Memory.blank()
        table = np.zeros((self.steps.channels.max() + 1, blank.channels.table.shape[1]))
        counts = np.zeros((len(self.steps.options), len(blank.counts)))
        steps = self.steps._replace(terms=self.steps.terms.view(TERM))
        return _replay(
            first_belief(model, self.start), model, steps, table, counts, times - self.began
        )


class _Recorder(Estimator):
    """Notes each step, and takes none."""

    def __init__(self, original: Estimator) -> None:
        super().__init__(original.setup, original.filters)
        self.noted: list[tuple[Reading, Array, Measurement]] = []

    def start(self, now: Snapshot, start: Start) -> Belief:
        self.began, self.noted = start, []
        return super().start(now, start)

    def fuse(self, now: Snapshot, measurement: Measurement, reading: Reading) -> Verdict:
        assert now.belief
        self.noted.append((reading, now.increment.copy(), measurement))
        now.belief.whole["count"], now.increment[:FORCE] = 1, 0.0
        now.loosening, now.moved = now.loosening * (now.moved == now.stamp), now.stamp
        zeros = [0.0] * len(measurement.value)
        return Verdict(zeros, zeros, zeros, zeros, 0.0)


def tape_of(case: Case, **overrides: Any) -> Tape:
    """With the filter `auto`."""
    config = case.config.updated({"max_rate": 1e-3, **overrides})
    localizer = Localizer(config, record=True)
    localizer.add_static_transforms(case.transforms)
    for message in case.messages:
        localizer.feed(*message)
    events, log, recorder = [], localizer._now.log, _Recorder(localizer._estimator)
    while log:
        log, event = log
        events.append(event)
    now = recorder.first()
    for event in reversed(events):
        recorder.take(now, event)
    readings, increments, taken = zip(*recorder.noted)
    numbers: dict[tuple[int, str], int] = {}
    channels = [numbers.setdefault((m.source, c), len(numbers)) for m in taken for c in m.channels]
    sizes = np.array([(0, 0, 0), *((len(m.value), m.noise.size, len(m.terms)) for m in taken)])
    steps = Steps(
        np.array(readings),
        np.array(increments),
        np.array([m.source for m in taken]),
        np.array(list(accumulate(sizes))),
        np.concatenate([m.value for m in taken]),
        np.concatenate([m.noise.ravel() for m in taken]),
        np.frombuffer(bytearray().join(m.terms.tobytes() for m in taken), TERM),
        np.array(channels),
        np.array([filters.auto.options for filters in recorder.filters]),
    )
    return Tape(config, recorder.began, steps, now.started / 1e9)


@kernel
def _replay(
    belief: Belief, model: Model, steps: Steps, table: Array, counts: Array, times: Array
) -> Array:
    found, asked = np.empty((len(times), FAULTS + len(model.ladders))), 0
    for i in range(len(steps.readings)):
        r, source, first, end = (
            steps.readings[i],
            steps.sources[i],
            steps.ends[i],
            steps.ends[i + 1],
        )
        reading = Reading(
            r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8],
            r[9], r[10], r[11], r[12], r[13], r[14], r[15], r[16], r[17],
        )  # fmt: skip
        value, m = steps.values[first[0] : end[0]], end[0] - first[0]
        noise, terms = steps.noises[first[1] : end[1]].reshape(m, m), steps.terms[first[2] : end[2]]
        judge = Judge(
            table, steps.channels[first[0] : end[0]], counts[source], steps.options[source]
        )
        verdict = np.empty((BIAS + 1, m))
        step(belief, model, reading, steps.increments[i], value, noise, terms, judge, verdict)
        following = steps.readings[i + 1, 0] if i + 1 < len(steps.readings) else np.inf
        while asked < len(times) and times[asked] + 1e-4 < following:
            row, pose, whole = found[asked], published(belief), belief.whole[0]
            travel = ground_velocity(belief.x[0]) * (times[asked] - reading.time + whole["lead"])
            row[X], row[Y], row[Z] = pose[0] + travel.real, pose[1] + travel.imag, pose[2]
            P = belief.spread[0]
            row[XX], row[XY], row[YY], row[COUNT] = P[0, 0], P[0, 1], P[1, 1], whole["count"]
            row[LEVEL] = protection_levels(belief.x, belief.P, belief.rows, belief.whole)[0]
            for c in range(len(model.ladders)):
                row[FAULTS + c] = belief.parts[c]["fault"]
            asked += 1
    return found
