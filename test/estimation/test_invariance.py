"""What must not matter to the result, and what no input can make grow. Data is simulated."""

import dataclasses
import math
from functools import cache

import numpy as np
import pytest
from scenario import ANCHORS, START, Replay, Robot, delayed, localizer

from robust_filter_ros.estimation.belief import CAPACITY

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
    """Only nearly, since the first guesses at the heading do not turn with it. Whether a lone
    receiver's jump is followed hangs on a hair, so its second is left out."""
    is_calm = abs(np.arange(5, SECONDS - 1, 0.1) - 12.6) > 0.9 * (len(names) == 1)
    turned, straight = errors(names, math.radians(degrees)), errors(names)
    assert rms(turned[is_calm]) == pytest.approx(rms(straight[is_calm]), rel=0.15)


@pytest.mark.parametrize("names", SETUPS, ids="+".join)
def test_shifting_a_drive_does_not_change_its_error(names):
    assert errors(names, shift=3000 - 4000j) == pytest.approx(errors(names), abs=0.01)


@pytest.mark.parametrize("names", SETUPS, ids="+".join)
def test_starting_a_drive_later_does_not_change_its_error(names):
    assert errors(names, wait=86_400.137) == pytest.approx(errors(names), abs=0.01)


def after_garbage(seed):
    """The most hypotheses while every sensor gives garbage, and the error 20 s after that."""
    robot, rng = Robot(), np.random.default_rng(seed)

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
    return max(counts), replay.error(33)


def test_garbage_from_every_sensor_keeps_the_bank_bounded_and_is_recovered_from():
    counts, errors = zip(*map(after_garbage, range(1, 6)))
    assert 4 < min(counts) <= max(counts) <= CAPACITY
    # Garbage can teach a false latency, which steady driving cannot undo.
    assert np.median(errors) < 0.2
    assert max(errors) < 1


def with_numpy_scalars(value):
    if dataclasses.is_dataclass(value):
        fields = {name: with_numpy_scalars(part) for name, part in vars(value).items()}
        return dataclasses.replace(value, **fields)
    if type(value) is list:
        return [with_numpy_scalars(part) for part in value]
    return {float: np.float64, int: np.int64}.get(type(value), lambda same: same)(value)


def test_messages_that_hold_numpy_scalars_give_the_same_poses():
    names = ("rtk", "imu", "wheels", "uwb", "compass", "velocity", "barometer", "position", "lidar")
    events = Robot().streams(names, 0, 8)
    converted = [tuple(map(with_numpy_scalars, event)) for event in events]
    plain, other = (Replay(localizer(*names), each) for each in (events, converted))
    assert not any(status.values.get("dropped") for status in other.status.values())
    assert np.allclose(plain.estimates[-1].pose, other.estimates[-1].pose, atol=1e-9)
