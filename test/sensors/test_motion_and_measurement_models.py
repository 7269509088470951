"""Every Jacobian against finite differences, and the covariance against simulated errors."""

import numpy as np
import pytest
from scenario import SENSORS, Replay, Robot, localizer
from scipy.spatial.transform import Rotation

from robust_filter_ros.models import channels, inertial, kinematic
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.rotation import from_matrix, matrix
from robust_filter_ros.models.state import (
    ACCELERATION,
    CLIMB,
    MOVING,
    NOTES,
    PACE,
    SLIP,
    ZERO,
    minus,
    plus,
)
from robust_filter_ros.schema.motion import PLATFORMS
from robust_filter_ros.sensors.ranges.model import difference_noise

RNG = np.random.default_rng(0)
SIZE = 44
LEVER, POINTS = RNG.normal(size=3), RNG.normal(0, 20, (2, 3, 3))
SAMPLE = np.array([0.5, -1.0, 9.5, 0.2, -0.1, 0.4])
VARIABLE = [i for i in range(SIZE) if i != ZERO and i < SIZE - NOTES]


def state(tilted=True):
    x = np.random.default_rng(1).normal(0, 0.3, SIZE)
    x[3:6], x[ACCELERATION], x[ZERO] = [1.0, -2.0, 0.3], 8.0, 0.0
    x[PACE : PACE + 2], x[ACCELERATION + 2] = x[3:5] + x[SLIP : SLIP + 2], 0.7
    x[SLIP + 2] = 0.0
    x[6:9] = Rotation.from_euler("xyz", [0.3 * tilted, -0.2 * tilted, 2.5]).as_rotvec()
    x[inertial.ACCEL_BIAS : inertial.IMU_END] *= 0.05
    return x


def differences(function, x, subtract=np.subtract):
    steps = 1e-6 * np.eye(len(x))[VARIABLE]
    return np.transpose(
        [subtract(function(plus(x, s)), function(plus(x, -s))) / 2e-6 for s in steps]
    )


ERRORS = {"gain": 26, "bias": 27, "offset": (33, 34, 35), "latency": 25, "lever": LEVER}
TERMS = {
    "point": {"kind": channels.COORDINATE, "vector": np.eye(3), **ERRORS},
    "range": {"kind": channels.DISTANCE, "vector": POINTS[0], **ERRORS},
    "pseudorange": {"kind": channels.PSEUDORANGE, "vector": 1e2 * POINTS[0], "aside": 28},
    "velocity": {"kind": channels.GROUND_SPEED, "vector": np.eye(3), **ERRORS},
    "doppler": {"kind": channels.RANGE_RATE, "vector": 1e9 * POINTS[0], "velocity": POINTS[1]},
    "twist": {
        "kind": (channels.BASE_SPEED, channels.BASE_SPEED, channels.TURN_RATE),
        "vector": matrix(LEVER),
        **ERRORS,
    },
    "heading": {"kind": channels.HEADING, "bias": 27, "offset": 33, "latency": 25},
    "orientation": {"kind": channels.ROTATION, "offset": (33, 34, 35)},
    "difference": {
        "kind": channels.DISTANCE,
        "vector": POINTS[0],
        "channel": 0,
        "sign": (1, -1, 1),
    },
}


def test_a_climb_teaches_no_latency_since_it_may_be_false():
    terms = channels.terms_of(3, **TERMS["point"])
    H = Measurement(0, 0, (), np.zeros(3), np.eye(3), terms).at(state())[1]
    assert state()[CLIMB] and H[:2, ERRORS["latency"]].all() and not H[2, ERRORS["latency"]]


@pytest.mark.parametrize("name", TERMS)
def test_measurement_jacobians(name):
    measurement = Measurement(
        0, 0, (), state()[6:9], np.eye(3), channels.terms_of(3, **TERMS[name])
    )
    measurement.age, tolerance = 0.04, 1e-3 if name == "pseudorange" else 1e-6
    x = state()
    x[CLIMB] *= name not in ("point", "range")  # the height is meant to teach no latency
    numeric = differences(lambda x: -measurement.at(x)[0], x)
    assert np.abs(measurement.at(x)[1][:, VARIABLE] - numeric).max() < tolerance


def increment(samples, lever):
    total, device = np.zeros(inertial.INCREMENT_SIZE), np.array([*lever, 0.1, 0.01])
    for sample in samples:
        inertial.add_sample(total, 0.01, tuple(map(float, sample)), device)
    return total


def coast_round_an_antenna(x, F, Q):
    before = tuple(x[6:9])
    MOTIONS["coast"](x, F, Q)
    kinematic.about_point(before, x, F, Q, LEVER)


ROBOT, BOAT = (kinematic.packed(PLATFORMS[name]) for name in ("ground_robot", "marine"))
FELT = increment([SAMPLE, 1.01 * SAMPLE], LEVER)
MOTIONS = {
    "coast": lambda *step: kinematic.coast(*step, 0.01 * np.eye(SIZE), 0.5, ROBOT),
    "coast round an antenna": coast_round_an_antenna,
    "steer": lambda *step: kinematic.steer(*step, 0.5, ROBOT),
    "slide": lambda *step: kinematic.steer(*step, 0.5, BOAT),
    "strapdown": lambda *step: inertial.strapdown_step(*step, FELT, (1.0, 1.0), 0.6, False),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_motion_jacobians_and_noises(name):
    def moved(x):
        x, F, Q = x.copy(), np.eye(MOVING, SIZE), np.zeros((MOVING, MOVING))
        MOTIONS[name](x, F, Q)
        return x, F, Q

    x = state(tilted=name == "strapdown")
    _, F, Q = moved(x)
    numeric = differences(lambda x: moved(x)[0], x, minus)
    # The strapdown's is to first order in the mounting's angles, and the yaw rate's to none.
    rows, tolerance = (9, 2e-3) if name == "strapdown" else (10, 1e-5)
    assert np.allclose(F[:rows, VARIABLE], numeric[:rows], atol=tolerance)
    assert np.linalg.eigvalsh(Q).min() > -1e-15


def test_strapdown_holds_still_while_an_imu_on_an_arm_spins_up():
    x, times = np.zeros(SIZE), np.arange(0, 2.005, 0.01)
    felt = increment([[-(t**2), 1.0, 9.80665, 0.0, 0.0, t] for t in times], [1.0, 0.0, 0.0])
    inertial.strapdown(x, felt, False)
    assert np.abs(x[:6]).max() < 1e-3
    assert x[8] == pytest.approx(2.0)


def test_rotations_agree_with_scipy():
    for angles in [*RNG.uniform(-3, 3, (20, 3)), *np.pi * np.eye(3)]:
        expected = Rotation.from_euler("xyz", angles)
        assert np.allclose(matrix(expected.as_rotvec()), expected.as_matrix())
        assert np.allclose(matrix(from_matrix(expected.as_matrix())), expected.as_matrix())


def test_differences_that_share_a_reference_are_correlated():
    noise = difference_noise(np.full(3, 2.0), POINTS[0], POINTS[1][[0, 0, 0]])
    assert np.allclose(noise, np.eye(3) + 1)
    loop = difference_noise(np.full(3, 2.0), POINTS[0], POINTS[0][[1, 2, 0]])
    assert loop[0, 1] < 0 < np.linalg.eigvalsh(loop).min()


def test_ranges_of_one_epoch_are_fused_together():
    last = Replay(localizer("tdoa", record=True), Robot().stream("tdoa", 0, 3)).localizer.smooth()
    (report,) = list(last)[-1].reports
    assert report.measurement.channels == ("B", "C", "D", "E")
    sigmas = np.sqrt(report.measurement.noise.diagonal())
    assert np.allclose(report.measurement.noise / np.outer(sigmas, sigmas), (np.eye(4) + 1) / 2)


@pytest.mark.parametrize("aid", ["imu", "wheels"])
def test_the_position_covariance_matches_the_errors(aid):
    """NEES of 2 is exact. The noise densities are those that the simulated IMU has. The screen is
    off, since it allows for errors that this drive does not have."""
    noise = {"imu__accel_noise": 0.02, "imu__gyro_noise": 0.001} if aid == "imu" else {}
    nees = []
    for seed in range(6):
        robot = Robot(seed, heading=seed)
        events = robot.streams(("position", aid), 0, 50)
        located = localizer("position", aid, screen=False, **noise)
        for t, estimate in Replay(located, events).between(20, 50):
            error = estimate.pose[:2] - robot.place(t)[:2]
            nees.append(error @ np.linalg.solve(estimate.pose_covariance[:2, :2], error))
    assert 0.8 < np.mean(nees) < 3.0


@pytest.mark.parametrize("name", sorted(set(SENSORS) - {"imu", "wheels"}))
def test_smoothing_beats_filtering(name):
    """But for the first seconds, in which the heading is not yet known. So short a drive may
    suggest a latency by chance, which the smoother would apply to all of it."""
    robot, punctual = Robot(), {f"{name}__fixed": ["latency"]}
    located = localizer(name, "imu", record=True, **punctual)
    replay = Replay(located, robot.streams((name, "imu"), 0, 25))

    def rmse():
        return np.sqrt(
            np.mean(
                [np.sum((e.pose[:2] - robot.place(t)[:2]) ** 2) for t, e in replay.between(2, 25)]
            )
        )

    filtered, replay.estimates = rmse(), [output.estimate for output in replay.localizer.smooth()]
    assert rmse() < 0.8 * filtered


def test_the_smoother_does_not_take_the_lead_of_slow_wheels_for_a_latency():
    robot = Robot(pace=0.2, size=50)
    car = localizer("rtk", "wheels", record=True, platform="car")
    replay = Replay(car, robot.streams(["rtk", "wheels"], 0, 40), robot)
    filtered, replay.estimates = replay.rmse(10), [output.estimate for output in car.smooth()]
    assert replay.rmse(10) < filtered < 0.05
