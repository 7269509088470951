"""Times in tables that are not a count of seconds, and the check that a time column makes sense."""

from collections.abc import Iterator, Mapping

import numpy as np

from robust_filter_ros.desk.recordings.tables import Table
from robust_filter_ros.errors import InputError

DAYS, CLOCKS = "days", {"hhmmss": 1, "hhmmssfff": 1000}  # units of `--unit time=`
_SERIAL_OF_1970, _DAY = 25_569, 86_400  # spreadsheets count days from the end of 1899
_SERIALS = (29_000, 50_400)  # from 1980 to 2037
# The least and the greatest usual gap between a sensor's messages, in seconds.
_GAPS = {"imu": (1e-4, 1.0), "wheels": (5e-4, 5.0), "uwb": (0.0, 60.0)}
_ANY_GAP = (2e-3, 60.0)
# Milliseconds since the start, at up to 200 Hz, would pass for a slow sensor's seconds. Unix times
# cannot be mistaken so.
_SLOWEST_COUNTED, _UNIX_TIMES = 4.0, 1e9  # s
_APART = 10.0  # s between the end of one topic and the start of the next, worth a note


def stamps_of(table: Table, column: int, unit: str) -> np.ndarray:
    """Nanoseconds, from a column in any unit of `--unit time=`, or in its own if that is empty."""
    if unit != DAYS and unit not in CLOCKS:
        return table.stamps(column, unit)
    if not np.isfinite(values := table.numbers(column)).all():
        raise table.error(int(np.isfinite(values).argmin()), "the time is missing")
    return table.checked_stamps(column, _stamps_in(values, unit).tolist())


def _stamps_in(values: np.ndarray, unit: str) -> np.ndarray:
    """Nanoseconds from serial dates, or from a clock's digits, which go on over midnight."""
    if unit == DAYS:
        return np.round((values - _SERIAL_OF_1970) * _DAY * 1e3).astype(np.int64) * 10**6
    seconds = np.unwrap(_of_clock(values / CLOCKS[unit]), period=_DAY)
    return np.round(seconds * 1e6).astype(np.int64) * 1000


def implausible(stamps: np.ndarray, sensor: str) -> str:
    """Why times that were taken for seconds cannot be that sensor's; empty if they can."""
    seconds = np.unique(stamps) / 1e9
    if len(seconds) < 3:
        return ""
    gap, (least, most) = float(np.median(np.diff(seconds))), _GAPS.get(sensor, _ANY_GAP)
    for unit, scale in CLOCKS.items():
        if _is_clock(seconds / scale, must_roll_over=gap <= most):
            return f"its times are a clock's digits, and not seconds; give --unit time={unit}"
    if _SERIALS[0] < seconds[0] < _SERIALS[1] and gap < (least or _ANY_GAP[0] / 10):
        return f"its times seem to be a spreadsheet's serial dates; if so, give --unit time={DAYS}"
    if not least <= gap <= (most if seconds[0] > _UNIX_TIMES else min(most, _SLOWEST_COUNTED)):
        return (
            f"taken as seconds, its times put {gap:.3g} s between the {sensor}'s messages; give "
            "their unit, as in --unit time=ms, or confirm it with --unit time=s"
        )
    return ""


def gaps_between(stamps: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Notes on topics that begin well after all earlier ones have ended, as under two time zones.
    More than a day apart they cannot be of one drive, and are refused."""
    spans = sorted((each.min() / 1e9, each.max() / 1e9, topic) for topic, each in stamps.items())
    for index, (start, _, topic) in enumerate(spans[1:], 1):
        end, earlier = max((end, name) for _, end, name in spans[:index])
        told = f"{topic} begins {start - end:.0f} s after {earlier} ends"
        if start - end > _DAY:
            raise InputError(f"{told}, so their times are on different clocks; put them on one")
        if start - end > _APART:
            yield f"{told}; check that their times are on one clock."


def _of_clock(digits: np.ndarray) -> np.ndarray:
    return digits // 10_000 * 3600 + digits // 100 % 100 * 60 + digits % 100


def _is_clock(digits: np.ndarray, must_roll_over: bool) -> bool:
    """A count of seconds would pass through 60 to 99, where a clock leaps to the next minute."""
    if not ((digits % 100 < 60) & (digits // 100 % 100 < 60) & (digits < 240_000)).all():
        return False
    steps, is_new_minute = np.diff(_of_clock(digits)), np.diff(digits // 100) > 0
    if not is_new_minute.any():
        return not must_roll_over and digits[0] >= 100
    return bool(np.median(steps[is_new_minute]) <= 3 * np.median(steps) < 30)
