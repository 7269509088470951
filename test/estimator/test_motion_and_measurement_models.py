"""Every Jacobian against finite differences, and the covariance against simulated errors."""

import numpy as np
import pytest
from scenario import SENSORS, Replay, Robot, localizer
from scipy.spatial.transform import Rotation

from robust_filter_ros.models import inertial, kinematic
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import from_matrix, matrix
from robust_filter_ros.models.state import ACCELERATION, CORE_SIZE, ZERO, minus, plus
from robust_filter_ros.schema.motion import PLATFORMS
from robust_filter_ros.sensors.barometer import Altitude
from robust_filter_ros.sensors.heading import Heading, Orientation
from robust_filter_ros.sensors.points import Point
from robust_filter_ros.sensors.pseudorange import Pseudoranges, RangeRates
from robust_filter_ros.sensors.ranges.model import RangeDifferences, Ranges, difference_noise
from robust_filter_ros.sensors.twist import Twist
from robust_filter_ros.sensors.velocity import Velocity

RNG = np.random.default_rng(0)
SIZE = 32
LEVER, POINTS = RNG.normal(size=3), RNG.normal(0, 20, (2, 3, 3))
SAMPLE = np.array([0.5, -1.0, 9.5, 0.2, -0.1, 0.4])
VARIABLE = [i for i in range(SIZE) if i not in (ACCELERATION, ZERO)]


def state(tilted=True):
    x = np.random.default_rng(1).normal(0, 0.3, SIZE)
    x[3:6], x[ACCELERATION], x[ZERO] = [1.0, -2.0, 0.3], 0.8, 0.0
    x[6:9] = Rotation.from_euler("xyz", [0.3 * tilted, -0.2 * tilted, 2.5]).as_rotvec()
    x[inertial.ACCEL_BIAS : inertial.IMU_END] *= 0.05
    return x


def differences(function, x, subtract=np.subtract):
    steps = 1e-6 * np.eye(len(x))[VARIABLE]
    return np.transpose(
        [subtract(function(plus(x, s)), function(plus(x, -s))) / 2e-6 for s in steps]
    )


def three(kind, *rest, **extras):
    made = kind(0, 0, ("a", "b", "c"), np.array([1.0, 2.0, 3.0]), np.diag([1.0, 4.0, 9.0]), *rest)
    vars(made).update(extras)
    return made


def one(kind, *rest):
    return kind(0, 0, ("a",), np.array([2.0]), np.eye(1), *rest)


@pytest.mark.parametrize(
    ("measurement", "tolerance"),
    [
        (three(Point, LEVER, 21, 22, 0.7, offset=25), 1e-6),
        (three(Ranges, LEVER, 21, (), POINTS[0], 22, 23, slots=np.array([24, 25, 26])), 1e-6),
        (three(RangeDifferences, LEVER, 21, (), POINTS.reshape(6, 3), 22, ZERO), 1e-6),
        (three(Pseudoranges, LEVER, 21, POINTS[0], 22, np.array([24, 25, 24])), 1e-6),
        (three(Twist, LEVER, matrix(LEVER)[:2].copy(), (21, 22, 23, 24)), 1e-6),
        (Orientation(0, 0, (), state()[6:9], np.eye(3)), 1e-6),
        (one(Altitude, 21), 1e-6),
        # These leave out the small terms in roll and pitch.
        (one(Heading, 21, 22), 0.2),
        (three(Velocity, LEVER, ZERO), 0.1),
        (three(RangeRates, 1e6 * POINTS[0], POINTS[1], LEVER, 21), 0.1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_measurement_jacobians(measurement, tolerance):
    numeric = differences(lambda x: -measurement.at(x)[0], state())
    error = np.abs(measurement.at(state())[1][:, VARIABLE] - numeric)
    assert error.max() < tolerance
    assert np.delete(error, [6, 7], axis=1).max() < 1e-5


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
    "coast": lambda *step: kinematic.coast(*step, 100 * np.eye(SIZE), 0.5, ROBOT, 1.0),
    "coast round an antenna": coast_round_an_antenna,
    "steer": lambda *step: kinematic.steer(*step, 0.5, ROBOT),
    "slide": lambda *step: kinematic.steer(*step, 0.5, BOAT),
    "strapdown": lambda *step: inertial.strapdown_step(*step, FELT, 1.0, False),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_motion_jacobians_and_noises(name):
    def moved(x):
        x, F, Q = x.copy(), np.eye(CORE_SIZE, SIZE), np.zeros((CORE_SIZE, CORE_SIZE))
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
    """NEES of 2 is exact, before the allowance for tails.
    The noise densities are those that the simulated IMU has."""
    noise = {"imu__accel_noise": 0.02, "imu__gyro_noise": 0.001} if aid == "imu" else {}
    nees = []
    for seed in range(6):
        robot = Robot(seed, heading=seed)
        events = robot.streams(("position", aid), 0, 50)
        for t, estimate in Replay(localizer("position", aid, **noise), events).between(20, 50):
            error = estimate.pose[:2] - robot.place(t)[:2]
            nees.append(error @ np.linalg.solve(estimate.pose_covariance[:2, :2], error))
    assert 1.0 < PRIORS.tails * np.mean(nees) < 3.0


@pytest.mark.parametrize("name", sorted(set(SENSORS) - {"imu", "wheels"}))
def test_smoothing_beats_filtering(name):
    robot = Robot()
    replay = Replay(localizer(name, "imu", record=True), robot.streams((name, "imu"), 0, 25))

    def rmse():
        return np.sqrt(
            np.mean(
                [np.sum((e.pose[:2] - robot.place(t)[:2]) ** 2) for t, e in replay.between(0, 25)]
            )
        )

    filtered, replay.estimates = rmse(), [output.estimate for output in replay.localizer.smooth()]
    assert rmse() < 0.8 * filtered
