"""Decides which stamps to believe. One stray stamp never moves the clock; a run of them does.

If one sensor's clock steps, the step is taken out of its stamps. If every clock steps, the
estimator's time steps too. A step forward looks just like a silence, and is left to the estimator.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import INFO, Finding, declare
from robust_filter_ros.models.locate import QUORUM

# All are in nanoseconds.
_STEP = 500_000_000  # the least step of a clock that is noticed
_JITTER = 100_000_000  # by which a sensor's delay may change from one message to the next
SAME_START = 5_000_000_000  # from the first stamp, within which time has begun again
_SLOWEST = 1_000_000_000  # period
# A sensor whose own stamps have not leapt may just be late, or have its own clock: it must
# outlast the others by this.
_TAKEOVER = 5_000_000_000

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
_STEPPED = declare(
    "clock_step",
    "its clock has stepped by {seconds:+.2f} s, which is taken out of its stamps",
    "have its driver stamp by the computer's clock, or set {sensor}.stamp to 'receipt'",
    INFO,
)


@dataclass(slots=True)
class _Run:
    """Messages in a row that are all off by one step."""

    step: int
    first: int  # stamp
    last: int
    lead: int  # of the first stamp over its receipt
    count: int = 1


@dataclass(slots=True)
class _Pace:
    """Of one sensor: the newest message that was in step, and the time from the one before."""

    stamp: int
    receipt: int
    period: int = _SLOWEST
    run: _Run | None = None


@dataclass
class Clock:
    """`window` is how late a stamp may be, and how far it may run ahead of the receipt times."""

    window: int
    tell: Callable[[Finding], None]
    now: int | None = None
    receipt: int = 0  # of the message with that stamp
    first: int = 0  # stamp
    offsets: dict[str, int] = field(default_factory=dict)  # to be added to stamps, by sensor
    _paces: dict[str, _Pace] = field(default_factory=dict)
    _resumed: int = 0  # the receipt that ended the last silence of every sensor
    _admitted: int = 0
    _strays: int = 0  # in a row, and in step with each other
    _first_stray: int = 0
    _last_stray: tuple[int, int] = (0, 0)  # stamp and receipt

    def admit(self, sensor: str, stamp: int, receipt: int) -> int:
        """By how much time has stepped back, as a number below 0, or else 0. Raises Unusable for a
        stamp that is not believed."""
        pace, step = self._paces.get(sensor), 0
        if self.now is None:
            self.now = self.first = stamp
        elif pace and (
            pace.run or not 0 < stamp - pace.stamp < pace.period + _STEP or self.now - stamp > _STEP
        ):
            step = self._own_step(sensor, pace, self.now, stamp, receipt)
        if not (step or self._follows(self.now, self.receipt, stamp, receipt)):
            if not self._takes_over(stamp, receipt):
                raise _out_of_step(sensor, stamp - self.now)
            step = stamp - self.now
        if step:
            self.now, self._admitted, pace = stamp, 0, None
            self._shift_paces(min(step, 0), receipt)
        if stamp >= self.now:
            if receipt - self.receipt > _STEP and stamp - self.now > _STEP:
                self._resumed = receipt
            self.now, self.receipt = stamp, receipt
        self._admitted, self._strays = self._admitted + 1, 0
        if pace is None:
            self._paces[sensor] = _Pace(stamp, receipt)
        elif (period := stamp - pace.stamp) > 0 and not pace.run:
            pace.stamp, pace.receipt = stamp, receipt
            pace.period = period if period < _SLOWEST else _SLOWEST
        return step if step < 0 else 0

    def shortest_period(self, sensors: Collection[str]) -> int:
        periods = (pace.period for name, pace in self._paces.items() if name in sensors)
        return min(periods, default=_SLOWEST)

    def _own_step(self, sensor: str, pace: _Pace, now: int, stamp: int, receipt: int) -> int:
        """For an unusual stamp. The step of every clock, if that is its cause."""
        advance, passed = stamp - pace.stamp, receipt - self.receipt
        if advance < 0 and passed < -_STEP:  # the computer's clock has gone back with it
            return passed - max(pace.period - (self.receipt - pace.receipt), 0)
        slip, ahead = advance - (receipt - pace.receipt), stamp - now - max(passed, 0)
        is_early, run = ahead > (_STEP if len(self._paces) > 1 else self.window), pace.run
        # The computer's clock may have stepped forward, and left this sensor's behind.
        was_left = pace.receipt < self._resumed and -ahead > _STEP
        if run and run.step > 0:  # sparse messages that are replayed quickly outrun their receipts
            goes_on = is_early and stamp > run.last
        else:
            goes_on = run is not None and abs(stamp - receipt - run.lead) < _JITTER
        if run and goes_on:
            run.count, run.last = run.count + 1, stamp
        elif (is_early and slip > _STEP) or ((advance <= 0 or was_left) and slip < -_STEP):
            run = pace.run = _Run(slip, stamp, stamp, stamp - receipt)
        else:
            pace.run = None
            return 0
        if run.count >= QUORUM and stamp - run.first >= _STEP:
            others = (each.receipt for each in self._paces.values() if each is not pace)
            is_alone = all(heard < run.first - run.lead + _STEP // 2 for heard in others)
            is_hurried = abs(stamp - receipt - run.lead) > _JITTER
            if is_alone and (is_hurried or stamp < self.first + SAME_START):  # as only a bag is
                return run.step
            self._take_out(sensor, run.step)
            pace.run = None
        elif not is_early and run.count < QUORUM:  # so far it may just be late
            return 0
        raise _out_of_step(sensor, ahead)

    def _take_out(self, sensor: str, step: int) -> None:
        offset = self.offsets.get(sensor, 0) - step
        self.offsets[sensor] = offset if abs(offset) > _JITTER else 0  # it has stepped back again
        self.tell(_STEPPED(sensor, seconds=1e-9 * step).signed())

    def _shift_paces(self, step: int, receipt: int) -> None:
        """A sensor whose clock has not gone back with the others will then seem to leap on."""
        with_receipts = step * (receipt < self.receipt)
        for pace in self._paces.values():
            pace.stamp, pace.receipt = pace.stamp + step, pace.receipt + with_receipts
            pace.run = None

    def _follows(self, last: int, last_receipt: int, stamp: int, receipt: int) -> bool:
        return -self.window <= stamp - last <= self.window + 2 * max(receipt - last_receipt, 0)

    def _takes_over(self, stamp: int, receipt: int) -> bool:
        leaps_on = self.now is not None and self.now < self._last_stray[0] < stamp
        if not self._strays or not (leaps_on or self._follows(*self._last_stray, stamp, receipt)):
            self._strays, self._first_stray = 0, stamp
        self._strays, self._last_stray = self._strays + 1, (stamp, receipt)
        lasted = stamp - self._first_stray
        return self._strays >= QUORUM and lasted > (0 if self._admitted < QUORUM else _TAKEOVER)


def _out_of_step(sensor: str, ahead: int) -> Unusable:
    stray = _EARLY if ahead > 0 else _LATE
    return Unusable(stray(sensor, seconds=1e-9 * abs(ahead)), "stamp out of step")
