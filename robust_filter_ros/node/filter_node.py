"""The node: topics, services and parameters around one Localizer."""

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from robust_filter_ros.errors import InputError
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.node import messages
from robust_filter_ros.node.discovery import Discovery
from robust_filter_ros.node.guard import guarded
from robust_filter_ros.node.inbox import DEPTH, Inbox
from robust_filter_ros.node.markers import Markers
from robust_filter_ros.node.parameters import declare_config
from robust_filter_ros.node.tf import TfLink
from robust_filter_ros.outputs import Estimate, Level, Status
from robust_filter_ros.parameters.files import NODE_NAME

_TICKS_PER_SECOND = 5  # markers and discovery on every tick, diagnostics once a second


class FilterNode(Node):
    """Raises InputError if its parameters are wrong."""

    def __init__(self) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True)
        self._config = config = declare_config(self)
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)  # a simulation cannot pause it
        self._inbox = Inbox(self, guarded(self, self._on_message))
        self._discovery = Discovery(self, config, self._inbox)
        self._localizer = Localizer(config)
        self.get_logger().info("loading the filter; after an installation this compiles it, once")
        self._localizer.warm_up()

        self._odometry = Odometry(child_frame_id=config.base_link_frame)
        self._odometry.header.frame_id = config.map_frame
        self._markers = Markers(config)
        self._odometry_out = self.create_publisher(Odometry, "odometry/filtered", DEPTH)
        self._fix_out = self.create_publisher(NavSatFix, "gps/filtered", 10)
        self._outliers_out = self.create_publisher(DiagnosticArray, "~/outliers", DEPTH)
        self._markers_out = self.create_publisher(MarkerArray, "~/markers", 1)
        self._diagnostics_out = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tf = TfLink(self, config, self._localizer.add_static_transforms)

        self.create_service(Trigger, "~/reset", self._on_reset)
        for topic in ("set_pose", "initialpose"):
            self.create_subscription(
                PoseWithCovarianceStamped, topic, guarded(self, self._on_pose), 1
            )
        self.add_on_set_parameters_callback(self._on_parameters)

        self._ticks = 0
        self.create_timer(
            1 / _TICKS_PER_SECOND, guarded(self, self._on_tick), clock=self.steady_clock
        )
        self._discovery.subscribe()
        self.get_logger().info(f"ready: {config.filter} on {', '.join(config.sensors)}")

    def _on_message(self, topic: str, message: Any, receipt: int, in_a_hurry: bool) -> None:
        estimate, reports, notices = self._localizer.feed(topic, message, receipt)
        for notice in notices:
            self.get_logger().warning(notice)
            if notice.startswith("reset"):
                self._tf.forget_estimates()
        if estimate is not None and not in_a_hurry:
            self._publish(estimate)
        for report in reports:
            self._markers.note(report)
            if self._outliers_out.get_subscription_count():
                self._outliers_out.publish(messages.make_outliers(report))

    def _publish(self, estimate: Estimate) -> None:
        messages.fill_odometry(self._odometry, estimate)
        self._odometry_out.publish(self._odometry)
        self._tf.update(estimate)
        if self._fix_out.get_subscription_count():
            geodetic = self._localizer.to_geodetic(estimate.pose[:3])
            if geodetic is not None:
                frame = self._config.base_link_frame
                self._fix_out.publish(messages.make_fix(estimate, geodetic, frame))

    def _on_tick(self) -> None:
        self._discovery.subscribe()
        if self._markers_out.get_subscription_count():
            estimate = self._localizer.estimate
            self._markers_out.publish(self._markers.draw(estimate.pose[:3] if estimate else None))
        self._ticks += 1
        if self._ticks % _TICKS_PER_SECOND == 0:
            self._publish_diagnostics()

    def _publish_diagnostics(self) -> None:
        now = self.get_clock().now().nanoseconds
        load = self._inbox.status()
        if load.level != Level.OK:
            self.get_logger().warning(load.message, throttle_duration_sec=10)
        statuses = [*map(self._explained, self._localizer.health(now)), load, self._tf.status()]
        node = self.get_fully_qualified_name().lstrip("/")
        named = (s._replace(name=f"{node}: {s.name}") for s in statuses)  # as diagnostic_updater
        self._diagnostics_out.publish(messages.make_diagnostics(named, now, node))

    def _explained(self, status: Status) -> Status:
        """A sensor's status, with what the graph knows of the cause."""
        sensor = self._config.sensor.get(status.name)
        if sensor is None or status.level == Level.OK:
            return status
        return status._replace(message="; ".join([status.message, *self._discovery.faults(sensor)]))

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._localizer.reset()
        self._tf.forget_estimates()
        self._markers.clear()
        response.success, response.message = True, "reset; starting again from the next messages"
        self.get_logger().info(response.message)
        return response

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        p, q = message.pose.pose.position, message.pose.pose.orientation
        frame = message.header.frame_id.lstrip("/")
        try:
            if frame not in ("", self._config.map_frame):
                raise InputError(f"its frame is {frame!r}, not {self._config.map_frame!r}")
            pose = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])
            self._localizer.set_pose(pose, message.pose.covariance.reshape(6, 6))
        except InputError as error:
            self.get_logger().error(f"pose refused: {error}")
        else:
            self._tf.forget_estimates()
            self.get_logger().info(f"pose set to x {p.x:.2f}, y {p.y:.2f}, z {p.z:.2f}")

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        try:
            config = self._config.updated(changes)
            self._localizer.reconfigure(config)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._config = config
        self.get_logger().info(", ".join(f"{k} is now {v!r}" for k, v in changes.items()))
        return SetParametersResult(successful=True)
