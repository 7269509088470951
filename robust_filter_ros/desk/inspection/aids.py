"""Recognises landmarks and a magnetometer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from robust_filter_ros.desk.inspection.draft import Unfit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.samples import Sample, xyz
from robust_filter_ros.desk.inspection.vendor import set_anchors
from robust_filter_ros.errors import Unusable
from robust_filter_ros.sensors.landmarks import TAG
from robust_filter_ros.sensors.magnetometer import MICROTESLAS
from robust_filter_ros.sensors.table import id_text, read_columns

FIELD, TRANSFORMS = "sensor_msgs/msg/MagneticField", "tf2_msgs/msg/TFMessage"
_USUAL_FIELD = (15.0, 120.0)  # µT, of the Earth's with a robot's iron


def landmarks(sample: Sample) -> Found | None:
    """A table of ids and places, or the tags that apriltag_ros has named on TF."""
    seen = dict(each for message in sample.messages for each in _sightings(message))
    if not seen:
        return None
    if sample.type == TRANSFORMS:  # each tag's transform has the stamp
        entries = zip(sample.messages, sample.receipts)
        tags = [
            (t, at) for m, at in entries for t in m.transforms if TAG.fullmatch(t.child_frame_id)
        ]
        sample = replace(sample, messages=[t for t, _ in tags], receipts=[at for _, at in tags])
    found = Found("landmarks", "landmarks", [sample], next(iter(seen.values())), merit=len(seen))
    set_anchors(found, dict.fromkeys(seen), "landmark")
    return found


def _sightings(message: Any) -> Iterator[tuple[str, str]]:
    """Each id, and the frame that it is seen from."""
    for transform in getattr(message, "transforms", ()):
        if tag := TAG.fullmatch(transform.child_frame_id):
            yield tag[1], transform.header.frame_id
    try:
        ids = read_columns(message, ("id", "x", "y"), ())[0] if hasattr(message, "fields") else []
    except Unusable:
        return
    yield from ((id_text(each), message.header.frame_id) for each in ids)


def magnetometer(sample: Sample) -> Found:
    """Its unit is found from the size of the field."""
    sizes = np.linalg.norm(sample.rows(lambda message: xyz(message.magnetic_field)), axis=1)
    size, (low, high) = float(np.median(np.nan_to_num(sizes))), _USUAL_FIELD
    unit = next((unit for unit, factor in MICROTESLAS.items() if low < size * factor < high), "")
    if not unit:
        raise Unfit(f"it reads {size:.3g}, which is not the Earth's field in any usual unit")
    frame = sample.messages[0].header.frame_id
    found = Found("magnetometer", "magnetometer", [sample], frame, merit=sample.size)
    if unit != "T":
        found.group.guess("unit", unit, f"It reads {size:.3g}.")
    return found
