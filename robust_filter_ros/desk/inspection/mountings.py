"""Where each sensor sits and how its clock runs."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.desk.inspection.draft import Group
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.inertial import euler_angles
from robust_filter_ros.desk.inspection.samples import Sample, xyz, xyzw
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.sensors.mounting import StaticFrames

_BASES = ("base_link", "base_footprint")
_MOST_TF = 20_000  # messages of /tf that are read
_OTHER_CLOCK = 1.0  # s; a smaller lead may be latency, which the filter learns


def mount(bag: Bag, sensors: Sequence[Found], top: Group) -> None:
    """From /tf_static, else from what never changes on /tf."""
    static, steady = bag.static_transforms(), _steady_transforms(bag)
    known = [
        frame.lstrip("/")
        for t in static + steady
        for frame in (t.header.frame_id, t.child_frame_id)
    ]
    moved = [s for s in sensors if s.name == "wheels"]
    frames = [s.frame.lstrip("/") for s in moved]
    bases = [name for end in _BASES for name in known + frames if name.rpartition("/")[2] == end]
    # A stamped twist's frame is often a fixed one, so only Odometry may name any other base.
    bases += [name for name, s in zip(frames, moved) if name and s.samples[0].kind == "Odometry"]
    base = "base_link" if "base_link" in known or not bases else bases[0]
    if base != "base_link":
        top.guess("base_link_frame", base, "The bag has no base_link.")
    latched, both = StaticFrames(base), StaticFrames(base)
    latched.add(static)
    both.add(steady + static)
    for sensor in sensors:
        group, frame = sensor.group, sensor.frame.lstrip("/")
        sensor.has_own_frame = frame not in ("", base)
        if not sensor.has_own_frame:
            continue
        if not (found := both.find(frame)):
            why = f"No transform from {base} to {frame}; measure it in metres."
            group.guess("offset", [0.0, 0.0, 0.0], why)
            continue
        sensor.stated = Rotation.from_matrix(found.rotation)
        if latched.find(frame):
            group.comments["type"] += "; mounted as /tf_static says"
        else:
            group.set("offset", [round(float(x), 4) + 0.0 for x in found.lever], "From /tf.")
            group.set("rotation", euler_angles(sensor.stated))


def _steady_transforms(bag: Bag) -> list[Any]:
    """ROS 1 publishes fixed transforms on /tf, again and again."""
    if "/tf" not in bag or not bag.topic("/tf").type.endswith(("TFMessage", "tfMessage")):
        return []
    values: defaultdict[str, set[tuple[float, ...]]] = defaultdict(set)
    latest = {}
    for _, message, _ in islice(bag.messages(["/tf"]), _MOST_TF):
        for stamped in message.transforms:
            child, placed = stamped.child_frame_id, stamped.transform
            values[child].add((*xyz(placed.translation), *xyzw(placed.rotation)))
            latest[child] = stamped
    return [stamped for child, stamped in latest.items() if len(values[child]) == 1]


def synchronise(sensors: Sequence[Found]) -> None:
    """Sets `stamp` where headers are of no use, and `time_offset` where clocks differ."""
    leads = {}
    for sensor in sensors:
        if fault := _stamp_fault(sensor.samples[0]):
            sensor.group.set("stamp", "receipt", f"Its messages {fault}.")
            leads[sensor.name] = 0.0
            continue
        sample = sensor.samples[0]
        ahead = [(stamp_of(m) - r) / 1e9 for m, r in zip(sample.messages, sample.receipts)]
        low, usual, high = np.percentile(ahead, (25, 50, 75))
        if high - low < _OTHER_CLOCK:
            leads[sensor.name] = float(usual)

    def support(lead: float) -> tuple[int, float]:
        return sum(abs(other - lead) < _OTHER_CLOCK for other in leads.values()), -abs(lead)

    common = max(leads.values(), key=support, default=0.0)
    for sensor in sensors:
        if abs(offset := common - leads.get(sensor.name, common)) >= _OTHER_CLOCK:
            why = "Its clock differs from the other sensors' by this many seconds, in this bag."
            sensor.group.guess("time_offset", round(offset, 3), why)


def _stamp_fault(sample: Sample) -> str:
    if not hasattr(getattr(sample.messages[0], "header", None), "stamp"):
        return "have no header"
    stamps = set(map(stamp_of, sample.messages))
    return "all have the same stamp" if len(stamps) == 1 < len(sample.messages) else ""
