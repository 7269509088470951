"""The gate between Nav2 and the base. It passes commands while the localiser permits "go", slows
them for "creep", and stops the robot for "stop" or when the localiser falls silent."""

import math
import time
from typing import Any

from action_msgs.srv import CancelGoal
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String

from robust_filter_ros.errors import InputError

_SILENCE = 0.4  # s without a permit, after which the robot stops
_DEATH = 1.0  # s, after which Nav2's goals are cancelled too
_PERMITS = "robust_filter/permit"
_TICK, _CANCEL_PERIOD, _START_UP = 0.05, 0.5, 10.0  # s
_BRAKINGS = 3  # commands to stop that are sent unasked, since one may be lost
_TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches any publisher
# The outermost first, so that none takes the end of another for its success.
_ACTIONS = (
    *("follow_gps_waypoints", "follow_waypoints"),
    *("navigate_through_poses", "navigate_to_pose", "follow_path"),
)


class Gate(Node):
    """Raises InputError if its parameters are wrong."""

    def __init__(self, _: object = None) -> None:
        super().__init__("trust_gate", automatically_declare_parameters_from_overrides=True)
        creep_speed = self.get_parameter_or("creep_speed").value
        self._creep_speed = 0.3 if creep_speed is None else creep_speed
        if type(self._creep_speed) not in (int, float) or not self._creep_speed >= 0:
            raise InputError(f"creep_speed must be 0 or more m/s, not {creep_speed!r}")
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._permit, self._heard, self._cancelled = "stop", math.inf, -math.inf
        self._out: Any = None
        self._last: Any = None  # the last command that was passed on
        self._brakings, self._born = 0, time.monotonic()
        self._cancels: list[Any] = [
            self.create_client(CancelGoal, f"{a}/_action/cancel_goal") for a in _ACTIONS
        ]
        self.create_subscription(String, _PERMITS, self._on_permit, _LATEST)
        self.create_timer(_TICK, self._on_tick, clock=self.steady_clock)

    def close(self) -> None:
        self._permit = "stop"
        self._brake()

    def _on_permit(self, message: String) -> None:
        self._heard = time.monotonic()
        self._obey(message.data, "")

    def _obey(self, permit: str, cause: str) -> None:
        if permit != self._permit:
            self._permit = permit
            self.get_logger().info(permit + cause)
            self._brakings = _BRAKINGS
            self._brake()

    def _on_tick(self) -> None:
        if self._out is None:
            self._connect()
        now = time.monotonic()
        if self._heard == math.inf and now - self._born > _START_UP:
            topic = self.resolve_topic_name(_PERMITS)
            self.get_logger().warning(f"stop, since nothing has come on {topic}", once=True)
        if now - self._heard > _SILENCE:
            self._obey("stop", ", since the localiser is silent")
        if self._brakings:
            self._brakings -= 1
            self._brake()
        if now - self._heard > _DEATH and now - self._cancelled > _CANCEL_PERIOD:
            self._cancelled = now
            # TF has frozen, which Nav2 does not notice. This stops a base that bypasses the gate.
            for client in self._cancels:
                if client.service_is_ready():
                    client.remove_pending_request(client.call_async(CancelGoal.Request()))

    def _connect(self) -> None:
        """A topic can be read as one type only, so the graph says which."""
        for publisher in self.get_publishers_info_by_topic(self.resolve_topic_name("cmd_vel")):
            if kind := _TYPES.get(publisher.topic_type):
                self._out = self.create_publisher(kind, "cmd_vel_gated", 1)
                self.create_subscription(kind, "cmd_vel", self._on_command, _LATEST)
                return

    def _on_command(self, command: Any) -> None:
        twist = getattr(command, "twist", command)
        speed, turn = (math.hypot(v.x, v.y, v.z) for v in (twist.linear, twist.angular))
        share = float(self._permit == "go")
        if self._permit == "creep" and self._creep_speed:  # the path keeps its curvature
            share = self._creep_speed / max(speed, self._creep_speed)
        self._send(command, share if math.isfinite(speed + turn) else 0.0)

    def _brake(self) -> None:
        """A base may hold its last command, and the next may be long in coming."""
        if self._last is not None and self._permit not in ("go", "creep"):
            if isinstance(self._last, TwistStamped):
                self._last.header.stamp = self.get_clock().now().to_msg()
            self._send(self._last, 0.0)

    def _send(self, command: Any, share: float) -> None:
        twist = getattr(command, "twist", command)
        for v in (twist.linear, twist.angular):
            v.x, v.y, v.z = (share * each if share else 0.0 for each in (v.x, v.y, v.z))
        self._last = command
        self._out.publish(command)
