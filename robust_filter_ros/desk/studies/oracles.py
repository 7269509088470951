"""Baselines that are told which channels are corrupt, and so exist only in simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from robust_filter_ros.desk.studies.experiment import track
from robust_filter_ros.desk.studies.scenarios import Trial, zigzag
from robust_filter_ros.filters.residuals import kalman
from robust_filter_ros.filters.rule import Channels, Correction, Rule
from robust_filter_ros.support.jit import Array
from robust_filter_ros.support.linalg import cholesky
from robust_filter_ros.tracking.model import Model
from robust_filter_ros.tracking.moments import unscented
from robust_filter_ros.tracking.tracker import Tracker

CONSIDERED_VARIANCE = 500.0  # m², of the Schmidt filter's bias
DISC_MARGIN = 2.0  # m: the constrained filter's ε σₙ


@dataclass(kw_only=True)
class PerfectRejector(Rule):
    """The Kalman update of the good channels alone. Its memory is the step's number."""

    faults: NDArray[np.bool_]  # (steps, m)

    def step(
        self, e: Array, U: Array, R: Array, channels: Channels, memory: Any
    ) -> tuple[Correction, Any]:
        k = memory or 0
        good = ~self.faults[k]
        pairs = good[:, None] & good
        w, M = kalman(e * good, U * pairs, np.where(pairs, R, np.eye(len(e))))
        return Correction(w, M * pairs, self.faults[k].astype(float)), k + 1


def perfect_rejector(trial: Trial, smooth: bool = False) -> Array:
    """The EMORF paper's ideal filter or smoother."""
    return track(trial, PerfectRejector(faults=trial.faults), smooth)


def schmidt(trial: Trial) -> Array:
    """The unscented Schmidt filter: a bias that is considered but never estimated.

    As in the BDM paper, it is considered on every channel whenever any is biased.
    """
    n, m = trial.motion.size, trial.sensor.size
    cov, Q = np.zeros((2, n + m, n + m))
    cov[:n, :n], Q[:n, :n] = trial.cov, trial.motion.noise_cov
    cov[n:, n:] = considered = CONSIDERED_VARIANCE * np.eye(m)
    motion = Model(
        lambda X: np.hstack([trial.motion(X[:, :n].copy()), X[:, n:]]), Q, vectorized=True
    )
    plain, biased = (
        Model(function, trial.sensor.noise_cov, vectorized=True)
        for function in (trial.sensor, lambda X: trial.sensor(X) + X[:, n:])
    )
    tracker, means = Tracker(np.r_[trial.mean, np.zeros(m)], cov, "kf"), []
    for measured, faults in zip(trial.measurements, trial.faults):
        tracker.predict(motion)
        tracker.update(biased if faults.any() else plain, measured)
        # With zero gain for the bias, only its own mean and covariance differ from Kalman's.
        tracker.mean[n:], tracker.cov[n:, n:] = 0.0, considered
        means.append(tracker.mean[:n])
    return np.array(means)


def constrained(trial: Trial) -> Array:
    """The constrained UKF: a biased range is only too long, so the target is inside its disc."""
    anchors, (points, weights, cov_weights) = zigzag(trial.sensor.size), unscented(len(trial.mean))
    tracker, means = Tracker(trial.mean, trial.cov, PerfectRejector(faults=trial.faults)), []
    for measured, faults in zip(trial.measurements, trial.faults):
        tracker.predict(trial.motion)
        tracker.update(trial.sensor, measured)
        if faults.any():
            states = tracker.mean + points @ cholesky(tracker.cov).T
            states = project(states, tracker.cov, anchors[faults], measured[faults] + DISC_MARGIN)
            tracker.mean = weights @ states
            deviations = states - tracker.mean
            tracker.cov = (cov_weights * deviations.T) @ deviations
        means.append(tracker.mean)
    return np.array(means)


def project(states: Array, cov: Array, centres: Array, radii: Array) -> Array:
    """Each state's nearest, in the metric of `cov`, whose position lies in every disc.

    Noise can leave the discs with no common point; a state then stays where it is.
    """

    def slack(push: Array, position: Array) -> Array:
        return radii - np.hypot(*(position + root @ push - centres).T)

    def slope(push: Array, position: Array) -> Array:
        away = position + root @ push - centres
        return -(away / np.hypot(*away.T)[:, None]) @ root

    positions, moved = states[:, [0, 2]], states.copy()
    root = np.linalg.cholesky(cov[np.ix_([0, 2], [0, 2])])
    outside = np.linalg.norm(positions[:, None] - centres, axis=2) > radii
    for k in np.flatnonzero(outside.any(axis=1)):
        discs = {"type": "ineq", "fun": slack, "jac": slope, "args": (positions[k],)}
        nearest = minimize(
            lambda push: (0.5 * push @ push, push),
            np.zeros(2),
            jac=True,
            method="SLSQP",
            constraints=discs,
            options={"maxiter": 20},
        )
        if nearest.success:  # the other states follow the position, by their covariance with it
            moved[k] += cov[:, [0, 2]] @ np.linalg.solve(root.T, nearest.x)
    return moved
