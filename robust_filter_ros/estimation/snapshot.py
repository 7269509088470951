"""Everything that the estimator knows at one instant."""

from dataclasses import dataclass, field

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.belief import Belief, Verdict
from robust_filter_ros.estimation.habit import Habit
from robust_filter_ros.estimation.recovery import Watch
from robust_filter_ros.models.inertial import ImuSample
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.schema.motion import Motion

NEVER = -(1 << 62)  # a stamp before any other


@dataclass
class Snapshot:
    """A step changes a copy's fields and never what they point to, so old snapshots stay valid."""

    stamp: int = NEVER
    beliefs: tuple[Belief, ...] = ()  # the best first; none before start-up
    watch: Watch = field(default_factory=Watch)
    speed_limit: float = 0.0  # above `max_speed` once the platform has proved faster
    pivot: Array | None = None  # the antenna that last gave position, unless it is centred
    odometer: float = 0.0  # the farthest that the platform can have travelled, m
    constrained: int = NEVER  # when the platform's constraints were last applied

    imu: ImuSample | None = None  # the driving IMU's last sample
    feel: Array = field(default_factory=lambda: np.zeros(8))  # see `constraints.felt`
    inertial: bool = False  # whether that IMU drives the beliefs

    wheels: int = NEVER  # stamp of the last twist
    wheel_period: float = 1.0  # s
    wheel_speed: float = 0.0

    habits: dict[str, Habit] = field(default_factory=dict)  # by position sensor

    height_missed: int | None = None  # since when fixes have fitted in the plane, but not in height

    # What became of the last event.
    verdict: Verdict | None = None
    skipped: Unusable | None = None

    rejoins: int = 0  # position resets, in all
    notice: str = ""  # the latest thing that the user should hear of
    announced: int = 0  # how many there have been

    def announce(self, notice: str) -> None:
        self.notice, self.announced = notice, self.announced + 1

    def copy(self) -> "Snapshot":
        """Ten times quicker than `dataclasses.replace`."""
        twin = object.__new__(Snapshot)
        twin.__dict__ = self.__dict__.copy()
        return twin

    def fastest(self, motion: Motion) -> float:
        """The speed that the platform cannot pass."""
        return max(motion.max_speed, self.speed_limit)

    def is_steered(self, stamp: int) -> bool:
        """Whether wheels still report at `stamp`."""
        return 1e-9 * (stamp - self.wheels) < max(3 * self.wheel_period, 0.3)
