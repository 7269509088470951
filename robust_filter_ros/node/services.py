"""robot_localization's services, under its names and types, where its interfaces are installed."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point
from rclpy.node import Node
from transforms3d.euler import quat2euler

from robust_filter_ros.errors import InputError
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.node.guard import guarded
from robust_filter_ros.parameters.config import Config

try:
    from robot_localization import srv
except Exception:  # an optional package that is broken is as good as none
    srv = None

_NAV2S = "/fromLL"  # what its waypoint follower calls, in whatever namespace
_DISCOVERY = 2.0  # s in which other nodes are found
_MAX_DISTANCE = 1e8  # m
_NOWHERE = (math.nan,) * 3  # the responses have no flag for failure, and zeros are a real place


class Services:
    """`on_pose` takes a pose that a user sets; `on_reset` is told when the datum has moved."""

    def __init__(
        self,
        node: Node,
        config: Config,
        localizer: Localizer,
        on_pose: Callable[[Any], None],
        on_reset: Callable[[], None],
    ) -> None:
        self._node, self._localizer, self._on_reset = node, localizer, on_reset
        self._log, self._flat = node.get_logger(), config.two_d_mode
        self._converts, self._born = False, time.monotonic()
        self._rival: Any = None  # finds another node's service where Nav2 asks
        if srv is not None:
            if (
                config.tf in ("both", "map_to_odom")
                and node.resolve_service_name("fromLL") != _NAV2S
            ):
                self._rival = node.create_client(srv.FromLL, _NAV2S)
            self._offer("SetPose", "set_pose", lambda request, _: on_pose(request.pose))
            self._offer("SetDatum", "datum", self._set_datum)
            self.offer_conversions()
        elif any(sensor.type == "navsatfix" for sensor in config.sensor.values()):
            self._log.info(
                "the services fromLL, toLL, datum and set_pose are off; for their types, run: "
                "sudo apt install ros-$ROS_DISTRO-robot-localization"
            )

    def offer_conversions(self) -> None:
        """Only once there is a datum: a client then waits, and is not sent to the map's origin."""
        if srv is not None and not self._converts and self._localizer.datum is not None:
            self._converts = True
            self._offer("FromLL", "fromLL", self._from_ll)
            self._offer("ToLL", "toLL", self._to_ll)
            if hasattr(srv, "FromLLArray"):  # from 2024 on
                self._offer("FromLLArray", "fromLLArray", self._from_ll_array)
        if self._converts and self._rival and time.monotonic() - self._born > _DISCOVERY:
            self._offer_to_nav2()

    def _offer_to_nav2(self) -> None:
        """A second answer would come from another robot's map."""
        if self._rival.service_is_ready():
            self._log.warning(
                f"another node answers {_NAV2S}, which Nav2's waypoint follower calls; unless the "
                f"datum is the same, start this robot's follower with -r {_NAV2S}:=fromLL"
            )
        else:
            self._offer("FromLL", _NAV2S, self._from_ll)
        self._rival = None

    def _offer(self, kind: str, name: str, fill: Callable[[Any, Any], None]) -> None:
        safely = guarded(self._node, fill)

        def answer(request: Any, response: Any) -> Any:
            safely(request, response)
            return response

        self._node.create_service(getattr(srv, kind), name, answer)

    def _from_ll(self, request: Any, response: Any) -> None:
        response.map_point = self._in_map(request.ll_point)

    def _from_ll_array(self, request: Any, response: Any) -> None:
        response.map_points = [self._in_map(place) for place in request.ll_points]

    def _in_map(self, place: Any) -> Point:
        point, altitude, datum = None, place.altitude, self._localizer.datum
        if datum and not 0 < abs(altitude) < _MAX_DISTANCE:  # waypoints seldom have one
            altitude = datum[2]
        if abs(place.latitude) <= 90 and abs(place.longitude) <= 360:
            point = self._localizer.from_geodetic([place.latitude, place.longitude, altitude])
        else:
            self._log.error(f"fromLL: {place.latitude}, {place.longitude} is no place in degrees")
        x, y, z = map(float, point or _NOWHERE)
        return Point(x=x, y=y, z=0.0 if self._flat else z)

    def _to_ll(self, request: Any, response: Any) -> None:
        place, p, answer = None, request.map_point, response.ll_point
        if math.hypot(p.x, p.y, p.z) < _MAX_DISTANCE:
            place = self._localizer.to_geodetic([p.x, p.y, p.z])
        else:
            self._log.error(f"toLL: {p.x}, {p.y}, {p.z} is no point of the map")
        answer.latitude, answer.longitude, answer.altitude = map(float, place or _NOWHERE)

    def _set_datum(self, request: Any, _: Any) -> None:
        p, q = request.geo_pose.position, request.geo_pose.orientation
        try:
            yaw = quat2euler([q.w, q.x, q.y, q.z])[2]
            self._localizer.set_datum([p.latitude, p.longitude, p.altitude], yaw)
        except InputError as error:
            self._log.error(f"datum refused: {error}")
            return
        self._on_reset()
        self.offer_conversions()
        place = f"{p.latitude:.7f}, {p.longitude:.7f}, {p.altitude:.1f} m"
        self._log.info(f"datum set to {place}, with a yaw of {yaw:.4f}")
