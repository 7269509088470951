"""The localiser's outputs as ROS messages."""

import struct
from collections.abc import Iterable

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from sensor_msgs.msg import NavSatFix, NavSatStatus
from transforms3d.euler import euler2mat

from robust_filter_ros.outputs import Estimate, Report, Status, verdict

_START = struct.Struct("<4siI")  # the mark of an encoding, and a stamp
_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"


def nanoseconds(time: Time) -> int:
    return time.sec * 1_000_000_000 + time.nanosec


def set_stamp(time: Time, stamp: int) -> None:
    time.sec, time.nanosec = divmod(stamp, 1_000_000_000)


class OdometryEncoder:
    """Gives nav_msgs/Odometry as the bytes that ROS sends, which a publisher takes as they are.
    Filling a message and having rclpy encode it costs three times as much."""

    def __init__(self, frame: str, child: str) -> None:
        self._frames = b""
        for name, alignment in ((frame, 4), (child, 8)):  # of what follows it
            text = name.encode() + b"\0"
            self._frames += struct.pack("<I", len(text)) + text
            self._frames += bytes(-len(self._frames) % alignment)

    def encode(self, estimate: Estimate) -> bytes:
        start = _START.pack(_LITTLE_ENDIAN_CDR, *divmod(estimate.stamp, 1_000_000_000))
        parts = estimate.pose, estimate.pose_covariance, estimate.twist, estimate.twist_covariance
        return start + self._frames + np.concatenate(parts, axis=None, dtype="<f8").tobytes()


def make_fix(estimate: Estimate, geodetic: Iterable[float], frame: str, yaw: float) -> NavSatFix:
    """`yaw` is that of the map's x axis, anticlockwise from east."""
    fix = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
    set_stamp(fix.header.stamp, estimate.stamp)
    fix.header.frame_id = frame
    fix.status.status = NavSatStatus.STATUS_FIX
    fix.latitude, fix.longitude, fix.altitude = map(float, geodetic)
    turn = euler2mat(0, 0, yaw)
    fix.position_covariance[:] = (turn @ estimate.pose_covariance[:3, :3] @ turn.T).ravel()
    return fix


def make_outliers(report: Report) -> DiagnosticArray:
    verdicts = (verdict(report.sensor, channel) for channel in report.channels)
    return make_diagnostics(verdicts, report.stamp, report.sensor)


def make_diagnostics(statuses: Iterable[Status], stamp: int, hardware: str) -> DiagnosticArray:
    array = DiagnosticArray()
    set_stamp(array.header.stamp, stamp)
    for name, level, text, values, _ in statuses:
        pairs = [
            KeyValue(key=key, value=f"{value:.9g}" if isinstance(value, float) else str(value))
            for key, value in values.items()
        ]
        array.status.append(
            DiagnosticStatus(
                name=name, level=bytes([level]), message=text, hardware_id=hardware, values=pairs
            )
        )
    return array
