"""Puts a robot's sensors together, as its configuration describes them."""

from robust_filter_ros.estimation.tables import Setup, add_base
from robust_filter_ros.findings import Finding
from robust_filter_ros.models.ladder import Registry
from robust_filter_ros.models.state import Layout
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors import SENSORS
from robust_filter_ros.sensors.datum import Datum
from robust_filter_ros.sensors.mounting import StaticFrames
from robust_filter_ros.sensors.sensor import Rig, Sensor


def rig_of(config: Config) -> Rig:
    """What the sensors will share. Only the base has declared its ladder on it."""
    registry = Registry()
    add_base(registry, config.motion, any(sensor.screen for sensor in config.sensor.values()))
    kinds = {sensor.is_on_earth for sensor in config.sensor.values() if sensor.locates}
    frames, notices = StaticFrames(config.base_link_frame), list[Finding]()
    datum = Datum(
        config.datum, config.datum_yaw, len(kinds) > 1, config.motion.max_speed, notices.append
    )
    settings = (config.sensor, config.motion)
    return Rig(
        *settings, Layout(), registry, frames, datum, config.map_frame, config.two_d_mode, notices
    )


def sensors_of(config: Config, rig: Rig) -> dict[str, Sensor]:
    """By name. Each declares its states and ladders on the rig."""
    ordered = sorted(config.sensor.values(), key=lambda sensor: sensor.order)
    return {sensor.name: SENSORS[sensor.type](sensor, rig) for sensor in ordered}


def setup_of(config: Config, rig: Rig) -> Setup:
    """For the estimator, once the sensors have been made."""
    height, locating = config.motion.height, [s for s in config.sensor.values() if s.locates]
    if height is None and locating and all(s.surveyed for s in locating):
        height = 0.0
    declared = (rig.layout, rig.registry, height, rig.floor, rig.has_compass)
    return Setup(config.motion, config.recovery, *declared)
