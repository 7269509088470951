"""Tells wheels, odometry of poses and a receiver's velocity apart, though they share types."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.inspection.draft import Unfit, WrongUnit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.places import SPAN
from robust_filter_ros.desk.inspection.samples import Sample, xyz, xyzw
from robust_filter_ros.desk.recordings.series import Series, misfit
from robust_filter_ros.support.jit import Array

TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "geometry_msgs/msg/Vector3Stamped",
)
_RECEIVER_WORDS = "gps|gnss|fix|ublox|navsat|doppler|rtk"
_ENOUGH = 20  # velocities to compare
_FITS = 0.5  # misfit
_LARGEST_SCALE = 100.0  # that `speed_scale` takes


def odometry(sample: Sample, travel: Series | None) -> Found:
    """`travel` is the velocity that fixes or positions show, if there are any."""
    twists = Series.of(sample.times, sample.rows(_twist))
    if not len(twists.times):
        raise Unfit("its values are not finite")
    if not twists.rows.any() and sample.kind == "Odometry" and (found := _of_poses(sample)):
        return found
    theirs, ours = travel.moving().paired(twists, SPAN) if travel else (np.empty((0, 3)),) * 2
    # Noise alone makes a parked receiver seem to move now and then.
    is_known = travel is not None and len(theirs) >= max(_ENOUGH, 0.2 * len(travel.times))
    fits = _fits(ours, theirs) if is_known else {}
    turns, is_receivers = twists.rows[:, 5].any(), sample.is_named(_RECEIVER_WORDS)
    if fits and fits["swapped"] < min(_FITS, fits["ground"] / 2, fits["body"] / 2):
        raise Unfit("it is a velocity north, east and down; publish it as east, north and up")
    if fits and fits["ground"] < _FITS:
        # Heading east, the two are alike.
        is_over_ground = fits["ground"] < fits["body"] / 2 or (is_receivers and not turns)
    else:
        is_over_ground = not fits and is_receivers and not turns and sample.is_named("vel|velocity")
    if is_over_ground and sample.kind != "Odometry":
        found = Found("velocity", "velocity", [sample], sample.messages[0].header.frame_id)
        why = "it follows the fixes" if fits else "its name says so"
        found.group.comments["type"] += f"; east, north and up, since {why}"
        return found
    if is_over_ground:
        raise Unfit("its twist is east and north, where Odometry's should be in the child frame")
    if sample.kind == "Vector3Stamped":
        raise Unfit("it is no velocity east, north and up")
    return _wheels(sample, twists, fits)


def _fits(twists: Array, travel: Array) -> dict[str, float]:
    """How ill the twists fit the travel when read in each way, and the ratio of the speeds."""
    speeds, travelled = np.hypot(*twists[:, :2].T), np.hypot(*travel[:, :2].T)
    return {
        "ground": misfit(twists[:, :2], travel[:, :2]),
        "swapped": misfit(twists[:, 1::-1], travel[:, :2]),
        "body": misfit(np.abs(twists[:, :2]), np.column_stack([travelled, 0 * travelled])),
        "ratio": float(np.median(speeds / travelled)),
        # Rough fixes exaggerate a slow speed, so only a ratio that never varies proves a unit.
        "ratio_spread": float(np.subtract(*np.percentile(speeds / travelled, (75, 25)))),
    }


def _wheels(sample: Sample, twists: Series, fits: dict[str, float]) -> Found:
    message = sample.messages[0]
    frame = getattr(message, "child_frame_id", message.header.frame_id)
    found = Found("wheels", "twist", [sample], frame, Series(twists.times, twists.rows[:, [0, 5]]))
    forward, sideways = np.percentile(np.abs(twists.rows[:, :2]), 95, axis=0)
    if fits and (ratio := fits["ratio"]) > 1.8 and fits["ratio_spread"] < 0.3 * ratio:
        fault = f"its speed is {ratio:.3g} times that of the fixes"
        if ratio > _LARGEST_SCALE:
            raise WrongUnit(f"{fault}; it must be in m/s")
        found.cure("speed_scale", round(ratio, 2), fault)
        found.series.rows[:, 0] /= ratio
    agrees = bool(fits) and fits["body"] < _FITS
    found.merit = 4 * agrees + 2 * (forward > 0) + sample.is_named("wheels?|controller|encoders?")
    if forward and not twists.rows[:, 5].any():
        found.group.guess("use_yaw_rate", False, "It is always exactly zero.")
    if sideways > max(0.3 * forward, 0.1):
        found.group.guess("use_lateral_speed", True, "The base also moves sideways.")
    return found


def _of_poses(sample: Sample) -> Found | None:
    """Odometry whose pose moves though its twist is always zero."""
    rows = sample.rows(lambda m: (*xyz(m.pose.pose.position), *xyzw(m.pose.pose.orientation)))
    turned = np.linalg.norm(rows[:, 3:], axis=1) > 0.5
    poses = Series.of(sample.times[turned], rows[turned])
    if len(poses.times) < 2 or np.ptp(poses.rows[:, :2], axis=0).max() < 0.05:
        return None
    yaw = np.unwrap(Rotation.from_quat(poses.rows[:, 3:]).as_euler("ZYX")[:, 0])
    rates = Series(poses.times, np.column_stack([poses.rows[:, :2], yaw])).slope(0.3)
    heading = np.interp(rates.times, poses.times, yaw)
    speed = rates.rows[:, 0] * np.cos(heading) + rates.rows[:, 1] * np.sin(heading)
    series = Series(rates.times, np.column_stack([speed, rates.rows[:, 2]]))
    found = Found("odometry", "twist", [sample], sample.messages[0].child_frame_id, series, 2)
    found.group.set("differential", True, "Its twist is always zero, so its poses are differenced.")
    return found


def _twist(message: Any) -> tuple[float, ...]:
    if hasattr(message, "vector"):
        return *xyz(message.vector), 0.0, 0.0, 0.0
    twist = getattr(message.twist, "twist", message.twist)
    return *xyz(twist.linear), *xyz(twist.angular)
