"""Recognises IMUs and headings, and finds from the data how an IMU is turned on the base."""

import math
import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.inspection.draft import Unfit
from robust_filter_ros.inspection.found import Found
from robust_filter_ros.inspection.samples import IMU, Sample, xyz, xyzw
from robust_filter_ros.inspection.series import Series
from robust_filter_ros.numerics.jit import Array

TYPES = (IMU, "geometry_msgs/msg/QuaternionStamped")
_GRAVITY = 9.81
_FASTEST_TURN = 15.0  # rad/s, that a platform keeps up for a hundredth of the time
_SQUARE = math.radians(20)  # this near a right angle, the rest is left for the filter to learn
_QUICK, _SLOW = 1.0, 6.0  # s; between these, accelerations outweigh vibration and slopes
_LEAST_AGREEMENT = 0.3


def inertial(sample: Sample, travel: Series | None) -> Found:
    """An IMU, or a source of nothing but a heading."""
    if sample.type != IMU:
        return _heading(sample, travel, sample.rows(lambda m: xyzw(m.quaternion)))
    last = sample.messages[-1]
    rows = sample.rows(lambda m: (*xyz(m.linear_acceleration), *xyz(m.angular_velocity)))
    series = Series.of(sample.times, rows)
    has_force = last.linear_acceleration_covariance[0] != -1 and series.rows[:, :3].any()
    has_rate = last.angular_velocity_covariance[0] != -1
    if not has_force and last.orientation_covariance[0] != -1:
        return _heading(sample, travel, sample.rows(lambda m: xyzw(m.orientation)))
    if not (has_force and has_rate):
        raise Unfit("it lacks accelerations or rates")
    force = float(np.median(np.linalg.norm(series.rows[:, :3], axis=1)))
    if not 0.7 < force / _GRAVITY < 1.5:
        seems = ", so it seems to be in g" if 0.9 < force < 1.1 else ""
        raise Unfit(f"its acceleration is {force:.3g}{seems}; it must be m/s², with gravity in")
    if np.percentile(np.abs(series.rows[:, 3:]).max(axis=1), 99) > _FASTEST_TURN:
        raise Unfit("its rates seem to be in degrees; they must be in rad/s")
    return Found("imu", "imu", [sample], last.header.frame_id, series, sample.size)


def guess_rotation(imu: Found, speed: Series | None, has_own_frame: bool) -> None:
    """Tilt from gravity. Yaw from the pull of speeding up and of turning, if the base's forward
    speed is known. An IMU that claims the base's frame is believed until the data objects."""
    assert imu.series is not None
    up = np.median(imu.series.rows[:, :3], axis=0)
    up = up / max(math.hypot(*up), 1e-9)
    axis = int(np.argmax(np.abs(up)))
    nearest = np.eye(3)[axis] * np.sign(up[axis])
    is_square = up @ nearest > math.cos(_SQUARE)
    level = _levelling(nearest if is_square else up)
    tilt = np.cross(level.apply(up), (0, 0, 1))  # that squaring left
    yaw = _yaw(imu.series, Rotation.from_rotvec(tilt) * level, speed) if speed else None
    turn = yaw or 0.0
    if abs(turn - (square := round(turn / (math.pi / 2)) * math.pi / 2)) < _SQUARE:
        turn = square
    rotation = Rotation.from_euler("z", turn) * level
    if rotation.magnitude() < 1e-6:
        if not has_own_frame:
            return
        why = "Gravity shows it level" + (" and the motion facing forward" * (yaw is not None))
    else:
        side = f"{'+' if up[axis] > 0 else '-'}{'xyz'[axis]}"
        why = f"Gravity shows its {side} axis {'up' if is_square else 'nearest to up'}"
        why += ", and the motion which way it faces" * (yaw is not None)
    why += "; nothing shows which way it faces, so check the yaw" * (yaw is None)
    imu.group.guess("rotation", euler_angles(rotation), f"{why}. Roll, pitch and yaw in radians.")


def euler_angles(rotation: Rotation) -> list[float]:
    """As the `rotation` parameter takes them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a pitch of 90° any of many answers is right
        angles = [round(float(angle), 4) + 0.0 for angle in rotation.as_euler("xyz")]
    return [abs(angle) if angle < -math.pi else angle for angle in angles]


def rocking(imu: Found) -> float:
    """The usual rate about the level axes, in rad/s."""
    assert imu.series is not None
    up = np.median(imu.series.rows[:, :3], axis=0)
    rates = _levelling(up).apply(imu.series.mean_about(imu.series.times, 0.5)[:, 3:])
    return float(np.percentile(np.hypot(*(rates - np.median(rates, axis=0))[:, :2].T), 75))


def _levelling(up: Array) -> Rotation:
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


def _heading(sample: Sample, travel: Series | None, quaternions: Array) -> Found:
    filled = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
    if not filled.any() or not quaternions[filled, :3].any():
        raise Unfit("its orientation is never filled in")
    found = Found("heading", "heading", [sample], sample.messages[0].header.frame_id)
    found.merit = sample.size
    yaw = Rotation.from_quat(quaternions[filled]).as_euler("ZYX")[:, 0]
    facing = Series.of(sample.times[filled], np.column_stack([np.cos(yaw), np.sin(yaw)]))
    course, faced = travel.moving().paired(facing, 1.0) if travel else (np.empty((0, 2)),) * 2
    if len(course) < 20:
        found.group.comments["type"] += "; check that its yaw is 0 to the east and grows to north"
        return found
    courses, yaws = np.arctan2(*course[:, 1::-1].T), np.arctan2(*faced[:, ::-1].T)
    same, mirrored = (np.mean(np.exp(1j * (courses - sign * yaws))) for sign in (1, -1))
    is_clockwise = abs(mirrored) > abs(same) + 0.2
    fit = mirrored if is_clockwise else same
    if abs(fit) < 0.7:  # it does not travel the way it faces, so the course shows nothing
        return found
    zeros = {"ned": math.pi / 2} if is_clockwise else {"enu": 0.0, "nwu": math.pi / 2}
    for convention, zero in zeros.items():
        if abs(np.angle(fit * np.exp(-1j * zero))) < _SQUARE:
            if convention != "enu":
                found.group.guess("convention", convention, "So read, it follows the course.")
            return found
    off = f"{math.degrees(np.angle(fit)):+.0f}° from east"
    raise Unfit(f"its yaw is zero at {off}; add it as a `heading` with its `rotation`")
