"""What the estimator relies on, as checks that a plug-in's own tests can call. Each raises an
AssertionError that says which promise is broken."""

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from robust_filter_ros.filters.rule import Correction, Rule
from robust_filter_ros.localizer import Localizer
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import ZERO, plus
from robust_filter_ros.parameters.assembly import rig_of, sensors_of
from robust_filter_ros.parameters.config import make_config
from robust_filter_ros.support.jit import Array

_DATUM, _STAMP = (48.0, 11.0, 500.0), 1_700_000_000 * 10**9
_NUDGE = 1e-6


def check_filter(rule: Rule) -> None:
    """Tries the rule on seeded problems: small and large, vague and sharp, clean and wild."""
    rng = np.random.default_rng(0)
    for m, spread in ((1, 1.0), (2, 0.0), (3, 1e-6), (3, 1e4), (7, 1.0), (7, 1e10)):
        H, mixing = np.sqrt(spread) * rng.normal(size=(m, 3)), rng.normal(size=(m, m))
        U, R, memory = H @ H.T, np.eye(m) + mixing @ mixing.T / m, None
        for size in (1.0, 50.0, 1.0, 1e8, 0.0, 1.0):
            given = (size * rng.normal(size=m), U, R, tuple(range(m)), memory)
            before = pickle.dumps(given)
            answer, memory = rule.step(*given)
            _require(pickle.dumps(given) == before, "`step` alters its arguments or its memory")
            _check_correction(answer, H)
            is_same = np.array_equal(rule.step(*given)[0].score, answer.score)
            _require(is_same, "`step` depends on more than its arguments, so it cannot be replayed")
    e = np.array([0.3, -0.2, 0.1])
    answer = rule.step(e, np.eye(3), np.eye(3), (0, 1, 2), None)[0]
    is_used = (answer.outlier < 0.5).all() and (answer.score / e > 0.2).all()
    _require(is_used, "it distrusts a measurement that is well within its noise")


def _check_correction(answer: Correction, H: Array) -> None:
    (w, M, outlier, bias, _), m = answer, len(H)
    shapes = [np.shape(each) for each in (w, outlier, w if bias is None else bias, M)]
    _require(shapes == [(m,), (m,), (m,), (m, m)], f"for {m} channels its shapes are {shapes}")
    _require(np.isfinite(w).all() and np.isfinite(M).all(), "its answer is not finite")
    _require(((outlier >= 0) & (outlier <= 1)).all(), "`outlier` is not between 0 and 1")
    _require(abs(M - M.T).max() <= 1e-4 * abs(M).max(), "`information` is not symmetric")
    rounding = 1e-9 + 1e-14 * (abs(H).T @ abs(M) @ abs(H)).max()
    left = np.linalg.eigvalsh(np.eye(3) - H.T @ M @ H).min()
    _require(left >= -rounding, "`information` would make a covariance negative")


def check_sensor(parameters: Mapping[str, Any], message: Any) -> None:
    """Tries the sensor that has these `parameters` on one sound `message`. Its model's derivatives
    are compared with finite differences, and then the estimator and the smoother run on it."""
    group = {"topic": "topic", **parameters, "stamp": "receipt"}
    config = make_config({"datum": _DATUM, "sensors": ["sensor"], "sensor": group})
    rig, topic = rig_of(config), group["topic"]
    sensor = sensors_of(config, rig)["sensor"]
    event = sensor.read(topic, message, _STAMP).event
    assert isinstance(event, Measurement), "`read` gives no measurement"
    m = len(event.channels)
    _require((event.value.shape, event.noise.shape) == ((m,), (m, m)), "its shapes do not agree")
    _require(sensor.read(topic, message, _STAMP).event is not None, "`read` refuses a repeat")
    rng, measurement = np.random.default_rng(0), sensor.observe(event, None, 1.0).measurement
    for _ in range(3):
        step = np.r_[rng.normal(0, 0.3, 10), np.zeros(rig.layout.size - 10)]
        x = plus(rig.layout.blank(), step)
        _check_derivatives(measurement, x, rig.layout.size)

    localizer = Localizer(config, record=True)
    localizer.set_pose([0, 0, 0, 0, 0, 0, 1], np.eye(6))
    outputs = [localizer.feed(topic, message, _STAMP + 10**8 * tick) for tick in range(20)]
    _require(all(output.estimate for output in outputs), "the estimator cannot use the message")
    _require(all(output.estimate for output in localizer.smooth()), "the smoother fails")


def _check_derivatives(measurement: Measurement, x: Array, size: int) -> None:
    H = measurement.at(x)[1]
    for column in (j for j in range(size) if j != ZERO):
        step = _NUDGE * np.eye(size)[column]
        slope = (measurement.at(plus(x, -step))[0] - measurement.at(plus(x, step))[0]) / 2 / _NUDGE
        is_right = np.allclose(H[:, column], slope, 1e-3, 1e-5 * (1 + abs(H).max()))
        _require(is_right, f"column {column} of H is {H[:, column]}, and should be {slope}")


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)
