"""From a bank to the pose and twist that are published."""

import math
from collections.abc import Sequence

import numpy as np

from robust_filter_ros.estimation.bank import INERTIAL, PARKED, WEIGHT, Bank, turn_between
from robust_filter_ros.estimation.snapshot import Snapshot
from robust_filter_ros.models import inertial
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import compose, quaternion, rotate, vector, yaw_of
from robust_filter_ros.models.state import (
    ATTITUDE,
    CORE_SIZE,
    POSITION,
    VELOCITY,
    YAW_RATE,
    base_velocity,
    place,
)
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.numerics.linalg import times
from robust_filter_ros.outputs import Estimate

_UNSEEN_RATE_VARIANCE = 1.0  # (rad/s)², of roll and pitch rates without an IMU
_CHI2_95 = 5.991  # of two degrees of freedom
_PUNCTUAL = 0.05  # s of latency that is more likely the model's error than the stamp's


class Publisher:
    """`latencies` are the states that hold the locating sensors' latencies."""

    def __init__(self, latencies: Sequence[int], is_flat: bool) -> None:
        self._latencies, self._is_flat = np.array(latencies, np.int64), is_flat
        self._bank: Bank | None = None  # whose covariances are at hand

    def estimate(self, now: Snapshot, stamp: int) -> Estimate | None:
        """The leader, as uncertain as all the hypotheses together. None if it is not finite."""
        bank = now.bank
        assert bank
        if bank is not self._bank:
            miss = max(record.miss for record in now.records) if now.is_lost else 0.0
            self._bank, wheels = bank, now.steering(now.stamp)
            # An arc takes each wheel message for the mean since the last, and so may run ahead.
            early = 0.0 if wheels is None or now.imu else now.records[wheels].period / 2
            *self._covariances, self._lead = _spread(
                bank.x, bank.P, bank.table, miss, PRIORS.tails, self._latencies, early
            )
        ahead = 1e-9 * (now.stamp - now.moved)
        pose, twist, is_sound = _pose(
            bank.x, bank.table, now.increment, ahead, self._lead, self._is_flat
        )
        pose_covariance, twist_covariance = self._covariances
        return Estimate(stamp, pose, pose_covariance, twist, twist_covariance) if is_sound else None


@kernel
def _spread(
    x: Array, P: Array, table: Array, miss: float, tails: float, latencies: np.ndarray, early: float
) -> tuple[Array, Array, float]:
    """The covariances of pose and twist, and how far the state lags behind true time, which is NaN
    if they are not sound. `miss` is how far off a lost estimate is said to be."""
    pooled, apart, total = np.zeros((CORE_SIZE, CORE_SIZE)), np.zeros(CORE_SIZE), 0.0
    for k in range(len(x)):
        total += math.exp(table[k, WEIGHT])
    for k in range(len(x)):
        share = math.exp(table[k, WEIGHT]) / total
        for i in range(ATTITUDE):
            apart[i] = x[k, i] - x[0, i]
        apart[ATTITUDE + 2] = turn_between(x[k], x[0])
        for i in range(CORE_SIZE):
            for j in range(CORE_SIZE):
                pooled[i, j] += share * (P[k, i, j] + apart[i] * apart[j])
    pose_covariance, lead = np.empty((6, 6)), _lead(x[0], latencies, early)
    for i in range(6):
        for j in range(6):
            a, b = i + (ATTITUDE - 3) * (i // 3), j + (ATTITUDE - 3) * (j // 3)
            pose_covariance[i, j] = (
                pooled[a, b]
                * (math.sqrt(tails) if i < 3 else 1.0)
                * (math.sqrt(tails) if j < 3 else 1.0)
            )
    for i in range(2):
        pose_covariance[i, i] += 1.2 * miss * miss / _CHI2_95

    J, leader = np.zeros((6, CORE_SIZE)), np.empty((CORE_SIZE, CORE_SIZE))
    base_velocity(x[0], J)
    J[5, YAW_RATE] = 1.0
    for i in range(CORE_SIZE):
        lead = lead if P[0, i, i] >= 0.0 else math.nan
        for j in range(CORE_SIZE):
            leader[i, j] = P[0, i, j]
    twist_covariance = times(J, times(J, leader).T.copy())
    for i in (3, 4):
        is_felt = table[0, INERTIAL]
        twist_covariance[i, i] = leader[YAW_RATE, YAW_RATE] if is_felt else _UNSEEN_RATE_VARIANCE
    is_finite = math.isfinite(pose_covariance.sum() + twist_covariance.sum())
    return pose_covariance, twist_covariance, lead if is_finite else math.nan


@kernel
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
    states: Array, table: Array, increment: Array, ahead: float, lead: float, is_flat: bool
) -> tuple[Array, Array, bool]:
    """The leader `ahead` seconds on, which is what `increment` spans, and then `lead` more."""
    x, pose, twist = states[0].copy(), np.empty(7), np.zeros(6)
    if table[0, INERTIAL]:
        if ahead:
            inertial.strapdown(x, increment, table[0, PARKED] > 0)
        place(twist, 3, inertial.in_base(x, increment, inertial.RATE, inertial.GYRO_BIAS, 1.0))
    else:
        lead += ahead
    attitude = x[ATTITUDE : ATTITUDE + 3]
    place(twist, 0, rotate(vector(-attitude[0], -attitude[1], -attitude[2]), x[VELOCITY:]))
    twist[5] = x[YAW_RATE]
    attitude = compose(vector(0.0, 0.0, lead * x[YAW_RATE]), attitude)
    for i in range(3):
        pose[i] = x[POSITION + i] + lead * x[VELOCITY + i]
    if is_flat:
        attitude = vector(0.0, 0.0, yaw_of(attitude))
        pose[2] = twist[2] = twist[3] = twist[4] = 0.0
    pose[3], pose[4], pose[5], pose[6] = quaternion(attitude)
    return pose, twist, math.isfinite(pose.sum() + twist.sum() + lead)
