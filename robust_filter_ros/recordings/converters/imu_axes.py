"""Finds an IMU's units and axes by checking it against gravity and a true attitude."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from robust_filter_ros.errors import InputError
from robust_filter_ros.recordings.converters.conversion import Poses
from robust_filter_ros.recordings.units import ACCELERATION, GRAVITY, RATE

_DIRECTIONS = dict(zip("FLUBRD", np.vstack([np.eye(3), -np.eye(3)])))
_SMOOTHING = 0.5  # s; hides vibration, and a small lag between the two clocks
_WORST_MISFIT = 0.6  # of the rates, as a share of the true ones


class Convention(NamedTuple):
    """How an IMU's numbers are to be read. An empty field is yet to be found."""

    axes: str = ""  # where x, y and z point, such as FRD for forward, right, down
    accel_unit: str = ""
    gyro_unit: str = ""

    def to_ros(self, rows: np.ndarray) -> np.ndarray:
        """Accelerations and rates, (n, 6), in m/s² and rad/s about forward, left and up."""
        turn = axes_matrix(self.axes)
        forces = rows[:, :3] @ turn.T * ACCELERATION[self.accel_unit]
        return np.hstack([forces, rows[:, 3:] @ turn.T * RATE[self.gyro_unit]])


def axes_matrix(axes: str) -> np.ndarray:
    """The rotation from the IMU's axes to forward, left and up."""
    if len(axes) == 3 and set(axes.upper()) <= set(_DIRECTIONS):
        matrix = np.column_stack([_DIRECTIONS[letter] for letter in axes.upper()])
        if np.linalg.det(matrix) > 0.5:
            return matrix
    raise InputError(
        f"IMU axes must be a right-handed set of F/B, L/R, U/D such as FRD, not {axes!r}"
    )


def find_convention(
    stamps: np.ndarray, rows: np.ndarray, truth: Poses, given: Convention
) -> tuple[Convention, bool]:
    """The best of those that `given` allows, and whether it agrees with gravity and the truth."""
    times, true_times = (stamps - stamps[0]) / 1e9, (truth.stamps - stamps[0]) / 1e9
    middles = (true_times[1:] + true_times[:-1]) / 2
    shared = (middles >= 0) & (middles <= times[-1])
    if shared.sum() < 2:
        raise InputError("the IMU's times do not overlap those of the truth")
    attitude = Rotation.from_quat(truth.orientations)
    true_rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / np.diff(true_times)[:, None]
    true_rates = _smooth(true_rates, middles)[shared]
    # Over a whole flight, accelerations average out and leave gravity.
    gravity = attitude[1:][shared].inv().apply([0, 0, GRAVITY]).mean(axis=0)
    smoothed = _smooth(rows, times)
    measured = np.column_stack([np.interp(middles[shared], times, c) for c in smoothed.T])

    def misfit(convention: Convention) -> float:
        ros = convention.to_ros(measured)
        rates = np.linalg.norm(ros[:, 3:] - true_rates) / (np.linalg.norm(true_rates) + 1e-9)
        return float(np.hypot(rates, np.linalg.norm(ros[:, :3].mean(axis=0) - gravity) / GRAVITY))

    candidates = [
        Convention(axes, accel_unit, gyro_unit)
        for axes in ([given.axes.upper()] if given.axes else _all_axes())
        for accel_unit in ([given.accel_unit] if given.accel_unit else ACCELERATION)
        for gyro_unit in ([given.gyro_unit] if given.gyro_unit else RATE)
    ]
    best = min(candidates, key=misfit)
    return best, misfit(best) < _WORST_MISFIT


def _all_axes() -> list[str]:
    """The 24 right-handed sets."""
    letters = {tuple(direction): letter for letter, direction in _DIRECTIONS.items()}
    pairs = [(x, y) for x in _DIRECTIONS.items() for y in _DIRECTIONS.items() if not x[1] @ y[1]]
    return [x + y + letters[tuple(np.cross(u, v))] for (x, u), (y, v) in pairs]


def _smooth(rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    samples = round(_SMOOTHING / np.median(np.diff(times)))
    return uniform_filter1d(rows, int(np.clip(samples, 1, len(rows))), axis=0)
