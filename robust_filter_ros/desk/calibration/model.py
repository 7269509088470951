"""The whole drive as one problem: poses at even times, and the sensors' constants."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from robust_filter_ros.desk.calibration.readings import Readings
from robust_filter_ros.desk.calibration.reckoning import Reckoning
from robust_filter_ros.desk.calibration.solver import Factor, Problem
from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.models import state
from robust_filter_ros.models.channels import DISTANCE, terms_of
from robust_filter_ros.parameters.config import Config
from robust_filter_ros.sensors.points import Point, point_terms
from robust_filter_ros.sensors.ranges.model import Ranges
from robust_filter_ros.support.jit import Array

X, Y, Z, YAW = range(4)
_SCALE, _OFFSET, _ANCHOR_ERROR = range(state.CORE_SIZE, state.CORE_SIZE + 3)
FREE = 1e3  # a prior's sigma that says nothing
_STEP, _STEP_WITHOUT_WHEELS, _MOST_POSES = 0.5, 0.2, 10_000  # s between poses
_SLOPE = 0.05  # of the ground under wheels
_HEIGHT_TIME = 30.0  # s over which the height's prior counts once
_HEADING_TIME = 10.0  # s of track that give a first heading
_LASTING = 10.0  # s, at most, for which a receiver's fixes count as one
_LEAST_NOISE = 0.3  # of the stated
# Wider than the estimator's priors, since no value is written unless the drive shows it.
_PRIORS = {
    "latency": 0.2,
    "lever": 1.0,
    "speed_scale": 0.1,
    "yaw_rate_scale": 0.3,
    "yaw_rate_bias": 0.01,
    "range_offset": 0.5,
    "range_scale": 0.05,
    "anchor_errors": 0.1,
}


class Radio(NamedTuple):
    """A tag's anchors in the problem."""

    ids: list[str]
    places: np.ndarray  # (anchors, 3) indices
    errors: np.ndarray  # (anchors,) indices
    rows: Array  # as in `Readings.ranges`
    factor: Factor


class Model(Problem):
    """Anchors start held at their survey. The other constants are changes to what is configured:
    a scale's is a share of it."""

    def __init__(
        self, config: Config, readings: Readings, wheels: Reckoning | None, track: Track | None
    ) -> None:
        """`track` is the first guess; without one the wheels give it."""
        super().__init__()
        self.config, self.wheels = config, wheels
        self.constants: dict[tuple[str, str], np.ndarray] = {}  # by sensor and name
        self.radios: dict[str, Radio] = {}
        span = wheels.times if wheels else track.times if track else np.zeros(1)
        count = int(np.ptp(span) / (_STEP if wheels else _STEP_WITHOUT_WHEELS))
        self.times = np.linspace(span[0], span[-1], min(max(count, 3), _MOST_POSES))
        self._step = float(self.times[1] - self.times[0])
        self._add_poses(track)
        if wheels:
            self._add_wheels(wheels)
        else:
            self._add_smoothness()
        for tables, add in ((readings.points, self._add_points), (readings.ranges, self._add_tag)):
            for name, rows in tables.items():
                if len(rows := rows[(rows[:, 0] >= span[0]) & (rows[:, 0] <= span[-1])]) > 1:
                    add(name, rows, readings)

    def reckon_from(self, first: int) -> None:
        """Replaces the poses after `first` with what the wheels say."""
        assert self.wheels
        times, x = self.times[first:], self.x
        steps, turns = self._moved(times[:-1], times[1:], x[self._drive][None])
        start = x[self.poses[first]]
        yaws = start[YAW] + np.r_[0.0, np.cumsum(turns)]
        places = complex(*start[:2]) + np.r_[0.0, np.cumsum(steps * np.exp(1j * yaws[:-1]))]
        x[self.poses[first:, [X, Y, YAW]]] = np.column_stack([places.real, places.imag, yaws])
        self.mean[self.poses[:, [X, Y, YAW]]] = x[self.poses[:, [X, Y, YAW]]]

    def places(self, times: Array) -> np.ndarray:
        """Of the base, in the plane."""
        return np.interp(times, self.times, self.x[self.poses[:, :2]] @ [1, 1j])

    def _add_poses(self, track: Track | None) -> None:
        motion, times = self.config.motion, self.times
        poses = np.zeros((len(times), 4))
        poses[:, Z] = motion.height or 0.0
        if track:
            poses[:, :3] = np.column_stack(
                [np.interp(times, track.times, axis) for axis in track.positions.T]
            )
        if self.wheels and track:
            # The filter's own heading is unknown at its start, so compare the two paths.
            ours, theirs = np.gradient(poses[:, :2] @ [1, 1j]), self.wheels.place(times)
            turn = ours / np.maximum(np.abs(ours), 1e-9) * np.gradient(theirs).conj()
            width = max(round(_HEADING_TIME / self._step), 1)
            turn = uniform_filter1d(turn.real, width) + 1j * uniform_filter1d(turn.imag, width)
            moving = np.abs(turn) >= 0.1 * np.abs(turn).max()
            angles = np.interp(times, times[moving], np.unwrap(np.angle(turn[moving])))
            poses[:, YAW] = self.wheels.yaw(times) + angles
        has_anchors = any(hasattr(sensor, "anchors") for sensor in self.config.sensor.values())
        height = motion.height_sigma * max(_HEIGHT_TIME / self._step, 1.0) ** 0.5
        height *= has_anchors and track is not None
        self.poses = self.add(poses, (FREE, FREE, height, FREE if self.wheels else 0.0))
        locating = [sensor for sensor in self.config.sensor.values() if sensor.locates]
        if height and (motion.height is not None or all(hasattr(s, "anchors") for s in locating)):
            self.mean[self.poses[:, Z]] = motion.height or 0.0

    def _constant(self, sensor: str, name: str, shape: Any = (), shown: bool = True) -> np.ndarray:
        settings = self.config.sensor[sensor]
        is_learnt = name == "lever" or (
            name in settings.learns and name not in (settings.fixed or ())
        )
        indices = self.add(np.zeros(shape), _PRIORS[name] * (is_learnt and shown))
        if is_learnt and shown:
            self.constants[sensor, name] = indices
        return indices

    def _moved(self, starts: Array, ends: Array, drive: Array) -> tuple[np.ndarray, Array]:
        """The wheels' step and turn, given rows of their two scales and their bias."""
        assert self.wheels
        step, stated = self.wheels.motion(starts, ends)
        turn = (stated - drive[:, 2] * (ends - starts)) / (1 + drive[:, 1])
        return step / (1 + drive[:, 0]) * np.exp(0.5j * (turn - stated)), turn

    def _add_wheels(self, wheels: Reckoning) -> None:
        name, times = wheels.sensor, self.times
        speed = self._constant(name, "speed_scale")
        rate = self._constant(name, "yaw_rate_scale", shown=not wheels.by_gyro)
        self._drive = np.array([speed, rate, self.add(0.0, _PRIORS["yaw_rate_bias"])])
        sigmas = wheels.sigmas(times)
        climb = _SLOPE * np.abs(np.diff(wheels.place(times))) + 1e-3

        def misfit(v: Array) -> Array:
            step, turn = self._moved(times[:-1], times[1:], v[:, 6:])
            miss = ((v[:, 3:5] - v[:, :2]) @ [1, 1j]) * np.exp(-1j * v[:, 2]) - step
            # In the wheels' own units, or a larger scale would pass for less noise.
            miss, swerve = miss * (1 + v[:, 6]), (v[:, 5] - v[:, 2] - turn) * (1 + v[:, 7])
            return np.column_stack([miss.real, miss.imag, swerve]) / sigmas

        flat, heights = self.poses[:, [X, Y, YAW]], self.poses[:, Z]
        columns = _beside(flat[:-1], flat[1:], self._drive[None])
        self.factors.append(Factor(times[1:], columns, misfit))
        columns = np.column_stack([heights[:-1], heights[1:]])
        self.factors.append(Factor(times[1:], columns, lambda v: np.diff(v) / climb[:, None]))

    def _add_smoothness(self) -> None:
        motion, places = self.config.motion, self.poses[:, :3]
        noise = np.array([motion.acceleration_noise] * 2 + [motion.climb_noise]) * self._step**1.5

        def bend(v: Array) -> Array:
            return (v[:, :3] - 2 * v[:, 3:6] + v[:, 6:]) / noise

        columns = _beside(places[:-2], places[1:-1], places[2:])
        self.factors.append(Factor(self.times[1:-1], columns, bend))

    def _carrier(self, name: str, times: Array, lever: Array) -> tuple[np.ndarray, Any]:
        """The columns that place a sensor at `times`, and the function of them that gives what its
        measurement function takes: the base's states, and the lever arm."""
        before = np.clip(np.searchsorted(self.times, times) - 1, 0, len(self.times) - 2)
        starts, poses = self.times[before], self.poses
        if not self.wheels:  # nothing gives the heading, so the track is the sensor's own
            share = ((times - starts) / self._step)[:, None]

            def between(v: Array) -> tuple[Array, Array]:
                return _states((1 - share) * v[:, :3] + share * v[:, 3:6], 0.0), lever * [0, 0, 1]

            return _beside(poses[before, :3], poses[before + 1, :3]), between

        def carried(v: Array) -> tuple[Array, Array]:
            step, turn = self._moved(starts, times - v[:, 7], v[:, 4:7])
            place = v[:, :2] @ [1, 1j] + step * np.exp(1j * v[:, YAW])
            states = _states(np.c_[place.real, place.imag, v[:, Z]], v[:, YAW] + turn)
            return states, lever + np.r_[v[0, 8:10], 0.0]

        own = np.r_[self._constant(name, "latency"), self._constant(name, "lever", 2)]
        return _beside(poses[before], self._drive[None], own[None]), carried

    def _add_points(self, name: str, rows: Array, readings: Readings) -> None:
        times, places, sigmas = rows[:, 0], rows[:, 1:3], rows[:, 3:]
        columns, carrier = self._carrier(name, times, readings.levers[name])

        def misfit(v: Array) -> Array:
            states, lever = carrier(v)
            at_origin = Point(0, 0, (), np.zeros(2), np.eye(2), point_terms(2, lever))
            return (places + at_origin.linearised(states)[0]) / sigmas

        factor = Factor(times, columns, misfit, np.zeros(len(times)), least_scale=_LEAST_NOISE)
        # The track would follow a slow error, and so hide it from the residuals.
        if lasting := min(getattr(self.config.sensor[name], "correlation_time", 0.0), _LASTING):
            period = max(float(np.ptp(times)) / len(times), 1e-3)
            factor.worth = factor.most_worth = min(period / lasting, 1.0)
            factor.least_scale = 1.0
        self.factors.append(factor)

    def _add_tag(self, name: str, rows: Array, readings: Readings) -> None:
        times, metres, sigma = rows[:, :3].T
        anchor, reference = rows[:, 3:].T.astype(int)
        ids, survey = readings.anchors[name], getattr(self.config.sensor[name], "anchors", {})
        own, carrier = self._carrier(name, times, readings.levers[name])
        tag = np.r_[self._constant(name, "range_scale"), self._constant(name, "range_offset")]
        places = self.add([survey[each] for each in ids], 0.0)
        errors = self._constant(name, "anchor_errors", len(ids))
        ends = [anchor, reference] if reference[0] >= 0 else [anchor]
        first = own.shape[1]

        def misfit(v: Array) -> Array:
            (states, lever), miss = carrier(v), metres
            states[:, [_SCALE, _OFFSET]] = v[:, first : first + 2]
            errors = {"gain": _SCALE, "bias": _OFFSET, "offset": _ANCHOR_ERROR}
            terms = terms_of(1, kind=DISTANCE, lever=lever, **errors)
            to_origin = Ranges(0, 0, (), np.zeros(1), np.eye(1), terms)
            for k, sign in zip(range(first + 2, v.shape[1], 4), (1, -1)):
                seen = states.copy()  # from each row's anchor
                seen[:, :3] -= v[:, k : k + 3]
                seen[:, _ANCHOR_ERROR] = v[:, k + 3]
                miss = miss + sign * to_origin.linearised(seen)[0][:, 0]
            return (miss / sigma)[:, None]

        columns = _beside(own, tag[None], *(np.c_[places, errors][end] for end in ends))
        factor = Factor(times, columns, misfit, anchor, least_scale=_LEAST_NOISE)
        self.factors.append(factor)
        self.radios[name] = Radio(ids, places, errors, rows, factor)


def _states(places: Array, yaws: Array | float) -> Array:
    """The estimator's, for a base that is level. A tag's errors follow them."""
    states = np.zeros((len(places), _ANCHOR_ERROR + 1 + state.NOTES))
    states[:, :3], states[:, state.YAW] = places, yaws
    return states


def _beside(*blocks: np.ndarray) -> np.ndarray:
    """Blocks of columns; one with a single row stands for every row."""
    count = max(map(len, blocks))
    return np.hstack([np.broadcast_to(block, (count, block.shape[1])) for block in blocks])
