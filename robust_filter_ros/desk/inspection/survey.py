"""From a bag to a draft config: finds the candidates, and takes the best of each kind."""

import os
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from robust_filter_ros.desk.inspection import (
    aids,
    inertial,
    mountings,
    odometry,
    places,
    ranges,
    signs,
    vendor,
)
from robust_filter_ros.desk.inspection.draft import Draft, Unfit, WrongUnit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.logged import draft_of_log
from robust_filter_ros.desk.inspection.platform import guess_platform
from robust_filter_ros.desk.inspection.samples import Sample, read_samples
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.messages import TYPES
from robust_filter_ros.desk.recordings.series import Series
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import declare
from robust_filter_ros.sensors import SENSORS

LOCATING = ("gnss", "satellites", "uwb", "landmarks", "position")
_AIDING = ("imu", "wheels", "odometry", "velocity", "heading", "magnetometer", "barometer")
_KNOWN = (
    *(*places.FIX_TYPES, *places.POSITION_TYPES, places.PRESSURE),
    *(*odometry.TYPES, *inertial.TYPES, ranges.RANGE, aids.FIELD, aids.TRANSFORMS),
)
_NO_SENSORS = {  # by words in the topic's name
    "truth|groundtruth|gt|mocap|vicon|vrpn|optitrack|qualisys": "its name says that it is a truth",
    "filtered|ekf|ukf|fused|odometry/(gps|local|global)|local_position|"
    "global_position/(global|local)": "its name says that it is another filter's output",
    "cmd|command|setpoint|target|goal|initialpose|clicked|desired|origin": (
        "its name says that it is a command"
    ),
}
_FEWEST_MESSAGES = 5

_UNLOCATED = declare(
    "no_position",
    "no topic gives a position, so the track will drift",
    "record fixes or ranges",
    says_cure=True,
)


def draft_of(bag: Bag) -> Draft:
    """Everything that the bag shows of a config."""
    draft = _surveyed(bag) if bag.log is None else draft_of_log(bag, bag.log)
    if not draft.sensors.keys() & set(LOCATING):
        draft.problems.append(_UNLOCATED("sensors"))
    return draft


def _surveyed(bag: Bag) -> Draft:
    draft = Draft(str(bag.path))
    chosen = _chosen(bag, draft)
    travel = _travel(chosen)
    platform = guess_platform(draft.top, chosen, travel, (t.type for t in bag.topics.values()))
    mountings.mount(bag, list(chosen.values()), draft.top)
    slides = "wheels" in chosen and "use_lateral_speed" in chosen["wheels"].group.values
    driven = travel if platform in ("car", "ground_robot") and not slides else None
    signs.check_signs(chosen, driven, draft)
    if (imu := chosen.get("imu")) and imu.group.values.get("use_acceleration", True):
        inertial.guess_rotation(imu, _forward_speed(chosen, driven), "wheels" in chosen)
    sensors = [
        chosen[name] for name in dict.fromkeys((*LOCATING, *_AIDING, *chosen)) if name in chosen
    ]
    mountings.synchronise(sensors)
    for found in sensors:
        draft.sensors[found.name] = found.group
        draft.problems += found.problems
        for sample in found.samples:
            draft.left_out.pop(sample.topic, None)
    return draft


def _chosen(bag: Bag, draft: Draft) -> dict[str, Found]:
    """The sensors, by name. Those that locate come first, since the rest are held against them."""
    plain = _plain_types()
    samples = read_samples(bag, _candidates(bag, (*_KNOWN, *plain), draft.left_out))
    chosen: dict[str, Found] = {}

    def take(types: tuple[str, ...], recognise: Callable[[Sample], Found | None]) -> None:
        fitting = [sample for sample in samples if sample.type in types]
        _choose([*_recognised(fitting, recognise, draft)], chosen, draft)

    take(places.FIX_TYPES, places.receiver)
    others = [sample for sample in samples if sample.type not in (*_KNOWN, *plain, ranges.TABLE)]
    radios = [
        *ranges.range_topics([s for s in samples if s.type == ranges.RANGE], draft.left_out),
        *_recognised([s for s in samples if s.type == ranges.TABLE], _table, draft),
        *_recognised([s for s in samples if s.type == aids.TRANSFORMS], aids.landmarks, draft),
        *_recognised(others, vendor.vendor_ranges, draft),
    ]
    _choose(radios, chosen, draft)
    if "gnss" in chosen and "satellites" in chosen:
        draft.left_out[chosen.pop("satellites").topic] = "the receiver's own fixes are used"
    if chosen:
        why = "it may be worked out from the other sensors; if not, add it as a `position`"
        draft.left_out |= {s.topic: why for s in samples if s.type in places.POSITION_TYPES}
    else:
        take(places.POSITION_TYPES, places.position)
    travel = _travel(chosen)
    take(inertial.TYPES, partial(inertial.inertial, travel=travel))
    take(odometry.TYPES, partial(odometry.odometry, travel=travel))
    if "heading" not in chosen and chosen.keys() & {"gnss", "satellites"}:
        take((aids.FIELD,), aids.magnetometer)
    else:
        why = (
            "a heading is used instead" if "heading" in chosen else "it needs a datum, and so GNSS"
        )
        draft.left_out |= {sample.topic: why for sample in samples if sample.type == aids.FIELD}
    take((places.PRESSURE,), places.barometer)
    take(tuple(plain), lambda s: Found(plain[s.type], plain[s.type], [s], _frame(s), merit=s.size))
    if not chosen:
        on_offer = ", ".join(f"{name} ({topic.type})" for name, topic in sorted(bag.topics.items()))
        causes = "".join(f"\n  left out {line}" for line in draft.unused())
        raise InputError(f"found no sensor in '{bag.path}', which has: {on_offer}{causes}")
    return chosen


def _travel(chosen: dict[str, Found]) -> Series | None:
    """The velocity that the first sensor of position shows."""
    shown = (found.series for name, found in chosen.items() if name in LOCATING)
    return next((series for series in shown if len(series.times)), None)


def _plain_types() -> dict[str, str]:
    """The types of message that alone tell a sensor, since nothing else here reads them."""
    readers = (
        (kind, name)
        for name, s in SENSORS.working().items()
        for kind in s.config_type.message_types
    )
    return {kind: name for kind, name in readers if kind not in (*_KNOWN, ranges.TABLE)}


def _table(sample: Sample) -> Found | None:
    has_ranges = any(field.name == "range" for field in sample.messages[0].fields)
    return ranges.table(sample) if has_ranges else aids.landmarks(sample)


def _frame(sample: Sample) -> str:
    return getattr(getattr(sample.messages[0], "header", None), "frame_id", "")


def _candidates(bag: Bag, known: tuple[str, ...], left_out: dict[str, str]) -> Iterator[str]:
    """The topics that are worth reading through."""
    for name, (kind, size) in bag.topics.items():
        sample = Sample(name, kind, size)
        if kind in TYPES.types and not (kind in (*known, ranges.TABLE) or "MultiArray" in kind):
            continue
        reasons = [why for words, why in _NO_SENSORS.items() if sample.is_named(words)]
        if size < _FEWEST_MESSAGES:
            reasons.append("hardly any messages" if size else "no messages")
        if reasons:
            if kind in known and kind != aids.TRANSFORMS:
                left_out[name] = reasons[-1]
            continue
        try:
            message = next(bag.messages([name]), (None, None))[1]
        except InputError as error:
            left_out[name] = str(error).rpartition(": ")[2]
            continue
        if message is None:
            continue
        if kind == ranges.TABLE:
            columns = {field.name for field in message.fields}
            if columns >= {"id", "range"} or columns >= {"id", "x", "y"}:
                yield name
        elif kind in known or vendor.may_hold_ranges(name, kind, message):
            yield name


def _recognised(
    samples: list[Sample], recognise: Callable[[Sample], Found | None], draft: Draft
) -> Iterator[Found]:
    for sample in samples:
        try:
            if found := recognise(sample):
                yield found
        except Unfit as unfit:
            draft.left_out[sample.topic] = str(unfit)
            if isinstance(unfit, WrongUnit):
                draft.problems.append(signs.WRONG_UNIT(sample.topic, reason=str(unfit)))


def _choose(candidates: list[Found], chosen: dict[str, Found], draft: Draft) -> None:
    """One of each name. A second is often the same sensor again, and would count twice."""

    def closeness(found: Found) -> int:
        """How much of its namespace it shares with the sensors so far, as one robot's do."""
        shared = (os.path.commonpath([found.topic, other.topic]) for other in chosen.values())
        return max((len(path.rstrip("/").split("/")) for path in shared), default=0)

    for name in dict.fromkeys(found.name for found in candidates):
        rivals = [found for found in candidates if found.name == name]
        best = max(rivals, key=lambda found: (closeness(found), found.merit))
        peers = [f for f in rivals if (closeness(f), f.merit) == (closeness(best), best.merit)]
        if name in ("wheels", "odometry") and _are_several_robots(peers):
            why = "odometry of several robots; add this robot's as a `twist`"
            draft.left_out |= {found.topic: why for found in rivals}
            continue
        why = f"{best.topic} is used for `{name}`; add it too if it is a sensor of its own"
        draft.left_out |= {sample.topic: why for found in rivals for sample in found.samples}
        chosen[name] = best


def _are_several_robots(peers: list[Found]) -> bool:
    """Topics that differ only in a number, as /robot1/odom and /robot2/odom do."""
    names = ["".join(c for c in found.topic if not c.isdigit()) for found in peers]
    return len(set(names)) < len(names)


def _forward_speed(chosen: dict[str, Found], travel: Series | None) -> Series | None:
    """Without odometry, a vehicle is taken to drive forward."""
    if found := chosen.get("wheels") or chosen.get("odometry"):
        return found.series
    return Series(travel.times, np.hypot(*travel.rows[:, :2].T)[:, None]) if travel else None
