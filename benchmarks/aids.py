"""Prints what landmarks and a magnetometer gain on real recordings, and what they cost.

python benchmarks/aids.py DATA
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from case import Case
from cases import CASES
from feed import STRETCH, costs
from markdown_table import print_table
from pyulog import ULog
from scipy.spatial.transform import Rotation
from vehicle_cases import mrclam

from robust_filter_ros import make_config
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.messages import stamp_of

FLIGHT = "px4/ekf_failure.ulg"
FLYING, GAP, PERIOD = (24, 66), 5, 12  # s; in that span the receiver is withheld now and then


def posts(data: Path) -> Iterator[list[str]]:
    for robot in "ABCDE":
        cases = (mrclam(data, robot, with_bearings, after=60.0) for with_bearings in (False, True))
        scores = (case.score({}) for case in cases)
        yield [robot, *(f"{score.rmse:.3f} ({score.inside:.0%})" for score in scores)]


def flight(data: Path, has_magnetometer: bool, has_gaps: bool = False) -> Case:
    with Bag(data / FLIGHT) as bag:
        sensors = {
            n: s for n, s in bag.log.sensors.items() if has_magnetometer or n != "magnetometer"
        }
        sent = list(bag.messages(sensor["topic"] for sensor in sensors.values()))
    fixes = [message for topic, message, _ in sent if topic == sensors["gnss"]["topic"]]
    datum = [fixes[0].latitude, fixes[0].longitude, fixes[0].altitude]
    config = make_config(
        {"platform": "aerial", "datum": datum, "sensors": list(sensors), **sensors}
    )
    case, first = Case(config, sent, None), stamp_of(fixes[0]) / 1e9
    if not has_gaps:
        return case

    def is_hidden(times: np.ndarray) -> np.ndarray:
        since = times - first - FLYING[0]
        return (since > 0) & (since < FLYING[1] - FLYING[0]) & (since % PERIOD < GAP)

    truth: Track = case.run({}).fixes()["gnss"].track
    kept = [each for each in sent if not (each[0].startswith("/gnss") and is_hidden(each[2] / 1e9))]
    return Case(config, kept, truth[is_hidden(truth.times)])


def compass(data: Path) -> Iterator[list[str]]:
    """The autopilot's own heading stands in for a truth, and rests on the same magnetometer."""
    log = ULog(str(data / FLIGHT), ["vehicle_attitude", "sensor_combined"])
    own, felt = (log.get_dataset(name).data for name in ("vehicle_attitude", "sensor_combined"))
    turned = Rotation.from_quat(np.column_stack([own[f"q[{i}]"] for i in (1, 2, 3, 0)]))
    yaws = np.unwrap(np.pi / 2 - turned.as_euler("ZYX")[:, 0])
    for has_magnetometer in (False, True):
        case = flight(data, has_magnetometer)
        first = next(receipt for topic, _, receipt in case.messages if topic == "/imu/data") / 1e9
        track, _, _, motions = case.run({}).poses()
        times = track.times - first
        theirs = np.interp(times, (own["timestamp"] - float(felt["timestamp"][0])) / 1e6, yaws)
        apart = np.degrees(abs(np.angle(np.exp(1j * (motions[:, 1] - theirs)))))
        spans = (times < 3, (times > FLYING[0]) & (times < FLYING[1]))
        medians = (f"{np.median(np.nan_to_num(apart[span], nan=np.inf)):.1f}" for span in spans)
        in_gaps = flight(data, has_magnetometer, has_gaps=True).score({}).rmse
        yield ["With" if has_magnetometer else "Without", *medians, f"{in_gaps:.2f}"]


def prices(data: Path) -> Iterator[list[str]]:
    def per_channel(case: Case, topic: str, channels: int) -> float:
        seconds = min((costs(case.config, case.messages).seconds for _ in range(2)), key=sum)
        own = [i for i, entry in enumerate(case.messages) if entry[0] == topic]
        count = sum(getattr(case.messages[i][1], "width", 1) for i in own)
        return seconds[own].sum() / (channels * count)

    unit = per_channel(CASES["mrclam-c"](data).between(0, STRETCH), "/uwb", 1)
    yield ["A landmark", f"{per_channel(mrclam(data, 'C', True), '/uwb', 2) / unit:.2f}"]
    yield ["A magnetometer", f"{per_channel(flight(data, True), '/imu/mag', 3) / unit:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    data = parser.parse_args().data
    print_table(["Robot", "Distances alone (m)", "As landmarks (m)"], posts(data))
    titles = ["Magnetometer", "Heading in the first 3 s (°)", "In flight (°)", "RMSE in gaps (m)"]
    print_table(titles, compass(data))
    print_table(["Sensor", "Cost of a channel, in ranges"], prices(data))


if __name__ == "__main__":
    main()
