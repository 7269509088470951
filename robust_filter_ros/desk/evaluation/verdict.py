"""What a replay comes to: its findings in order, and whether the pose could be trusted."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from robust_filter_ros.desk.evaluation.figures import formatted
from robust_filter_ros.desk.evaluation.logbook import START_UP, Entry, sentence
from robust_filter_ros.desk.evaluation.route import Route
from robust_filter_ros.diagnostics.trust import ESTIMATOR
from robust_filter_ros.findings import ERROR, INFO, declare
from robust_filter_ros.parameters.config import Config

_HONEST = 0.8  # the least share of the truth that a 95% ellipse should hold
_ALWAYS, _MOSTLY = 0.98, 0.8  # shares of the time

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


def of_the_pose(route: Route, summary: Mapping[str, Any]) -> Iterator[Entry]:
    """What only the whole track, or the truth, shows."""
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
    """`findings` as values and `problems` as sentences. Those that need no cure are left out."""
    records = [record for entry in entries if (record := entry.record(config))["cure"]]
    records.sort(key=lambda record: record["severity"] == INFO)
    return {"findings": records, "problems": list(map(sentence, records))}


def verdict(summary: Mapping[str, Any]) -> tuple[str, str]:
    """A grade, which is good, fair or poor, and a few sentences that give the reason."""
    share, radii = summary["trusted_share"], summary["protection_level"]
    text = f"The pose was trusted for {formatted(share, 'share')} of the time"
    if (misled := summary.get("trusted_beyond_limit")) is not None:
        text += f", and for {misled} s while it was beyond the alert_limit"
    text += "."
    if creeping := summary["creeping_share"]:
        text += f" For a further {formatted(creeping, 'share')} a robot could have crept on."
    if radii["median"] is not None:
        text += (
            " Its protection level was usually {median:.2f} m, and {max:.2f} m at worst.".format(
                **radii
            )
        )
    if limit := summary["alert_limit"]:
        text += f" The alert_limit was {limit:g} m."
    else:
        text += " No sensor gives position and no alert_limit is set, so any drift is trusted."
    is_troubled = any(each["severity"] != INFO for each in summary["findings"])
    # Every run begins without a pose and a heading, which must not mark a short one down.
    moving = share + creeping
    is_brief = moving > 0.5 and not is_troubled and (1 - moving) * summary["duration"] <= START_UP
    if misled or (moving < _MOSTLY and not is_brief):
        return "poor", text
    is_good = share > 0 and not is_troubled and (moving >= _ALWAYS or is_brief)
    return "good" if is_good else "fair", text
