"""A draft from robot_localization's parameter files, completed from a bag if there is one."""

from collections.abc import Sequence
from pathlib import Path

from robust_filter_ros.desk.inspection.draft import Draft, Group
from robust_filter_ros.errors import InputError
from robust_filter_ros.findings import declare
from robust_filter_ros.parameters.translation import GRAVITY_NOTE, PLATFORM_NOTE, translate

# What a bag shows and robot_localization's file does not.
_OF_THE_ROBOT = ("platform", "motion.max_speed")
_OF_A_SENSOR = (
    *("offset", "rotation", "stamp", "time_offset"),
    *("use_status", "use_acceleration", "speed_scale", "yaw_rate_scale"),
)

_MISFIT = declare(
    "topics_differ",
    "{reason}",
    "if a launch file remaps them, write the real topics",
    says_cure=True,
)


def migrated(files: Sequence[Path], bag_path: Path | None) -> Draft:
    """The files decide what is fused. The bag adds the platform, the mountings and the clocks."""
    parameters, notes = translate(*files)
    draft = Draft(", ".join(map(str, files)), notes=notes)
    draft.sensors = {name: Group() for name in parameters.pop("sensors")}
    for dotted, value in parameters.items():
        name, _, rest = dotted.partition(".")
        if name in draft.sensors:
            draft.sensors[name].set(rest, value)
        else:
            draft.top.set(dotted, value)
    if bag_path is not None:
        _complete(draft, bag_path)
    return draft


def _complete(draft: Draft, path: Path) -> None:
    from robust_filter_ros.desk.inspection.check import check_topics
    from robust_filter_ros.desk.inspection.survey import draft_of
    from robust_filter_ros.desk.recordings.bag import Bag, absolute

    draft.origin += f" and {path}"
    with Bag(path) as bag:
        seen = draft_of(bag)
        try:
            draft.problems += check_topics(draft.config(), bag)
        except InputError as error:  # launch files often remap the topics
            draft.problems.append(_MISFIT("sensors", reason=" ".join(str(error).split())))
    draft.notes.remove(PLATFORM_NOTE)
    _adopt(draft.top, seen.top, _OF_THE_ROBOT)
    for found in seen.sensors.values():
        topic, kind = found.values.get("topic"), found.values["type"]
        readers = [s for s in draft.sensors.values() if absolute(s.values["topic"]) == topic]
        for sensor in (sensor for sensor in readers if sensor.values["type"] == kind):
            sensor.values.pop("use_acceleration", None)  # the bag shows what the file only hints at
            _adopt(sensor, found, tuple(n for n in _OF_A_SENSOR if n not in sensor.values))
        if topic and not readers:
            draft.left_out[topic] = f"the file does not name it; it would be a `{kind}` sensor"
    if not any("use_acceleration" in sensor.values for sensor in draft.sensors.values()):
        draft.notes = [note for note in draft.notes if note != GRAVITY_NOTE]


def _adopt(group: Group, source: Group, names: tuple[str, ...]) -> None:
    for name in (name for name in names if name in source.values):
        give = group.guess if name in source.guesses else group.set
        give(name, source.values[name], source.comments.get(name, ""))
