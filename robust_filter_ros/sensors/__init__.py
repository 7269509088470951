"""From ROS-shaped messages, of rclpy or of rosbags, to checked measurements."""

from robust_filter_ros.sensors.imu import ImuSensor
from robust_filter_ros.sensors.navsatfix import NavSatFixSensor
from robust_filter_ros.sensors.position import PositionSensor
from robust_filter_ros.sensors.pseudorange import PseudorangeSensor
from robust_filter_ros.sensors.ranges import RangeSensor, TdoaSensor
from robust_filter_ros.sensors.sensor import Sensor
from robust_filter_ros.sensors.twist import TwistSensor

SENSORS: dict[str, type[Sensor]] = {
    "navsatfix": NavSatFixSensor,
    "position": PositionSensor,
    "imu": ImuSensor,
    "twist": TwistSensor,
    "range": RangeSensor,
    "tdoa": TdoaSensor,
    "pseudorange": PseudorangeSensor,
}
