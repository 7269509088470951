"""Finds from a recording how an IMU is turned on the base. Gravity gives its tilt, and any level
vector that both it and another source know gives its yaw."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.support.jit import Array

SQUARE = math.radians(20)  # this near a right angle, the rest is left for the filter to learn
_QUICK, _SLOW = 1.0, 6.0  # s; between these, accelerations outweigh vibration and slopes
_LEAST_AGREEMENT = 0.3


class Cue(NamedTuple):
    """One vector over time, such as an acceleration or a rate."""

    felt: Array  # (n, 3), in the IMU's axes
    expected: np.ndarray  # (n,): ahead + i × left, so that an angle is found by a product
    independent: float  # how many of the rows have errors of their own


class Mounting(NamedTuple):
    """What the motion shows of how an IMU is turned."""

    rotation: Rotation
    upward: str  # its axis that is nearest to up, such as -z
    is_square: bool  # whether that is taken to be exactly up
    is_facing: bool  # whether the yaw is known


def up_of(imu: Series) -> Array:
    """A unit vector in its axes, from rows of three accelerations and three rates."""
    up = np.median(imu.rows[:, :3], axis=0)
    return up / max(math.hypot(*up), 1e-9)


def find_mounting(imu: Series, cues: Iterable[Cue], has_own_frame: bool = True) -> Mounting:
    """The cue that agrees best gives the yaw. An IMU that claims the base's frame is believed
    until the data objects."""
    up = up_of(imu)
    axis = int(np.argmax(np.abs(up)))
    nearest = np.eye(3)[axis] * np.sign(up[axis])
    is_square = bool(up @ nearest > math.cos(SQUARE))
    level = _levelling(nearest if is_square else up)
    exactly = Rotation.from_rotvec(np.cross(level.apply(up), (0, 0, 1))) * level
    agreement = max((_agreement(cue, exactly) for cue in cues), key=abs, default=0j)
    turn = float(np.angle(agreement))
    square = round(turn / (math.pi / 2)) * math.pi / 2
    # Away from the point about which the base turns, an IMU feels pulls that seem to turn it.
    if abs(turn - square) < SQUARE or not (has_own_frame or square):
        turn = square
    upward = f"{'+' if up[axis] > 0 else '-'}{'xyz'[axis]}"
    return Mounting(Rotation.from_euler("z", turn) * level, upward, is_square, bool(agreement))


def pulls(imu: Series, speed: Series | None) -> list[Cue]:
    """Of speeding up and of turning, if the base's forward speed is known."""
    if speed is None:
        return []
    forward = Series(speed.times, speed.rows[:, :1])
    times, pace = forward.slope(_QUICK)
    felt = imu.mean_about(times, _QUICK)
    rate = felt[:, 3:] @ up_of(imu)
    turning = [forward.mean_about(times, width)[:, 0] * rate for width in (_QUICK, 3 * _SLOW)]
    times, rows = series = Series.of(times, np.column_stack([felt[:, :3], pace, *turning]))
    changes = rows - series.mean_about(times, _SLOW)
    ahead, left, steady = changes[:, 3:].T
    count = np.ptp(times) / _QUICK if len(times) else 0.0
    # Fixes give so rough a speed that the pull of the turns at the usual speed may agree better.
    return [Cue(changes[:, :3], pull, count) for pull in (ahead + 1j * left, 1j * steady)]


def _levelling(up: Array) -> Rotation:
    """The roll and pitch that turn `up` to the z axis."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return Rotation.from_euler("xy", (roll, pitch))


def _agreement(cue: Cue, level: Rotation) -> complex:
    """Its size is the correlation, and its angle leads from the felt to the expected. It is 0 if
    it may be chance, which gives about one over the root of the independent rows."""
    felt = cue.felt @ level.as_matrix().T @ np.array([1, 1j, 0])
    sizes = float(np.linalg.norm(felt) * np.linalg.norm(cue.expected))
    found = complex(np.vdot(felt, cue.expected)) / max(sizes, 1e-9)
    least = max(_LEAST_AGREEMENT, 2.5 / math.sqrt(max(cue.independent, 1.0)))
    return found if abs(found) >= least else 0j
