"""Every Jacobian against finite differences, and the covariance against simulated errors."""

import numpy as np
import pytest
from scenario import SENSORS, Replay, Robot, localizer
from scipy.spatial.transform import Rotation

from robust_filter_ros.models import direct, kinematic, ranges
from robust_filter_ros.models.inertial import strapdown
from robust_filter_ros.models.position import Position
from robust_filter_ros.models.rotation import from_euler, from_matrix, matrix
from robust_filter_ros.models.state import Layout, Nuisance, about_point, minus, plus
from robust_filter_ros.models.twist import Twist

RNG = np.random.default_rng(0)
LAYOUT = Layout()
LAYOUT.reserve([Nuisance(1, 0.1)] * 6 + [Nuisance.stationary(1, 5)] * 3)
LAYOUT.reserve([Nuisance(1, 0.1, integrates_next=True), Nuisance(1, 0.1), Nuisance(1, 0.1)])
LEVER, POINTS = RNG.normal(size=3), RNG.normal(0, 20, (2, 3, 3))
SAMPLE = np.array([0.5, -1.0, 9.5, 0.2, -0.1, 0.4])


def state(tilted=True):
    x = np.random.default_rng(1).normal(0, 0.3, LAYOUT.size)
    x[3:6], x[6:9] = [1.0, -2.0, 0.3], from_euler(0.3 * tilted, -0.2 * tilted, 2.5)
    return x


def differences(function, x, subtract=np.subtract):
    steps = 1e-6 * np.eye(len(x))
    return np.transpose(
        [subtract(function(plus(x, s)), function(plus(x, -s))) / 2e-6 for s in steps]
    )


def three(kind, *rest):
    return kind("", 0, ("a", "b", "c"), np.array([1.0, 2.0, 3.0]), np.diag([1.0, 4.0, 9.0]), *rest)


@pytest.mark.parametrize(
    "measurement",
    [
        three(Position, LEVER, 16, 0.7),
        three(ranges.Ranges, LEVER, POINTS[0]),
        three(ranges.RangeDifferences, LEVER, *POINTS),
        three(ranges.Pseudoranges, LEVER, POINTS[0], 19, [21, 18, 21]),
        three(Twist, LEVER, matrix(LEVER)[:2].copy(), 16),
        three(direct.Entries, [2, 4, 9]),
        direct.SideSlip("", 0, (), np.zeros(2), np.eye(2)),
        direct.Orientation("", 0, (), state()[6:9], np.eye(3)),
    ],
    ids=lambda measurement: type(measurement).__name__,
)
def test_measurement_jacobians(measurement):
    numeric = differences(lambda x: -measurement.linearise(x)[0], state())
    assert np.allclose(measurement.linearise(state())[1], numeric, atol=1e-6)


N, WIDE = LAYOUT.nuisances, 100 * np.eye(LAYOUT.size)
MOTIONS = {
    "coast": lambda x: kinematic.coast(x, WIDE, 0.5, N, 0.5, 0.1, 10.0, 1.0, True),
    "coast round an antenna": lambda x: about_point(x, *MOTIONS["coast"](x), LEVER),
    "steer": lambda x: kinematic.steer(x, 0.5, N, 0.1, 10.0, 0.1, True),
    "slide": lambda x: kinematic.steer(x, 0.5, N, 0.1, 10.0, 0.1, False),
    "strapdown": lambda x: strapdown(x, 0.01, N, SAMPLE, 1.01 * SAMPLE, np.zeros(3), 0.1, 0.01),
    "strapdown on an arm": lambda x: strapdown(x, 0.01, N, SAMPLE, 1.01 * SAMPLE, LEVER, 0.1, 0.01),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_motion_jacobians_and_noises(name):
    x = state(tilted="strapdown" in name)
    _, F, Q = MOTIONS[name](x)
    numeric = differences(lambda x: MOTIONS[name](x)[0], x, minus)
    assert np.allclose(F, numeric, atol=1e-5)
    assert np.linalg.eigvalsh(Q).min() > -1e-15


def test_strapdown_holds_still_while_an_imu_on_an_arm_spins_up():
    x, arm = np.zeros(LAYOUT.size), np.array([1.0, 0.0, 0.0])

    def felt(t):
        return np.array([-(t**2), 1.0, 9.80665, 0.0, 0.0, t])

    for t in np.arange(0, 2, 0.01):
        x = strapdown(x, 0.01, N, felt(t), felt(t + 0.01), arm, 0.1, 0.01)[0]
    assert np.abs(x[:6]).max() < 1e-3
    assert x[8] == pytest.approx(2.0)


def test_rotations_agree_with_scipy():
    for angles in [*RNG.uniform(-3, 3, (20, 3)), *np.pi * np.eye(3)]:
        expected = Rotation.from_euler("xyz", angles).as_matrix()
        assert np.allclose(matrix(from_euler(*angles)), expected)
        assert np.allclose(matrix(from_matrix(expected)), expected)


def test_differences_that_share_a_reference_are_correlated():
    noise = ranges.difference_noise(np.full(3, 2.0), POINTS[0], POINTS[1][[0, 0, 0]])
    assert np.allclose(noise, np.eye(3) + 1)
    loop = ranges.difference_noise(np.full(3, 2.0), POINTS[0], POINTS[0][[1, 2, 0]])
    assert loop[0, 1] < 0 < np.linalg.eigvalsh(loop).min()


def test_ranges_of_one_epoch_are_fused_together():
    last = Replay(localizer("tdoa", record=True), Robot().stream("tdoa", 0, 3)).localizer.smooth()
    (report,) = list(last)[-1].reports
    assert report.measurement.channels == ("B", "C", "D", "E")
    assert np.allclose(report.measurement.noise, 0.01 * (np.eye(4) + 1))


@pytest.mark.parametrize("aid", ["imu", "wheels"])
def test_the_position_covariance_matches_the_errors(aid):
    """NEES of 2 is exact. The noise densities are those that the simulated IMU has."""
    noise = {"imu__accel_noise": 0.02, "imu__gyro_noise": 0.001} if aid == "imu" else {}
    nees = []
    for seed in range(6):
        robot = Robot(seed, heading=seed)
        events = robot.streams(("position", aid), 0, 50)
        for t, estimate in Replay(localizer("position", aid, **noise), events).between(20, 50):
            error = estimate.pose[:2] - robot.place(t)[:2]
            nees.append(error @ np.linalg.solve(estimate.pose_covariance[:2, :2], error))
    assert 1.0 < np.mean(nees) < 3.0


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
