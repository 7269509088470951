"""From a bank to the pose and twist that are published."""

import math
from collections.abc import Sequence

import numpy as np

from robust_filter_ros.estimation.bank import INERTIAL, PARKED, WEIGHT, heading
from robust_filter_ros.estimation.snapshot import NONE, Snapshot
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
    POSITION,
    VELOCITY,
    YAW,
    YAW_RATE,
    base_velocity,
)
from robust_filter_ros.numerics.in_place import add_product
from robust_filter_ros.numerics.jit import Array, kernel, subroutine
from robust_filter_ros.outputs import Estimate, make

_POSE = (POSITION, POSITION + 1, POSITION + 2, ATTITUDE, ATTITUDE + 1, YAW)
_UNSEEN_RATE_VARIANCE = 1.0  # (rad/s)², of roll and pitch rates without an IMU
_CHI2_95 = 5.991  # of two degrees of freedom
_PUNCTUAL = 0.05  # s of latency that is more likely the model's error than the stamp's


class Publisher:
    """`latencies` are the states that hold the locating sensors' latencies."""

    def __init__(self, latencies: Sequence[int], is_flat: bool) -> None:
        self._latencies, self._is_flat = np.array(latencies, np.int64), is_flat

    def estimate(self, now: Snapshot, stamp: int) -> Estimate | None:
        """The leader, as uncertain as all the hypotheses together. None if it is not finite."""
        assert now.bank
        x, P, _, table = now.bank
        pose_covariance, twist_covariance, lead = now.spread or self._spread(now, x, P, table)
        pose, twist, ahead = np.empty(7), np.empty(6), 1e-9 * (now.stamp - now.moved)
        if _pose(x, table, now.increment, ahead, lead, self._is_flat, pose, twist):
            return make(Estimate, (stamp, pose, pose_covariance, twist, twist_covariance))
        return None

    def _spread(
        self, now: Snapshot, x: Array, P: Array, table: Array
    ) -> tuple[Array, Array, float]:
        is_lost = now.doubted > now.supported and now.is_lost
        miss = max(record.miss for record in now.records) if is_lost else 0.0
        wheels = now.steering(now.stamp)
        # An arc takes each wheel message for the mean since the last, and so may run ahead.
        early = 0.0 if wheels == NONE or now.imu else now.records[wheels].period / 2
        of_pose, of_twist = np.empty((6, 6)), np.empty((6, 6))
        lead = _spread(x, P, table, miss, PRIORS.tails, self._latencies, early, of_pose, of_twist)
        now.spread = of_pose, of_twist, lead
        return now.spread


@kernel
def _spread(
    x: Array,
    P: Array,
    table: Array,
    miss: float,
    tails: float,
    latencies: np.ndarray,
    early: float,
    of_pose: Array,
    of_twist: Array,
) -> float:
    """Writes the covariances of pose and twist. Returns how far the state lags behind true time,
    or NaN if they are not sound. `miss` is how far off a lost estimate is said to be."""
    _pool(x, P, table, math.sqrt(tails), of_pose)
    for i in range(2):
        of_pose[i, i] += 1.2 * miss * miss / _CHI2_95
    _spread_twist(x[0], P[0], table[0, INERTIAL] > 0, of_twist)
    check = 0.0
    for i in range(6):
        for j in range(6):
            check += of_pose[i, j] + of_twist[i, j]
    for i in range(YAW_RATE + 1):
        check = check if P[0, i, i] >= 0.0 else math.nan
    return _lead(x[0], latencies, early) if math.isfinite(check) else math.nan


@subroutine
def _pool(x: Array, P: Array, table: Array, widening: float, pooled: Array) -> None:
    """Writes the mixture's covariance of the pose about the leader's."""
    total, leader, apart = 0.0, heading(x[0]), np.zeros(6)
    pooled.fill(0.0)
    for k in range(len(x)):
        weight = math.exp(table[k, WEIGHT])
        total += weight
        for i in range(3):
            apart[i] = x[k, POSITION + i] - x[0, POSITION + i]
        apart[5] = wrap(heading(x[k]) - leader)
        for i in range(6):
            for j in range(6):
                pooled[i, j] += weight * (P[k, _POSE[i], _POSE[j]] + apart[i] * apart[j])
    for i in range(6):
        for j in range(6):
            pooled[i, j] *= (widening if i < 3 else 1.0) * (widening if j < 3 else 1.0) / total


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
def _lead(x: Array, latencies: np.ndarray, early: float) -> float:
    """Latencies are counted from the IMU's or the wheels' stamps. But no sensor is early, so if one
    seems to be, those are late. And one that may well be punctual is taken to be."""
    lead = -math.inf if len(latencies) else 0.0
    for i in latencies:
        latency = float(x[i])
        is_punctual = math.exp(-0.5 * (max(latency - early, 0.0) / _PUNCTUAL) ** 4)
        lead = max(lead, -latency * is_punctual - early * (1 - is_punctual))
    return lead


@kernel
def _pose(
    states: Array,
    table: Array,
    increment: Array,
    ahead: float,
    lead: float,
    is_flat: bool,
    pose: Array,
    twist: Array,
) -> bool:
    """Writes the leader `ahead` seconds on, which is what `increment` spans, and then `lead` more.
    Returns whether that is finite."""
    x, rate = states[0].copy(), (0.0, 0.0, 0.0)
    if table[0, INERTIAL]:
        if ahead:
            inertial.strapdown(x, increment, table[0, PARKED] > 0)
        rate = inertial.in_base(x, increment, inertial.RATE, inertial.GYRO_BIAS)
    else:
        lead += ahead
    base, velocity = axes(triple(x, ATTITUDE)), triple(x, VELOCITY)
    attitude = compose((0.0, 0.0, lead * x[YAW_RATE]), triple(x, ATTITUDE))
    for i in range(3):
        pose[i], twist[i] = x[POSITION + i] + lead * velocity[i], dot(base[i], velocity)
    place(twist, 3, (rate[0], rate[1], x[YAW_RATE]))
    if is_flat:
        attitude = 0.0, 0.0, yaw_of(attitude)
        pose[2] = twist[2] = twist[3] = twist[4] = 0.0
    pose[3], pose[4], pose[5], pose[6] = quaternion(attitude)
    check = lead + pose[6]
    for i in range(6):
        check += pose[i] + twist[i]
    return math.isfinite(check)
