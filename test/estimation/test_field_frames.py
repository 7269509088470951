"""Mountings, headings, places on the Earth, and sensors that fall silent. Data is simulated."""

import math

import numpy as np
import pytest
from scenario import Replay, Robot, localizer, ns, yaw_of
from scipy.spatial.transform import Rotation

from robust_filter_ros import InputError
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.outputs import Level


@pytest.mark.parametrize("mount", [(math.pi, 0.0, 0.0), (math.pi / 2, 0.0, -math.pi / 2)])
def test_a_turned_imu_works_by_parameter_or_tf_and_is_noticed_without(mount):
    robot = Robot()
    events = robot.stream("imu", 0, 30, mount=mount, frame="/imu") + robot.stream("uwb", 0, 30)
    by_parameter = Replay(localizer("imu", "uwb", imu__rotation=mount), events)
    assert by_parameter.error(10) < 0.4
    assert by_parameter.yaw_error(20) < 0.15

    by_tf, half = localizer("imu", "uwb"), Rotation.from_euler("xyz", mount).as_rotvec() / 2
    turn = Rotation.from_rotvec(half).as_quat()
    links = (("/base_link", "mast"), ("mast", "imu"))
    by_tf.add_static_transforms(messages.transform(0, *link, (0, 0, 0), turn) for link in links)
    assert np.allclose(Replay(by_tf, events).estimates[-1].pose, by_parameter.estimates[-1].pose)
    assert "off the base's z axis" in Replay(localizer("imu"), events[:50]).status["imu"].message


@pytest.mark.parametrize(
    ("mount", "turn", "resets"),
    [((0, 0, math.pi), (0, 0, 1, 0), 1), ((math.pi, 0, 0), (1, 0, 0, 0), 0)],
    ids=["backward", "upside down, and so not yet used"],
)
def test_a_mounting_that_arrives_late_restarts_the_filter_once_at_most(mount, turn, resets):
    robot, late = Robot(), localizer("imu", "uwb")
    events = robot.stream("imu", 0, 20, mount=mount, frame="imu") + robot.stream("uwb", 0, 20)
    Replay(late, [event for event in events if event[2] < ns(3)])
    for _ in range(2):
        late.add_static_transforms([messages.transform(0, "base_link", "imu", (0, 0, 0), turn)])
    replay = Replay(late, [event for event in events if event[2] >= ns(3)])
    assert replay.notices.count("reset") == resets
    assert replay.error(6) < 0.5


@pytest.mark.parametrize("roll", [math.pi / 2, math.pi])
def test_an_imu_that_lies_on_its_side_does_not_topple_a_ground_robot(roll):
    robot = Robot()
    events = robot.stream("imu", 0, 30, mount=(roll, 0, 0)) + robot.streams(
        ("rtk", "wheels"), 0, 30
    )
    replay = Replay(localizer("rtk", "wheels", "imu"), events)
    assert max(abs(estimate.pose[3:5]).max() for estimate in replay.estimates) < 0.05
    assert replay.error(5) < 0.2 and replay.yaw_error(10) < 0.15
    assert "gravity is" in replay.complaints("imu") and not replay.complaints("wheels")


def test_an_imu_in_the_wrong_unit_is_refused():
    events = [("imu", messages.imu(ns(t), "", (0, 0, 1), (0, 0, 0)), ns(t)) for t in range(3)]
    assert "m/s²" in Replay(localizer("imu"), events).status["imu"].message


@pytest.mark.parametrize("aid", ["imu", "wheels"])
@pytest.mark.parametrize("heading", [0.0, 1.2, 2.7, -2.0])
def test_yaw_is_found_from_motion_from_any_heading(aid, heading):
    robot = Robot(heading=heading)
    replay = Replay(localizer("position", aid), robot.streams(("position", aid), 0, 40), robot)
    assert replay.yaw_error(30) < 0.25
    assert replay.estimates[-1].pose_covariance[5, 5] < 0.25**2


def test_at_rest_yaw_stays_unknown_and_the_robot_stays_put():
    robot = Robot(pace=0.0)
    quiet = [
        ("imu", messages.imu(ns(t), "", (0.1, 0, 9.8), (0, 0, 0.003)), ns(t))
        for t in np.arange(0, 40, 0.05)
    ]
    replay = Replay(localizer("position", "imu"), robot.stream("position", 0, 15) + quiet, robot)
    assert replay.estimates[-1].pose_covariance[5, 5] > 1
    assert np.ptp([estimate.pose[:2] for _, estimate in replay.between(18, 40)], axis=0).max() < 0.3


@pytest.mark.parametrize("asked", [False, True])
def test_the_imus_orientation_is_used_only_when_asked(asked):
    robot = Robot(heading=2.0)
    events = robot.stream("imu", 0, 3, mount=(math.pi, 0, 0), orientation=True)
    imu = localizer("imu", imu__use_orientation=asked, imu__rotation=[math.pi, 0, 0])
    assert (Replay(imu, events, robot).yaw_error(1) < 0.05) == asked


@pytest.mark.parametrize(
    ("datum", "origin"),
    [
        ([0.00001, 5.99999, 0.0], (0.0, 0.0)),  # the equator and a UTM border
        ([-17.0, 179.99999, 0.0], (0.0, 0.0)),
        ([48.0, 11.0, 500.0], (1e5, 0.0)),
    ],
)
def test_no_place_on_the_earth_is_special(datum, origin):
    robot, usual = Robot(datum=datum, origin=origin), Robot(origin=(0.0, 0.0))
    there = Replay(localizer("gnss", datum=datum), robot.stream("gnss", 0, 40), robot)
    here = Replay(localizer("gnss"), usual.stream("gnss", 0, 40), usual)
    assert there.error(5) == pytest.approx(here.error(5), abs=0.01)


@pytest.mark.parametrize("heading", [0.0, 2.0, 3.5, 5.0])
def test_two_antennas_each_have_their_lever_arm(heading):
    robot = Robot(heading=heading)
    both = localizer(
        "gnss",
        "wheels",
        sensors=["gnss", "rear", "wheels"],
        gnss__sigma=0.03,
        rear={"type": "navsatfix", "topic": "rear", "sigma": 0.03, "offset": [-1.0, 0.5, 0.0]},
    )
    both.add_static_transforms([messages.transform(0, "base_link", "front", (1.5, 0, 0))])
    front = robot.stream("gnss", 0, 30, lever=1.5, frame="/front", sigma=0.03)
    rear = [
        ("rear", *rest) for _, *rest in robot.stream("gnss", 0, 30, lever=-1 + 0.5j, sigma=0.03)
    ]
    replay = Replay(both, front + rear + robot.stream("wheels", 0, 30), robot)
    assert replay.error(15) < 0.15  # either lever arm is over a metre
    assert replay.yaw_error(15) < 0.12
    assert replay.error(3) < 0.6 and "reset" not in replay.notices


def test_silence_is_reported_and_prediction_carries_on_without_the_imu():
    robot = Robot()
    events = robot.stream("imu", 0, 20) + robot.streams(("position", "wheels"), 0, 40)
    replay = Replay(localizer("imu", "position", "wheels", "gnss"), events)
    assert replay.error(5) < 1.2
    assert (replay.status["imu"].level, replay.status["gnss"].level) == (Level.STALE, Level.STALE)
    assert "no message yet on gnss" in replay.status["gnss"].message
    assert replay.status["estimator"].values["motion"] == "wheels"


def test_a_second_imu_takes_over():
    robot = Robot()
    spare = [("spare", *rest) for _, *rest in robot.stream("imu", 0.01, 30)]
    two = localizer(
        "imu", "uwb", sensors=["imu", "spare", "uwb"], spare={"type": "imu", "topic": "spare"}
    )
    replay = Replay(two, robot.stream("imu", 0, 15) + spare + robot.stream("uwb", 0, 30))
    assert replay.status["estimator"].values["motion"] == "inertial"
    assert replay.error(5) < 0.5


def test_set_pose_moves_dead_reckoning_and_refuses_nonsense():
    wheels = localizer("wheels")
    wheels.set_pose([5, 6, 0, 0, 0, math.sin(0.5), math.cos(0.5)], np.zeros((6, 6)))
    events = [("wheels", messages.twist(ns(t / 10), "", 1.0, 0.0), ns(t / 10)) for t in range(101)]
    end = Replay(wheels, events).estimates[-1]
    assert end.pose[:2] == pytest.approx([5 + 10 * math.cos(1), 6 + 10 * math.sin(1)], abs=0.1)
    assert yaw_of(end) == pytest.approx(1.0, abs=0.01)
    for pose, covariance in (([0] * 7, np.eye(6)), (end.pose, -np.eye(6)), (end.pose, np.eye(3))):
        with pytest.raises(InputError, match="pose"):
            wheels.set_pose(pose, covariance)
