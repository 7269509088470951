"""Recognises ranges to anchors in standard messages."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from robust_filter_ros.desk.inspection.draft import Unfit
from robust_filter_ros.desk.inspection.found import Found
from robust_filter_ros.desk.inspection.samples import Sample
from robust_filter_ros.desk.inspection.vendor import UWB_WORDS, set_anchors
from robust_filter_ros.errors import Unusable
from robust_filter_ros.sensors.table import id_text, read_columns

RANGE, TABLE = "sensor_msgs/msg/Range", "sensor_msgs/msg/PointCloud2"
_STILL = 0.3  # m by which the distance between two anchors may seem to vary
_FEWEST = 3  # anchors that place a tag


def table(sample: Sample) -> Found:
    """A PointCloud2 with a row for each anchor or satellite."""
    columns = {field.name for field in sample.messages[0].fields}
    if columns >= {"x", "y", "z"}:
        return Found("satellites", "pseudorange", [sample], merit=sample.size)
    ids: set[float | None] = set()
    distances: list[float] = []
    for message in sample.messages:
        try:
            names, ranges, references = read_columns(message, ("id", "range"), ("reference",))
        except Unusable:
            continue
        ids.update(names, references)
        distances += ranges
    if "reference" not in columns and sum(d < 0 for d in distances) > 0.1 * len(distances):
        raise Unfit("it holds differences; add it as a `tdoa` sensor with its `reference`")
    kind, frame = "tdoa" if "reference" in columns else "range", sample.messages[0].header.frame_id
    found = Found("uwb", kind, [sample], frame, merit=sample.size)
    set_anchors(found, dict.fromkeys(id_text(name) for name in ids if name is not None))
    return found


def range_topics(samples: list[Sample], left_out: dict[str, str]) -> Iterator[Found]:
    """Topics of `Range`: one that names the anchors in `frame_id`, or one for each anchor."""
    families: defaultdict[str, list[Sample]] = defaultdict(list)
    for sample in samples:
        frames = {id_text(message.header.frame_id) for message in sample.messages}
        if sample.messages[0].field_of_view > 0 and not sample.is_named(UWB_WORDS):
            left_out[sample.topic] = "it has a field of view, as a sonar or an altimeter has"
        elif len(frames) > 1:
            found = Found("uwb", "range", [sample], merit=sample.size)
            try:
                set_anchors(found, dict.fromkeys(frames))
                yield found
            except Unfit as unfit:
                left_out[sample.topic] = str(unfit)
        else:
            families[re.sub(r"[^/]*\d[^/]*", "*", sample.topic)].append(sample)
    # Anchors may also be named without digits, as in /uwb/north and /uwb/door.
    single = [family[0] for family in families.values() if len(family) == 1]
    named = [sample for sample in single if sample.is_named(UWB_WORDS)]
    left_out |= {s.topic: "it gives the distance to one thing only" for s in single}
    for family in [*(family for family in families.values() if len(family) > 1), named]:
        anchors, tag = _anchors_of(family) if len(family) >= _FEWEST else ({}, "")
        reason = f"not between {tag} and an anchor" if anchors else "too few anchors"
        left_out |= {sample.topic: reason for sample in family if len(family) > 1}
        if anchors:
            found = Found("uwb", "range", list(anchors.values()), merit=family[0].size)
            topics = {name: sample.topic for name, sample in anchors.items()}
            if tag:
                why = f"The ranges of {tag}, which moves most, to the nodes that stand still."
                found.group.guess("anchor_topics", topics, why)
            else:
                found.group.set("anchor_topics", topics)
            set_anchors(found, dict.fromkeys(anchors))
            yield found


def _anchors_of(family: list[Sample]) -> tuple[dict[str, Sample], str]:
    """The topic of each anchor and, if the topics are named by pairs, the tag that was chosen."""
    parts = [sample.topic.split("/") for sample in family]
    varying = [k for k, column in enumerate(zip(*parts)) if len(set(column)) > 1]
    if len(varying) != 2 or len(set(map(len, parts))) > 1:
        names = ["_".join(p[varying[0] : len(p) - len(parts[0]) + varying[-1] + 1]) for p in parts]
        return dict(zip(names, family)), ""
    links: defaultdict[str, dict[str, Sample]] = defaultdict(dict)
    for path, sample in zip(parts, family):
        first, second = (path[k] for k in varying)
        links[first][second] = links[second][first] = sample
    spreads = {sample.topic: _spread(sample) for sample in family}
    motion = {n: np.median([spreads[s.topic] for s in ends.values()]) for n, ends in links.items()}
    firsts, seconds = ({path[k] for path in parts} for k in varying)
    if firsts & seconds:  # every node ranges to every other
        tag = max(links, key=motion.__getitem__)
        anchors = {name: s for name, s in sorted(links[tag].items()) if motion[name] < _STILL}
    else:
        tags = firsts if len(firsts) < len(seconds) else seconds
        tag, anchors = max(sorted(tags), key=motion.__getitem__), {}
    anchors = anchors if len(anchors) >= _FEWEST else dict(sorted(links[tag].items()))
    return (anchors, tag) if len(anchors) >= _FEWEST else ({}, "")


def _spread(sample: Sample) -> float:
    distances = np.nan_to_num(sample.rows(lambda message: message.range), posinf=0, neginf=0)
    return float(np.subtract(*np.percentile(distances, (95, 5))))
