"""What the sensors learn of themselves while the robot drives. Data is simulated."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scenario import ANCHORS, Replay, Route, delayed, localizer, ramp

from robust_filter_ros import InputError

SECONDS = 40


def lively():
    """Loops inside the anchors, turning both ways, speeding up and braking."""
    return Route(
        speeds=lambda t: 1.8 + 0.8 * math.sin(0.7 * t),
        turns=lambda t: 0.15 + 0.6 * math.sin(0.5 * t),
        origin=(10.0, 0.0),
    )


def straight():
    return Route(speeds=lambda t: 0.5, heading=0.7)


def parked():
    return Route(speeds=lambda t: 0.0)


def imu(option, shape=lambda value: value):
    return lambda robot, end, value: robot.stream("imu", 0, end, **{option: shape(value)})


def wheels(option):
    return lambda robot, end, value: robot.stream("wheels", 0, end, **{option: value})


def late(name):
    return lambda robot, end, value: delayed(robot.stream(name, 0, end), value)


def ranges(spoil):
    def stream(robot, end, value):
        events = robot.stream("uwb", 0, end)
        for _, message, _ in events:
            message.range = spoil(message.range, message.header.frame_id, value)
        return events

    return stream


def differences(robot, end, value):
    events = robot.stream("tdoa", 0, end)
    for _, message, _ in events:
        message.range *= value
    return events


def compass(robot, end, value):
    return robot.stream("compass", 0, end, error=value)


class Case(NamedTuple):
    """A steady error of the first of `sensors`."""

    sensors: tuple[str, ...]
    name: str  # after `learnt/`
    switch: str  # in `fixed`
    stream: Callable  # of a robot, until a time, with that value
    value: float
    tolerance: float
    given: dict  # the parameters that tell the value
    blind: Callable | None = None  # a drive that cannot reveal it
    neutral: float = 0.0
    known: tuple[str, ...] = ()  # other values, which are fixed


CASES = {
    "mounting_pitch": Case(
        ("imu", "wheels", "rtk"), "mounting_pitch", "mounting",
        imu("mount", lambda value: (0, value, 0)), 0.1, 0.025, {"rotation": (0, 0.1, 0)}, parked,
    ),
    "mounting_yaw": Case(
        ("imu", "wheels", "rtk"), "mounting_yaw", "mounting",
        imu("mount", lambda value: (0, 0, value)), 0.1, 0.035, {"rotation": (0, 0, 0.1)}, parked,
    ),
    "gyro_bias": Case(
        ("imu", "wheels", "rtk"), "gyro_bias_z", "gyro_bias",
        imu("bias"), 0.05, 0.005, {"gyro_bias": (0, 0, 0.05)},
    ),
    "latency": Case(
        ("rtk", "imu", "wheels"), "latency", "latency",
        late("rtk"), 0.2, 0.04, {"time_offset": -0.2}, parked,
    ),
    "long_latency": Case(
        ("rtk", "imu", "wheels"), "latency", "latency",
        late("rtk"), 0.45, 0.1, {"time_offset": -0.45},
    ),
    "speed_scale": Case(
        ("wheels", "rtk"), "speed_scale", "speed_scale",
        wheels("gain"), 1.04, 0.015, {"speed_scale": 1.04}, parked, 1.0,
    ),
    "yaw_rate_scale": Case(
        ("wheels", "imu", "rtk"), "yaw_rate_scale", "yaw_rate_scale",
        wheels("turn_gain"), 1.5, 0.05, {"yaw_rate_scale": 1.5}, straight, 1.0,
    ),
    "yaw_rate_scale_without_imu": Case(
        ("wheels", "rtk"), "yaw_rate_scale", "yaw_rate_scale",
        wheels("turn_gain"), 1.5, 0.1, {"yaw_rate_scale": 1.5}, straight, 1.0,
    ),
    "range_offset": Case(
        ("uwb", "wheels"), "range_offset", "range_offset",
        ranges(lambda length, _, value: length + value), 0.5, 0.15, {"range_offset": 0.5}, parked,
        known=("range_scale",),  # far from every anchor the two look much alike
    ),
    "range_scale": Case(
        ("uwb", "wheels"), "range_scale", "range_scale",
        ranges(lambda length, _, value: length * value), 1.05, 0.01, {"range_scale": 1.05},
        parked, 1.0,
    ),
    "tdoa_scale": Case(
        ("tdoa", "wheels"), "range_scale", "range_scale",
        differences, 1.03, 0.01, {"range_scale": 1.03}, parked, 1.0,
    ),
    "anchor_error": Case(
        ("uwb", "wheels"), "anchor_errors.C", "anchor_errors",
        ranges(lambda length, anchor, value: length + value * (anchor == "C")), 0.15, 0.09,
        {"anchor_errors__C": 0.15}, parked,
    ),
    "heading_offset": Case(
        ("compass", "wheels", "rtk"), "heading_offset", "heading_offset",
        compass, 0.05, 0.015, {"heading_offset": 0.05}, parked,
    ),
}  # fmt: skip
# These two are given in another form, so what is learnt is what remains.
REMAINDERS = ("mounting", "latency")


def replayed(case, robot, end, value, fixed=(), **options):
    sensor, *others = case.sensors
    if fixed or case.known:
        options["fixed"] = [*fixed, *case.known]
    events = case.stream(robot, end, value) + robot.streams(others, 0, end)
    parameters = {f"{sensor}__{name}": option for name, option in options.items()}
    return Replay(localizer(*case.sensors, **parameters), events, robot)


@cache
def learning(key):
    return replayed(CASES[key], lively(), SECONDS, CASES[key].value)


@pytest.mark.parametrize(
    "key", [key for key in CASES if key not in ("anchor_error", "long_latency")]
)
def test_a_known_value_is_recovered(key):
    case, replay = CASES[key], learning(key)
    assert replay.learnt(case.sensors[0], case.name) == pytest.approx(
        case.value, abs=case.tolerance
    )
    assert replay.error(30, SECONDS) < 0.3
    assert not any(replay.complaints(name, 35) for name in case.sensors)


def test_a_latency_far_beyond_its_prior_is_learnt_too_though_it_first_looks_like_a_drift():
    case = CASES["long_latency"]
    replay = replayed(case, lively(), 60, case.value)
    assert replay.learnt("rtk", "latency") == pytest.approx(case.value, abs=case.tolerance)
    assert replay.error(30, 60) < 0.3
    assert not any(replay.complaints(name, 50) for name in replay.status)


@pytest.mark.parametrize("key", [key for key, case in CASES.items() if case.blind])
def test_a_value_that_the_drive_hides_stays_at_its_prior_and_does_no_harm(key):
    case = CASES[key]
    free = replayed(case, case.blind(), 20, case.neutral)
    fixed = replayed(case, case.blind(), 20, case.neutral, fixed=[case.switch])
    learnt = free.learnt(case.sensors[0], case.name)
    assert learnt == pytest.approx(case.neutral, abs=case.tolerance)
    assert free.rmse(3) < 1.1 * fixed.rmse(3) + 0.01


@pytest.mark.parametrize("key", CASES)
def test_a_fixed_value_is_not_learnt(key):
    case = CASES[key]
    replay = replayed(case, lively(), 4, case.value, fixed=[case.switch])
    values = replay.status[case.sensors[0]].values
    assert "fault_probability" in values
    assert f"learnt/{case.name}" not in values


@pytest.mark.parametrize("key", CASES)
def test_learning_starts_from_a_given_value(key):
    """Told the truth, the filter does from its first second what it does with a perfect sensor."""
    case = CASES[key]
    told = replayed(case, lively(), 6, case.value, **case.given)
    start = case.neutral if case.switch in REMAINDERS else case.value
    perfect = replayed(case, lively(), 6, case.neutral)
    learnt, usual = (replay.learnt(case.sensors[0], case.name) for replay in (told, perfect))
    assert learnt - start == pytest.approx(usual - case.neutral, abs=case.tolerance / 2)
    assert told.rmse(3, 5.5) < perfect.rmse(3, 5.5) + 0.03


@pytest.mark.parametrize("key", ["latency", "yaw_rate_scale_without_imu", "range_scale"])
def test_learning_beats_a_wrong_value_that_is_fixed(key):
    case = CASES[key]
    fixed = replayed(case, lively(), SECONDS, case.value, fixed=[case.switch])
    assert learning(key).rmse(25, SECONDS) < 0.7 * fixed.rmse(25, SECONDS)


def test_a_misspelt_name_in_fixed_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="range_scale"):
        localizer("uwb", uwb__fixed=["range_scales"])


@pytest.mark.parametrize("excess", [1, 4])
def test_a_receivers_real_noise_is_learnt_unless_it_is_fixed(excess):
    robot = lively()
    events = robot.stream("gnss", 0, 50, sigma=excess) + robot.stream("wheels", 0, 50)
    replay = Replay(localizer("gnss", "wheels"), events, robot)
    assert replay.learnt("gnss", "noise") == pytest.approx(excess, rel=0.35)
    fixed = Replay(localizer("gnss", gnss__fixed=["noise"]), events[:20], robot)
    assert "learnt/noise" not in fixed.status["gnss"].values


@cache
def on_a_rough_road(shaking):
    robot = lively()

    def shaken(t):
        message = robot.imu(t)
        message.linear_acceleration.x += robot.rng.normal(0, shaking)
        message.linear_acceleration.y += robot.rng.normal(0, shaking)
        return message

    events = robot.stream("imu", 0, 25, shaken) + robot.stream("rtk", 0, 25)
    return Replay(localizer("imu", "rtk"), events, robot)


@pytest.mark.parametrize(("shaking", "least", "most"), [(0, 1, 1.5), (2.5, 2.5, 8)])
def test_an_imus_real_noise_is_learnt(shaking, least, most):
    replay = on_a_rough_road(shaking)
    assert least <= replay.learnt("imu", "noise") < most
    assert not replay.complaints("rtk", 10)


def test_a_shaking_imu_does_not_pull_the_estimate_off_rtk():
    assert on_a_rough_road(2.5).error(10) < 0.7


def test_the_anchor_that_reads_long_learns_the_largest_error():
    errors = {n: learning("anchor_error").learnt("uwb", f"anchor_errors.{n}") for n in ANCHORS}
    assert errors.pop("C") > max(errors.values())


def test_learning_an_anchors_error_removes_most_of_its_harm():
    case = CASES["anchor_error"]
    sound, free, fixed = (
        replayed(case, lively(), 120, value, fixed=switches).rmse(105, 120)
        for value, switches in ((0.0, ()), (case.value, ()), (case.value, [case.switch]))
    )
    assert fixed > 2 * sound
    assert free - sound < 0.3 * (fixed - sound)


def survey(anchors):
    return {f"uwb__anchors__{name}": place for name, place in anchors.items()}


def test_the_range_scale_does_not_run_away_in_a_small_room():
    anchors = {name: [x / 10, y / 10, z / 2] for name, (x, y, z) in ANCHORS.items()}
    robot = Route(speeds=lambda t: 0.3, turns=lambda t: 0.4, origin=(1.0, 0.3))
    events = robot.stream("uwb", 0, 40, anchors=anchors, errors={"A": 0.15, "C": 0.1, "E": 0.2})
    free = Replay(localizer("uwb", **survey(anchors)), events, robot)
    fixed = Replay(localizer("uwb", uwb__fixed=["range_scale"], **survey(anchors)), events, robot)
    assert free.learnt("uwb", "range_scale") == pytest.approx(1, abs=0.02)
    assert free.rmse(3) < 1.1 * fixed.rmse(3)


@pytest.mark.parametrize("seed", range(3))
def test_a_drone_over_nearly_coplanar_anchors_stays_above_the_floor(seed):
    heights = dict(zip(ANCHORS, (0.1, 0.25, 0.15, 0.3, 0.2)))
    anchors = {name: [x / 5, y / 5, heights[name]] for name, (x, y, _) in ANCHORS.items()}
    climb = ramp((3, 0.1), (8, 2.0))
    robot = Route(seed, origin=(2.0, 0.5), speeds=lambda t: 0.5, turns=lambda t: 0.3, heights=climb)
    events = robot.stream("uwb", 0, 20, anchors=anchors)
    replay = Replay(localizer("uwb", platform="aerial", **survey(anchors)), events, robot)
    assert "mirror" in replay.status["uwb"].message
    assert replay.height_error(10) < 0.9  # the mirror image is 3.6 m off


def test_an_imu_a_few_degrees_off_is_not_said_to_be_turned():
    assert not replayed(CASES["mounting_yaw"], lively(), 60, 0.1).complaints("imu")


@pytest.mark.parametrize("aid", ["imu", "compass"])
def test_a_long_drive_with_no_position_is_as_long_as_the_wheels_say(aid):
    robot = Route(speeds=lambda t: 0.7 * min(t, 1), duration=250)
    replay = Replay(localizer("wheels", aid), robot.streams(("wheels", aid), 0, 250))
    assert np.hypot(*replay.estimates[-1].pose[:2]) == pytest.approx(0.7 * 249.5, rel=0.015)
