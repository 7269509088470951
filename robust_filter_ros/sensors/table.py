"""Messages that are read by their fields' names: a vendor's own types, and tables. A table is a
PointCloud2 with one row a channel."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.measurement import MAX_CHANNELS

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_FORMATS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}  # PointField


def check_size(rows: int) -> None:
    """Refuses a message with more channels than an update may have."""
    if rows > MAX_CHANNELS:
        raise Unusable(f"{rows} channels, over the limit of {MAX_CHANNELS}", "too many channels")
    if not rows:
        raise Unusable("the message has no channels")


def read_columns(cloud: Any, required: Sequence[str], optional: Sequence[str]) -> list[list[Any]]:
    """The required columns, then the optional ones, which hold None if they are absent."""
    rows, fields = cloud.height * cloud.width, {field.name: field for field in cloud.fields}
    check_size(rows)
    if missing := [name for name in required if name not in fields]:
        raise Unusable(f"the table has no field {missing[0]!r}; it needs {', '.join(required)}")

    def column(field: Any) -> list[float]:
        try:
            kind = "<>"[bool(cloud.is_bigendian)] + _FORMATS[field.datatype]
            shape, strides = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
            values: Any = np.ndarray(shape, kind, cloud.data, field.offset, strides)
        except (KeyError, TypeError, ValueError):
            raise Unusable(f"the table's field {field.name!r} does not fit its data") from None
        return values.ravel().tolist()

    return [column(fields[n]) if n in fields else [None] * rows for n in (*required, *optional)]


def id_text(identifier: Any) -> str:
    """An id as a parameter file spells it: 7.0 is '7', and a leading slash is ignored."""
    if isinstance(identifier, (float, np.floating)) and float(identifier).is_integer():
        identifier = int(identifier)
    return str(identifier).lstrip("/")[:64]


def follow(message: Any, path: str) -> Any:
    """The field at a dotted path, in which a number picks an item of an array."""
    try:
        for name in path.split("."):
            message = message[int(name)] if name.isdigit() else getattr(message, name)
    except (AttributeError, IndexError, TypeError):
        known = f"; it has {', '.join(fields)}" if (fields := fields_of(message)) else ""
        raise Unusable(f"the message has no field {path!r}{known}") from None
    return message


def is_good(flag: Any, wanted: int | None) -> bool:
    """Whether a vendor's flag has the `wanted` value or, if there is none, is not zero."""
    if flag is None:
        return True
    flag = flag[0] if isinstance(flag, bytes) else flag  # rclpy's type for `byte`
    return bool(flag) if wanted is None else flag == wanted


def fields_of(message: Any) -> Collection[str]:
    """The names of the fields of a message of rclpy or of rosbags."""
    if hasattr(message, "get_fields_and_field_types"):
        return message.get_fields_and_field_types()
    names = getattr(message, "__dataclass_fields__", None) or getattr(message, "__dict__", ())
    return [name for name in names if not name.startswith("_") and not name.isupper()]
