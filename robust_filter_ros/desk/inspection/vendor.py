"""Finds the ranges, the ids and the anchors' places among the fields of a vendor's message."""

import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from robust_filter_ros.desk.inspection.draft import Unfit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.samples import Sample, fields_of, xyz
from robust_filter_ros.sensors.table import id_text

UWB_WORDS = "uwb|anchors?|tags?|dwm?|toa|tdoa|twr|rtls|beacons?|ranging|pozyx|linktrack|nlink"
_UNIT = r"(_?(?P<unit>m|cm|mm))?"
_DISTANCE = re.compile(rf"(raw_?)?(ranges?|distances?|dists?|dis)(_arr)?{_UNIT}", re.I)
_DIFFERENCE = re.compile(rf"(tdoa|(range_?|dist(ance)?_?)?diff(erence)?|tdoa_meas){_UNIT}", re.I)
_ID = re.compile(r"(^|_)(id|ids|addr|address|anchor|mac)(_?[ab12ij])?$|[a-z](Id|ID)$|^id[AB]$")
_FAR_END = re.compile("anchor|dest|respond|remote|beacon|target", re.I)
_VALID = re.compile(r"(is_?)?valid|ok|success|ra", re.I)
_OTHER_THINGS = re.compile("radar|object|obstacle|detect|sonar|laser|lidar|scan|feedback", re.I)
_MOST_ANCHORS = 256


def may_hold_ranges(topic: str, kind: str, message: Any) -> bool:
    """A cheap test on one message, whose arrays may be empty."""
    if _OTHER_THINGS.search(kind):
        return False
    if re.search(f"(?<![a-z])({UWB_WORDS}|ranges|distances)(?![a-z])", f"{topic} {kind}".lower()):
        return True
    holders = [message, *(v[0] for _, v in fields_of(message) if isinstance(v, list) and v)]
    return any(_distance_field(holder) and _id_fields(holder) for holder in holders)


def vendor_ranges(sample: Sample) -> Found | None:
    """None if the messages hold no ranges."""
    for items_field, items in _holders(sample):
        if not (name := _distance_field(items[0])):
            continue
        is_difference = bool(_DIFFERENCE.fullmatch(name))
        header = getattr(sample.messages[0], "header", None)
        kind = "tdoa" if is_difference else "range"
        found = Found("uwb", kind, [sample], header.frame_id if header else "", merit=sample.size)
        if items_field:
            found.group.set("items_field", items_field)
        found.group.set("range_field", name)
        values = [getattr(item, name) for item in items]
        if isinstance(values[0], np.ndarray):
            anchors = _indexed(found, items, values)
        else:
            anchors = _identified(found, items)
        _guess_unit(found, name, np.hstack(values))
        set_anchors(found, anchors)
        return found
    return None


def set_anchors(found: Found, anchors: dict[str, list[float] | None], word: str = "anchor") -> None:
    """In the order in which a person would list them."""
    if not 0 < len(anchors) <= _MOST_ANCHORS:
        raise Unfit(f"it names {len(anchors)} {word}s")
    ordered = {name: anchors[name] for name in sorted(anchors, key=lambda name: (len(name), name))}
    if None in anchors.values():
        todo = f"TO DO: each {word}'s position in the map, in metres, written with decimal points."
        found.group.set(f"{word}s", ordered, todo)
    else:
        found.group.set(f"{word}s", ordered, "As the messages give them, in metres.")


def _holders(sample: Sample) -> Iterator[tuple[str, list[Any]]]:
    """The items of each array of structures, then the messages themselves."""
    for name, value in fields_of(sample.messages[0]):
        if isinstance(value, list) and (
            all_ := [i for m in sample.messages for i in getattr(m, name)]
        ):
            yield name, all_
    yield "", sample.messages


def _distance_field(holder: Any) -> str:
    numbers = [name for name, value in fields_of(holder) if isinstance(value, (Real, np.ndarray))]
    for pattern in (_DIFFERENCE, _DISTANCE):
        if names := [name for name in numbers if pattern.fullmatch(name)]:
            return min(names, key=len)
    return "data" if "data" in numbers and hasattr(holder, "layout") else ""


def _id_fields(holder: Any) -> list[str]:
    return [name for name, _ in fields_of(holder) if _ID.search(name)]


def _indexed(found: Found, items: list[Any], arrays: list[Any]) -> dict[str, list[float] | None]:
    """An array of bare distances, in which the index is the anchor's id."""
    for name in _id_fields(items[0]):
        ids = [getattr(item, name) for item in items]
        if np.ndim(ids[0]) and len(set(map(tuple, ids))) > 1:
            raise Unfit(f"the order of its array of ids, `{name}`, changes between messages")
    found.group.comments["range_field"] = "An array, in which an anchor's id is its index."
    heard = {int(index) for array in arrays for index in np.flatnonzero(array > 0)}
    return {str(index): None for index in heard}


def _identified(found: Found, items: list[Any]) -> dict[str, list[float] | None]:
    ids = {
        name: [id_text(getattr(item, name)) for item in items]
        for name in _id_fields(items[0])
        if isinstance(getattr(items[0], name), (Real, str))
    }
    # The tag's own id never changes, and a counter never repeats.
    varied = [name for name in ids if 1 < len(set(ids[name])) <= _MOST_ANCHORS]
    if found.type == "tdoa" and len(ids) > 1:
        reference, anchor = (
            varied[:2] if len(varied) > 1 else sorted(ids, key=varied.__contains__)[-2:]
        )
        why = "If the track is mirrored or lost, swap this with id_field."
        found.group.guess("reference_field", reference, why)
        found.group.set("id_field", anchor)
        return dict.fromkeys(ids[reference] + ids[anchor])
    if found.type == "tdoa":
        raise Unfit("it names no reference anchor; add it as a `tdoa` sensor with `reference`")
    if not varied:
        raise Unfit("no field tells its anchors apart; add it as a `range` with `anchor_topics`")
    name = max(varied, key=lambda name: (bool(_FAR_END.search(name)), len(set(ids[name]))))
    found.group.set("id_field", name)
    for flag, _ in fields_of(items[0]):
        if _VALID.fullmatch(flag) and {getattr(item, flag) for item in items} in ({0, 1}, {1}):
            found.group.guess("valid_field", flag, "A range is used only when this is not zero.")
            break
    return _places(ids[name], items)


def _places(ids: list[str], items: list[Any]) -> dict[str, list[float] | None]:
    """From a field that gives each anchor a place of its own that never changes."""
    for name, value in fields_of(items[0]):
        if all(isinstance(getattr(value, axis, None), Real) for axis in "xyz"):
            pairs = {(anchor, xyz(getattr(item, name))) for anchor, item in zip(ids, items)}
            places = [place for _, place in pairs]
            if len(pairs) == len(set(ids)) == len(set(places)) and np.abs(places).max() < 1e3:
                return {anchor: [round(float(x), 3) for x in place] for anchor, place in pairs}
    return dict.fromkeys(ids)


def _guess_unit(found: Found, name: str, values: Any) -> None:
    match = _DISTANCE.fullmatch(name) or _DIFFERENCE.fullmatch(name)
    if match and match["unit"]:
        found.group.set("unit", match["unit"].lower())
        return
    sizes = np.abs(values[np.isfinite(values) & (values != 0)].astype(float))
    usual = float(np.median(sizes)) if len(sizes) else 0.0
    if usual > 150 or (usual and not (sizes % 1).any()):
        why = f"The usual distance is {usual:.0f}, which is too large or too coarse for metres."
        found.group.guess("unit", "mm" if usual > 1500 else "cm", why)
