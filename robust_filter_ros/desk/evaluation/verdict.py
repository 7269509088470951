"""What a replay comes to: its findings in order, and whether the pose could be trusted."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from robust_filter_ros.desk.evaluation.figures import formatted
from robust_filter_ros.desk.evaluation.logbook import START_UP, Entry, sentence
from robust_filter_ros.desk.evaluation.route import Route
from robust_filter_ros.desk.inspection.signs import OPPOSED
from robust_filter_ros.diagnostics.trust import ESTIMATOR
from robust_filter_ros.findings import ERROR, INFO, declare
from robust_filter_ros.parameters.config import Config

_HONEST = 0.8  # the least share of the truth that a 95% ellipse should hold
_ALWAYS, _MOSTLY = 0.98, 0.8  # shares of the time
_OVER, _FAR = math.radians(75), 30.0  # a tilt; m
# These follow from some other trouble, if there is one.
_EFFECTS = {
    *("lost", "riding_out", "beyond_limit", "followed_jump", "disagreement", "dead_reckoning"),
    *("heading_unheard", "slow_start", "relocated", "pose_jumped", "overconfident", "misled"),
    *("no_position", "rejected"),
}

_OVERTURNED = declare(
    "overturned",
    "the robot tilted by {degrees:.0f}°, as in a crash",
    "if it did not, check the IMU's rotation; if it did, look for the cause outside the localiser",
)
_ASKEW = declare(
    "heading_askew",
    "by its heading, the boat went sideways or astern for {share:.0%} of the way",
    "if it did not, check {sensor}.convention and {sensor}.rotation",
)
_JUMPED = declare(
    "pose_jumped",
    "the pose jumped by up to {metres:.1f} m",
    "see which sensor is blamed at that time, and steer by odometry/local, which never jumps",
)
_OVERCONFIDENT = declare(
    "overconfident",
    "the truth is inside the 95% ellipse for only {share:.0%} of the poses",
    "check the truth's frame and clock, then the mountings and each sensor's sigma",
)
_MISLED = declare(
    "misled",
    "the pose was trusted for {seconds} s while it was beyond the alert_limit",
    "add a sensor of position whose errors are independent of the others'",
    ERROR,
)


def of_the_pose(route: Route, summary: Mapping[str, Any], config: Config) -> Iterator[Entry]:
    """What only the whole track, or the truth, shows."""
    yield from (
        Entry(OPPOSED(name)) for name, each in summary["turning"].items() if each["is_opposed"]
    )
    if route.tilt[0] > _OVER and config.platform != "handheld":
        degrees, time = math.degrees(route.tilt[0]), max(route.tilt[1] - summary["start"], 0.0)
        yield Entry(_OVERTURNED(ESTIMATOR, degrees=degrees), time, extent=f"at {time:.0f} s")
    # A boat may drift sideways, so the estimator cannot hold its course against a compass.
    if config.platform == "marine" and route.askew > max(route.brisk / 2, _FAR):
        compasses = (name for name, sensor in config.sensor.items() if sensor.gives_heading)
        yield from (Entry(_ASKEW(name, share=route.askew / route.brisk)) for name in compasses)
    if route.jumps:
        time, count = max(route.jumps[0][0] - summary["start"], 0.0), len(route.jumps)
        largest = max(metres for _, metres in route.jumps)
        extent = f"{count} times, first " * (count > 1) + f"at {time:.0f} s"
        yield Entry(_JUMPED(ESTIMATOR, metres=largest, count=count), time, extent=extent)
    if (share := (summary.get("consistency") or {}).get("within_95", 1.0)) < _HONEST:
        yield Entry(_OVERCONFIDENT(ESTIMATOR, share=share))
    if seconds := summary.get("trusted_beyond_limit"):
        yield Entry(_MISLED(ESTIMATOR, seconds=seconds), seconds=seconds)


def listed(entries: Iterable[Entry], config: Config) -> dict[str, Any]:
    """`findings` as values and `problems` as sentences, causes before their effects. Those that
    need no cure are left out."""
    records = [record for entry in entries if (record := entry.record(config))["cure"]]
    records.sort(
        key=lambda record: (
            record["severity"] == INFO,
            record["code"] in _EFFECTS,
            record["time"] is not None,
        )
    )
    return {"findings": records, "problems": list(map(sentence, records))}


def verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    """A grade, which is good, fair or poor, and a few sentences that give the reason."""
    troubles = [each for each in summary["findings"] if each["severity"] != INFO]
    share, moving = summary["trusted_share"], summary["trusted_share"] + summary["creeping_share"]
    # Every run begins without a pose and a heading, which must not mark a short one down.
    is_brief = moving > 0.5 and not troubles and (1 - moving) * summary["duration"] <= START_UP
    is_good = share > 0 and not troubles and (moving >= _ALWAYS or is_brief)
    is_poor = summary.get("trusted_beyond_limit") or (moving < _MOSTLY and not is_brief)
    text = " ".join([*_cause(summary, troubles), *_figures(summary)])
    return "poor" if is_poor else "good" if is_good else "fair", text


def _cause(summary: Mapping[str, Any], troubles: list[Any]) -> Iterator[str]:
    """A cure that has worked shows which trouble was the cause of the others."""
    if not troubles:
        return
    cure = summary.get("cure")
    first = next(
        (each for each in troubles if cure and each["source"] == cure["source"]), troubles[0]
    )
    if cure and cure["is_shown"]:
        names = " and ".join(cure["parameters"])
        yield f"The likeliest cause is {names}, which the bag contradicts."
        yield "The first sign is on {source}: {text}.".format(**first)
    else:
        where = "" if first["source"] == ESTIMATOR else f" is {first['source']}"
        yield f"The likeliest cause{where}: {first['text']}."
    if cure:
        yield f"Set `{cure['yaml']}`. {cure['gain']}"
    else:
        yield f"{first['cure'][0].upper()}{first['cure'][1:]}."


def _figures(summary: Mapping[str, Any]) -> Iterator[str]:
    for name, turning in summary["turning"].items():
        yield (
            "In all, {0} turned by {turned:.0f}° and the gyro by {estimated:.0f}°, and their rates "
            "were {rate_apart:.1f}°/s apart (RMS).".format(name, **turning)
        )
    trusted, radii = formatted(summary["trusted_share"], "share"), summary["protection_level"]
    if not (limit := summary["alert_limit"]):
        yield "No sensor gives a position, and no alert_limit is set."
        if summary["trusted_share"]:
            driven = summary["path_length"]
            yield f"After {driven:.0f} m, the pose may have drifted by {radii['max']:.1f} m."
        return
    usual = summary.get("usual_alert_limit", limit)
    limits = f"{usual:g} m" + f" at first and {limit:g} m in the end" * (usual != limit)
    yield f"The pose was trusted for {trusted} of the time, with an alert_limit of {limits}."
    if misled := summary.get("trusted_beyond_limit"):
        yield f"For {misled} s of that it was beyond the limit."
    if (creeping := summary["creeping_share"]) >= 0.005:
        yield f"For a further {formatted(creeping, 'share')} a robot could have crept on."
    if radii["median"] is not None:
        yield "Its protection level was usually {median:.2f} m, and {max:.2f} m at worst.".format(
            **radii
        )
