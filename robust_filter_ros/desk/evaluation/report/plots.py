"""A replay reduced to what a screen can show, in a size that does not grow with its length."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from robust_filter_ros.desk.evaluation.logbook import Logbook
from robust_filter_ros.desk.evaluation.metrics import errors_at_samples, errors_over_time
from robust_filter_ros.desk.evaluation.trace import Trace
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.outputs import DISTRUSTED
from robust_filter_ros.support.jit import Array

_TRACK_POINTS = 3000
_MARKERS = 40_000
_CURVE_BINS = 2500
_TIMELINE_BINS = 1200
_TIMELINE_ROWS = 64
_SMALLEST = 1e-3  # m; a logarithmic axis has no place for zero
Series = dict[str, list[Any]]


def plots_of(
    trace: Trace, log: Logbook, start: float, truth: Track | None, smoothed: bool
) -> dict[str, Any]:
    """The series of one run. Times are seconds after the stamp `start`.

    `scene` is what the runs on one recording have in common, so a page needs only one of them.
    """
    (track, _, _, motions), fixes = trace.poses(), trace.fixes()
    levels, is_given = np.array(log.levels), np.isfinite(log.levels)
    limits, is_limited = np.array(log.limits), np.isfinite(log.limits) & is_given
    course = np.column_stack([motions[:, 0], np.degrees(motions[:, 1]), track.positions[:, 2]])
    # Without a truth, the estimate is the reference for the raw measurements.
    reference = track if truth is None else truth
    series: dict[str, Any] = {
        "track": _line(track, start),
        "protection": _peaks(np.array(log.times)[is_given], levels[is_given]),
        "limit": _peaks(np.array(log.times)[is_limited], limits[is_limited]),
        "course": _course(track.times - start, course),
        "rejected": {s: _markers(f.track[f.rejected], start) for s, f in fixes.items()},
        "timeline": _timeline(trace, start),
        "blame": {
            status.name: [asdict(spell) for spell in log.spells if spell.source == status.name]
            for status in log.latest
        },
        "raw_error": {
            s: _error_peaks(*errors_at_samples(f.track, reference), start) for s, f in fixes.items()
        },
    }
    scene: dict[str, Any] = {"duration": trace.end - start}
    scene["raw"] = {sensor: _markers(f.track, start) for sensor, f in fixes.items()}
    if truth is not None:
        series["error"] = _error_peaks(*errors_over_time(track, truth, trace.end, smoothed), start)
        scene["truth"] = _line(truth[(truth.times >= start) & (truth.times <= trace.end)], start)
    return {**series, "scene": scene}


def _points(track: Track, start: float) -> Series:
    x, y = track.positions[:, :2].T.round(3).tolist()
    return {"t": (track.times - start).round(2).tolist(), "x": x, "y": y}


def _markers(track: Track, start: float) -> Series:
    return _points(track[:: math.ceil(len(track) / _MARKERS) or 1], start)


def _line(track: Track, start: float) -> Series:
    """Thinned evenly by row and by distance; the second keeps every jump."""
    if len(track) > 2 * _TRACK_POINTS:
        steps = np.hypot(*np.diff(track.positions[:, :2], axis=0).T)
        travelled = np.append(0, np.cumsum(steps))
        far = np.searchsorted(travelled, np.linspace(0, travelled[-1], _TRACK_POINTS))
        even = np.linspace(0, len(track) - 1, _TRACK_POINTS).astype(int)
        track = track[np.union1d(far, even)]
    return _points(track, start)


def _error_peaks(times: Array, errors: Array, start: float) -> Series:
    return _peaks(times - start, np.hypot(*errors[:, :2].T))


def _peaks(times: Array, values: Array) -> Series:
    """The largest value in each bin of time, so that thinning hides no spike."""
    if len(times) > _CURVE_BINS:
        edges = np.linspace(times[0], times[-1], _CURVE_BINS, endpoint=False)
        firsts = np.unique(np.searchsorted(times, edges))
        times, values = times[firsts], np.maximum.reduceat(values, firsts)
    steps, values = np.diff(times), np.maximum(values, _SMALLEST)
    if len(steps):  # a line is not drawn across an outage
        gaps = np.flatnonzero(steps > max(5 * np.median(steps), 2.0)) + 1
        times, values = np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)
    rounded = [float(f"{value:.4g}") if math.isfinite(value) else None for value in values]
    return {"t": times.round(2).tolist(), "y": rounded}


def _course(times: Array, rows: Array) -> Series:
    """Speed, heading in degrees and height, thinned evenly."""
    step = math.ceil(len(times) / _CURVE_BINS)
    speed, heading, height = rows[::step].T.round(2).tolist()
    return {
        "t": times[::step].round(2).tolist(),
        "speed": speed,
        "heading": [None if math.isnan(value) else value for value in heading],
        "height": height,
    }


def _timeline(trace: Trace, start: float) -> dict[str, Any]:
    """For each channel and bin: the largest `outlier` in per cent, -1 if all were skipped, and
    None without a measurement. Of very many channels, those most often distrusted."""
    verdicts = trace.verdicts()
    worst = sorted(verdicts, key=lambda key: -np.count_nonzero(verdicts[key][:, 1] > DISTRUSTED))
    shown = sorted(worst[:_TIMELINE_ROWS])
    # Bins shorter than the time between measurements would stripe the rows.
    periods = [np.median(np.diff(rows[:, 0])) for rows in verdicts.values() if len(rows) > 20]
    duration = trace.end - start
    step = max(duration / _TIMELINE_BINS, min(1.05 * max(periods, default=0), 1.05), 1e-3)
    cells = np.full((len(shown), int(duration / step) + 1), -2)
    for row, key in zip(cells, shown):
        times, outliers = verdicts[key].T
        bins = np.clip((times - start) / step, 0, len(row) - 1).astype(int)
        np.maximum.at(row, bins, np.nan_to_num(100 * outliers, nan=-1).round().astype(int))
    return {
        "step": float(step),
        "channels": ["/".join(key) for key in shown],
        "hidden": len(verdicts) - len(shown),
        "cells": [[None if value == -2 else value for value in row] for row in cells.tolist()],
    }
