"""Decides which stamps to believe. One stray stamp never moves the clock; a run of them does."""

from dataclasses import dataclass, field

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import declare
from robust_filter_ros.models.locate import QUORUM

# A sensor whose own stamps have not leapt may just be late, or have its own clock: it must
# outlast the others by this.
_TAKEOVER = 5_000_000_000  # ns

_EARLY = declare(
    "stamp_ahead",
    "stamp is {seconds:.3f} s ahead of the filter",
    "if that lasts, set {sensor}.time_offset",
    says_cure=True,
)
_LATE = declare(
    "stamp_late",
    "stamp is {seconds:.3f} s late",
    "if that lasts, raise history or set {sensor}.time_offset",
    says_cure=True,
)


@dataclass
class Clock:
    """`window` is how late a stamp may be, and how far it may run ahead of the receipt times."""

    window: int
    now: int | None = None
    receipt: int = 0  # of the last message that was admitted
    _admitted: int = 0
    _newest: dict[str, int] = field(default_factory=dict)  # stamp admitted, by sensor
    _strays: int = 0  # in a row, and in step with each other
    _first_stray: int = 0
    _last_stray: tuple[int, int] = (0, 0)  # stamp and receipt

    def admit(self, sensor: str, stamp: int, receipt: int) -> bool:
        """Whether time has jumped back. Raises Unusable for a stamp that is not believed."""
        now, jumped_back = self.now, False
        if now is not None and not self._follows(now, self.receipt, stamp, receipt):
            if not self._confirms_jump(sensor, stamp, receipt):
                stray = _EARLY if stamp > now else _LATE
                raise Unusable(stray(sensor, seconds=1e-9 * abs(stamp - now)), "stamp out of step")
            jumped_back, now = stamp < now, None
            self._admitted = 0
        if now is None or stamp >= now:
            self.now, self.receipt = stamp, receipt
        self._admitted, self._strays = self._admitted + 1, 0
        self._newest[sensor] = stamp
        return jumped_back

    def _follows(self, last: int, last_receipt: int, stamp: int, receipt: int) -> bool:
        return -self.window <= stamp - last <= self.window + 2 * max(receipt - last_receipt, 0)

    def _confirms_jump(self, sensor: str, stamp: int, receipt: int) -> bool:
        # Forward, sparse messages that are replayed quickly outrun their receipt times.
        leaps_on = self.now is not None and self.now < self._last_stray[0] < stamp
        if not self._strays or not (leaps_on or self._follows(*self._last_stray, stamp, receipt)):
            self._strays, self._first_stray = 0, stamp
        self._strays, self._last_stray = self._strays + 1, (stamp, receipt)
        if self._strays < QUORUM or stamp == self._first_stray:
            return False
        unsettled = self._admitted < QUORUM
        # A backlog is late, but goes on from where its sensor stopped.
        has_leapt = sensor in self._newest and not self._newest[sensor] <= stamp < (self.now or 0)
        return unsettled or has_leapt or stamp - self._first_stray > _TAKEOVER
