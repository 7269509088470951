"""The axes and units of the API dataset's IMUs, which it does not state."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings.converters.conversion import Poses
from robust_filter_ros.desk.recordings.imu_axes import Cue, find_mounting
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.desk.recordings.units import ACCELERATION, GRAVITY, RATE, Units
from robust_filter_ros.errors import InputError
from robust_filter_ros.support.jit import Array

_LETTERS, _DIRECTIONS = "FLUBRD", np.vstack([np.eye(3), -np.eye(3)])
_SMOOTHING = 0.5  # s; hides vibration, and a small lag between the two clocks
_WORST_MISFIT = 0.6  # as a share of the true rates and of gravity


class Convention(NamedTuple):
    """How an IMU's numbers are to be read. An empty field is yet to be found."""

    axes: str = ""  # where x, y and z point, such as FRD for forward, right, down
    accel_unit: str = ""
    gyro_unit: str = ""

    def to_ros(self, rows: Array) -> Array:
        """Accelerations and rates, (n, 6), in m/s² and rad/s about forward, left and up."""
        turn = _DIRECTIONS[[_LETTERS.index(letter) for letter in self.axes if letter in _LETTERS]]
        if len(self.axes) != 3 or len(turn) != 3 or np.linalg.det(turn) < 0.5:
            wanted = "a right-handed set of F/B, L/R, U/D such as FRD"
            raise InputError(f"IMU axes must be {wanted}, not {self.axes!r}")
        forces = rows[:, :3] @ turn * ACCELERATION[self.accel_unit]
        return np.hstack([forces, rows[:, 3:] @ turn * RATE[self.gyro_unit]])


def find_convention(
    stamps: np.ndarray, rows: Array, truth: Poses, given: Convention
) -> tuple[Convention, bool]:
    """`given` with its gaps filled, and whether that agrees with gravity and the truth."""
    imu, times = Series((stamps - stamps[0]) / 1e9, rows), (truth.stamps - stamps[0]) / 1e9
    attitude, middles = Rotation.from_quat(truth.orientations), (times[1:] + times[:-1]) / 2
    rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / np.diff(times)[:, None]
    true = Series(middles, np.hstack([attitude[1:].inv().apply([0, 0, GRAVITY]), rates]))
    expected, felt = Series(middles, true.mean_about(middles, _SMOOTHING)).paired(imu, _SMOOTHING)
    if len(felt) < 2:
        raise InputError("the IMU's times do not overlap those of the truth")
    rocking = Cue(felt[:, 3:], expected[:, 3] + 1j * expected[:, 4], len(felt))
    found = Convention(
        given.axes.upper() or _letters(find_mounting(imu, [rocking]).rotation),
        given.accel_unit or _unit(felt[:, :3], expected[:, :3], ACCELERATION),
        given.gyro_unit or _unit(felt[:, 3:], expected[:, 3:], RATE),
    )
    miss = found.to_ros(felt) - expected
    of_rates = np.linalg.norm(miss[:, 3:]) / (np.linalg.norm(expected[:, 3:]) + 1e-9)
    # Over a whole flight, accelerations average out and leave gravity.
    of_gravity = np.linalg.norm(miss[:, :3].mean(axis=0)) / GRAVITY
    return found, math.hypot(of_rates, of_gravity) < _WORST_MISFIT


def _letters(rotation: Rotation) -> str:
    """Of the nearest turn by right angles."""
    squares = Rotation.create_group("O")
    nearest = squares[int((squares * rotation.inv()).magnitude().argmin())].as_matrix()
    return "".join(_LETTERS[k] for k in (_DIRECTIONS @ nearest).argmax(axis=0))


def _unit(felt: Array, expected: Array, units: Units) -> str:
    size, true = np.linalg.norm(felt), np.linalg.norm(expected)
    return min(units, key=lambda unit: abs(size * units[unit] - true))
