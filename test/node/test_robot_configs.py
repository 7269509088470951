"""Each shipped robot config localises a simulated robot of its kind."""

import numpy as np
import pytest

pytest.importorskip("rosbags")

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.simulator import DATUM, START, TOPICS, simulate
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.parameters.files import load_config


@pytest.mark.parametrize("name", ["gnss_robot", "boat"])
def test_an_outdoor_config_follows_the_drive(name):
    drive = simulate(seed=6, duration=40, imu_rate=20, hall=(2, 2))
    centred = {"gnss.offset": [0.0, 0.0, 0.0], "datum": DATUM}
    localizer = Localizer(load_config(name, centred))
    topics = {TOPICS["gnss"]: "gps/fix", TOPICS["imu"]: "imu/data", TOPICS["wheels"]: "odom"}
    for topic, message, stamp in drive.events:
        if topic == TOPICS["imu"]:
            message.orientation = messages.new("geometry_msgs/Quaternion", *drive.truth(stamp)[3:])
            message.orientation_covariance[0] = 0
        if topics[topic] in localizer.topics:
            localizer.feed(topics[topic], message, stamp)
    estimate = localizer.estimate
    assert np.hypot(*(estimate.pose - drive.truth(estimate.stamp))[:2]) < 1.5


@pytest.mark.parametrize("name, base", [("uwb_robot", (3, 5, 0)), ("tdoa_drone", (3, 5, 1.2))])
def test_an_indoor_config_finds_a_still_robot_though_one_anchor_is_often_blocked(name, base):
    config = load_config(name)
    localizer, rng = Localizer(config), np.random.default_rng(0)
    uwb = config.sensor[config.sensors[0]]
    tag = np.add(base, uwb.offset or 0)
    for step in range(100):
        stamp = START + step * 10**8
        ranges = rng.normal(np.linalg.norm(tag - list(uwb.anchors.values()), axis=1), 0.1)
        ranges[2] += 3 * (step % 4 == 3)
        if uwb.type == "tdoa":
            columns = {"id": range(1, len(ranges)), "range": ranges[1:] - ranges[0]}
            epoch = [messages.table(stamp, "base_link", columns)]
        else:
            epoch = [messages.anchor_range(stamp, *pair) for pair in zip(uwb.anchors, ranges)]
        for message in epoch:
            localizer.feed(uwb.topic, message, stamp)
    np.testing.assert_allclose(localizer.estimate.pose[:3], base, atol=0.5)
