"""Errors of a track against the truth, and what a user wants to know about them."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.evaluation.track import SAME_INSTANT, Track
from robust_filter_ros.errors import InputError
from robust_filter_ros.support.jit import Array

CHI2_95 = -2 * np.log(0.05)  # 95% of a two-dimensional Gaussian lies within this squared distance


def errors_at_samples(track: Track, truth: Track) -> tuple[Array, Array]:
    """Times and error vectors of those of the track's own samples that the truth covers."""
    errors = track.positions - truth.at(track.times)
    known = np.isfinite(errors[:, 0])
    return track.times[known], errors[known]


def errors_over_time(
    track: Track, truth: Track, end: float, interpolate: bool = False
) -> tuple[Array, Array]:
    """Times and error vectors at each true sample from the track's start until `end`.

    Through an outage a robot has only its latest pose, so that is what is scored; a smoothed
    track may `interpolate`.
    """
    start = track.times[0] if len(track) else np.inf
    truth = truth[(truth.times >= start - SAME_INSTANT) & (truth.times <= end + SAME_INSTANT)]
    if interpolate:
        positions = np.column_stack(
            [np.interp(truth.times, track.times, axis) for axis in track.positions.T]
        )
    else:
        positions = track.positions[track.latest(truth.times)]
    return truth.times, positions - truth.positions


def statistics(errors: Array) -> dict[str, Any]:
    """Horizontal, 3D and vertical figures in metres; None where there is nothing to score."""
    horizontal, spatial = np.hypot(*errors[:, :2].T), np.linalg.norm(errors, axis=1)
    parts = {"horizontal": horizontal, "3d": spatial, "vertical": abs(errors[:, 2])}
    return {"samples": len(errors)} | {name: _figures(part) for name, part in parts.items()}


def _figures(distances: Array) -> dict[str, float] | None:
    distances = distances[np.isfinite(distances)]
    if not len(distances):
        return None
    median, p95, largest = np.percentile(distances, [50, 95, 100]).tolist()
    rmse = float(np.sqrt(np.mean(distances**2)))
    return {"rmse": rmse, "median": median, "p95": p95, "max": largest}


def consistency(errors: Array, covariances: Array) -> dict[str, float] | None:
    """How the horizontal errors fit covariances given as rows of xx, xy, yy.

    An honest filter has a NEES of 1 for each axis and 95% of its errors inside its 95% ellipse.
    """
    (x, y), (xx, xy, yy) = errors[:, :2].T, covariances.T
    determinant = xx * yy - xy**2
    usable = np.isfinite(x) & (determinant > 0)
    if not usable.any():
        return None
    squared = (yy * x**2 - 2 * xy * x * y + xx * y**2)[usable] / determinant[usable]
    return {"nees": float(np.mean(squared) / 2), "within_95": float(np.mean(squared <= CHI2_95))}


def aligned(truth: Track, track: Track) -> Track:
    """The truth, turned and shifted onto the track by least squares (Umeyama, without scale).

    It is the truth that moves, so that "horizontal" and the covariances keep their meaning.
    Without true heights it turns about the vertical only.
    """
    true = truth.at(track.times)
    known = np.isfinite(true[:, 0])
    if known.sum() < 3:
        raise InputError("aligning needs three estimates or more in the time that the truth covers")
    true, estimated = true[known], track.positions[known]
    planar = not np.isfinite(truth.positions[:, 2]).all()
    true_centre, centre = true.mean(axis=0), estimated.mean(axis=0)
    a, b = true - true_centre, estimated - centre
    moved = truth.positions - true_centre
    if planar:
        yaw = np.angle(np.vdot(a[:, 0] + 1j * a[:, 1], b[:, 0] + 1j * b[:, 1]))
        moved[:, :2] = moved[:, :2] @ Rotation.from_euler("z", yaw).as_matrix()[:2, :2].T
    else:
        moved = Rotation.align_vectors(b, a)[0].apply(moved)
    return Track(truth.times, moved + centre)


def describe_error(track: Track, truth: Track) -> str:
    """One line on the horizontal error of a track."""
    _, errors = errors_at_samples(track, truth)
    figures = statistics(errors)["horizontal"]
    if figures is None:
        return "no pose falls in the time that the truth covers"
    return (
        "horizontal error over {count} poses: RMSE {rmse:.2f} m, median {median:.2f} m, "
        "95th percentile {p95:.2f} m, maximum {max:.2f} m"
    ).format(count=len(errors), **figures)
