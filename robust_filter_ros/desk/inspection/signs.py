"""Holds the gyro, the wheels and the course against each other, to find a wrong sign or unit."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.inspection.draft import Draft
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.inertial import IN_DEGREES, euler_angles, turn_from_stated
from robust_filter_ros.desk.recordings.imu_axes import SQUARE, up_of
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.findings import declare
from robust_filter_ros.support.jit import Array

_STEP, _STEPS = 2.0, 4  # s between headings; a turn over so many outweighs the noise of a course
_GAINS = np.outer([1, -1], np.geomspace(0.5, 512, 41)).ravel()  # that are tried
_FEWEST = 10  # turns
_CLEAR = np.array([3.0, 5.0])  # sigmas of a gain's lead over no turning, and over the other sign
_LEAST_LEAD = 0.01
_DEGREES = 20.0  # a ratio of rates that no skidding explains
_MOSTLY, _FAR = 4.0, 5.0  # a ratio of distances; m
_MIRRORED = "it turns against the course, so its rates or its accelerations have the wrong sign"

WRONG_UNIT = declare(
    "wrong_unit", "it is not used: {reason}", "mend that in its driver", says_cure=True
)
OPPOSED = declare(
    "turning_opposed",
    "its yaw rate and the gyro's have opposite signs",
    "turn the robot left, and mend the driver whose rate about the vertical is then negative",
    says_cure=True,
)


def check_signs(chosen: dict[str, Found], travel: Series | None, draft: Draft) -> None:
    """Cures the wheels, and takes a faulty IMU out of `chosen`, since no parameter cures that.
    `travel` is the velocity of a base that moves along its x axis, if it is known."""
    imu, wheels = chosen.get("imu"), chosen.get("wheels")
    if wheels and wheels.stated is not None and wheels.stated.magnitude() > SQUARE:
        wheels = None  # its axes are not the base's
    gyro = _gyro_rate(imu) if imu and imu.group.values.get("use_acceleration", True) else None
    turns = Series(wheels.series.times, wheels.series.rows[:, 1:]) if wheels else None
    course = _course(travel) if travel else None
    of_wheels, over_wheels = _gain(turns, course), _gain(gyro, _heading(turns))
    of_gyro = _gain(gyro, course) or over_wheels * of_wheels
    if imu and (of_gyro < 0 or max(abs(of_gyro), abs(over_wheels)) > _DEGREES):
        fault = IN_DEGREES if of_gyro >= 0 else _MIRRORED
        draft.left_out[chosen.pop("imu").topic] = fault
        draft.problems.append(WRONG_UNIT(imu.topic, reason=fault))
        gyro = None
    if wheels:
        over_gyro = _gain(turns, _heading(gyro))
        of_wheels = of_wheels or over_gyro * of_gyro
        if over_gyro < 0 and not of_wheels:  # nothing says which of the two is wrong
            draft.problems.append(OPPOSED(wheels.name))
        if max(abs(of_wheels), abs(over_gyro)) > _DEGREES:
            wheels.cure("yaw_rate_scale", 57.3, "its yaw rate is in deg/s")
        _cure_signs(wheels, _is_reversed(wheels, chosen.get("imu")), of_wheels < 0)


def _is_reversed(wheels: Found, imu: Found | None) -> bool:
    """Fixes cannot tell ahead from astern, but robots mostly drive ahead. Only an IMU whose
    mounting is stated can show that this one did not."""
    times, rows = wheels.series
    steps = rows[1:, 0] * np.diff(times)
    if -steps[steps < 0].sum() < max(_MOSTLY * steps[steps > 0].sum(), _FAR):
        return False
    turn = turn_from_stated(imu, wheels.series) if imu else None
    return turn is None or turn > math.pi / 2


def _cure_signs(wheels: Found, of_speed: bool, of_rate: bool) -> None:
    """Half a turn of the sensor reverses two of its axes."""
    if of_speed or of_rate:
        x, z = (-1.0 if is_wrong else 1.0 for is_wrong in (of_speed, of_rate))
        angles = euler_angles(Rotation.from_matrix(np.diag([x, x * z, z])))
        reasons = ["its speed is nearly always negative"] * of_speed
        reasons += ["its yaw rate has the wrong sign"] * of_rate
        wheels.cure("rotation", angles, " and ".join(reasons))
        wheels.series.rows[:] *= x, z


def _course(travel: Series) -> Series:
    """As unit vectors."""
    times, rows = travel.moving()
    return Series(times, rows[:, :2] / np.hypot(*rows[:, :2].T)[:, None])


def _heading(rate: Series | None) -> Series | None:
    """As unit vectors, from wherever it began."""
    if not rate:
        return None
    return Series(rate.times, np.column_stack([np.cos(yaws := _yaws(rate)), np.sin(yaws)]))


def _yaws(rate: Series) -> Array:
    return np.cumsum(rate.rows[:, 0] * np.diff(rate.times, prepend=rate.times[:1]))


def _gyro_rate(imu: Found) -> Series:
    """About the vertical, however the IMU is mounted."""
    return Series(imu.series.times, imu.series.rows[:, 3:] @ up_of(imu.series)[:, None])


def _gain(rate: Series | None, heading: Series | None) -> float:
    """The rate over that of the heading, roughly. It is 0 unless that fits clearly better than
    both the other sign and no turning at all."""
    if not (rate and heading and len(rate.times)):
        return 0.0
    times = _STEP * np.unique(np.round(rate.times / _STEP))
    yaws, facing = np.interp(times, rate.times, _yaws(rate)), heading.mean_about(times, 2 * _STEP)
    angles = np.arctan2(facing[:, 1], facing[:, 0])
    stated, true = (each[_STEPS:] - each[:-_STEPS] for each in (yaws, angles))
    stated, true = stated[np.isfinite(true)], true[np.isfinite(true)]
    if len(true) < _FEWEST:
        return 0.0
    best = max(_GAINS, key=lambda gain: np.cos(true - stated / gain).sum())
    leads = np.cos(true - stated / best) - np.cos([true, true + stated / best])
    chance = _CLEAR * leads.std(axis=1) / math.sqrt(len(true))
    return float(best) if (leads.mean(axis=1) > np.maximum(chance, _LEAST_LEAD)).all() else 0.0
