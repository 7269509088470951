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
from robust_filter_ros.models.faults import NOBODY, SOMEBODY, WHEELS, Doubt, Source
from robust_filter_ros.models.inertial import INCREMENT_SIZE, ImuSample
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.state import VELOCITY
from robust_filter_ros.support.jit import Array

NEVER = -(1 << 62)  # a stamp before any other
OUTAGE = 5_000_000_000  # ns
_SETTLING = 4_000_000_000  # ns
_PLAUSIBLE = -6.0  # the log of a probability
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

    heard: int = NEVER  # when a locating sensor last spoke
    supported: int = NEVER  # when one last agreed with the estimate,
    nearer: int = NEVER  # or was far nearer to it than now
    is_back: bool = False  # whether they have all been silent for a while since then
    started: int = NEVER  # when the bank was made
    resumed: int = NEVER  # when the place was taken up: at the start, an outage's end or a reset
    lost_track: int = NEVER  # what `nearer` was until then
    contradicted: int = NEVER  # when one last disagreed
    doubted: int = NEVER  # the first time that one did not, since `supported`
    spread: Any = None  # the publisher's, until the bank changes
    # How the published frame is turned and shifted, so that dead reckoning never jumps.
    seam: tuple[float, complex] = (0.0, 0j)
    lift: float = 0.0  # m by which it is raised
    reckoned: tuple[complex, float] | None = None  # the leader's pose before this step corrected it

    is_unconfirmed: bool = False  # whether the pose is only remembered
    relocated: int = 0  # the history of the latest relocation that has led
    left_behind: float = 0.0  # the log of the probability that stays with each earlier place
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

    def take_up_place(self) -> None:
        """From now on the estimate rests on new measurements alone."""
        self.resumed, self.lost_track, self.is_back = self.stamp, self.nearer, False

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

    @property
    def overrun(self) -> float:
        """The seconds by which the state may run ahead. An arc takes each wheel message for the
        mean since the last one."""
        wheels = self.steering(self.stamp)
        return 0.0 if wheels == NONE or self.imu else self.records[wheels].period / 2

    def doubt(self, sensor: Source) -> Doubt:
        assert self.bank
        source, rows = sensor.index, self.bank.rows[: self.bank.count]
        standing = max(self.supported - self.resumed, 0)
        # A place that has only just been taken up does not show where the platform can be.
        age = self.stamp - (self.nearer if standing > _SETTLING else self.lost_track)
        is_silent = self.stamp - self.heard > OUTAGE
        is_insisting = self.doubted > self.supported and not is_silent
        is_alike = self.bank.agreeing(sensor.chains) & (rows["weight"] > _PLAUSIBLE)
        unchanged = self.stamp - int(rows["born"][is_alike].min(initial=rows["born"][0]))
        spans = (age, (self.stamp - self.doubted) * is_insisting, standing, unchanged)
        witnesses = WHEELS if self.steering(self.stamp) != NONE else SOMEBODY
        others = [record for record in self.records if record is not self.records[source]]
        is_driven = self.bank.rows["felt"][0] | self.bank.rows["steered"][0]
        if not is_driven and all(self.stamp >= other.expiry for other in others):
            witnesses = NOBODY
        speed = math.hypot(*self.bank.x[0, VELOCITY : VELOCITY + 2].tolist())
        seconds = (1e-9 * span for span in spans)
        lifetime = 1e-9 * (self.supported - self.started)
        is_back, misfit = self.is_back or is_silent, self.records[source].misfit
        return Doubt._make((*seconds, is_back, misfit, witnesses, speed, lifetime))

    @property
    def was_moved(self) -> bool:
        """Whether the locating sensors contradict a pose that is only remembered."""
        is_doubted = self.doubted > self.supported and self.contradicted - self.doubted >= 1e9
        return self.is_unconfirmed and (is_doubted or self.relocations > 0)

    @property
    def is_lost(self) -> bool:
        """Whether the locating sensors have only contradicted the estimate, for seconds."""
        lasted, since = self.contradicted - self.doubted, self.stamp - self.contradicted
        return self.doubted > self.supported and lasted >= 2e9 and since < 5e9


# Ten times quicker than `dataclasses.replace`.
_FIELDS_OF_RECORD, _FIELDS_OF_SNAPSHOT = (
    attrgetter(*(each.name for each in fields(kind))) for kind in (Record, Snapshot)
)
