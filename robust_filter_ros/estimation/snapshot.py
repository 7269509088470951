"""Everything that the estimator knows at one instant."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.estimation.bank import Bank
from robust_filter_ros.estimation.locate import Fix
from robust_filter_ros.models.inertial import INCREMENT_SIZE, ImuSample
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.numerics.jit import Array

NEVER = -(1 << 62)  # a stamp before any other


class Verdict(NamedTuple):
    """How one measurement compared with the prediction, channel by channel."""

    residual: list[float]
    sigma: list[float]
    outlier: list[float]  # the probability of a spike or a lasting fault
    bias: list[float | None]
    log_likelihood: float


class Record(NamedTuple):
    """What is remembered of one source."""

    stamp: int = NEVER  # of its last measurement
    period: float = 1.0  # s; the longest recent gap, since stamps may come in bursts
    memory: Any = None  # its own
    recent: tuple[Locating, ...] = ()
    rule_memory: Any = None
    surprise: float = 0.0  # log-odds by which it has lately fitted worse than is usual
    branched: int = NEVER  # when it last led to new hypotheses
    fault: float = 0.0  # the probability that it is at fault
    misfit: float = 0.0  # the share of its recent channels that were distrusted
    miss: float = 0.0  # m; the size of their residuals

    def is_live(self, stamp: int) -> bool:
        return 1e-9 * (stamp - self.stamp) < max(3 * self.period, 0.3)


@dataclass
class Snapshot:
    """A step changes a copy's fields and never what they point to, so old snapshots stay valid."""

    records: tuple[Record, ...]  # by source
    steps: int = 0
    stamp: int = NEVER
    bank: Bank | None = None  # None before start-up
    moved: int = NEVER  # the bank's own stamp, which lags while only an IMU speaks
    constrained: int = NEVER  # when the platform's constraints were last applied
    candidates: tuple[Fix, ...] = ()  # places to start from
    located: int = NEVER  # when measurements were last solved for a position by themselves
    pivot: Array = field(default_factory=lambda: np.zeros(3))  # the antenna that last gave position

    imu: ImuSample | None = None  # the driving IMU's last sample
    driver: int | None = None  # the IMU whose errors the state holds
    increment: Array = field(default_factory=lambda: np.zeros(INCREMENT_SIZE))
    wheels: int | None = None  # the source that last steered
    is_still: bool = False  # according to that
    loosening: float = 0.0  # s of change of speed and turn that the next arc is owed

    moving: float = 0.0  # s for which the platform has moved
    supported: int = NEVER  # when a locating sensor last agreed with the estimate
    contradicted: int = NEVER  # and when one last did not
    doubted: int = NEVER  # the first time that one did not, since `supported`
    verdict: Verdict | None = None  # on the last event

    relocated: float = 0.0  # the step of the latest relocation that has led
    relocations: int = 0
    notice: str = ""  # the latest thing that the user should hear of
    announced: int = 0  # how many there have been
    winners: tuple[int, ...] = ()  # for the smoother: the leader each time that a pose was set
    log: Any = None  # for the smoother: the earlier log and the last event

    def announce(self, notice: str) -> None:
        self.notice, self.announced = notice, self.announced + 1

    def copy(self) -> "Snapshot":
        """Ten times quicker than `dataclasses.replace`."""
        twin = object.__new__(Snapshot)
        twin.__dict__ = self.__dict__.copy()
        return twin

    def remember(self, source: int, record: Record) -> None:
        self.records = (*self.records[:source], record, *self.records[source + 1 :])

    def is_live(self, source: int) -> bool:
        return self.records[source].is_live(self.stamp) or bool(
            self.imu and self.imu.source == source
        )

    def steering(self, stamp: int) -> int | None:
        """The wheels, if they still report at `stamp`."""
        wheels = self.wheels
        return wheels if wheels is not None and self.records[wheels].is_live(stamp) else None

    @property
    def is_lost(self) -> bool:
        """Whether the locating sensors have only contradicted the estimate, for seconds."""
        lasted, since = self.contradicted - self.doubted, self.stamp - self.contradicted
        return self.doubted > self.supported and lasted >= 2e9 and since < 5e9
