"""Finds from a recording how an IMU is turned on the base: against a true attitude if there is one,
and else against gravity and the base's speed."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings.converters.conversion import Poses
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.desk.recordings.units import ACCELERATION, GRAVITY, RATE
from robust_filter_ros.errors import InputError
from robust_filter_ros.support.jit import Array

_DIRECTIONS = dict(zip("FLUBRD", np.vstack([np.eye(3), -np.eye(3)])))
_SMOOTHING = 0.5  # s; hides vibration, and a small lag between the two clocks
_WORST_MISFIT = 0.6  # of the rates, as a share of the true ones
SQUARE = math.radians(20)  # this near a right angle, the rest is left for the filter to learn
_QUICK, _SLOW = 1.0, 6.0  # s; between these, accelerations outweigh vibration and slopes
_LEAST_AGREEMENT = 0.3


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
    smoothed = Series(middles, true_rates).mean_about(middles, _SMOOTHING)
    true_rates, measured = Series(middles, smoothed).paired(Series(times, rows), _SMOOTHING)
    # Over a whole flight, accelerations average out and leave gravity.
    gravity = attitude[1:][shared].inv().apply([0, 0, GRAVITY]).mean(axis=0)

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


class Mounting(NamedTuple):
    """What the motion shows of how an IMU is turned."""

    rotation: Rotation
    upward: str  # its axis that is nearest to up, such as -z
    is_square: bool  # whether that is taken to be exactly up
    is_facing: bool  # whether the yaw is known


def find_mounting(imu: Series, speed: Series | None, has_own_frame: bool) -> Mounting:
    """Tilt from gravity. Yaw from the pull of speeding up and of turning, if the base's forward
    speed is known. An IMU that claims the base's frame is believed until the data objects."""
    up = np.median(imu.rows[:, :3], axis=0)
    up = up / max(math.hypot(*up), 1e-9)
    axis = int(np.argmax(np.abs(up)))
    nearest = np.eye(3)[axis] * np.sign(up[axis])
    is_square = bool(up @ nearest > math.cos(SQUARE))
    level = levelling(nearest if is_square else up)
    tilt = np.cross(level.apply(up), (0, 0, 1))  # that squaring left
    yaw = _yaw(imu, Rotation.from_rotvec(tilt) * level, speed) if speed else None
    turn = yaw or 0.0
    square = round(turn / (math.pi / 2)) * math.pi / 2
    # Away from the point about which the base turns, an IMU feels pulls that seem to turn it.
    if abs(turn - square) < SQUARE or not (has_own_frame or square):
        turn = square
    upward = f"{'+' if up[axis] > 0 else '-'}{'xyz'[axis]}"
    return Mounting(Rotation.from_euler("z", turn) * level, upward, is_square, yaw is not None)


def levelling(up: Array) -> Rotation:
    """The roll and pitch that turn `up` to the z axis."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return Rotation.from_euler("xy", (roll, pitch))


def _yaw(imu: Series, level: Rotation, speed: Series) -> float | None:
    """Level vectors are complex numbers here, so that the angle between two is a product."""
    forward = Series(speed.times, speed.rows[:, :1])
    times, pace = forward.slope(_QUICK)
    felt = imu.mean_about(times, _QUICK)
    rate = felt[:, 3:] @ level.as_matrix()[2]
    turning = [forward.mean_about(times, width)[:, 0] * rate for width in (_QUICK, 3 * _SLOW)]
    series = Series.of(
        times, np.column_stack([felt[:, :3] @ level.as_matrix()[:2].T, pace, *turning])
    )
    x, y, ahead, left, steady = (series.rows - series.mean_about(series.times, _SLOW)).T
    # Fixes give so rough a speed that the pull of the turns at the usual speed may agree better.
    agreement = max(
        (_agreement(x + 1j * y, pull) for pull in (ahead + 1j * left, 1j * steady)), key=abs
    )
    seconds = np.ptp(series.times) if len(series.times) else 0.0
    # Chance alone gives an agreement of about one over the root of the seconds.
    if abs(agreement) < max(_LEAST_AGREEMENT, 2.5 / math.sqrt(max(seconds / _QUICK, 1.0))):
        return None
    return float(np.angle(agreement))


def _agreement(first: Array, second: Array) -> complex:
    """Its size is the correlation, and its angle leads from the first to the second."""
    sizes = float(np.linalg.norm(first) * np.linalg.norm(second))
    return complex(np.vdot(first, second)) / max(sizes, 1e-9)
