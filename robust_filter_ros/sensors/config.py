"""The parameters that every sensor has. Each kind adds its own, in its own file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.schema.settings import REQUIRED, positive, setting

Vector = tuple[float, float, float]


def correlation_time(default: float) -> Any:
    help = "How long the lasting part of the error lasts; 0 if all of it is new in every message."
    return setting(float, default, help, "s", minimum=0, maximum=1e6)


def scale(help: str) -> Any:
    return setting(float, 1.0, f"{help} Learning starts from it.", minimum=0.01, maximum=100)


def use_covariance() -> Any:
    return setting(bool, True, "Use a message's covariance if it is valid.")


@dataclass(frozen=True, kw_only=True)
class SensorConfig:
    """What every sensor has."""

    message_types: ClassVar[tuple[str, ...]]  # the standard types that it can read
    locates: ClassVar[bool] = False  # whether it alone can place the robot
    is_on_earth: ClassVar[bool] = False  # whether that place is on the Earth, and not in the map
    # Among equal stamps the motion comes first, then what it is compared with. The first sensor in
    # this order is also the one from whose stamps latencies are counted, if it feels the motion.
    order: ClassVar[int] = 3
    gives_heading: ClassVar[bool] = False  # whether it measures the heading itself
    names_channels: ClassVar[bool] = False  # whether a warning should say which one is wrong
    learns: ClassVar[tuple[str, ...]] = ()  # the names that `fixed` may hold
    filter_defaults: ClassVar[dict[str, dict[str, float]]] = {}  # what its physics tells a filter

    name: str
    type: str = setting(str, REQUIRED, "The kind of sensor.")
    topic: str = setting(str, "", "Topic to read. Its type is found from the graph or the bag.")
    enabled: bool = setting(
        bool, True, "If false, its messages are left out. It can be changed while the node runs."
    )
    filter: str = setting(str, "", "This sensor's own filter; empty for the common one.")
    screen: bool = setting(
        bool, True, "Allow for lasting faults of this sensor. Unset, it is the top-level `screen`."
    )
    fixed: tuple[str, ...] | None = setting(
        str, None, "Names of the calibration values that must not be learnt.", length=0
    )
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

    @property
    def shows_heading(self) -> bool:
        """Whether it gives the heading, or feels the motion from which positions show that."""
        is_oriented = self.gives_heading or getattr(self, "use_orientation", False)
        return is_oriented or self.type in ("imu", "twist")

    @property
    def surveyed(self) -> Mapping[str, Vector]:
        """The points of the map that it measures against, by id."""
        return {}

    @property
    def readable_types(self) -> tuple[str, ...]:
        """The message types that it reads with these settings; empty if any will do."""
        return self.message_types

    def check(self) -> None:
        """Raises InputError if settings that are each in range do not fit together."""
        if not self.topics:
            raise InputError(f"{self.name}.topic is required")
        for name in self.fixed or ():
            if name not in self.learns:
                raise unknown(f"value in {self.name}.fixed", name, self.learns)
