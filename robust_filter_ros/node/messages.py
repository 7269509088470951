"""The localiser's outputs as ROS messages."""

from collections.abc import Iterable

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus

from robust_filter_ros.outputs import Estimate, Report, Status
from robust_filter_ros.outputs.verdicts import verdict


def nanoseconds(time: Time) -> int:
    return time.sec * 1_000_000_000 + time.nanosec


def set_stamp(time: Time, stamp: int) -> None:
    time.sec, time.nanosec = divmod(stamp, 1_000_000_000)


def fill_odometry(message: Odometry, estimate: Estimate) -> None:
    """In place, since building a message costs as much as publishing it."""
    set_stamp(message.header.stamp, estimate.stamp)
    pose, twist = message.pose, message.twist
    p, q = pose.pose.position, pose.pose.orientation
    v, w = twist.twist.linear, twist.twist.angular
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = estimate.pose.tolist()
    v.x, v.y, v.z, w.x, w.y, w.z = estimate.twist.tolist()
    pose.covariance[:] = estimate.pose_covariance.ravel()
    twist.covariance[:] = estimate.twist_covariance.ravel()


def make_fix(estimate: Estimate, geodetic: Iterable[float], frame: str) -> NavSatFix:
    fix = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
    set_stamp(fix.header.stamp, estimate.stamp)
    fix.header.frame_id = frame
    fix.status.status = NavSatStatus.STATUS_FIX
    fix.latitude, fix.longitude, fix.altitude = map(float, geodetic)
    fix.position_covariance[:] = estimate.pose_covariance[:3, :3].ravel()
    return fix


def make_outliers(report: Report) -> DiagnosticArray:
    verdicts = (verdict(report.sensor, channel) for channel in report.channels)
    return make_diagnostics(verdicts, report.stamp, report.sensor)


def make_diagnostics(statuses: Iterable[Status], stamp: int, hardware: str) -> DiagnosticArray:
    array = DiagnosticArray()
    set_stamp(array.header.stamp, stamp)
    for name, level, text, values in statuses:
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
