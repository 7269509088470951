"""How good a fix is: by its receiver's own figure, or else by its grade and its dilution."""

import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np


class Grade(IntEnum):
    NONE = 0
    SINGLE = 1
    DIFFERENTIAL = 2
    FLOAT = 3  # RTK that has not resolved its ambiguities
    FIXED = 4


# By grade: the sigma in metres on each level axis at an HDOP of 1, and NavSatFix's status.
_SIGMAS = np.array([np.nan, 3.0, 1.0, 0.5, 0.02])
STATUSES = np.array([-1, 0, 1, 2, 2])
_LEAST_HDOP, _NO_HDOP = 0.7, 99.0
_LEAST_SIGMA, _VERTICAL = 0.005, 2.0  # m; the sigma of a height over that on the level

Codes = Mapping[int, int]  # a program's numbers for the grades; any other is no fix
GGA: Codes = {1: 1, 2: 2, 3: 1, 4: 4, 5: 3, 8: 1, 9: 2}
RTKLIB: Codes = {1: 4, 2: 3, 3: 2, 4: 2, 5: 1, 6: 3}
MAVLINK: Codes = {2: 1, 3: 1, 4: 2, 5: 3, 6: 4}  # also PX4's and ArduPilot's
_WORDS = {  # tried in order
    Grade.NONE: r"(^|[\W_])no|invalid|unknown|dead|^$",
    Grade.FLOAT: r"float",
    Grade.DIFFERENTIAL: r"dgps|dgnss|diff|sbas|waas",
    Grade.FIXED: r"rtk|narrow_int|^fix(ed)?$|integer|gbas",  # a bare "fix" is RTKLIB's word for it
    Grade.SINGLE: r"single|[23]d|sps|spp|auto|stand|^g(ps|nss)|fix",
}


def graded(numbers: np.ndarray, codes: Codes) -> np.ndarray:
    return np.array([codes.get(number, Grade.NONE) for number in numbers.tolist()], int)


def grade_named(word: str) -> Grade | None:
    return next((grade for grade, p in _WORDS.items() if re.search(p, word.lower())), None)


def fix_variances(grades: np.ndarray, hdop: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """(n, 3): east, north and up. `stated` holds sigmas in that order; any of the figures may be
    NaN or zero, for unknown."""
    dilution = np.where((hdop > 0) & (hdop < _NO_HDOP), np.maximum(hdop, _LEAST_HDOP), 1.0)
    is_stated = np.isfinite(stated) & (stated > 0)
    level = np.where(is_stated[:, :2], stated[:, :2], (_SIGMAS[grades] * dilution)[:, None])
    up = np.where(is_stated[:, 2], stated[:, 2], _VERTICAL * level.mean(axis=1))
    return np.maximum(np.column_stack([level, up]), _LEAST_SIGMA) ** 2
