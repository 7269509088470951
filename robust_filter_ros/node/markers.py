"""What RViz shows beside the pose: its protection level, the anchors and landmarks, and the
measurements that were rejected."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from robust_filter_ros.outputs import DISTRUSTED, Report
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.config import Vector
from robust_filter_ros.support.jit import Array

_KEPT_FIXES = 200
_MAX_LABELS = 100  # each is a marker of its own; more would be slow, and unreadable
_BLUE = ColorRGBA(r=0.2, g=0.5, b=1.0, a=1.0)
_GREEN = ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)
_RING = np.array([(np.cos(angle), np.sin(angle), 0) for angle in np.linspace(0, 2 * np.pi, 49)])
_RED = ColorRGBA(r=0.9, g=0.15, b=0.1, a=1.0)


class Markers:
    """Collects reports, and draws them on demand."""

    def __init__(self, config: Config) -> None:
        self._frame = config.map_frame
        self._anchors = {
            (sensor.name, anchor): position
            for sensor in config.sensor.values()
            for anchor, position in sensor.surveyed.items()
        }
        self._rejected_fixes: deque[Array] = deque(maxlen=_KEPT_FIXES)
        self._rejected_anchors: set[Vector] = set()  # since the last drawing
        self._fixed = [self._marker("anchors", Marker.CUBE_LIST, _BLUE, self._anchors.values())]
        if len(self._anchors) <= _MAX_LABELS:
            for index, ((_, anchor), (x, y, z)) in enumerate(self._anchors.items()):
                label = self._marker("anchor_ids", Marker.TEXT_VIEW_FACING, _BLUE, ())
                label.id, label.text, label.pose.position = index, anchor, _point((x, y, z + 0.5))
                self._fixed.append(label)

    def note(self, report: Report) -> None:
        rejected = [c.name for c in report.channels if c.outlier > DISTRUSTED and not c.skipped]
        if rejected and report.position is not None:
            self._rejected_fixes.append(report.position)
        for name in rejected:
            if anchor := self._anchors.get((report.sensor, name.removesuffix("/bearing"))):
                self._rejected_anchors.add(anchor)

    def clear(self) -> None:
        self._rejected_fixes.clear()
        self._rejected_anchors.clear()

    def draw(self, base: Array | None, protection_level: float, is_trusted: bool) -> MarkerArray:
        """The protection level is a ring about `base`, the robot's position. Rejected ranges are
        lines from there to their anchors."""
        points = [] if base is None else base + protection_level * _RING
        colour, width = _GREEN if is_trusted else _RED, max(protection_level / 30, 0.02)
        ring = self._marker("protection_level", Marker.LINE_STRIP, colour, points, width)
        ends = [] if base is None else [p for a in self._rejected_anchors for p in (base, a)]
        self._rejected_anchors.clear()
        lines = self._marker("rejected_ranges", Marker.LINE_LIST, _RED, ends, 0.05)
        fixes = self._marker("rejected_fixes", Marker.SPHERE_LIST, _RED, self._rejected_fixes, 1.0)
        return MarkerArray(markers=[*self._fixed, lines, fixes, ring])

    def _marker(
        self,
        name: str,
        shape: int,
        colour: ColorRGBA,
        points: Iterable[Iterable[float]],
        size: float = 0.4,
    ) -> Marker:
        marker = Marker(ns=name, type=shape, color=colour, points=[_point(p) for p in points])
        marker.header.frame_id = self._frame
        # RViz warns of a scale that a shape does not use.
        if shape in (Marker.LINE_LIST, Marker.LINE_STRIP):
            marker.scale = Vector3(x=size)
        elif shape == Marker.TEXT_VIEW_FACING:
            marker.scale = Vector3(z=size)
        else:
            marker.scale = Vector3(x=size, y=size, z=size)
        if not marker.points and shape != Marker.TEXT_VIEW_FACING:
            marker.action = Marker.DELETE
        return marker


def _point(position: Iterable[float]) -> Point:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)
