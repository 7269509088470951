"""A draft for a receiver's or an autopilot's log, which says itself what its sensors are."""

import math

from robust_filter_ros.desk.inspection import inertial, places
from robust_filter_ros.desk.inspection.draft import Draft, Group
from robust_filter_ros.desk.inspection.platform import guess_platform, heaves
from robust_filter_ros.desk.inspection.samples import read_samples, xyzw
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.logs import Log

_TURNED = math.radians(10)  # less may be a current or a side wind


def draft_of_log(bag: Bag, log: Log) -> Draft:
    """What remains to be guessed is the platform, and how a receiver's two antennas lie on it."""
    draft = Draft(str(bag.path), notes=list(log.notes))
    draft.sensors = {name: Group(dict(values)) for name, values in log.sensors.items()}
    names = {log.sensors[n]["topic"]: n for n in ("gnss", "heading") if n in log.sensors}
    samples = {names[sample.topic]: sample for sample in read_samples(bag, names)}
    travel = places.receiver(samples["gnss"]).series if "gnss" in samples else None
    travel = travel if travel and len(travel.times) else None
    is_afloat = not log.platform and "gnss" in samples and heaves(samples["gnss"])
    guess_platform(draft.top, {}, travel, known="marine" if is_afloat else log.platform)
    if (heading := samples.get("heading")) and not log.is_heading_mounted:
        yaws = inertial.yaws_of(heading, heading.rows(lambda message: xyzw(message.quaternion)))
        fit = inertial.fits_to_course(yaws, travel)[0]
        if abs(fit) > inertial.FOLLOWS and abs(turn := -math.atan2(fit.imag, fit.real)) > _TURNED:
            why = f"It reads {math.degrees(turn):+.0f}° off the course; its antennas may lie so."
            draft.sensors["heading"].guess("rotation", [0.0, 0.0, round(turn, 2)], why)
    return draft
