"""A draft for a receiver's or an autopilot's log, which says itself what its sensors are."""

from robust_filter_ros.desk.inspection import inertial, places
from robust_filter_ros.desk.inspection.draft import Draft, Group
from robust_filter_ros.desk.inspection.platform import guess_platform
from robust_filter_ros.desk.inspection.samples import read_samples, xyzw
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.logs import Log


def draft_of_log(bag: Bag, log: Log) -> Draft:
    """What remains to be guessed is the platform, and how a receiver's two antennas lie on it."""
    draft = Draft(str(bag.path), notes=list(log.notes))
    draft.sensors = {name: Group(dict(values)) for name, values in log.sensors.items()}
    names = {log.sensors[n]["topic"]: n for n in ("gnss", "heading") if n in log.sensors}
    samples = {names[sample.topic]: sample for sample in read_samples(bag, names)}
    found = {"gnss": places.receiver(samples["gnss"])} if "gnss" in samples else {}
    travel = next((f.series for f in found.values() if len(f.series.times)), None)
    guess_platform(draft.top, found, travel, known=log.platform)
    if (heading := samples.get("heading")) and not log.is_heading_mounted:
        yaws = inertial.yaws_of(heading, heading.rows(lambda message: xyzw(message.quaternion)))
        inertial.guess_antennas(draft.sensors["heading"], inertial.fits_to_course(yaws, travel)[0])
    return draft
