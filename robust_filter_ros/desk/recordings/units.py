"""The units that column names carry, as in `range_mm`, `Lat (deg)` or `gyro x [°/s]`."""

import math
import re
import unicodedata

GRAVITY = 9.80665  # m/s², the unit g
LAST_STAMP = 2**31 * 10**9  # ns; the seconds of a ROS stamp are an int32

Units = dict[str, float]  # the size of each in the first

TIME: Units = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
LENGTH: Units = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
ANGLE: Units = {"rad": 1.0, "deg": math.pi / 180}
RATE: Units = {"rad/s": 1.0, "deg/s": math.pi / 180}
ACCELERATION: Units = {"m/s2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
SPEED: Units = {"m/s": 1.0, "km/h": 1 / 3.6}

_KNOWN = {*TIME, *LENGTH, *ANGLE, *RATE, *ACCELERATION, *SPEED}
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis milliseconds",
    "us": "μs usec micros microseconds",
    "ns": "nanos nanoseconds nsec nsecs nanosec nanosecs",
    "m": "meter meters metre metres",
    "ft": "feet",
    "rad": "radian radians",
    "deg": "° degree degrees \N{REPLACEMENT CHARACTER}",  # a legacy code page's degree sign
    "rad/s": "radps rad/sec rads-1 rad_s",
    "deg/s": "dps degps deg/sec °/s deg_s \N{REPLACEMENT CHARACTER}/s",
    "m/s2": "mps2 m/s/s ms-2 ms2 m_s2 m/s\N{REPLACEMENT CHARACTER}",
    "m/s": "mps m_s",
}
_CANONICAL = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def canonical(unit: str) -> str:
    """One spelling for each unit; an unknown one stays as it is."""
    word = re.sub(r"[\s^()\[\]]", "", unicodedata.normalize("NFKC", unit).lower())
    return _CANONICAL.get(word, word)


def is_unit(text: str) -> bool:
    """Whether a cell under a column's name is its unit."""
    return canonical(text) in (*_KNOWN, "-") or text[0] + text[-1] in ("()", "[]")


def split_unit(name: str) -> tuple[str, str]:
    """A column's name without its unit, and the unit; empty if it has none."""
    name = unicodedata.normalize("NFKC", name)
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", name):
        return bracketed[1], canonical(bracketed[2])
    for gap in re.finditer(r"[_ ]", name):
        if (unit := canonical(name[gap.end() :])) in _KNOWN:
            return name[: gap.start()], unit
    return name, ""
