"""When the poses and transforms go out: with each message, or at a steady `frequency`."""

from collections.abc import Iterable, Mapping
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from robust_filter_ros.localizer import Localizer
from robust_filter_ros.node import messages, qos
from robust_filter_ros.node.dead_reckoning import LocalOdometry
from robust_filter_ros.node.guard import guarded
from robust_filter_ros.node.inbox import DEPTH
from robust_filter_ros.node.tf import TfLink
from robust_filter_ros.outputs import Estimate
from robust_filter_ros.parameters.config import Config

_JUMP_BACK = 1_000_000_000  # ns; stamps go back only by more than this, when the clock has


def unthinned(config: Config) -> Config:
    """The localiser's config. Odometry and prediction need to know of every estimate, so with
    those it is the publisher that applies `max_rate`."""
    return config.updated({"max_rate": 0.0}) if config.frequency or config.gives_odom else config


class _OdometryTopic:
    def __init__(self, node: Node, topic: str, frame: str, child: str) -> None:
        self._publisher = qos.advertise(node, Odometry, topic, DEPTH)
        self._encode = messages.OdometryEncoder(frame, child).encode

    def publish(self, estimate: Estimate) -> None:
        self._publisher.publish(self._encode(estimate))


class Poses:
    """Owns odometry/filtered, odometry/local, gps/filtered and TF."""

    def __init__(self, node: Node, config: Config, localizer: Localizer, born: float) -> None:
        self.published = 0  # on odometry/filtered
        self._config, self._localizer = config, localizer
        self._now = node.get_clock().now
        self._odom, base = None, config.base_link_frame
        if config.gives_odom:
            self._odom = LocalOdometry(unthinned(config), localizer)
            self._local = _OdometryTopic(node, "odometry/local", config.odom_frame, base)
        self._filtered = _OdometryTopic(node, "odometry/filtered", config.map_frame, base)
        self._fixes = qos.advertise(node, NavSatFix, "gps/filtered", 10)
        self.tf = TfLink(node, config, self._on_static, born)
        self._is_placed = False  # whether a message has given an estimate since the last reset
        self._newest: int | None = None  # stamp that a message has moved a pose to
        self._lead = 0  # of that stamp over its receipt
        self._sent = -1
        self._slot = 1e9 / config.max_rate if config.max_rate and self._odom else 0.0
        if config.frequency:
            rate = min(config.frequency, config.max_rate or config.frequency)
            # A timer on the computer's clock would wait for as long as that has stepped back.
            is_simulated = node.get_parameter("use_sim_time").value
            clock = None if is_simulated else Clock(clock_type=ClockType.STEADY_TIME)
            node.create_timer(1 / max(rate, 1e-3), guarded(node, self._on_tick), clock=clock)

    def follow(
        self, topic: str, message: Any, receipt: int, estimate: Estimate | None, in_a_hurry: bool
    ) -> None:
        """Takes a message, and the localiser's answer to it."""
        stamp = None
        if estimate is not None:
            stamp, self._is_placed = estimate.stamp, True
        if self._odom:
            stamp = self._odom.feed(topic, message, receipt, estimate)
        if stamp is None:
            return
        if self._config.frequency:
            self._newest, self._lead = stamp, stamp - receipt
        elif not in_a_hurry and not (
            self._slot and stamp // self._slot == self._sent // self._slot
        ):
            self._publish(stamp, estimate)

    def switch_sensors(self, switches: Mapping[str, bool]) -> None:
        if self._odom:
            self._odom.switch_sensors(switches)

    def forget(self) -> None:
        """The localiser has been reset."""
        self._is_placed = False
        self.tf.forget_estimates()

    def _on_static(self, transforms: Iterable[Any]) -> None:
        self._localizer.add_static_transforms(transforms)
        if self._odom:
            self._odom.add_static_transforms(transforms)

    def _on_tick(self) -> None:
        if self._newest is None:
            return
        # Stamps that are only late are on our clock. Others are on their own, as when a bag plays
        # without simulated time, and predicting to ours could span years.
        is_our_clock = -1e9 * self._config.history < self._lead <= 0
        stamp = self._now().nanoseconds + (0 if is_our_clock else self._lead)
        if stamp >= self._newest and not 0 <= self._sent - stamp < _JUMP_BACK:
            self._publish(stamp, self._localizer.estimate_at(stamp) if self._is_placed else None)

    def _publish(self, stamp: int, estimate: Estimate | None) -> None:
        if not self.tf.is_active:  # an inactive node still follows the messages
            return
        self._sent = stamp
        if estimate is not None:
            self._filtered.publish(estimate)
            self.published += 1
        if self._odom and (local := self._odom.at(stamp)):
            self._local.publish(local)
            self.tf.update_both(local, estimate)
        elif estimate is not None:
            self.tf.update(estimate)
        if estimate is not None and self._fixes.get_subscription_count():
            geodetic = self._localizer.to_geodetic(estimate.pose[:3])
            if geodetic is not None:
                frame, yaw = self._config.base_link_frame, self._localizer.datum_yaw or 0.0
                self._fixes.publish(messages.make_fix(estimate, geodetic, frame, yaw))
