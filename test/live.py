"""Helpers for the tests that drive the real node over DDS."""

import math
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the package's `ros` extra")
pytest.importorskip("rosbags")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.live.harness import Harness
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.node.messages import set_stamp

SECOND = 10**9
START = 1_000 * SECOND
BEACON = {"sensors": ["beacon"], "beacon": {"type": "position", "topic": "beacon", "sigma": 0.1}}


class LiveNode(Harness):
    """A harness that also calls services and reads the diagnostics."""

    def __enter__(self):
        super().__enter__()
        self.diagnostics = self.listen("diagnostics", DiagnosticArray)
        return self

    def __exit__(self, *error):
        log = self.log
        super().__exit__(*error)
        print(log)  # pytest shows it if the test fails

    def connect(self, *arguments):
        super().connect(*arguments)
        if find_spec("tf2_msgs"):  # the node first listens for static transforms
            self.spin(1.3)

    def call(self, service, name, **fields):
        return self.ask(service, f"robust_filter/{name}", **fields)

    def ask(self, service, name, **fields):
        return ask(self.node, self.wait, service, name, **fields)

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    def status(self, part, text=""):
        """Waits for new diagnostics in which the message of `part` holds `text`."""
        seen = len(self.diagnostics)

        def found():
            statuses = (s for array in self.diagnostics[seen:] for s in array.status)
            return [s for s in statuses if s.name.endswith(f": {part}") and text in s.message]

        self.wait(found, 60)
        return found()[0]


def ask(node, wait, service, name, **fields):
    """The service's answer. `wait(condition, seconds)` spins `node`, or raises a TimeoutError.

    DDS may lose the answer to a client that has only just appeared, and then another client asks.
    So the request must be one that can be repeated."""

    def once(seconds):
        client = node.create_client(service, name)
        try:
            wait(client.service_is_ready, 120)
            future = client.call_async(service.Request(**fields))
            wait(future.done, seconds)
            return future.result()
        finally:
            node.destroy_client(client)

    for _ in range(2):
        with suppress(TimeoutError):
            return once(10)
    return once(120)


def points(positions, start=START, period=SECOND // 10):
    """Events for the BEACON sensor."""
    events = []
    for index, position in enumerate(positions):
        message, stamp = PointStamped(), start + index * period
        set_stamp(message.header.stamp, stamp)
        message.header.frame_id = "map"
        message.point.x, message.point.y, message.point.z = map(float, position)
        events.append(("beacon", message, stamp))
    return events


def near(position, count, seed=0):
    return np.random.default_rng(seed).normal(position, 0.05, (count, 3))


def pose_of(odometry):
    p, q = odometry.pose.pose.position, odometry.pose.pose.orientation
    return np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])


def matrix(x, y, z, *quaternion):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(quaternion).as_matrix(), (x, y, z)
    return result


def matrix_of(entry):
    t, q = entry.transform.translation, entry.transform.rotation
    return matrix(t.x, t.y, t.z, q.x, q.y, q.z, q.w)


def latch(live, *transforms):
    """Publishes on /tf_static once, whether or not the node listens yet."""
    from tf2_msgs.msg import TFMessage

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = live.node.create_publisher(TFMessage, "tf_static", latched)
    message = messages.tf(transforms)
    publisher.publish(bytes(messages.TYPES.serialize_cdr(message, message.__msgtype__)))
    live.wait(publisher.get_subscription_count)
    live.spin(1)


def yaw_between(pose, other):
    return abs(math.remainder(2 * (math.atan2(*pose[5:]) - math.atan2(*other[5:])), math.tau))


def values_of(status):
    return {pair.key: pair.value for pair in status.values}
