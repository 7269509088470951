"""Seeded abuse of every sensor type: shuffled, duplicated, delayed and corrupt messages."""

import copy
import dataclasses
import math

import numpy as np
import pytest
from scenario import EXTRAS, SENSORS, Replay, Robot, localizer

from robust_filter_ros.filters import RULES

WILD = [math.nan, math.inf, -math.inf, 0.0, -1.0, 1e-300, 1e300, 1e7, -5e4, 300.0, 40.0]
LOCATING = sorted(set(SENSORS) - {"imu", "wheels"})


def leaves(message):
    for field in dataclasses.fields(message):
        value = getattr(message, field.name)
        if dataclasses.is_dataclass(value):
            yield from leaves(value)
        elif not field.name.startswith("_") and not field.name.isupper():
            yield message, field.name, value


def corrupted(message, rng):
    message = copy.deepcopy(message)
    found = list(leaves(message))
    owner, name, value = found[rng.integers(len(found))]
    if isinstance(value, np.ndarray):
        numbers = value.view(np.float64)
        numbers[rng.integers(len(numbers))] = rng.choice(WILD)
    elif isinstance(value, float):
        setattr(owner, name, float(rng.choice(WILD)))
    elif isinstance(value, int):
        setattr(owner, name, int(rng.choice([0, -1, 7, 2**31 - 1])))
    else:
        setattr(owner, name, value[:-1])
    return message


def abused(events, rng):
    for topic, message, receipt in events:
        for _ in range(rng.choice([0, 1, 2], p=[0.1, 0.8, 0.1])):
            delay = round(rng.choice([0, 1e8, 1e9, 4e9], p=[0.7, 0.25, 0.04, 0.01]) * rng.random())
            yield topic, corrupted(message, rng) if rng.random() < 0.3 else message, receipt + delay


@pytest.mark.parametrize("seed", range(2 * len(RULES)))
def test_abuse_is_survived_and_good_data_brings_the_estimate_back(seed):
    rng, robot = np.random.default_rng(seed), Robot(seed)
    names = [LOCATING[seed % len(LOCATING)], *(n for n in SENSORS if rng.random() < 0.35)]
    names = list(dict.fromkeys(names))
    events = [*abused(robot.streams(names, 0, 8), rng), *robot.streams(names, 8, 45)]
    replay = Replay(localizer(*names, filter=list(RULES)[seed % len(RULES)]), events)
    assert_sound(replay)
    assert replay.error(40, 45) < 6


@pytest.mark.parametrize("name", sorted(set(EXTRAS) - {"rtk"}))
def test_abuse_of_an_aiding_sensor_is_survived(name):
    rng, robot = np.random.default_rng(0), Robot()
    events = [*abused(robot.stream(name, 0, 20), rng), *robot.stream("position", 0, 25)]
    replay = Replay(localizer(name, "position"), events + robot.stream(name, 20, 25))
    assert_sound(replay)
    assert "internal error" not in replay.notices
    assert replay.error(22) < 1.6


def assert_sound(replay):
    for estimate in replay.estimates:
        assert all(np.isfinite(values).all() for values in estimate[1:])
        for covariance in (estimate.pose_covariance, estimate.twist_covariance):
            assert np.linalg.eigvalsh(covariance).min() > -1e-9 * covariance.max()
    for channel in (channel for report in replay.reports for channel in report.channels):
        assert 0 <= channel.outlier <= 1
        assert np.isfinite([channel.residual, channel.sigma, channel.bias or 0]).all()
    for status in replay.status.values():
        assert all(isinstance(v, str) or math.isfinite(v) for v in status.values.values())


@pytest.mark.parametrize("name", RULES)
def test_every_filter_works_with_every_sensor_at_once(name):
    replay = Replay(localizer(*SENSORS, filter=name), Robot().streams(SENSORS, 0, 6))
    assert replay.error(3) < (2 if name == "chi2" else 0.6)  # one channel costs it them all
    assert "cannot use" not in replay.notices
