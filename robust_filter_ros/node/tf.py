"""TF by REP-105, with tf2_msgs alone."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from robust_filter_ros.findings import Kind
from robust_filter_ros.node import qos, troubles
from robust_filter_ros.node.guard import guarded
from robust_filter_ros.node.messages import nanoseconds, set_stamp
from robust_filter_ros.node.rotations import as_mount, as_pose, between, flattened
from robust_filter_ros.node.static_links import StaticLinks
from robust_filter_ros.outputs import Estimate, Level, Status, status_of
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.mounting import CENTRED, Mount, StaticFrames, mount_of

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_PERIOD = 15_000_000  # ns at least between broadcasts, since every TF listener pays for each
_PROVISIONAL_AFTER = 5_000_000_000  # ns; a usual start takes less, and then nothing jumps
_KEPT = 1000  # odometry samples, and estimates that wait for one
_OFF = "TF is off, since tf2_msgs is not installed; mountings come from parameters only"


class TfLink:
    """Hears /tf_static and /tf, and broadcasts map → odom, map → base_link or the whole chain.

    A frame has one parent only. So if base_link is fixed to another frame, such as base_footprint,
    that one is the robot's root and stands in for it.
    """

    def __init__(
        self, node: Node, config: Config, on_static: Callable[[Any], None], born: float
    ) -> None:
        self.is_active, self._config = True, config
        self._on_static = on_static
        self._log = node.get_logger()
        self._level = flattened if config.two_d_mode else lambda mount: mount
        self._period = 0 if config.frequency else _PERIOD
        self._locates = any(sensor.locates for sensor in config.sensor.values())
        self._has_rival = False  # whether another node gives odom a parent, under `both`
        self._echoes: deque[tuple[int, float, float]] = deque(maxlen=_KEPT)  # of our broadcasts
        self._fixed = StaticFrames(config.base_link_frame)
        self._root = config.base_link_frame
        self._root_in_base = CENTRED
        self._owner = ""  # the parent that another node gives the root
        self._odometry: deque[tuple[int, Mount]] = deque(maxlen=_KEPT)
        self._estimates: deque[Estimate] = deque(maxlen=_KEPT)
        self._correction: Mount | None = None  # odom in map
        self._sent = -_PERIOD
        self._is_provisional = False
        self._last_link = CENTRED  # odom in map, as last known
        self._waits_since: int | None = None  # the stamp from which it has not been known
        self._mode = "none" if TFMessage is None else config.tf
        if TFMessage is None:
            if config.tf != "none":
                node.get_logger().warning(_OFF)
            return
        self._statics = StaticLinks(node, TFMessage, self._hear_static, born)
        if self._mode != "none":
            lossy = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
            hear = self._hear_rivals if config.gives_odom else self._hear
            qos.subscribe(node, TFMessage, "/tf", guarded(node, hear), lossy)
            self._publisher = qos.advertise(node, TFMessage, "/tf", 100)
            self._message = TFMessage()
            self._entries = TransformStamped(), TransformStamped()

    def update(self, estimate: Estimate) -> None:
        if self._mode == "map_to_odom":
            self._estimates.append(estimate)
        elif self._broadcasts_root and self._is_due(estimate.stamp):
            link = self._config.map_frame, self._root, self._root_of(estimate)
            self._send(estimate.stamp, [link])

    def update_both(self, local: Estimate, estimate: Estimate | None) -> None:
        """Takes the base in odom and, if it is known, in the map at the same stamp."""
        if self._mode == "none" or not self._is_due(local.stamp):
            return
        odom, root_in_odom = self._config.odom_frame, self._root_of(local)
        links = [(odom, self._root, root_in_odom)]
        # With wheels and IMU alone we know nothing of the map, so AMCL or SLAM may have it.
        if self._mode == "both" and (self._locates or not self._has_rival):
            known = estimate and self._root_of(estimate).then(root_in_odom.inverse())
            if odom_in_map := self._link(local.stamp, known):
                links.append((self._config.map_frame, odom, odom_in_map))
        self._send(local.stamp, links)
        self._echoes.extendleft(map(_fingerprint, self._message.transforms))

    def tick(self) -> None:
        if self._mode != "none":
            self._statics.restore()

    def forget_estimates(self) -> None:
        self._estimates.clear()
        self._correction = None

    def status(self) -> Status:
        config, root = self._config, self._root
        if self._mode == "none":
            return Status("tf", Level.OK, _OFF if TFMessage is None else "off", {})
        if config.gives_odom:
            return self._status_of_both()
        child = config.odom_frame if self._mode == "map_to_odom" else root
        _, *parents = self._fixed.ancestors(child)
        if parents:
            return _warning(troubles.STATIC_RIVAL, parents[0], child)
        if self._owner and child == root:
            return _warning(troubles.RIVAL, self._owner, root, remedy="check odom_frame and tf")
        if self._estimates and self._correction is None:
            return _warning(troubles.NO_ODOMETRY, config.odom_frame, root)
        if self._is_provisional:
            return _warning(troubles.PROVISIONAL, config.map_frame, child)
        return Status("tf", Level.OK, f"{config.map_frame} → {child}", {})

    def _status_of_both(self) -> Status:
        world, odom = self._config.map_frame, self._config.odom_frame
        if self._owner:
            remedy = "turn that off, or set tf to map_to_odom"
            return _warning(troubles.RIVAL, self._owner, self._root, remedy=remedy)
        if self._mode == "odom_to_base":
            return Status("tf", Level.OK, f"{odom} → {self._root}", {})
        if self._has_rival and self._locates:
            return _warning(troubles.RIVAL, world, odom, remedy="turn that off")
        if self._is_provisional:
            return _warning(troubles.PROVISIONAL, world, odom)
        text = f"{world} → " * (not self._has_rival) + f"{odom} → {self._root}"
        return Status("tf", Level.OK, text, {})

    @property
    def _broadcasts_root(self) -> bool:
        return self._mode == "map_to_base" or (self._mode == "auto" and not self._owner)

    def _hear_static(self, message: Any) -> None:
        self._on_static(message.transforms)
        self._fixed.add(message.transforms)
        above = self._fixed.ancestors(self._config.base_link_frame)
        ours = {self._config.map_frame, self._config.odom_frame if self._config.gives_odom else ""}
        *_, root = takewhile(lambda frame: frame not in ours, above)
        if root != self._root:
            self._owner = ""
            self._odometry.clear()
        self._root, self._root_in_base = root, above[root].inverse()
        if self._config.gives_odom:
            self._hear_rivals(message)

    def _hear_rivals(self, message: Any) -> None:
        for entry in message.transforms:
            child = entry.child_frame_id.lstrip("/")
            if child not in (self._root, self._config.odom_frame):
                continue
            if _fingerprint(entry) in self._echoes:
                continue
            before = self._owner, self._has_rival
            if child == self._root:
                self._owner = self._owner or entry.header.frame_id.lstrip("/")
            else:
                self._has_rival = True
            if before != (self._owner, self._has_rival) and self.status().level != Level.OK:
                self._log.warning(self.status().message)

    def _hear(self, message: Any) -> None:
        for entry in message.transforms:
            parent = entry.header.frame_id.lstrip("/")
            if entry.child_frame_id.lstrip("/") != self._root or parent == self._config.map_frame:
                continue
            self._owner = parent
            if parent == self._config.odom_frame and self._mode != "map_to_base":
                self._mode = "map_to_odom"
                if root_in_odom := mount_of(entry.transform):
                    self._follow(nanoseconds(entry.header.stamp), self._level(root_in_odom))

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
            self._correction = self._root_of(latest).then(odom_in_root)
        if self._correction is None and latest is not None:
            self._estimates.appendleft(latest)  # so that the status tells of it
        elif odom_in_map := self._link(stamp, self._correction):
            self._send(stamp, [(self._config.map_frame, self._config.odom_frame, odom_in_map)])

    def _link(self, stamp: int, known: Mount | None) -> Mount | None:
        """Odom in the map. Nav2 gives up if that never comes, so after a while without a position
        the last one stands in, or else the origin. Not so under `auto`, which promises nothing."""
        if known is not None:
            self._last_link, self._waits_since = known, None
        elif self._waits_since is None or stamp < self._waits_since:
            self._waits_since = stamp
        waited = 0 if self._waits_since is None else stamp - self._waits_since
        self._is_provisional = waited > _PROVISIONAL_AFTER and self._config.tf != "auto"
        return self._last_link if self._is_provisional else known

    def _odometry_at(self, stamp: int) -> Mount:
        index = bisect_left(self._odometry, stamp, key=lambda sample: sample[0])
        end, after = self._odometry[index]
        if end == stamp:
            return after
        start, before = self._odometry[index - 1]
        return between(before, after, (stamp - start) / (end - start))

    def _root_of(self, estimate: Estimate) -> Mount:
        return self._level(as_mount(estimate.pose).then(self._root_in_base))

    def _is_due(self, stamp: int) -> bool:
        # map → odom answers another node's transforms, which may come far faster than our timer.
        period = _PERIOD if self._mode == "map_to_odom" else self._period
        return not 0 <= stamp - self._sent < period

    def _send(self, stamp: int, links: list[tuple[str, str, Mount]]) -> None:
        """Each link is a parent, a child, and the child in the parent."""
        if not (self.is_active and self._statics.allow(child for _, child, _ in links)):
            return
        self._sent = stamp
        for entry, (parent, child, mount) in zip(self._entries, links):
            set_stamp(entry.header.stamp, stamp)
            entry.header.frame_id, entry.child_frame_id = parent, child
            t, q = entry.transform.translation, entry.transform.rotation
            t.x, t.y, t.z, q.x, q.y, q.z, q.w = as_pose(mount)
        self._message.transforms = self._entries[: len(links)]
        self._publisher.publish(self._message)


def _warning(kind: Kind, parent: str, child: str, **figures: str) -> Status:
    return status_of("tf", [kind("tf", parent=parent, child=child, **figures)], {})


def _fingerprint(entry: Any) -> tuple[int, float, float]:
    """Tells our own transforms, when they come back, from another node's."""
    transform = entry.transform
    return nanoseconds(entry.header.stamp), transform.translation.x, transform.rotation.z
