"""A file for each kind of sensor: its parameters, reader, model, fault modes and calibration."""

from robust_filter_ros.catalogue import Catalogue
from robust_filter_ros.sensors.barometer import BarometerSensor
from robust_filter_ros.sensors.heading import HeadingSensor
from robust_filter_ros.sensors.imu import ImuSensor
from robust_filter_ros.sensors.navsatfix import NavSatFixSensor
from robust_filter_ros.sensors.position import PositionSensor
from robust_filter_ros.sensors.pseudorange import PseudorangeSensor
from robust_filter_ros.sensors.ranges import RangeSensor, TdoaSensor
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.sensors.twist import TwistSensor
from robust_filter_ros.sensors.velocity import VelocitySensor

_OWN: dict[str, type[Sensor] | str] = {
    "navsatfix": NavSatFixSensor,
    "position": PositionSensor,
    "imu": ImuSensor,
    "twist": TwistSensor,
    "range": RangeSensor,
    "tdoa": TdoaSensor,
    "pseudorange": PseudorangeSensor,
    "heading": HeadingSensor,
    "velocity": VelocitySensor,
    "barometer": BarometerSensor,
    "landmarks": f"{__name__}.landmarks:LandmarkSensor",
    "magnetometer": f"{__name__}.magnetometer:MagnetometerSensor",
}
SENSORS = Catalogue[Sensor]("sensors", Sensor, _OWN)
