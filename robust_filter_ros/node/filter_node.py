"""The node: topics, services and parameters around one Localizer."""

import json
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from robust_filter_ros.diagnostics.trust import ESTIMATOR
from robust_filter_ros.errors import InputError
from robust_filter_ros.localizer import RESET, Localizer
from robust_filter_ros.node import COMPILER_THREAD, messages, qos, troubles
from robust_filter_ros.node.discovery import Discovery
from robust_filter_ros.node.guard import guarded
from robust_filter_ros.node.inbox import CATCH_UP, DEPTH, Inbox
from robust_filter_ros.node.lifecycle import Lifecycle
from robust_filter_ros.node.markers import Markers
from robust_filter_ros.node.parameters import declare_config
from robust_filter_ros.node.poses import Poses, unthinned
from robust_filter_ros.node.services import Services
from robust_filter_ros.node.state_file import StateFile
from robust_filter_ros.node.switching import Switch
from robust_filter_ros.outputs import GO, STOP, Level, Status, status_of
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.parameters.files import NODE_NAME
from robust_filter_ros.support.jit import COMPILED, compile_only_in, how_often

_BEAT = 0.1  # s between two heartbeats
_TICKS_PER_SECOND = 5  # markers and discovery; diagnostics go out once a second
_TICKS_PER_SAVE = 10
_LOADING = 3.0  # s for which the start waits for kernels that were compiled before
_LOSS_PERIOD = 10.0  # s between lines in the log on overload


class FilterNode(Node):
    """Raises InputError if its parameters are wrong."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        super().__init__(NODE_NAME, automatically_declare_parameters_from_overrides=True)
        born = time.monotonic()
        self._config = config = declare_config(self, arguments)
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)  # a simulation cannot pause it
        # Early, since DDS may drop the reply of a new service, and a manager then waits for ever.
        self._lifecycle = Lifecycle(self, guarded(self, self._on_state))
        self.inbox = Inbox(self, guarded(self, self._on_message), may_hurry=not config.frequency)
        self._discovery = Discovery(self, config, self.inbox)
        self._running = unthinned(config)  # it lags while a new filter is being compiled
        self._localizer = Localizer(self._running)
        self._switch, self._is_compiling = Switch(self._reconfigure), False
        self._kept = self._wake() if config.state_file else None
        self._load_kernels()
        self._longest_silence = max(sensor.timeout for sensor in config.sensor.values())
        self._heard: tuple[float, int] | None = None  # the last message's wall time and receipt

        self._markers = Markers(config)
        self._poses = Poses(self, config, self._localizer, born)
        self._outliers_out = qos.advertise(self, DiagnosticArray, "~/outliers", DEPTH)
        self._markers_out = qos.advertise(self, MarkerArray, "~/markers", 1)
        self._trusted_out = qos.advertise(self, Bool, "~/trusted", 1)
        self._permit_out = qos.advertise(self, String, "~/permit", 1)
        self._diagnostics_out = qos.advertise(self, DiagnosticArray, "/diagnostics", 10)

        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, f"~/{CATCH_UP}", self._on_catch_up)
        self._extra_services = Services(self, config, self._localizer, self._on_pose, self._forget)
        for topic in ("set_pose", "initialpose"):
            qos.subscribe(self, PoseWithCovarianceStamped, topic, guarded(self, self._on_pose), 1)
        self._note_hindrance()
        self.add_on_set_parameters_callback(self._on_parameters)

        self._reports = 0  # published on ~/outliers
        self._logged_losses, self._next_loss_line = "", 0.0
        self._ticks, self._permit = 0, STOP
        self.create_timer(
            1 / _TICKS_PER_SECOND, guarded(self, self._on_tick), clock=self.steady_clock
        )
        self.create_timer(_BEAT, guarded(self, self._on_beat), clock=self.steady_clock)
        self._discovery.subscribe()
        self.get_logger().info(f"ready: {config.filter} on {', '.join(config.sensors)}")

    def close(self) -> None:
        self._trusted_out.publish(Bool(data=False))
        self._permit_out.publish(String(data=STOP))
        self._lifecycle.break_bond()
        if self._kept:
            self._kept.close()
        self.log_losses()

    def _load_kernels(self) -> None:
        self.get_logger().info("loading the filter")
        compile_only_in(COMPILER_THREAD)
        if COMPILED and not self._switch.request(unthinned(self._config), _LOADING):
            self._is_compiling = True
            self.get_logger().warning(
                "compiling the filter, which can take minutes; until then it runs as plain Python, "
                f"takes far more CPU, and is not trusted. {how_often()}"
            )

    def _wake(self) -> StateFile:
        kept = StateFile(self._config.state_file, self._localizer, self.get_logger().warning)
        if kept.has_woken and (estimate := self._localizer.estimate):
            x, y = estimate.pose[:2]
            self.get_logger().info(f"woke at x {x:.2f}, y {y:.2f}, as kept in the state_file")
        return kept

    def _on_message(self, topic: str, message: Any, receipt: int, in_a_hurry: bool) -> None:
        self._heard = time.monotonic(), receipt
        estimate, reports, notices = self._localizer.feed(topic, message, receipt)
        for notice in notices:
            self.get_logger().warning(f"{notice} [{notice.kind.code}]")
            if notice.kind == RESET:
                self._poses.forget()
        self._poses.follow(topic, message, receipt, estimate, in_a_hurry)
        for report in reports:
            self._markers.note(report)
            if self._outliers_out.get_subscription_count():
                self._outliers_out.publish(messages.make_outliers(report))
                self._reports += 1

    def log_losses(self) -> None:
        """Each line counts from the start, so the last one tells all."""
        if (losses := self.inbox.losses()) != self._logged_losses:
            self.get_logger().warning(f"overloaded; since the start: {losses}")
            self._logged_losses, self._next_loss_line = losses, time.monotonic() + _LOSS_PERIOD

    def _time_to_judge_at(self) -> int:
        """A simulation's clock stops with its sensors, so total silence counts by the wall's."""
        now = self.get_clock().now().nanoseconds
        if self._heard and (silence := time.monotonic() - self._heard[0]) > self._longest_silence:
            return max(now, self._heard[1] + round(1e9 * silence))
        return now

    def _on_state(self, state: str) -> None:
        """A manager waits for the compiler here, and so does not start Nav2 on a lagging pose."""
        self.get_logger().info(state)
        self._poses.tf.is_active = state == "active"
        if state == "inactive" and self._is_compiling:
            self._switch.request(unthinned(self._config), threading.TIMEOUT_MAX)
        self._note_hindrance()

    def _note_hindrance(self) -> None:
        hindrance = troubles.COMPILING(ESTIMATOR) if self._is_compiling else None
        if self._lifecycle.state != "active":
            hindrance = troubles.INACTIVE(ESTIMATOR, state=self._lifecycle.state)
        self._localizer.hindrance = hindrance

    def _on_beat(self) -> None:
        self._permit = self._localizer.permit(self._time_to_judge_at())
        self._trusted_out.publish(Bool(data=self._permit == GO))
        self._permit_out.publish(String(data=self._permit))
        self._lifecycle.beat()

    def _on_tick(self) -> None:
        self._discovery.subscribe()
        self._extra_services.offer_conversions()
        self._switch.poll()
        self._note_hindrance()
        self._poses.tf.tick()
        if self._markers_out.get_subscription_count():
            estimate, level = self._localizer.estimate, self._localizer.protection_level
            base = estimate.pose[:3] if estimate else None
            self._markers_out.publish(self._markers.draw(base, level or 0.0, self._permit == GO))
        self._ticks += 1
        if self._kept and self._ticks % _TICKS_PER_SAVE == 0:
            self._kept.save()
        if self._ticks % _TICKS_PER_SECOND == 0:
            self._publish_diagnostics()

    def _publish_diagnostics(self) -> None:
        now = self.get_clock().now().nanoseconds
        if time.monotonic() >= self._next_loss_line:
            self.log_losses()
        health = map(self._explained, self._localizer.health(self._time_to_judge_at()))
        statuses = [*health, self.inbox.status(), self._poses.tf.status()]
        node = self.get_fully_qualified_name().lstrip("/")
        named = (s._replace(name=f"{node}: {s.name}") for s in statuses)  # as diagnostic_updater
        self._diagnostics_out.publish(messages.make_diagnostics(named, now, node))

    def _explained(self, status: Status) -> Status:
        """A sensor's status, with what the graph knows of the cause."""
        sensor = self._config.sensor.get(status.name)
        if sensor is None or status.level == Level.OK:
            return status
        found = [*status.findings, *self._discovery.faults(sensor)]
        return status_of(status.name, found, status.values)._replace(level=status.level)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._localizer.reset()
        self._forget()
        response.success, response.message = True, "reset; starting again from the next messages"
        self.get_logger().info(response.message)
        return response

    def _forget(self) -> None:
        self._poses.forget()
        self._markers.clear()

    def _on_catch_up(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        """Answers once nothing waits, with the counts from which a replay tells what was lost."""
        guarded(self, self.inbox.catch_up)()
        counts = {
            "handled": self.inbox.handled,
            "unanswered": self.inbox.unanswered,
            "outputs": self._poses.published + self._reports,
        }
        response.success, response.message = True, json.dumps(counts)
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
            self._poses.tf.forget_estimates()
            self.get_logger().info(f"pose set to x {p.x:.2f}, y {p.y:.2f}, z {p.z:.2f}")

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        try:
            if any(name.startswith(qos.PREFIX) for name in changes):
                raise InputError("qos_overrides are read only when the node starts")
            config = self._config.updated(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.get_logger().info(", ".join(f"{k} is now {v!r}" for k, v in changes.items()))
        if config.parameters != self._config.parameters:
            self._config = config
            # A sensor is switched at once, even while a filter is being compiled.
            switches = _switches(config)
            self._running = self._running.updated(switches)
            self._localizer.reconfigure(self._running)
            self._poses.switch_sensors(switches)
            if changes.keys() - switches.keys():
                guarded(self, self._switch.request)(unthinned(config))
        return SetParametersResult(successful=True)

    def _reconfigure(self, config: Config) -> None:
        switches = _switches(self._config)
        is_changed = config.updated(switches) != self._running.updated(switches)
        self._running = config.updated(switches)
        self._localizer.reconfigure(self._running)
        if is_changed:
            self.get_logger().info("the changed filter has taken over")
        elif self._is_compiling:
            self.get_logger().info("the compiled filter has taken over")
        self._is_compiling = False


def _switches(config: Config) -> dict[str, bool]:
    return {f"{name}.enabled": sensor.enabled for name, sensor in config.sensor.items()}
