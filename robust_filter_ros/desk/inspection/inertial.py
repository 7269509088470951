"""Recognises IMUs and headings, and finds from the data how an IMU is turned on the base."""

import cmath
import math
import warnings
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.inspection.draft import Group, Unfit, WrongUnit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.samples import IMU, PX4_IMU, Sample, xyzw
from robust_filter_ros.desk.recordings.imu_axes import SQUARE, find_mounting, pulls, up_of
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.desk.recordings.units import GRAVITY
from robust_filter_ros.sensors.imu import readings_of
from robust_filter_ros.support.jit import Array

TYPES = (IMU, PX4_IMU, "geometry_msgs/msg/QuaternionStamped")
_WEIGHTLESS = 0.5  # m/s²
_FASTEST_TURN = 15.0  # rad/s, that a platform keeps up for a hundredth of the time
_FOLLOWS = 0.7  # the least fit of yaws that follow the course
_TURNED = math.radians(10)  # less may be a current or a side wind
_CONTRADICTS = math.radians(60)  # the motion shows a yaw only roughly
IN_DEGREES = "its rates seem to be in degrees; they must be in rad/s"
_UNFILLED = "its orientation is never filled in"


def inertial(sample: Sample, travel: Series | None) -> Found:
    """An IMU, or a source of nothing but a heading."""
    if sample.type not in (IMU, PX4_IMU):
        return _heading(sample, travel, sample.rows(lambda m: xyzw(m.quaternion)))
    last = sample.messages[-1]
    series = Series.of(sample.times, sample.rows(lambda m: readings_of(m)[0]))
    _, frame, has_force, has_rate = readings_of(last)
    has_force = has_force and bool(series.rows[:, :3].any())
    turns = has_rate and series.rows[:, 3:].any()
    if not has_force and sample.type == IMU and last.orientation_covariance[0] != -1:
        with suppress(*[Unfit] * bool(turns)):  # its gyro may still be of use
            return _heading(sample, travel, sample.rows(lambda m: xyzw(m.orientation)))
    if not (has_rate and (has_force or turns)):
        raise Unfit("it lacks accelerations or rates")
    found = Found("imu", "imu", [sample], frame, series, sample.size)
    force = float(np.median(np.linalg.norm(series.rows[:, :3], axis=1)))
    is_weightless = math.hypot(*np.median(series.rows[:, :3], axis=0)) < _WEIGHTLESS
    if not has_force or (is_weightless and force < 0.7 * GRAVITY):
        why = "Its accelerations lack gravity, so only its gyro is used. Check that its z is up."
        found.group.guess("use_acceleration", False, why)
        series.rows[:, :3] = 0.0, 0.0, GRAVITY
        found.merit /= 10  # a driver may publish the whole IMU too
    elif not 0.7 < force / GRAVITY < 1.5:
        seems = ", so it seems to be in g" if 0.9 < force < 1.1 else ""
        raise WrongUnit(f"its acceleration is {force:.3g}{seems}; it must be m/s², with gravity in")
    if np.percentile(np.abs(series.rows[:, 3:]).max(axis=1), 99) > _FASTEST_TURN:
        raise WrongUnit(IN_DEGREES)
    return found


def guess_rotation(imu: Found, speed: Series | None, has_wheels: bool) -> None:
    """Gives it the `rotation` that its data shows, with the reason, unless TF's fits the data."""
    rotation, side, is_square, is_facing = find_mounting(
        imu.series, pulls(imu.series, speed), imu.has_own_frame
    )
    if imu.stated is not None:
        x, y, z = imu.stated.apply(up_of(imu.series))
        # Without wheels, the base may as well have driven backward.
        is_turned = has_wheels and (turn_from_stated(imu, speed) or 0.0) > _CONTRADICTS
        if z > math.hypot(x, y) and not is_turned:
            return
    if rotation.magnitude() < 1e-6:
        if not imu.has_own_frame:
            return
        why = "Gravity shows it level" + (" and the motion facing forward" * is_facing)
    else:
        why = f"Gravity shows its {side} axis {'up' if is_square else 'nearest to up'}"
        why += ", and the motion which way it faces" * is_facing
    why += "; nothing shows which way it faces, so check the yaw" * (not is_facing)
    why += ". It overrides TF, which the data contradicts" * (imu.stated is not None)
    imu.group.guess("rotation", euler_angles(rotation), f"{why}. Roll, pitch and yaw in radians.")


def turn_from_stated(imu: Found, speed: Series | None) -> float | None:
    """The angle between the mounting that the motion shows and the stated one, if both exist."""
    stated = imu.stated if imu.has_own_frame else Rotation.identity()
    found = find_mounting(imu.series, pulls(imu.series, speed))
    if stated is None or not found.is_facing:
        return None
    return float((found.rotation * stated.inv()).magnitude())


def euler_angles(rotation: Rotation) -> list[float]:
    """As the `rotation` parameter takes them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a pitch of 90° any of many answers is right
        angles = [round(float(angle), 4) + 0.0 for angle in rotation.as_euler("xyz")]
    return [abs(angle) if angle < -math.pi else angle for angle in angles]


def rocking(imu: Found) -> float:
    """The usual rate about the level axes, in rad/s."""
    rates = imu.series.mean_about(imu.series.times, 0.5)[:, 3:]
    level = np.cross(rates - np.median(rates, axis=0), up_of(imu.series))
    return float(np.percentile(np.linalg.norm(level, axis=1), 75))


def yaws_of(sample: Sample, quaternions: Array) -> Series:
    """The cosine and the sine of each yaw."""
    filled = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
    if not filled.any():
        raise Unfit(_UNFILLED)
    yaw = Rotation.from_quat(quaternions[filled]).as_euler("ZYX")[:, 0]
    return Series.of(sample.times[filled], np.column_stack([np.cos(yaw), np.sin(yaw)]))


def fits_to_course(facing: Series, travel: Series | None) -> tuple[complex, complex]:
    """How well the yaws follow the course as they are, and mirrored. The size of each is at most 1,
    and its angle leads from yaw to course. Both are 0 if the platform has hardly moved."""
    course, faced = travel.moving().paired(facing, 1.0) if travel else (np.empty((0, 2)),) * 2
    if len(course) < 20:
        return 0j, 0j
    courses, yaws = np.arctan2(*course[:, 1::-1].T), np.arctan2(*faced[:, ::-1].T)
    same, mirrored = (complex(np.mean(np.exp(1j * (courses - sign * yaws)))) for sign in (1, -1))
    return same, mirrored


def guess_antennas(heading: Group, fit: complex) -> None:
    """Gives a receiver's heading the `rotation` by which it steadily misses the course."""
    if abs(fit) > _FOLLOWS and abs(turn := -cmath.phase(fit)) > _TURNED:
        why = f"It reads {math.degrees(turn):+.0f}° off the course; its antennas may lie so."
        heading.guess("rotation", [0.0, 0.0, round(turn, 2)], why)


def _heading(sample: Sample, travel: Series | None, quaternions: Array) -> Found:
    if not np.nan_to_num(quaternions[:, :3]).any():
        raise Unfit(_UNFILLED)
    same, mirrored = fits_to_course(yaws_of(sample, quaternions), travel)
    found = Found("heading", "heading", [sample], sample.messages[0].header.frame_id)
    found.merit = sample.size
    if not same:
        found.group.comments["type"] += "; check that its yaw is 0 to the east and grows to north"
        return found
    is_clockwise = abs(mirrored) > abs(same) + 0.2
    fit = mirrored if is_clockwise else same
    if abs(fit) < _FOLLOWS:  # it does not travel the way it faces, so the course shows nothing
        return found
    zeros = {"ned": math.pi / 2} if is_clockwise else {"enu": 0.0, "nwu": math.pi / 2}
    for convention, zero in zeros.items():
        if abs(np.angle(fit * np.exp(-1j * zero))) < SQUARE:
            if convention != "enu":
                found.group.guess("convention", convention, "So read, it follows the course.")
            return found
    if sample.type != IMU and not is_clockwise:  # an IMU's yaw may be zero wherever it started
        guess_antennas(found.group, fit)
        return found
    off = f"{math.degrees(np.angle(fit)):+.0f}° from east"
    raise Unfit(f"its yaw is zero at {off}; add it as a `heading` with its `rotation`")
