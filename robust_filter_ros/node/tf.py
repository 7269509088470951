"""TF by REP-105, with tf2_msgs alone."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from robust_filter_ros.models.rotation import from_matrix, from_quaternion, matrix, quaternion
from robust_filter_ros.node.guard import guarded
from robust_filter_ros.node.messages import nanoseconds, set_stamp
from robust_filter_ros.outputs import Estimate, Level, Status
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.mounting import CENTRED, Mount, StaticFrames, mount_of

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_PERIOD = 15_000_000  # ns at least between broadcasts, since every TF listener pays for each
_KEPT = 1000  # odometry samples, and estimates that wait for one
_OFF = "TF is off, since tf2_msgs is not installed; mountings come from parameters only"


class TfLink:
    """Hears /tf_static and /tf, and broadcasts map → odom or map → base_link.

    A frame has one parent only. So if base_link is fixed to another frame, such as base_footprint,
    that one is the robot's root and stands in for it.
    """

    def __init__(self, node: Node, config: Config, on_static: Callable[[Any], None]) -> None:
        self._config = config
        self._on_static = on_static
        self._fixed = StaticFrames(config.base_link_frame)
        self._root = config.base_link_frame
        self._root_in_base = CENTRED
        self._owner = ""  # the parent that another node gives the root
        self._odometry: deque[tuple[int, Mount]] = deque(maxlen=_KEPT)
        self._estimates: deque[Estimate] = deque(maxlen=_KEPT)
        self._correction: Mount | None = None  # odom in map
        self._sent = -_PERIOD
        self._mode = "none" if TFMessage is None else config.tf
        if TFMessage is None:
            if config.tf != "none":
                node.get_logger().warning(_OFF)
            return
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_subscription(TFMessage, "/tf_static", guarded(node, self._hear_static), latched)
        if self._mode != "none":
            lossy = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
            node.create_subscription(TFMessage, "/tf", guarded(node, self._hear), lossy)
            self._publisher = node.create_publisher(TFMessage, "/tf", 100)
            self._message = TFMessage(transforms=[TransformStamped()])
            self._message.transforms[0].header.frame_id = config.map_frame
            quaternion(
                from_matrix(matrix(from_quaternion(0.0, 0.0, 0.0, 1.0)))
            )  # loads the kernels

    def update(self, estimate: Estimate) -> None:
        if self._mode == "map_to_odom":
            self._estimates.append(estimate)
        elif self._broadcasts_root and self._is_due(estimate.stamp):
            self._send(estimate.stamp, self._root, self._root_in_map(estimate))

    def forget_estimates(self) -> None:
        self._estimates.clear()
        self._correction = None

    def status(self) -> Status:
        config, root = self._config, self._root
        if self._mode == "none":
            return Status("tf", Level.OK, _OFF if TFMessage is None else "off", {})
        child = config.odom_frame if self._mode == "map_to_odom" else root
        _, *parents = self._fixed.ancestors(child)
        level = Level.WARN
        if parents:
            text = f"/tf_static gives {parents[0]} → {child} too; remove that, or set tf to none"
        elif self._owner and child == root:
            text = f"another node gives {self._owner} → {root}; check odom_frame and tf"
        elif self._estimates and self._correction is None:
            text = f"no {config.odom_frame} → {root} on /tf at the stamps of the sensors"
        else:
            level, text = Level.OK, f"{config.map_frame} → {child}"
        return Status("tf", level, text, {})

    @property
    def _broadcasts_root(self) -> bool:
        return self._mode == "map_to_base" or (self._mode == "auto" and not self._owner)

    def _hear_static(self, message: Any) -> None:
        self._on_static(message.transforms)
        self._fixed.add(message.transforms)
        above = self._fixed.ancestors(self._config.base_link_frame)
        *_, root = takewhile(lambda frame: frame != self._config.map_frame, above)
        if root != self._root:
            self._owner = ""
            self._odometry.clear()
        self._root, self._root_in_base = root, above[root].inverse()

    def _hear(self, message: Any) -> None:
        for entry in message.transforms:
            parent = entry.header.frame_id.lstrip("/")
            if entry.child_frame_id.lstrip("/") != self._root or parent == self._config.map_frame:
                continue
            self._owner = parent
            if parent == self._config.odom_frame and self._mode != "map_to_base":
                self._mode = "map_to_odom"
                if root_in_odom := mount_of(entry.transform):
                    self._follow(nanoseconds(entry.header.stamp), root_in_odom)

    def _follow(self, stamp: int, root_in_odom: Mount) -> None:
        """Answers odom → base_link with map → odom at the same stamp, so that the whole chain can
        be looked up even between slow fixes."""
        if self._odometry and stamp <= self._odometry[-1][0]:
            self._odometry.clear()  # the clock has jumped back
        self._odometry.append((stamp, root_in_odom))
        if not self._is_due(stamp):
            return
        latest = None
        while self._estimates and self._estimates[0].stamp <= stamp:
            latest = self._estimates.popleft()
        if latest is not None and latest.stamp >= self._odometry[0][0]:
            odom_in_root = self._odometry_at(latest.stamp).inverse()
            self._correction = self._root_in_map(latest).then(odom_in_root)
        if self._correction is not None:
            self._send(stamp, self._config.odom_frame, self._correction)
        elif latest is not None:
            self._estimates.appendleft(latest)  # so that the status tells of it

    def _odometry_at(self, stamp: int) -> Mount:
        index = bisect_left(self._odometry, stamp, key=lambda sample: sample[0])
        end, after = self._odometry[index]
        if end == stamp:
            return after
        start, before = self._odometry[index - 1]
        step, share = before.inverse().then(after), (stamp - start) / (end - start)
        return before.then(Mount(matrix(share * from_matrix(step.rotation)), share * step.lever))

    def _root_in_map(self, estimate: Estimate) -> Mount:
        rotation = matrix(from_quaternion(*estimate.pose[3:].tolist()))
        return Mount(rotation, estimate.pose[:3]).then(self._root_in_base)

    def _is_due(self, stamp: int) -> bool:
        return not 0 <= stamp - self._sent < _PERIOD

    def _send(self, stamp: int, child: str, child_in_map: Mount) -> None:
        self._sent = stamp
        entry = self._message.transforms[0]
        set_stamp(entry.header.stamp, stamp)
        entry.child_frame_id = child
        t, q = entry.transform.translation, entry.transform.rotation
        t.x, t.y, t.z = child_in_map.lever.tolist()
        q.x, q.y, q.z, q.w = map(float, quaternion(from_matrix(child_in_map.rotation)))
        self._publisher.publish(self._message)
