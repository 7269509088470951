"""The parameters of each sensor `type`."""

from dataclasses import dataclass
from typing import ClassVar

from robust_filter_ros.schema.settings import REQUIRED, positive, setting

Vector = tuple[float, float, float]


def _correlation_time(default: float) -> float:
    help = "How long the lasting part of the error lasts; 0 if all of it is new in every message."
    return setting(float, default, help, "s", minimum=0, maximum=1e6)


@dataclass(frozen=True, kw_only=True)
class SensorConfig:
    """What every sensor has."""

    message_types: ClassVar[tuple[str, ...]]  # the standard types that it reads
    locates: ClassVar[bool] = False  # whether it alone can place the robot
    filter_defaults: ClassVar[dict[str, dict[str, float]]] = {}  # what its physics tells a filter

    name: str
    type: str = setting(str, REQUIRED, "The kind of sensor.")
    topic: str = setting(str, "", "Topic to read. Its type is found from the graph or the bag.")
    filter: str = setting(str, "", "This sensor's own filter; empty for the common one.")
    stamp: str = setting(
        str, "header", "Where a message's time comes from.", choices=("header", "receipt")
    )
    time_offset: float = setting(
        float, 0.0, "Added to every stamp.", "s", minimum=-4e9, maximum=4e9
    )
    timeout: float = positive(2.0, "Silence after which the diagnostics warn.", "s")
    offset: Vector | None = setting(
        float, None, "Position on the base; unset, it comes from /tf_static.", "m", length=3
    )
    rotation: Vector | None = setting(
        float, None, "Roll, pitch, yaw on the base; unset, from /tf_static.", "rad", length=3
    )
    frame: str = setting(str, "", "Frame to look up in /tf_static, in place of the message's.")

    @property
    def topics(self) -> tuple[str, ...]:
        """Every topic that the sensor reads."""
        return (self.topic,) if self.topic else ()


@dataclass(frozen=True, kw_only=True)
class PositionConfig(SensorConfig):
    """Positions in the map frame."""

    locates = True
    message_types: ClassVar[tuple[str, ...]] = (
        "geometry_msgs/msg/PointStamped",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
    )

    sigma: float = positive(1.0, "Noise on each axis, when a message has no covariance.", "m")
    vertical_sigma: float | None = positive(None, "The same for z; unset, it is `sigma`.", "m")
    use_covariance: bool = setting(bool, True, "Use a message's covariance if it is valid.")
    correlation_time: float = _correlation_time(0.0)
    screen: bool = setting(
        bool, True, "Skip fixes that freeze, lose their altitude or move as the robot cannot."
    )


@dataclass(frozen=True, kw_only=True)
class NavSatFixConfig(PositionConfig):
    """GNSS fixes."""

    message_types = ("sensor_msgs/msg/NavSatFix",)

    sigma: float = positive(3.0, "Noise east and north, when a message has no covariance.", "m")
    vertical_sigma: float | None = positive(None, "The same for up; unset, twice `sigma`.", "m")
    correlation_time: float = _correlation_time(60.0)
    use_status: bool = setting(bool, True, "Skip messages whose status is not a fix.")


@dataclass(frozen=True, kw_only=True)
class ImuConfig(SensorConfig):
    """Accelerations and rates. Of several IMUs, the first that is not silent drives the filter."""

    message_types = ("sensor_msgs/msg/Imu",)

    accel_noise: float = positive(0.1, "Noise density, vibration included.", "m/s²/√Hz")
    gyro_noise: float = positive(0.005, "Noise density, vibration included.", "rad/s/√Hz")
    accel_bias_sigma: float = positive(0.2, "Size of the bias at start.", "m/s²")
    gyro_bias_sigma: float = positive(0.01, "Size of the bias at start.", "rad/s")
    accel_bias_walk: float = positive(1e-3, "Random walk of the bias.", "m/s²/√s")
    gyro_bias_walk: float = positive(5e-5, "Random walk of the bias.", "rad/s/√s")
    use_orientation: bool = setting(bool, False, "Fuse the message's east-north-up orientation.")
    orientation_sigma: float = positive(0.05, "Its noise, when a message has no covariance.", "rad")


@dataclass(frozen=True, kw_only=True)
class TwistConfig(SensorConfig):
    """Speed and yaw rate, from wheels or any other odometry."""

    message_types = (
        "geometry_msgs/msg/TwistStamped",
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        "nav_msgs/msg/Odometry",
    )
    # Nothing could tell a sudden stop from a lasting bias, and the robot would drive on for ever.
    filter_defaults: ClassVar = {"auto": {"track_bias": False}}

    speed_sigma: float = positive(0.1, "Noise, when a message has no covariance.", "m/s")
    yaw_rate_sigma: float = positive(0.03, "Noise, when a message has no covariance.", "rad/s")
    use_covariance: bool = setting(bool, True, "Use a message's covariance if it is valid.")
    use_yaw_rate: bool = setting(bool, True, "Fuse `angular.z`.")
    use_lateral_speed: bool = setting(bool, False, "Fuse `linear.y`, as for a holonomic base.")


@dataclass(frozen=True, kw_only=True)
class RangeConfig(SensorConfig):
    """Distances to surveyed anchors. With `range_field` set, any message type will do."""

    locates = True
    message_types = ("sensor_msgs/msg/Range", "sensor_msgs/msg/PointCloud2")

    sigma: float = positive(0.15, "Noise of one range, when a message has no variance.", "m")
    use_covariance: bool = setting(bool, True, "Use a message's variance if it is valid.")
    anchors: dict[str, Vector] = setting(
        float, {}, "Each anchor's position in the map, by id.", "m", length=3, keyed=True
    )
    anchor_topics: dict[str, str] = setting(
        str, {}, "A topic for each anchor, by id, when messages do not name it.", keyed=True
    )
    epoch: float = setting(
        float, 0.01, "Messages this close in time form one update.", "s", minimum=0, maximum=1
    )
    items_field: str = setting(str, "", "Vendor types: path of the array with an item an anchor.")
    id_field: str = setting(str, "", "Vendor types: path of the anchor's id.")
    range_field: str = setting(str, "", "Vendor types: path of the distance.")
    valid_field: str = setting(str, "", "Vendor types: path of a flag that marks a good range.")
    valid_value: int | None = setting(int, None, "The flag's good value; unset, any but zero.")
    unit: str = setting(str, "m", "Unit of the distances.", choices=("m", "cm", "mm"))

    @property
    def topics(self) -> tuple[str, ...]:
        return (*super().topics, *self.anchor_topics.values())


@dataclass(frozen=True, kw_only=True)
class TdoaConfig(RangeConfig):
    """The distance to an anchor minus the distance to a reference anchor."""

    reference: str = setting(str, "", "Id of the reference anchor, when messages do not name it.")
    reference_field: str = setting(str, "", "Vendor types: path of the reference anchor's id.")


@dataclass(frozen=True, kw_only=True)
class PseudorangeConfig(SensorConfig):
    """Pseudoranges with the satellite's clock and the atmosphere already removed."""

    locates = True
    message_types = ("sensor_msgs/msg/PointCloud2",)
    # Among buildings reflections are common, and they can only lengthen a path. They change as
    # the robot moves, so what looks like a steady bias is more often the estimate's own error.
    filter_defaults: ClassVar = {
        "auto": {"fault_rate": 0.3, "long_share": 1.0, "track_bias": False}
    }

    sigma: float = positive(10.0, "Noise, when a row has no variance.", "m")
    use_covariance: bool = setting(bool, True, "Use a row's variance if it is valid.")
    correlation_time: float = _correlation_time(10.0)
    clock_noise: float = positive(0.5, "Random walk of the receiver's clock.", "m/√s")
    drift_noise: float = positive(0.2, "Random walk of the clock's drift.", "m/s/√s")


SENSOR_TYPES: dict[str, type[SensorConfig]] = {
    "navsatfix": NavSatFixConfig,
    "position": PositionConfig,
    "imu": ImuConfig,
    "twist": TwistConfig,
    "range": RangeConfig,
    "tdoa": TdoaConfig,
    "pseudorange": PseudorangeConfig,
}
