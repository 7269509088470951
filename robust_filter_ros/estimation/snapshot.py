"""Everything that the estimator knows at one instant."""

import math
from collections import deque
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any

import numpy as np

from robust_filter_ros.estimation.bank import NONE, Bank
from robust_filter_ros.estimation.locate import Fix
from robust_filter_ros.estimation.verdict import Verdict
from robust_filter_ros.models.faults import NOBODY, SOMEBODY, WHEELS, Doubt
from robust_filter_ros.models.inertial import INCREMENT_SIZE, ImuSample
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.state import VELOCITY
from robust_filter_ros.numerics.jit import Array

NEVER = -(1 << 62)  # a stamp before any other
OUTAGE = 5_000_000_000  # ns
_SETTLING = 4_000_000_000  # ns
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
    pool: tuple[Measurement, ...] = ()  # that wait to be fused as one
    fused: tuple[Measurement, Verdict] | None = None  # the last that was, if it pools
    leapt: int = NEVER  # when it was last asked for leaps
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

    supported: int = NEVER  # when a locating sensor last agreed with the estimate
    resumed: int = NEVER  # and when one first did, at the start or after an outage
    lost_track: int = NEVER  # the last time before that outage
    contradicted: int = NEVER  # and when one last did not
    doubted: int = NEVER  # the first time that one did not, since `supported`
    spread: Any = None  # the publisher's, until the bank changes
    # How the published frame is turned and shifted, so that dead reckoning never jumps.
    seam: tuple[float, complex] = (0.0, 0j)
    reckoned: complex | None = None  # the leader's place before this step corrected it

    relocated: int = 0  # the history of the latest relocation that has led
    relocations: int = 0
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

    def steering(self, stamp: int) -> int:
        """The wheels, if they still report at `stamp`; else NONE."""
        return (
            self.wheels
            if self.wheels != NONE and stamp < self.records[self.wheels].expiry
            else NONE
        )

    def doubt(self, source: int) -> Doubt:
        assert self.bank
        standing, is_doubted = self.supported - self.resumed, self.doubted > self.supported
        # A place that has only just been taken up does not show where the platform can be.
        age = self.stamp - (self.supported if standing > _SETTLING else self.lost_track)
        # A sensor does not insist while it is silent.
        is_insisting = is_doubted and self.stamp - self.contradicted <= OUTAGE
        begun = self.doubted if is_insisting else self.stamp
        spans = (age, (begun - self.supported) * is_doubted, self.stamp - begun, standing)
        witnesses = WHEELS if self.steering(self.stamp) != NONE else SOMEBODY
        others = [record for record in self.records if record is not self.records[source]]
        if self.bank.rows["coasts"][0] and all(self.stamp >= other.expiry for other in others):
            witnesses = NOBODY
        speed = math.hypot(*self.bank.x[0, VELOCITY : VELOCITY + 2].tolist())
        seconds = (1e-9 * span for span in spans)
        return Doubt._make((*seconds, self.records[source].misfit, witnesses, speed))

    @property
    def is_lost(self) -> bool:
        """Whether the locating sensors have only contradicted the estimate, for seconds."""
        lasted, since = self.contradicted - self.doubted, self.stamp - self.contradicted
        return self.doubted > self.supported and lasted >= 2e9 and since < 5e9


# Ten times quicker than `dataclasses.replace`.
_FIELDS_OF_RECORD, _FIELDS_OF_SNAPSHOT = (
    attrgetter(*(each.name for each in fields(kind))) for kind in (Record, Snapshot)
)
