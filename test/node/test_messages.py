import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the package's `ros` extra")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

from robust_filter_ros.node.messages import OdometryEncoder, nanoseconds
from robust_filter_ros.outputs import Estimate


@pytest.mark.parametrize("length", range(1, 9))
def test_ros_reads_back_an_encoded_odometry_whatever_its_frames_are_called(length):
    rng = np.random.default_rng(length)
    parts = [rng.normal(size=shape).T for shape in (7, (6, 6), 6, (6, 6))]
    for frames in (("m" * length, "é" + "b" * other) for other in range(8)):
        data = OdometryEncoder(*frames).encode(Estimate(1_700_000_000_123_456_789, *parts))
        message = deserialize_message(data, Odometry)
        assert (message.header.frame_id, message.child_frame_id) == frames
        assert nanoseconds(message.header.stamp) == 1_700_000_000_123_456_789
        p, q = message.pose.pose.position, message.pose.pose.orientation
        v, w = message.twist.twist.linear, message.twist.twist.angular
        pose, twist = [p.x, p.y, p.z, q.x, q.y, q.z, q.w], [v.x, v.y, v.z, w.x, w.y, w.z]
        read = pose, message.pose.covariance, twist, message.twist.covariance
        for values, part in zip(read, parts):
            np.testing.assert_array_equal(values, part.ravel())
