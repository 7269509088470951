import numpy as np
import pytest
from evaluation_data import command
from scenario import DATUM, Replay, Robot, Route, localizer, ns, ramp
from scipy.spatial.transform import Rotation

from robust_filter_ros import Localizer, load_config, make_config
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.plugin import check_sensor
from robust_filter_ros.sensors.magnetometer import earth_field

EARTH = np.array([1.45, 21.0, -43.9])  # µT near the datum
MAG = {"type": "magnetometer", "topic": "mag"}
OTHERS = ("gnss", "wheels", "imu")


def field(robot, t, iron=0.0, outside=0.0, axes=None, unit=1e-6):
    seen = Rotation.from_euler("z", -robot.yaw(t)).apply(EARTH + outside) + iron
    seen = robot.rng.normal(seen if axes is None else axes @ seen, 0.3)
    return messages.magnetic_field(ns(t), "base_link", unit * seen)


def replayed(robot, make, others=OTHERS, end=70, **parameters):
    events = [("mag", make(t), ns(t)) for t in np.arange(0, end, 0.1)]
    located = localizer(*others, sensors=[*others, "mag"], mag=MAG, **parameters)
    return Replay(located, events + robot.streams(others, 0, end), robot)


def lap(heading=2.0):
    """Stands, drives two circles, and stands again from 50 s."""
    going = ramp((5, 0), (6, 1), (49, 1), (50, 0))
    return Route(heading=heading, speeds=going, turns=lambda t: 0.3 * going(t), duration=100)


def test_it_keeps_the_contract():
    check_sensor(MAG, field(Robot(), 0))


def test_the_earths_field_is_that_of_a_published_test_value():
    """NOAA's for WMM2025: 80° N, 0° E, at sea level, in 2025.0."""
    assert earth_field(80, 0, 0, 2025.0) == pytest.approx((0.1459, 6.5216, -54.7915), abs=1e-3)


@pytest.mark.parametrize("heading", [-2.5, 0.4, 2.0, 3.1])
@pytest.mark.parametrize("others", [OTHERS, ("gnss",), ("wheels",)])
def test_it_gives_the_heading_before_the_first_move(heading, others):
    robot = lap(heading)
    replay = replayed(robot, lambda t: field(robot, t, [3, -2, 2]), others, end=5)
    assert replay.yaw_error(3) < 0.25


def test_a_turned_map_turns_the_field():
    robot = lap(2.0)
    replay = replayed(robot, lambda t: field(robot, t), ("wheels",), end=3, datum_yaw=0.5)
    robot.yaws -= 0.5
    assert replay.yaw_error(2) < 0.2


@pytest.mark.parametrize("iron", [[6, -4, 3], [-30, 25, 10]])
def test_the_iron_is_learnt_in_a_turn(iron):
    robot = lap()
    replay = replayed(robot, lambda t: field(robot, t, iron))
    assert [replay.learnt("mag", f"iron.{a}") for a in "xy"] == pytest.approx(iron[:2], abs=1.5)
    assert replay.yaw_error(30) < 0.06 and not replay.complaints("mag", 55)


@pytest.mark.parametrize("where", ["outside", "iron"])
def test_steel_or_a_motors_current_is_distrusted(where):
    robot = lap()

    def make(t):
        return field(robot, t, **{where: np.array([14, -8, 10]) * (45 < t < 85)})

    replay = replayed(robot, make, end=95)
    assert replay.yaw_error(30) < 0.06 and "steel" in replay.complaints("mag", 46, 85)
    assert not any(replay.complaints(name) for name in OTHERS) and not replay.complaints("mag", 92)


@pytest.mark.parametrize("angles", [(180, 0, 0), (0, 0, 90), (0, 0, 180), (180, 0, 90)])
def test_wrong_axes_are_named_and_do_not_lead_the_robot_astray(angles):
    robot, axes = lap(), Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    replay = replayed(robot, lambda t: field(robot, t, axes=axes))
    assert replay.yaw_error(30) < 0.15 and replay.rmse(30) < 0.7
    assert replay.complaints("mag", 20) and not any(replay.complaints(n, 30) for n in OTHERS)


def test_without_a_datum_it_waits_and_says_so_unless_it_is_given_the_field():
    events = [("mag", field(Robot(), t), ns(t)) for t in np.arange(0, 3, 0.1)]
    waiting = Replay(Localizer(make_config({"sensors": ["mag"], "mag": MAG})), events)
    assert "waiting for a datum" in waiting.status["mag"].message and not waiting.estimates
    given = make_config({"sensors": ["mag"], "mag": MAG | {"earth_field": EARTH.tolist()}})
    assert Replay(Localizer(given), events).yaw_error(2) < 0.2


@pytest.mark.parametrize("unit", [0.0, 1.0, 1e-2, np.nan])
def test_another_unit_is_named(unit):
    located = Localizer(make_config({"datum": DATUM, "sensors": ["mag"], "mag": MAG}))
    (report,) = located.feed("mag", field(Robot(), 0, unit=unit), ns(0)).reports
    assert "check mag.unit" in str(report.channels[0].skipped)


def test_init_finds_it_and_its_unit(tmp_path):
    robot = lap()
    with write_bag(tmp_path / "bag") as bag:
        for t in np.arange(0, 10, 0.5):
            bag.write("/fix", robot.gnss(t), ns(t))
            bag.write("/mag", field(robot, t, unit=1e-2), ns(t))
    assert command("init", tmp_path / "bag", "--out", tmp_path / "bag.yaml") == 0
    assert load_config(tmp_path / "bag.yaml").sensor["magnetometer"].unit == "G"
    assert command("run", tmp_path / "bag", "--smooth", "--report", "--out", tmp_path / "out") == 0
