"""What must not matter to the result, and what no input can make grow. Data is simulated."""

import math
from functools import cache

import numpy as np
import pytest
from scenario import ANCHORS, START, Replay, Robot, delayed, localizer

from robust_filter_ros.estimation.bank import CAPACITY

SETUPS = [("rtk",), ("rtk", "wheels"), ("rtk", "wheels", "imu"), ("uwb", "wheels")]
SECONDS = 24


@cache
def errors(names, heading=0.0, shift=0j, wait=0.0):
    """Of a drive on which the wheels slip and the fixes jump, with the anchors moved along."""
    centre, turn = 10 + 10j, np.exp(1j * heading)
    robot = Robot(heading=heading, origin=((centre + shift).real, (centre + shift).imag))
    anchors = {}
    for name, (x, y, z) in ANCHORS.items():
        place = (complex(x, y) - centre) * turn + centre + shift
        anchors[name] = [place.real, place.imag, z]
    makers = {
        "rtk": lambda t: robot.rtk(
            t, 6 * (12 <= t < 13) * np.array([turn.real, turn.imag, 0]), 0.3
        ),
        "wheels": lambda t: robot.wheels(t, slip=1.0 * (17 <= t < 20)),
        "uwb": lambda t: robot.uwb(t, {"B": 3.0 * (12 <= t < 15)}, anchors),
    }
    events = [event for name in names for event in robot.stream(name, 0, SECONDS, makers.get(name))]
    survey = {f"uwb__anchors__{name}": place for name, place in anchors.items() if "uwb" in names}
    estimates = Replay(localizer(*names, **survey), delayed(events, wait)).estimates
    times = [1e-9 * (estimate.stamp - START - round(1e9 * wait)) for estimate in estimates]
    misses = [abs(complex(*e.pose[:2]) - robot.path(t)) for t, e in zip(times, estimates)]
    return np.interp(np.arange(5, SECONDS - 1, 0.1), times, misses)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("names", SETUPS, ids="+".join)
@pytest.mark.parametrize("degrees", [90, 200])
def test_turning_a_drive_does_not_change_its_error(names, degrees):
    """Only nearly, since the first guesses at the heading do not turn with it."""
    assert rms(errors(names, math.radians(degrees))) == pytest.approx(rms(errors(names)), rel=0.15)


@pytest.mark.parametrize("names", SETUPS, ids="+".join)
def test_shifting_a_drive_does_not_change_its_error(names):
    assert errors(names, shift=3000 - 4000j) == pytest.approx(errors(names), abs=0.01)


@pytest.mark.parametrize("names", SETUPS, ids="+".join)
def test_starting_a_drive_later_does_not_change_its_error(names):
    assert errors(names, wait=86_400.137) == pytest.approx(errors(names), abs=0.01)


def test_garbage_from_every_sensor_keeps_the_bank_bounded_and_is_recovered_from():
    robot, rng = Robot(), np.random.default_rng(1)

    def wild(size=None):
        return rng.standard_cauchy(size).clip(-50, 50) if size else wild(1)[0]

    makers = {
        "rtk": lambda t: robot.rtk(t, wild(3)),
        "wheels": lambda t: robot.wheels(t, wild(), turn_gain=wild()),
        "imu": lambda t: robot.imu(t, mount=wild(3) / 10, bias=wild() / 10),
        "uwb": lambda t: robot.uwb(t, dict(zip(ANCHORS, abs(wild(5))))),
        "compass": lambda t: robot.compass(t, wild()),
    }
    events = [event for name, make in makers.items() for event in robot.stream(name, 3, 13, make)]
    events += robot.streams(makers, 0, 3) + robot.streams(makers, 13, 40)
    replay = Replay(localizer(*makers), events)
    counts = [status.values["hypotheses"] for status in replay.statuses("estimator", 3, 13)]
    assert 4 < max(counts) <= CAPACITY
    assert replay.error(33) < 0.3
