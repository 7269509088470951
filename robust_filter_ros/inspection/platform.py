"""Guesses the kind of platform from how it moved."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from robust_filter_ros.inspection.draft import Group
from robust_filter_ros.inspection.found import Found
from robust_filter_ros.inspection.inertial import rocking
from robust_filter_ros.inspection.series import Series
from robust_filter_ros.schema.motion import PLATFORMS

_CAR = 6.0  # m/s
_ROCKS = 0.1  # rad/s
_AUTOPILOTS = ("px4_msgs/", "mavros_msgs/", "dji_", "crazyflie")


def guess_platform(
    top: Group, sensors: Mapping[str, Found], travel: Series | None, types: Iterable[str]
) -> str:
    """Sets `platform`, and what of `motion` the bag contradicts. `types` are all of the bag's."""
    wheels, imu = sensors.get("wheels"), sensors.get("imu")
    odometry = wheels or sensors.get("odometry")
    if odometry and odometry.series and len(odometry.series.times):
        speed = float(np.percentile(np.abs(odometry.series.rows[:, 0]), 98))
    else:  # false fixes make the fastest moments meaningless
        speed = float(np.percentile(np.hypot(*travel.rows[:, :2].T), 85)) if travel else 0.0
    has_autopilot = any(kind.startswith(_AUTOPILOTS) for kind in types)
    pace = f"reaches {speed:.1f} m/s"
    if has_autopilot and not (wheels and wheels.samples[0].is_named("wheels?|encoders?")):
        name, why = "aerial", "The bag has an autopilot's messages"
    elif wheels:
        name, why = "car" if speed > _CAR else "ground_robot", f"It has wheels and {pace}"
    elif travel and _climbs(travel):
        name, why = "aerial", "It climbs steeply"
    elif speed > _CAR:
        name, why = "car", f"It {pace}"
    elif imu and rocking(imu) > _ROCKS:
        name, why = "handheld", "It has no wheels, and it rocks"
    else:
        name, why = "ground_robot", "Nothing in the bag shows otherwise"
    top.guess("platform", name, f"{why}. Choices: {', '.join(PLATFORMS)}.")
    if speed > 0.8 * PLATFORMS[name].max_speed:
        top.guess("motion.max_speed", float(math.ceil(1.5 * speed)), f"It {pace}.")
    if wheels and wheels.group.values.get("use_lateral_speed"):
        top.guess("motion.no_side_slip", False, "The odometry shows it moving sideways.")
    elif name == "ground_robot" and not odometry:
        top.guess("motion.no_side_slip", False, "Remove this if it moves only along its x axis.")
    return name


def _climbs(travel: Series) -> bool:
    """Over ten seconds, which a receiver's noise does not keep up."""
    east, north, up = travel.mean_about(travel.times, 10.0).T
    steep = np.abs(up) > np.maximum(0.5, 0.4 * np.hypot(east, north))
    return bool(steep.mean() > 0.25)
