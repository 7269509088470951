"""From a bank to the pose and twist that are published."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from robust_filter_ros.estimation.bank import heading
from robust_filter_ros.estimation.prediction import INERTIAL
from robust_filter_ros.estimation.protection import protection_radius
from robust_filter_ros.estimation.reduction import overlap
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models import inertial
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import (
    axes,
    compose,
    dot,
    place,
    quaternion,
    triple,
    wrap,
    yaw_of,
)
from robust_filter_ros.models.state import (
    ATTITUDE,
    HEIGHT,
    POSITION,
    VELOCITY,
    YAW,
    YAW_RATE,
    base_velocity,
)
from robust_filter_ros.outputs import Estimate, make
from robust_filter_ros.support.in_place import add_product
from robust_filter_ros.support.jit import Array, kernel, subroutine

# What is added to the leader: a step on each axis, the seconds by which it lags, and the seam.
_LEAD, _TURN, _SEAM, _SHIFT_SIZE = 3, 4, 5, 7
_UNSEEN_RATE_VARIANCE = 1.0  # (rad/s)², of roll and pitch rates without an IMU
_FULL_SAY = 0.2  # of the leader's weight
_CHI2_95 = 5.991  # of two degrees of freedom
_PUNCTUAL = 0.01  # s of latency that is more likely the model's error than the stamp's


class Publisher:
    """`latencies` are the states that hold the locating sensors' latencies."""

    def __init__(self, latencies: Sequence[int], is_flat: bool) -> None:
        self._latencies, self._is_flat = np.array(latencies, np.int64), is_flat
        self._overlap, self._punctuality = PRIORS.overlap, (PRIORS.punctual, PRIORS.latency)

    def estimate(self, now: Snapshot, stamp: int) -> Estimate | None:
        """The leader, moved to the mean of the hypotheses that lie near it, and as uncertain as all
        of them together. None if it is not finite."""
        bank = now.bank
        assert bank
        pose_covariance, twist_covariance, shift = now.spread or self.spread(now, now.overrun)
        pose, twist, ahead = np.empty(7), np.empty(6), 1e-9 * (now.stamp - now.moved)
        if _pose(bank.x, bank.rows, now.increment, ahead, shift, self._is_flat, pose, twist):
            return make(Estimate, (stamp, pose, pose_covariance, twist, twist_covariance))
        return None

    def protection_level(self, now: Snapshot) -> float:
        """The radius about the published position that holds the true one, but for `RISK`."""
        bank = now.bank
        assert bank
        shift = (now.spread or self.spread(now, now.overrun))[2]
        x, P = bank.x[: bank.count], bank.P[: bank.count]
        place = complex(x[0, 0] + shift[0], x[0, 1] + shift[1])
        radius = protection_radius(
            bank.probabilities(), x[:, :2] - (place.real, place.imag), P[:, :2, :2]
        )
        return max(radius, _miss(now))

    def spread(self, now: Snapshot, overrun: float) -> tuple[Array, Array, Array]:
        """Reads the two covariances and the leader's shift off the bank. `now` keeps them."""
        bank = now.bank
        assert bank
        of_pose, of_twist, shift = np.empty((6, 6)), np.empty((6, 6)), np.empty(_SHIFT_SIZE)
        mixture = (bank.x, bank.P, bank.rows, bank.count, self._overlap, now.seam)
        _spread(
            *mixture,
            _miss(now),
            self._latencies,
            self._punctuality,
            overrun,
            of_pose,
            of_twist,
            shift,
        )
        if now.lift:
            shift[HEIGHT] += now.lift
        now.spread = of_pose, of_twist, shift
        return now.spread


def _miss(now: Snapshot) -> float:
    """How far off a lost estimate is said to be."""
    is_lost = now.doubted > now.supported and now.is_lost
    return max(record.miss for record in now.records) if is_lost else 0.0


@kernel
def _spread(
    x: Array,
    P: Array,
    rows: np.ndarray,
    count: int,
    width: float,
    seam: tuple[float, complex],
    miss: float,
    latencies: np.ndarray,
    punctuality: tuple[float, float],
    early: float,
    of_pose: Array,
    of_twist: Array,
    shift: Array,
) -> None:
    """Writes the covariances of pose and twist, and what is to be added to the leader. That is NaN
    if they are not sound."""
    _pool(x, P, rows, count, 0.0 if seam[0] or seam[1] else width, shift, of_pose)
    for i in range(2):
        of_pose[i, i] += 1.2 * miss * miss / _CHI2_95
    _spread_twist(x[0], P[0], rows[0]["felt"] == INERTIAL, of_twist)
    check = 0.0
    for i in range(6):
        for j in range(6):
            check += of_pose[i, j] + of_twist[i, j]
    for i in range(YAW_RATE + 1):
        check = check if P[0, i, i] >= 0.0 else math.nan
    shift[_LEAD] = (
        _lead(x[0], P[0], latencies, punctuality, early) if math.isfinite(check) else math.nan
    )
    shift[_TURN], shift[_SEAM], shift[_SEAM + 1] = seam[0], seam[1].real, seam[1].imag
    if seam[0]:
        _turn_axes(of_pose, seam[0])


@subroutine
def _turn_axes(covariance: Array, angle: float) -> None:
    turn = cmath.exp(1j * angle)
    for side in (covariance, covariance[:]):
        for i in (0, 3):
            for j in range(6):
                turned = turn * complex(side[i, j], side[i + 1, j])
                side[i, j], side[i + 1, j] = turned.real, turned.imag
        for i in range(6):
            for j in range(i):
                side[i, j], side[j, i] = side[j, i], side[i, j]


@subroutine
def _pool(
    x: Array, P: Array, rows: np.ndarray, count: int, width: float, shift: Array, pooled: Array
) -> None:
    """Writes how far the mean of the hypotheses near the leader is from it, and the whole mixture's
    covariance of the pose about that mean."""
    total, near, leader, apart = 0.0, 1e-300, heading(x[0]), np.zeros(6)
    pooled.fill(0.0)
    shift.fill(0.0)
    for k in range(count if width else 0):
        weight = math.exp(rows[k]["weight"] - rows[0]["weight"]) * overlap(x, P, 0, k, width)
        near += weight
        for i in range(3):
            shift[i] += (x[k, i] - x[0, i] - shift[i]) * weight / near
    for k in range(count):
        weight = math.exp(rows[k]["weight"] - rows[0]["weight"])
        total += weight
        for i in range(3):
            apart[i] = x[k, POSITION + i] - x[0, POSITION + i] - shift[i]
        apart[5] = wrap(heading(x[k]) - leader)
        # An unlikely heading would swamp the variance of a good one, so it counts for less.
        say = math.sqrt(min(weight / _FULL_SAY, 1.0))
        for i in range(6):
            for j in range(6):
                share = weight * (say if i > 2 else 1.0) * (say if j > 2 else 1.0)
                at = (i + 3 * (i > 2), j + 3 * (j > 2))
                pooled[i, j] += share * (P[k, at[0], at[1]] + apart[i] * apart[j])
    for i in range(6):
        for j in range(6):
            pooled[i, j] /= total


@subroutine
def _spread_twist(x: Array, P: Array, is_felt: bool, covariance: Array) -> None:
    J, JP = np.zeros((3, YAW + 1)), np.zeros((3, len(x)))
    base_velocity(x, J)
    add_product(JP, 1.0, J, P)
    covariance.fill(0.0)
    for i in range(3):
        for j in range(3):
            for b in range(VELOCITY, YAW + 1):
                covariance[i, j] += JP[i, b] * J[j, b]
        covariance[i, 5] = covariance[5, i] = JP[i, YAW_RATE]
    covariance[5, 5] = P[YAW_RATE, YAW_RATE]
    covariance[3, 3] = covariance[4, 4] = covariance[5, 5] if is_felt else _UNSEEN_RATE_VARIANCE


@subroutine
def _lead(
    x: Array, P: Array, latencies: np.ndarray, prior: tuple[float, float], early: float
) -> float:
    """Latencies are counted from the IMU's or the wheels' stamps. But no sensor is early, so if one
    seems to be, those are late. And as far as one may well be punctual, it is taken to be. `prior`
    is the odds of that, and the sigma of a latency otherwise."""
    lead = -math.inf if len(latencies) else 0.0
    for i in latencies:
        latency, sigma = float(x[i]), math.sqrt(abs(P[i, i])) + _PUNCTUAL
        late = max(latency - early, 0.0)
        # Savage and Dickey: the odds grow as the density at zero has. The ratio is squared, since a
        # sensor that is late at all is seldom late by only a few milliseconds.
        odds = prior[0] * (prior[1] / sigma) ** 2 * math.exp(-0.5 * (late / sigma) ** 2)
        lead = max(lead, late / (1 + odds) - latency)
    return lead


@kernel
def _pose(
    states: Array,
    rows: np.ndarray,
    increment: Array,
    ahead: float,
    shift: Array,
    is_flat: bool,
    pose: Array,
    twist: Array,
) -> bool:
    """Writes the leader `ahead` seconds on, which is what `increment` spans, and with the `shift`.
    Returns whether that is finite."""
    x, rate, lead = states[0].copy(), (0.0, 0.0, 0.0), shift[_LEAD]
    if rows[0]["felt"] == INERTIAL:
        if ahead:
            inertial.strapdown(x, increment, rows[0]["parked"] > 0)
        rate = inertial.in_base(x, increment, inertial.RATE, inertial.GYRO_BIAS)
        x[YAW_RATE] = 0.0 if rows[0]["parked"] else rate[2]
    else:
        lead += ahead
    base, velocity = axes(triple(x, ATTITUDE)), triple(x, VELOCITY)
    attitude = compose((0.0, 0.0, lead * x[YAW_RATE] + shift[_TURN]), triple(x, ATTITUDE))
    for i in range(3):
        pose[i], twist[i] = x[POSITION + i] + shift[i] + lead * velocity[i], dot(base[i], velocity)
    sewn = complex(pose[0], pose[1]) * cmath.exp(1j * shift[_TURN])
    pose[0], pose[1] = sewn.real + shift[_SEAM], sewn.imag + shift[_SEAM + 1]
    place(twist, 3, (rate[0], rate[1], x[YAW_RATE]))
    if is_flat:
        attitude = 0.0, 0.0, yaw_of(attitude)
        pose[2] = twist[2] = twist[3] = twist[4] = 0.0
    pose[3], pose[4], pose[5], pose[6] = quaternion(attitude)
    check = lead + pose[6]
    for i in range(6):
        check += pose[i] + twist[i]
    return math.isfinite(check)
