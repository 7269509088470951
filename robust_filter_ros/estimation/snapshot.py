"""Everything that the estimator knows at one instant."""

import math
from collections import deque
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any

import numpy as np

from robust_filter_ros.estimation.bank import Bank
from robust_filter_ros.estimation.locate import Fix
from robust_filter_ros.models.inertial import INCREMENT_SIZE, ImuSample
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.numerics.jit import Array

NEVER = -(1 << 62)  # a stamp before any other
NONE = -1  # in place of a source
_RECENT = 33  # measurements kept of a locating sensor


@dataclass(slots=True)
class Record:
    """What is remembered of one source."""

    stamp: int = NEVER  # of its last measurement
    period: float = 1.0  # s; the longest recent gap, since stamps may come in bursts
    expiry: int = NEVER  # the stamp from which it counts as silent
    memory: Any = None  # its own
    recent: deque[Locating] = field(default_factory=lambda: deque(maxlen=_RECENT))
    rule_memory: Any = None
    surprise: float = 0.0  # log-odds by which it has lately fitted worse than is usual
    branched: int = NEVER  # when it last led to new hypotheses
    fault: float = 0.0  # the probability that it is at fault
    misfit: float = 0.0  # the share of its recent channels that were distrusted
    miss: float = 0.0  # m; the size of their residuals

    def copy(self) -> "Record":
        twin = Record(*_FIELDS_OF_RECORD(self))
        twin.recent = self.recent.copy()
        twin.memory, twin.rule_memory = _copied(self.memory), _copied(self.rule_memory)
        return twin


def _copied(memory: Any) -> Any:
    return memory.copy() if hasattr(memory, "copy") else memory


@dataclass(slots=True)
class Snapshot:
    """A step alters it in place. To go back in time, keep a `copy`."""

    records: list[Record]  # by source
    steps: int = 0
    stamp: int = NEVER
    bank: Bank | None = None  # None before start-up
    moved: int = NEVER  # the bank's own stamp, which lags while only an IMU speaks
    constrained: int = NEVER  # when the platform's constraints were last applied
    candidates: tuple[Fix, ...] = ()  # places to start from
    located: int = NEVER  # when measurements were last solved for a position by themselves
    placer: Locating | None = None  # the last measurement that gave position
    pivot: Array = field(default_factory=lambda: np.zeros(3))  # and its antenna

    imu: ImuSample | None = None  # the driving IMU's last sample
    driver: int | None = None  # the IMU whose errors the state holds
    increment: Array = field(default_factory=lambda: np.zeros(INCREMENT_SIZE))
    wheels: int = NONE  # the source that last steered
    is_still: bool = False  # according to that
    loosening: float = 0.0  # s of change of speed and turn that the next arc is owed

    moving: float = 0.0  # s for which the platform has moved
    supported: int = NEVER  # when a locating sensor last agreed with the estimate
    resumed: int = NEVER  # and when one first did, after an outage
    contradicted: int = NEVER  # and when one last did not
    doubted: int = NEVER  # the first time that one did not, since `supported`
    spread: tuple[Array, Array, float] | None = None  # the publisher's, until the bank changes

    relocated: float = 0.0  # the step of the latest relocation that has led
    relocations: int = 0
    jolting: float = -math.inf  # the latest JOLTED of a leader that trusted the positions
    jolted: float = -math.inf  # the same, when a locating sensor last agreed
    leap: complex = 0j  # east and north, of the last large one that a new leader made
    leapt: int = NEVER
    notice: str = ""  # the latest thing that the user should hear of
    announced: int = 0  # how many there have been
    winners: tuple[int, ...] = ()  # for the smoother: the leader each time that a pose was set
    log: Any = None  # for the smoother: the earlier log and the last event

    def announce(self, notice: str) -> None:
        self.notice, self.announced = notice, self.announced + 1

    def copy(self) -> "Snapshot":
        twin = Snapshot(*_FIELDS_OF_SNAPSHOT(self))
        twin.records = [record.copy() for record in self.records]
        twin.bank, twin.increment = self.bank and self.bank.copy(), self.increment.copy()
        return twin

    def forget_rules(self) -> None:
        for record in self.records:
            record.rule_memory = None

    def is_live(self, source: int) -> bool:
        return self.stamp < self.records[source].expiry or bool(
            self.imu and self.imu.source == source
        )

    def is_alone(self, source: int) -> bool:
        return not any(self.is_live(other) for other in range(len(self.records)) if other != source)

    def steering(self, stamp: int) -> int:
        """The wheels, if they still report at `stamp`; else NONE."""
        return (
            self.wheels
            if self.wheels != NONE and stamp < self.records[self.wheels].expiry
            else NONE
        )

    @property
    def is_lost(self) -> bool:
        """Whether the locating sensors have only contradicted the estimate, for seconds."""
        lasted, since = self.contradicted - self.doubted, self.stamp - self.contradicted
        return self.doubted > self.supported and lasted >= 2e9 and since < 5e9


# Ten times quicker than `dataclasses.replace`.
_FIELDS_OF_RECORD, _FIELDS_OF_SNAPSHOT = (
    attrgetter(*(each.name for each in fields(kind))) for kind in (Record, Snapshot)
)
