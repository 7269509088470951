import json

import numpy as np
import pytest
from evaluation_data import command
from scenario import Replay, Robot, localizer, ns, yaw_of
from scipy.spatial.transform import Rotation

from robust_filter_ros import InputError, load_config
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.plugin import check_sensor

POSTS = {
    "1": [-2.0, 2.0, 0.5],
    "2": [22.0, 3.0, 1.0],
    "3": [21.0, 18.0, 2.0],
    "4": [0.0, 17.0, 0.0],
}
OPTICAL = Rotation.from_euler("xyz", [-np.pi / 2, 0, -np.pi / 2])  # z ahead, x to the right
CAMERA = {"offset": [0.3, 0.0, 0.4], "rotation": OPTICAL.as_euler("xyz").tolist()}


def seeing(*others, record=False, **more):
    group = {"type": "landmarks", "topic": "posts", "landmarks": POSTS, **more}
    return localizer(*others, record=record, sensors=[*others, "posts"], posts=group)


def in_base(robot, t, place):
    return Rotation.from_euler("z", -robot.yaw(t)).apply(place - robot.place(t))


def table(robot, t, posts=POSTS, axes="xyz"):
    seen = np.array([in_base(robot, t, place) for place in posts.values()])
    seen += robot.rng.normal(0, 0.05, seen.shape)
    return messages.table(ns(t), "base_link", {"id": [*map(int, posts)], **dict(zip(axes, seen.T))})


def tag(robot, t, name, attitude):
    """As apriltag_ros puts it on TF. The tag's `attitude` is in the map."""
    place = OPTICAL.inv().apply(in_base(robot, t, POSTS[name]) - CAMERA["offset"])
    turn = OPTICAL.inv() * Rotation.from_euler("z", -robot.yaw(t)) * attitude
    return messages.tf(
        [messages.transform(ns(t), "camera", f"tag36h11:{name}", place, turn.as_quat())]
    )


def drive(robot, make, end=40.0):
    sightings = [("posts", make(t), ns(t)) for t in np.arange(0, end, 0.25)]
    return sightings + robot.stream("wheels", 0, end)


@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_a_table_keeps_the_contract(axes):
    message = table(Robot(origin=(0, 0)), 0, axes=axes)
    check_sensor({"type": "landmarks", "landmarks": POSTS, "offset": [0.2, 0.1, 0.3]}, message)


def test_a_tag_keeps_the_contract():
    message = tag(Robot(origin=(0, 0)), 0, "2", Rotation.from_euler("y", -np.pi / 2))
    check_sensor({"type": "landmarks", "landmarks": POSTS, "facing": {"2": 3.1}, **CAMERA}, message)


@pytest.mark.parametrize("heading", np.arange(-3, 4))
@pytest.mark.parametrize("axes", ["xy", "xyz"])
def test_one_sighting_of_two_starts_the_robot_but_is_not_yet_trusted(heading, axes):
    robot, located = Robot(heading=heading), seeing("wheels")
    two = table(robot, 0, {name: POSTS[name] for name in "12"}, axes)
    estimate = located.feed("posts", two, ns(0)).estimate
    assert np.linalg.norm(estimate.pose[:2] - robot.place(0)[:2]) < 0.4
    assert np.cos(yaw_of(estimate) - robot.yaw(0)) > np.cos(0.05)
    assert "unconfirmed" in located.trust(ns(0)).reason
    Replay(located, drive(robot, lambda t: table(robot, t + 0.1, axes=axes), 4)[1:])
    assert located.trust(ns(4)).trusted


@pytest.mark.parametrize(
    ("attitude", "facing"),
    [
        (Rotation.from_euler("xz", [np.pi / 2, -np.pi / 2]), np.pi),  # on a wall, with z out of it
        (Rotation.from_euler("xz", [-np.pi / 2, -np.pi / 2]), np.pi),  # and with z into it
        (Rotation.from_euler("yz", [np.pi, 1 - np.pi / 2]), 1.0),  # overhead
    ],
)
def test_one_oriented_tag_starts_the_robot(attitude, facing):
    robot = Robot(heading=-1.0, origin=(19, 3))
    located = seeing("wheels", facing={"2": facing}, **CAMERA)
    estimate = located.feed("posts", tag(robot, 0, "2", attitude), ns(0)).estimate
    assert np.linalg.norm(estimate.pose[:3] - robot.place(0)) < 0.05
    assert yaw_of(estimate) == pytest.approx(robot.yaw(0), abs=0.02)


def test_a_start_from_a_wrong_id_is_never_trusted_and_is_given_up():
    robot, wall = Robot(origin=(15, 8)), Rotation.from_euler("xz", [np.pi / 2, -np.pi / 2])
    wrong = tag(robot, 0, "2", wall)
    wrong.transforms[0].child_frame_id = "tag36h11:3"
    events = drive(robot, lambda t: tag(robot, t, "2", wall) if t else wrong, 8)
    replay = Replay(seeing("wheels", facing={"2": np.pi, "3": np.pi}, **CAMERA), events, robot)
    assert not replay.statuses("estimator", end=1.1)[0].values["trusted"]
    assert replay.error(3) < 0.3


def test_other_transforms_and_empty_sightings_are_passed_over():
    located = seeing(**CAMERA)
    placed = [messages.transform(ns(0), *link, (1, 0, 0)) for link in (("odom", "b"), ("map", "1"))]
    empty = messages.table(ns(0), "base_link", {"id": [], "x": [], "y": []})
    for message in (messages.tf(placed), messages.tf([]), empty):
        assert located.feed("posts", message, ns(0)) == (None, [], [])


def test_a_camera_with_no_mounting_is_not_guessed():
    (report,) = seeing().feed("posts", tag(Robot(), 0, "1", OPTICAL), ns(0)).reports
    assert "no static transform" in str(report.channels[0].skipped)


def test_a_wrong_id_is_a_spike_and_an_unknown_one_is_named():
    robot = Robot()

    def make(t):
        swapped = {"1": POSTS["3"]} if t % 5 == 4 else {}
        return table(robot, t, POSTS | swapped | {"9": [5.0, 5.0, 0.0]})

    replay = Replay(seeing("wheels"), drive(robot, make), robot)
    assert replay.error(2) < 0.2 and replay.blame("posts") < 0.5
    assert {c.name for c in replay.channels("posts", 9, 9.1) if c.outlier > 0.5} >= {"1/bearing"}
    assert "unknown landmark '9'" in replay.reasons("posts")


@pytest.mark.parametrize("filter", ["auto", "kf"])
def test_a_moved_landmark_is_a_lasting_fault_of_that_one_alone(filter):
    robot = Robot()
    moved = POSTS | {"2": [21.0, 4.5, 1.0]}
    events = drive(robot, lambda t: table(robot, t, moved if t > 10 else POSTS, "xy"), 60)
    located = seeing("wheels", record=True, filter=filter)
    replay = Replay(located, events, robot)
    assert replay.rmse(15) < 0.1 and "has it been moved" in replay.complaints("posts", 15)
    assert not replay.complaints("wheels")
    others = [c.outlier for c in replay.channels("posts", 15) if c.name[0] != "2"]
    assert np.mean(others) < 0.02
    poses = [output.estimate for output in located.smooth()]
    misses = [e.pose[:2] - robot.place(1e-9 * (e.stamp - ns(0)))[:2] for e in poses]
    assert np.sqrt(np.mean(np.square(misses)) * 2) < replay.rmse(15)


def test_a_robot_that_is_carried_off_finds_its_place_and_heading():
    before, after = Robot(), Robot(heading=2.0, origin=(12, 9))
    events = drive(before, lambda t: table(before if t < 20 else after, t, axes="xy"), 60)
    replay = Replay(seeing("wheels"), events, after)
    assert replay.error(40) < 0.3 and replay.yaw_error(40) < 0.05


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1e30])
def test_a_sighting_that_is_no_place_is_skipped(value):
    message = messages.table(ns(0), "base_link", {"id": [1], "x": [value], "y": [value]})
    (report,) = seeing().feed("posts", message, ns(0)).reports
    assert "zero or not finite" in str(report.channels[0].skipped)


@pytest.mark.parametrize("is_tf", [False, True])
def test_init_asks_for_the_survey_and_the_report_then_has_the_track(is_tf, tmp_path):
    robot, topic = Robot(), "/tf" if is_tf else "/posts"

    def tags(t):
        return messages.tf([tag(robot, t, name, OPTICAL).transforms[0] for name in POSTS])

    with write_bag(tmp_path / "bag") as bag:
        camera = messages.transform(
            ns(0), "base_link", "camera", CAMERA["offset"], OPTICAL.as_quat()
        )
        bag.write("/tf_static", messages.tf([camera]), ns(0))
        for t in np.arange(0, 10, 0.25):
            bag.write(topic, tags(t) if is_tf else table(robot, t), ns(t))
    assert command("init", tmp_path / "bag", "--out", tmp_path / "bag.yaml") == 0
    file = tmp_path / "bag.yaml"
    with pytest.raises(InputError, match=r"landmarks\.1"):
        load_config(file)
    text = file.read_text()
    for place in POSTS.values():
        text = text.replace("[x_m, y_m, z_m]", str(place), 1)
    file.write_text(text)
    assert "receipt" not in text
    assert command("run", tmp_path / "bag", "--report", "--out", tmp_path / "out") == 0
    last = np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 1:3]
    assert last == pytest.approx(robot.place(9.75)[:2], abs=0.3)
    raw = json.loads((tmp_path / "out/summary.json").read_text())["raw"]["landmarks"]
    assert 9 < raw["path_length"] < 25  # it drove 10 m
