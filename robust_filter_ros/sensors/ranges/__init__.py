"""UWB ranges and range differences (TDoA), from standard or vendor messages."""

from robust_filter_ros.sensors.ranges.config import RangeConfig, TdoaConfig
from robust_filter_ros.sensors.ranges.sensor import RangeSensor, TdoaSensor

__all__ = ["RangeConfig", "RangeSensor", "TdoaConfig", "TdoaSensor"]
