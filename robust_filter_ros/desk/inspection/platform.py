"""Guesses the kind of platform from how it moved."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from robust_filter_ros.desk.inspection.draft import Group
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.inertial import rocking
from robust_filter_ros.desk.inspection.samples import Sample
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.schema.motion import PLATFORMS

_ON_FOOT, _CAR = 2.5, 6.0  # m/s
_ROCKS = 0.1  # rad/s
_HEAVE, _TIDE = (0.03, 0.1), 0.5  # m: the least usual heave and the worst sigma of a height; m
_AUTOPILOTS = ("px4_msgs/", "mavros_msgs/", "dji_", "crazyflie")


def guess_platform(
    top: Group,
    sensors: Mapping[str, Found],
    travel: Series | None,
    types: Iterable[str] = (),
    known: str = "",
) -> str:
    """Sets `platform`, and what of `motion` the bag contradicts. `types` are all of the bag's, and
    a log may have made its platform `known`."""
    wheels, imu, gnss = map(sensors.get, ("wheels", "imu", "gnss"))
    odometry = wheels or sensors.get("odometry")
    if odometry and len(odometry.series.times):
        speed = float(np.percentile(np.abs(odometry.series.rows[:, 0]), 98))
    else:  # false fixes make the fastest moments meaningless
        speed = float(np.percentile(np.hypot(*travel.rows[:, :2].T), 85)) if travel else 0.0
    has_autopilot = any(kind.startswith(_AUTOPILOTS) for kind in types)
    pace = f"reaches {speed:.1f} m/s"
    if known:
        name = "car" if known == "ground_robot" and speed > _CAR else known
        why = "The log shows so"
    elif has_autopilot and not (wheels and wheels.samples[0].is_named("wheels?|encoders?")):
        name, why = "aerial", "The bag has an autopilot's messages"
    elif wheels:
        name, why = "car" if speed > _CAR else "ground_robot", f"It has wheels and {pace}"
    elif gnss and _heaves(gnss.samples[0]):
        name, why = "marine", "It has no wheels, and it rises and falls as on water"
    elif travel and _climbs(travel):
        name, why = "aerial", "It climbs steeply"
    elif imu and rocking(imu) > _ROCKS and speed > _ON_FOOT:
        name, why = "aerial", f"It has no wheels, and it leans about and {pace}"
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
    elif name == "ground_robot" and not (odometry or known):
        top.guess("motion.no_side_slip", False, "Remove this if it moves only along its x axis.")
    return name


def _heaves(fixes: Sample) -> bool:
    """Whether precise fixes rise and fall within seconds about a level that stays, as on water."""
    if not hasattr(fixes.messages[0], "position_covariance"):  # PX4's
        return False
    rows = fixes.rows(lambda message: (message.altitude, message.position_covariance[8]))
    is_precise = (rows[:, 1] > 0) & (rows[:, 1] < _HEAVE[1] ** 2)
    heights = Series.of(fixes.times[is_precise], rows[is_precise, 0])
    if len(heights.times) < 100 or np.ptp(heights.times) < 60:
        return False
    swell = np.median(np.abs(heights.rows - heights.mean_about(heights.times, 6.0)))
    level = np.percentile(heights.mean_about(heights.times, 30.0), [5, 95])
    return bool(swell > _HEAVE[0] and np.ptp(level) < _TIDE)


def _climbs(travel: Series) -> bool:
    """Over ten seconds, which a receiver's noise does not keep up."""
    east, north, up = travel.mean_about(travel.times, 10.0).T
    steep = np.abs(up) > np.maximum(0.5, 0.4 * np.hypot(east, north))
    return bool(steep.mean() > 0.25)
