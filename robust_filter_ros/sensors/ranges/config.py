"""The parameters of the sensor types `range` and `tdoa`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from robust_filter_ros.errors import InputError, unknown
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, Vector, scale

MAX_ANCHORS = 4096


@dataclass(frozen=True, kw_only=True)
class RangeConfig(SensorConfig):
    """Distances to surveyed anchors. With `range_field` set, any message type will do."""

    locates = names_channels = True
    message_types = ("sensor_msgs/msg/Range", "sensor_msgs/msg/PointCloud2")
    learns: ClassVar[tuple[str, ...]] = (
        "latency",
        "range_offset",
        "range_scale",
        "anchor_errors",
        "noise",
    )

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
    range_field: str = setting(
        str, "", "Vendor types: path of the distance, or of an array of them whose index is the id."
    )
    valid_field: str = setting(str, "", "Vendor types: path of a flag that marks a good range.")
    valid_value: int | None = setting(int, None, "The flag's good value; unset, any but zero.")
    unit: str = setting(str, "m", "Unit of the distances.", choices=("m", "cm", "mm"))
    range_offset: float = setting(
        float, 0.0, "How much too long every range reads. Learning starts from it.", "m"
    )
    range_scale: float = scale("A range over the true distance.")
    anchor_errors: dict[str, float] = setting(
        float,
        {},
        "How much too long each anchor reads, by id. Learning starts from it.",
        "m",
        keyed=True,
    )

    @property
    def topics(self) -> tuple[str, ...]:
        return (*super().topics, *self.anchor_topics.values())

    @property
    def surveyed(self) -> Mapping[str, Vector]:
        return self.anchors

    @property
    def readable_types(self) -> tuple[str, ...]:
        return () if self.range_field else self.message_types

    @property
    def named_anchors(self) -> list[str]:
        """The ids that other settings refer to."""
        return [*self.anchor_topics, *self.anchor_errors]

    def check(self) -> None:
        super().check()
        if not 1 <= (count := len(self.anchors)) <= MAX_ANCHORS:
            raise InputError(
                f"{self.name}.anchors must hold 1 to {MAX_ANCHORS} anchors, not {count}"
            )
        for anchor in self.named_anchors:
            if anchor not in self.anchors:
                raise unknown(f"anchor of {self.name}", anchor, self.anchors)
        if (self.items_field or self.id_field) and not self.range_field:
            raise InputError(f"{self.name}.range_field is required with the other field paths")


@dataclass(frozen=True, kw_only=True)
class TdoaConfig(RangeConfig):
    """The distance to an anchor minus the distance to a reference anchor."""

    learns = ("latency", "range_scale", "anchor_errors", "noise")  # a tag's offset cancels

    reference: str = setting(str, "", "Id of the reference anchor, when messages do not name it.")
    reference_field: str = setting(str, "", "Vendor types: path of the reference anchor's id.")

    @property
    def named_anchors(self) -> list[str]:
        return super().named_anchors + [self.reference] * bool(self.reference)
