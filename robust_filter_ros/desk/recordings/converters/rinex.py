"""A GNSS receiver's RINEX log as tables of corrected pseudoranges and their rates."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.converters import receiver_clock
from robust_filter_ros.desk.recordings.converters.conversion import Conversion
from robust_filter_ros.desk.recordings.converters.rinex_files import (
    read_epochs,
    read_navigation,
    rtklib,
)
from robust_filter_ros.desk.recordings.converters.satellites import LIGHT_SPEED, SYSTEMS, Sky
from robust_filter_ros.desk.recordings.units import LAST_STAMP
from robust_filter_ros.errors import InputError

_LOWEST = math.radians(10)  # nearer the horizon the atmosphere's models fail
_USUAL_STRENGTH = 40.0  # dB-Hz, for a file that gives none
_STRENGTHS = (10.0, 70.0)  # what lies outside is not in dB-Hz


class Noise(NamedTuple):
    """Three independent errors, as standard deviations."""

    steady: float
    at_zenith: float  # grows with the path through the air, and with reflections from the ground
    at_40_db: float  # the tracking loop's, whose variance is inverse to the signal's power

    def variance(self, elevation: np.ndarray, strength: np.ndarray) -> np.ndarray:
        """From radians and dB-Hz."""
        tracking = self.at_40_db**2 * 10 ** ((40 - strength) / 10)
        return self.steady**2 + (self.at_zenith / np.sin(elevation)) ** 2 + tracking


_RANGE_NOISE = Noise(2.0, 1.0, 1.5)  # m
_RATE_NOISE = Noise(0.05, 0.02, 0.05)  # m/s
_GLONASS = SYSTEMS[rtklib.SYS_GLO].number
_GLONASS_SIGMA = 3.0  # m more: poorer orbits, and a delay in the receiver for each frequency


def convert(observations: Path, navigation: Sequence[Path], platform: str) -> Conversion:
    """One table for each epoch, stamped with the Unix time at which it was measured."""
    sky, result = Sky(read_navigation(navigation)), Conversion(platform)
    tags, epochs, positions = _read(observations, sky, result.notes)
    times = np.array([rtklib.timediff(tag, tags[0]) for tag in tags])
    errors = receiver_clock.clock_errors(epochs, positions)
    stamps = np.array([_unix_stamp(tag, error) for tag, error in zip(tags, errors)])
    if not 0 < stamps[0] <= stamps[-1] < LAST_STAMP:
        raise InputError(f"{observations}: its times lie after 2038, which a ROS stamp cannot hold")
    _mend_clock(epochs, times - errors / LIGHT_SPEED, errors, result.notes)

    tables = [_table(sky, *epoch) for epoch in zip(tags, positions, epochs)]
    kept = [index for index, table in enumerate(tables) if len(table["id"])]
    if not kept:
        raise InputError(f"{observations}: no satellite is high enough above the horizon")
    result.add(
        "pseudoranges",
        stamps[kept],
        lambda i: messages.table(stamps[kept[i]], "earth", tables[kept[i]]),
    )
    result.use("pseudoranges", "pseudorange")
    result.notes += _summary(sky, tables)
    return result


def _read(path: Path, sky: Sky, notes: list[str]) -> tuple[list[Any], list[np.ndarray], np.ndarray]:
    """The epochs' times by the receiver's clock, their signals, and the receiver's places."""
    found: dict[tuple[int, float], Any] = {}
    first, total = None, 0
    progress = tqdm(read_epochs(path), "reading", unit=" epochs", disable=None, leave=False)
    for records, count in progress:
        tag = rtklib.timeadd(records[0].time, 0.0)  # a copy
        first, total = first or tag, total + 1
        if (tag.time, tag.sec) not in found and len(signals := sky.signals(records, count)):
            found[tag.time, tag.sec] = tag, signals, sky.rough_position(records, count)
    tags, epochs, positions = ([found[key][part] for key in sorted(found)] for part in range(3))
    if first is None:
        raise InputError(f"{path}: holds no epoch of GPS, Galileo, BeiDou, GLONASS or QZSS")
    if lost := total - len(tags):
        notes.append(f"{lost} of {total} epochs have no usable satellite, or repeat a time.")
    places = np.array(positions).reshape(-1, 3)
    if not len(solved := np.flatnonzero(np.isfinite(places).all(axis=1))):
        start = np.datetime64(first.time, "s")
        raise InputError(
            f"{path}: no epoch has enough satellites for a position. Do the navigation files "
            f"cover {start}? {' '.join(sky.left_out())}".strip()
        )
    # The atmosphere is much the same over kilometres, so the neighbours' places will do.
    filled = [np.interp(range(len(places)), solved, axis) for axis in places[solved].T]
    return tags, epochs, np.column_stack(filled)


def _unix_stamp(tag: Any, clock_error: float) -> int:
    time = rtklib.gpst2utc(tag)
    return time.time * 10**9 + round((time.sec - clock_error / LIGHT_SPEED) * 1e9)


def _mend_clock(
    epochs: list[np.ndarray], times: np.ndarray, errors: np.ndarray, notes: list[str]
) -> None:
    if receiver_clock.has_reversed_doppler(epochs, times):
        notes.append("The file's Doppler has the wrong sign, which is corrected.")
        for signals in epochs:
            signals["rate"] = 2 * signals["drift"] - signals["rate"]
    steps = receiver_clock.clock_steps(epochs, times, errors)
    for signals, offset in zip(epochs[1:], np.cumsum(steps)):
        signals["range"] -= offset
    if count := np.count_nonzero(steps):
        notes.append(f"Steps of the receiver's clock that were taken out of the ranges: {count}.")


def _table(sky: Sky, tag: Any, receiver: np.ndarray, signals: np.ndarray) -> dict[str, np.ndarray]:
    elevation, delay = sky.atmosphere(tag, receiver, signals)
    is_high = elevation >= _LOWEST
    signals, elevation, delay = signals[is_high], elevation[is_high], delay[is_high]
    is_stated = (_STRENGTHS[0] <= signals["strength"]) & (signals["strength"] <= _STRENGTHS[1])
    strength = np.where(is_stated, signals["strength"], _USUAL_STRENGTH)
    variance = _RANGE_NOISE.variance(elevation, strength)
    return {
        "id": signals["id"],
        "system": signals["system"],
        "range": signals["range"] - delay,
        "variance": variance + _GLONASS_SIGMA**2 * (signals["system"] == _GLONASS),
        **dict(zip(("x", "y", "z"), signals["position"].T)),
        "rate": signals["rate"],
        "rate_variance": _RATE_NOISE.variance(elevation, strength),
        **dict(zip(("vx", "vy", "vz"), signals["velocity"].T)),
    }


def _summary(sky: Sky, tables: list[dict[str, np.ndarray]]) -> list[str]:
    systems, ids, rates = (np.concatenate([t[n] for t in tables]) for n in ("system", "id", "rate"))
    counts = {s.name: len(np.unique(ids[systems == s.number])) for s in SYSTEMS.values()}
    notes = [f"Satellites: {', '.join(f'{n} {name}' for name, n in counts.items() if n)}."]
    if np.isnan(rates).all():
        notes.append("The file holds no Doppler.")
    if not sky.knows_ionosphere:
        notes.append("No navigation file has GPS's ionosphere, so a typical one is used.")
    return notes + sky.left_out()
