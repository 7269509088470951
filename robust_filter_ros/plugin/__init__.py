"""All that another package's filter or sensor imports. docs/extending.md shows how to write one."""

from robust_filter_ros.errors import InputError, Unusable
from robust_filter_ros.filters.residuals import kalman
from robust_filter_ros.filters.rule import Correction, ReweightingRule, Rule, Weights
from robust_filter_ros.findings import INFO, UNUSABLE, declare
from robust_filter_ros.models.channels import terms_of
from robust_filter_ros.models.ladder import Observation
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.sight import directions_in_base, points_in_base
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    POSITION,
    VELOCITY,
    YAW,
    YAW_RATE,
    ZERO,
    Nuisance,
)
from robust_filter_ros.outputs import Channel
from robust_filter_ros.plugin.contract import check_filter, check_sensor
from robust_filter_ros.plugin.sensor import Sensor
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, Vector
from robust_filter_ros.sensors.mounting import mount_of
from robust_filter_ros.sensors.sensor import Reading, Rig
from robust_filter_ros.sensors.slots import NO_SLOT, Slots
from robust_filter_ros.sensors.table import id_text, read_columns
from robust_filter_ros.support.jit import Array

__all__ = [  # noqa: RUF022 (by topic)
    # For both
    "Array",
    "InputError",
    "positive",
    "setting",
    # For a filter
    "Correction",
    "ReweightingRule",
    "Rule",
    "Weights",
    "check_filter",
    "kalman",
    # For a sensor
    "INFO",
    "Measurement",
    "Nuisance",
    "Reading",
    "Rig",
    "Sensor",
    "SensorConfig",
    "Unusable",
    "Vector",
    "check_sensor",
    "declare",
    # The columns of a state, and geometry
    "ATTITUDE",
    "HEIGHT",
    "POSITION",
    "VELOCITY",
    "YAW",
    "YAW_RATE",
    "ZERO",
    "directions_in_base",
    "mount_of",
    "points_in_base",
    # For a sensor that places the robot by many known points
    "NO_SLOT",
    "UNUSABLE",
    "Channel",
    "Locating",
    "Observation",
    "Slots",
    "id_text",
    "read_columns",
    "terms_of",
]
