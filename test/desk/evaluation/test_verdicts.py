"""A verdict opens with the likeliest cause, and with a cure that was tried on the bag."""

import numpy as np
import pytest
from evaluation_data import run
from scenario import DATUM, EXTRAS, SENSORS, Replay, Robot, delayed, localizer, ns

from robust_filter_ros.desk.evaluation.verdict import verdict
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.parameters.files import dump_parameters


@pytest.fixture
def judged(tmp_path):
    def judge(events, *flags, **changes):
        with write_bag(tmp_path / "bag") as bag:
            for topic, message, receipt in sorted(events, key=lambda event: event[2]):
                bag.write(f"/{topic}", message, receipt)
        groups = {name: (SENSORS | EXTRAS)[name] | {"topic": f"/{name}"} for name, *_ in events}
        given = {"datum": DATUM, "sensors": list(groups), **groups}
        given |= {name.replace("__", "."): value for name, value in changes.items()}
        (tmp_path / "bag.yaml").write_text(dump_parameters(given))
        summary = run(tmp_path / "bag", tmp_path / "out", *flags)
        return summary, *verdict(summary)

    return judge


def drive(*names):
    return Robot(pace=0.15).streams(names, 0, 50)


def test_an_imu_that_is_configured_upside_down_is_cured_on_the_bag(judged):
    summary, _, text = judged(
        drive("rtk", "wheels", "imu"), "--report", imu__rotation=[3.14, 0.0, 0.0]
    )
    assert summary["cure"]["parameters"] == {"imu.rotation": [0.0, 0.0, 0.0]}
    assert text.startswith("The likeliest cause is imu.rotation, which the bag contradicts.")
    assert "Set `imu.rotation: [0.0, 0.0, 0.0]`. On this bag, that took the warnings from" in text


def test_wheels_of_the_wrong_sign_are_named_with_figures(judged):
    robot = Robot(pace=0.15)
    events = robot.stream("wheels", 0, 50, turn_gain=-1.0) + robot.stream("imu", 0, 50)
    summary, grade, text = judged(events, "--report")
    assert grade != "good" and summary["findings"][0]["code"] == "turning_opposed"
    turned = np.degrees(np.mean([abs(robot.yaw_rate(t)) for t in np.arange(0, 50, 0.1)]) * 50)
    assert summary["turning"]["wheels"]["turned"] == pytest.approx(turned, rel=0.05)
    assert summary["cure"]["source"] == "wheels" and "may have drifted by" in text


def test_a_cure_that_does_not_help_is_not_offered_and_causes_come_first(judged):
    robot = Robot()
    fixes = robot.stream("rtk", 0, 50, lambda t: robot.rtk(t, (9.0 * (30 < t < 38), 0, 0)))
    summary, _, text = judged(fixes + robot.streams(("wheels", "imu"), 0, 50), "--report")
    assert summary["cure"] is None and text.startswith("The likeliest cause is rtk: its positions")
    assert summary["findings"][-1]["source"] == "estimator"


def test_a_drone_that_turns_over_is_not_graded_good(judged):
    def rolling(t):
        roll, rate = np.pi / 2 * np.clip(t - 5, 0, 1.5), np.pi / 2 * (5 < t <= 6.5)
        force = 9.81 * np.array([0, np.sin(roll), np.cos(roll)])
        return messages.imu(ns(t), "base_link", force + noise.normal(0, 0.05, 3), (rate, 0, 0))

    noise, robot = np.random.default_rng(0), Robot(pace=0.0)
    events = robot.stream("imu", 0, 9, rolling) + robot.stream("rtk", 0, 9)
    _, grade, text = judged(events, platform="aerial")
    assert grade != "good" and "the robot tilted by 13" in text


def test_the_verdict_gives_both_limits_if_a_better_sensor_comes_late(judged):
    robot = Robot(pace=0.15)
    events = robot.streams(("gnss", "wheels"), 0, 50) + robot.stream("rtk", 40, 50)
    assert "an alert_limit of 15 m at first and 1 m in the end" in judged(events, "--report")[2]


def test_a_heading_alone_is_never_trusted(judged):
    summary, grade, text = judged(drive("compass"))
    assert (summary["trusted_share"], grade) == (0, "poor") and "position or a speed" in text


def test_a_late_velocity_does_not_widen_the_protection_level_of_rtk():
    robot = Robot(pace=0.15)
    events = robot.stream("rtk", 0, 90) + delayed(robot.stream("velocity", 0, 90), 0.6)
    replay = Replay(localizer("rtk", "velocity"), events, robot)
    levels = [status.values["protection_level"] for status in replay.statuses("estimator", 60, 89)]
    assert replay.rmse(60, 89) < np.median(levels) < 0.7


@pytest.mark.parametrize("convention", ["enu", "nwu"])
def test_a_boat_with_the_wrong_convention_of_heading_is_cured(judged, convention):
    events = Robot(size=20.0).streams(("rtk", "compass"), 0, 50)
    summary, *_ = judged(events, "--report", platform="marine", compass__convention=convention)
    is_named = "heading_askew" in [each["code"] for each in summary["findings"]]
    assert is_named == (convention != "enu")
    assert not is_named or summary["cure"]["parameters"] == {"compass.convention": "enu"}


def test_wheels_in_kilometres_an_hour_are_cured(judged):
    robot = Robot(pace=0.15)
    events = robot.stream("wheels", 0, 50, gain=3.6) + robot.streams(("rtk", "imu"), 0, 50)
    assert judged(events, "--report")[0]["cure"]["parameters"] == {"wheels.speed_scale": 3.6}
