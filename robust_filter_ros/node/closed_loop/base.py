"""The simulated robot's drivers: it takes `cmd_vel`, and publishes its sensors and the truth."""

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.node.closed_loop import DATUM, world
from robust_filter_ros.node.messages import set_stamp

_TICK = 20_000_000  # ns between the IMU's samples
_WHEELS_EVERY, _FIX_EVERY = 2, 10  # ticks
_COMMAND_TIMEOUT = 0.5  # s


class SimulatedBase(Node):
    """Its parameters are `fault` and `seed`. It runs in real time."""

    def __init__(self, _: object = None) -> None:
        super().__init__("simulated_robot")
        fault: Any = self.declare_parameter("fault", "none").value
        seed: Any = self.declare_parameter("seed", 0).value
        self._world, self._frame = world.World(fault, seed), LocalFrame(DATUM)
        self._command, self._commanded = (0.0, 0.0), -math.inf
        self._imu = self.create_publisher(Imu, "imu", 50)
        self._wheels = self.create_publisher(Odometry, "odom", 50)
        self._fixes = self.create_publisher(NavSatFix, "gps/fix", 10)
        self._truth = self.create_publisher(Odometry, "ground_truth", 10)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        link = TransformStamped(
            header=Header(frame_id="base_footprint"), child_frame_id="base_link"
        )
        self.create_publisher(TFMessage, "/tf_static", latched).publish(
            TFMessage(transforms=[link])
        )
        self.create_subscription(Twist, "cmd_vel", self._on_command, 1)
        self._ticks = self.get_clock().now().nanoseconds // _TICK
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(0.25e-9 * _TICK, self._catch_up, clock=self.steady_clock)

    def close(self) -> None:
        """There is nothing to finish."""

    def _on_command(self, command: Twist) -> None:
        self._command, self._commanded = (command.linear.x, command.angular.z), time.monotonic()

    def _catch_up(self) -> None:
        """The world goes on in even steps, however late this is called."""
        while self._ticks < self.get_clock().now().nanoseconds // _TICK:
            self._ticks += 1
            is_fresh = time.monotonic() - self._commanded < _COMMAND_TIMEOUT
            self._world.move(self._command if is_fresh else (0.0, 0.0), 1e-9 * _TICK)
            self._publish_imu()
            if self._ticks % _WHEELS_EVERY == 0:
                self._publish_wheels()
            if self._ticks % _FIX_EVERY == 0:
                self._publish_fix()
                self._publish_truth()

    def _header(self, frame: str = "base_link") -> Header:
        header = Header(frame_id=frame)
        set_stamp(header.stamp, self._ticks * _TICK)
        return header

    def _publish_imu(self) -> None:
        force, rate, yaw = self._world.imu()
        imu = Imu(header=self._header(), orientation=_facing(yaw))
        a, w = imu.linear_acceleration, imu.angular_velocity
        (a.x, a.y, a.z), (w.x, w.y, w.z) = force.tolist(), rate.tolist()
        imu.orientation_covariance[::4] = world.YAW**2
        imu.angular_velocity_covariance[::4] = world.RATE**2
        imu.linear_acceleration_covariance[::4] = world.FORCE**2
        self._imu.publish(imu)

    def _publish_wheels(self) -> None:
        odometry = Odometry(header=self._header("odom"), child_frame_id="base_link")
        twist = odometry.twist.twist
        twist.linear.x, twist.angular.z = self._world.wheels().tolist()
        odometry.twist.covariance[::7] = np.repeat([world.SPEED, world.TURN], 3) ** 2
        self._wheels.publish(odometry)

    def _publish_fix(self) -> None:
        fix = NavSatFix(header=self._header())
        fix.status.status = NavSatStatus.STATUS_NO_FIX
        if (place := self._world.fix()) is not None:
            fix.latitude, fix.longitude, fix.altitude = self._frame.to_geodetic(*place.tolist())
            fix.position_covariance[::4] = world.FIX**2
            fix.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
            fix.status.status = NavSatStatus.STATUS_GBAS_FIX
        self._fixes.publish(fix)

    def _publish_truth(self) -> None:
        truth, robot = Odometry(header=self._header("map"), child_frame_id="base_link"), self._world
        pose, twist = truth.pose.pose, truth.twist.twist
        pose.position.x, pose.position.y = robot.place.real, robot.place.imag
        pose.orientation = _facing(robot.yaw)
        twist.linear.x, twist.angular.z = robot.speed, robot.rate
        self._truth.publish(truth)


def _facing(yaw: float) -> Quaternion:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
