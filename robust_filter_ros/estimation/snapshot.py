"""Everything that the estimator knows at one instant."""

import math
from collections import deque
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any

import numpy as np

from robust_filter_ros.estimation.belief import Belief
from robust_filter_ros.estimation.update import Verdict
from robust_filter_ros.filters.auto import Memory
from robust_filter_ros.findings import Finding
from robust_filter_ros.models.inertial import INCREMENT_SIZE, ImuSample
from robust_filter_ros.models.locate import Fix
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.support.jit import Array

NEVER = -(1 << 62)  # a stamp before any other
NOBODY = -1  # in place of a source
_RECENT = 33  # measurements kept of a locating sensor


@dataclass(slots=True)
class Record:
    """What is remembered of one source."""

    stamp: int = NEVER  # of its last measurement
    period: float = 1.0  # s; the longest recent gap, since stamps may come in bursts
    expiry: int = NEVER  # the stamp from which it counts as silent
    memory: Any = None  # its own,
    habits: Memory | None = None  # what `auto` has learnt of its spikes,
    rule_memory: Any = None  # and what any other filter has
    recent: deque[Locating] = field(default_factory=lambda: deque(maxlen=_RECENT))
    pool: tuple[Measurement, ...] = ()  # that wait to be fused as one
    fused: tuple[Measurement, Verdict] | None = None  # the last that was, if it pools
    searched: int = NEVER  # when other places were last tried for it
    agreed: int = NEVER  # when it last agreed with the estimate, or began to speak
    stale: int = NEVER  # since when it has only repeated itself on the move
    misfit: float = 0.0  # the share of its recent channels that were distrusted
    miss: float = 0.0  # m; the size of their residuals
    sees_travel: bool | None = None  # whether it bears on the level position or velocity

    def copy(self) -> "Record":
        twin = Record(*_FIELDS_OF_RECORD(self))
        twin.recent, twin.habits = self.recent.copy(), _copied(self.habits)
        twin.memory, twin.rule_memory = _copied(self.memory), _copied(self.rule_memory)
        return twin


def _copied(memory: Any) -> Any:
    return memory.copy() if hasattr(memory, "copy") else memory


@dataclass(slots=True)
class Snapshot:
    """A step alters it in place. To go back in time, keep a `copy`."""

    records: list[Record]  # by source
    stamp: int = NEVER
    belief: Belief | None = None  # None before start-up
    started: int = NEVER  # the stamp from which its times count
    moved: int = NEVER  # its own stamp, which lags while only an IMU speaks
    candidates: tuple[Fix, ...] = ()  # places to start from
    placer: Locating | None = None  # the last measurement that gave position
    compass: Measurement | None = None  # the last that needs the heading

    imu: ImuSample | None = None  # the driving IMU's last sample
    driver: int | None = None  # the IMU whose errors the state holds
    increment: Array = field(default_factory=lambda: np.zeros(INCREMENT_SIZE))
    wheels: int = NOBODY  # the source that last steered
    is_still: bool = False  # according to that
    loosening: float = 0.0  # s of change of speed and turn that the next arc is owed

    heard: int = NEVER  # when a locating sensor last spoke,
    resumed: int = NEVER  # and first did after a silence
    supported: int = NEVER  # when one last agreed with the estimate
    contradicted: int = NEVER  # when one last disagreed
    doubted: int = NEVER  # the first time that one did, since `supported`
    sharpest: float = math.inf  # the least variance that a locating sensor has steadily stated

    # Complex numbers are metres east and north.
    corrected: complex = 0j  # the sum of the pose's corrections since `supported`
    leap: complex = 0j  # by which the pose gave way to a sensor that had jumped,
    leap_expiry: int = NEVER  # and until when that is in doubt

    is_unconfirmed: bool = False  # whether the pose is only remembered
    relocations: int = 0
    relocated: int = NEVER  # when the pose was last reset
    notice: Finding | None = None  # the latest thing that the user should hear of
    announced: int = 0  # how many there have been
    log: Any = None  # for the smoother: the earlier log and the last event

    def announce(self, notice: Finding) -> None:
        self.notice, self.announced = notice, self.announced + 1

    def copy(self) -> "Snapshot":
        twin = Snapshot(*_FIELDS_OF_SNAPSHOT(self))
        twin.records = [record.copy() for record in self.records]
        twin.belief, twin.increment = self.belief and self.belief.copy(), self.increment.copy()
        return twin

    def shift(self, step: int) -> None:
        """Puts every stamp on a clock that has stepped by this much."""
        for owner, names in (
            (self, _STAMPS),
            *((record, _RECORDS_STAMPS) for record in self.records),
        ):
            for name in names:
                if (stamp := getattr(owner, name)) != NEVER:
                    setattr(owner, name, stamp + step)
        for record in self.records:
            record.pool = ()
            record.recent.clear()
        self.imu = self.imu and replace(self.imu, stamp=self.imu.stamp + step)
        self.candidates = ()

    def remember(self) -> None:
        """From now on the pose is only remembered, until a locating sensor confirms it."""
        self.is_unconfirmed, self.resumed = True, self.stamp
        self.relocated = self.doubted = NEVER

    def forget_rules(self) -> None:
        for record in self.records:
            record.rule_memory = record.habits = None

    def steering(self, stamp: int) -> int:
        """The wheels, if they still report at `stamp`; else NOBODY."""
        is_live = self.wheels != NOBODY and stamp < self.records[self.wheels].expiry
        return self.wheels if is_live else NOBODY

    @property
    def was_moved(self) -> bool:
        """Whether the locating sensors contradict a pose that is only remembered."""
        is_doubted = self.doubted > self.supported and self.contradicted - self.doubted >= 1e9
        return self.is_unconfirmed and (is_doubted or self.relocated > NEVER)

    @property
    def is_lost(self) -> bool:
        """Whether the locating sensors have only contradicted the estimate, for a second."""
        lasted, since = self.contradicted - self.doubted, self.stamp - self.contradicted
        return self.doubted > self.supported and lasted >= 1e9 and since < 5e9

    @property
    def miss(self) -> float:
        """How far off a lost estimate is said to be."""
        return max(record.miss for record in self.records) if self.is_lost else 0.0

    @property
    def doubted_leap(self) -> float:
        """How far off it is, if the last jump that it followed was false."""
        return abs(self.leap) if self.stamp < self.leap_expiry else 0.0


_STAMPS = (
    *("stamp", "started", "moved", "heard", "resumed", "supported"),
    *("contradicted", "doubted", "leap_expiry", "relocated"),
)
_RECORDS_STAMPS = ("stamp", "expiry", "searched", "agreed", "stale")
# Ten times quicker than `dataclasses.replace`.
_FIELDS_OF_RECORD, _FIELDS_OF_SNAPSHOT = (
    attrgetter(*(each.name for each in fields(kind))) for kind in (Record, Snapshot)
)
