"""The model and the faults of any sensor that gives a point: GNSS fixes, or other positions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from robust_filter_ros.models.faults import EVERY_KIND, Change, Observation, Situation, fitted
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import POSITION, VELOCITY, ZERO, Nuisance, point_on_base
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, correlation_time, use_covariance
from robust_filter_ros.sensors.roughness import Roughness
from robust_filter_ros.sensors.sensor import Rig, Sensor, block

_DRIFTS = 3  # sizes of drift
_RESTLESS = (1.0, 1.0, 3.0)  # by axis; receivers understate their vertical error most
_TOLERANCE = 3.0  # stated sigmas of offset from which a drift is reported as a fault
_OUTAGE = 10.0  # s of silence that a new grade of fix is as good as
_NEW_GRADE = 3.0  # ratio of stated sigmas
_SAME_PLACE = 1e-3  # m; a change of altitude alone moves a fix a little in the map
_REPEATING = 1.0  # s for which a driver may repeat a fix, or leave out its altitude
_FLAT_RECEIVER = 60.0  # s without altitude, after which the receiver is taken to have none
_FROZEN_SPEED = 0.3  # m/s that a live position would show
_RULED_OUT = -100.0  # log-odds


@dataclass(frozen=True, kw_only=True)
class PointConfig(SensorConfig):
    """What fixes and positions share."""

    locates = True
    learns = ("latency", "noise")
    # A lasting error is the estimator's to weigh, since it moves both axes together.
    filter_defaults = {"auto": {"track_bias": False}}  # noqa: RUF012

    sigma: float = positive(1.0, "Noise on each axis, when a message has no covariance.", "m")
    vertical_sigma: float | None = positive(None, "The same for z; unset, it is `sigma`.", "m")
    use_covariance: bool = use_covariance()
    correlation_time: float = correlation_time(0.0)


@dataclass
class Point(Locating):
    """y = antenna + lasting error + a fault's offset + white noise, on two or three axes.

    The lasting error is three states of unit variance. Without it a filter would take many fixes
    for many independent ones. The offset's states are east, its rate, north, its rate, and up.
    """

    wander: int = ZERO  # index of the lasting error
    wander_scale: float = 0.0  # its size over the white noise's

    joint = 2

    def linearise(self, states: Array) -> tuple[Array, Array]:
        errors = (self.wander, self.wander_scale, self.offset)
        return _linearise(states, self.value, self.noise, self.lever, self.latency, *errors)

    def guesses(self, x: Array) -> list[Array]:
        guess = x.copy()
        guess[POSITION : POSITION + len(self.value)] = self.value
        return [guess]

    @property
    def needed(self) -> int:
        return 2

    @property
    def placing(self) -> int:
        return 2

    @property
    def point(self) -> Array:
        return self.value


@kernel
def _linearise(
    states: Array,
    value: Array,
    noise: Array,
    lever: Array,
    latency: int,
    wander: int,
    wander_scale: float,
    offset: int,
) -> tuple[Array, Array]:
    (count, n), m = states.shape, len(value)
    residual, H, J = np.empty((count, m)), np.empty((count, m, n)), np.zeros((3, n))
    for k in range(count):
        x = states[k]
        antenna = point_on_base(x, lever, latency, J)
        for i in range(m):
            residual[k, i] = value[i] - antenna[i]
            for j in range(n):
                H[k, i, j] = J[i, j]
            if wander != ZERO:
                H[k, i, wander + i] = wander_scale * math.sqrt(noise[i, i])
                residual[k, i] -= H[k, i, wander + i] * x[wander + i]
            if offset != ZERO:
                H[k, i, offset + 2 * i] = 1.0
                residual[k, i] -= x[offset + 2 * i]
    return residual, H


class _Stream(NamedTuple):
    """What is remembered of the fixes."""

    roughness: Roughness
    sigma: float  # as stated
    unchanged: float = 0.0  # s since the place last changed
    flat: float = math.inf  # s since there last was an altitude


Settings = TypeVar("Settings", bound=PointConfig)


class PointSensor(Sensor[Settings]):
    """Subclasses read a message and call `measurement`."""

    axes: tuple[str, ...] = ("x", "y", "z")
    vertical_factor = 1.0  # the default `vertical_sigma`, in `sigma`s

    def __init__(self, config: Settings, rig: Rig) -> None:
        super().__init__(config, rig)
        vertical = config.vertical_sigma or self.vertical_factor * config.sigma
        noise = np.diag([config.sigma, config.sigma, vertical]) ** 2
        self._configured = {2: noise[:2, :2].copy(), 3: noise}
        self._latency, self._wander, self._fault = self.learn_latency(), ZERO, ZERO
        if config.correlation_time:
            self._wander = rig.layout.reserve([Nuisance.stationary(1, config.correlation_time)] * 3)
            self.lasting_states = range(self._wander, self._wander + 3)
        self._restless: int | None = None
        if config.screen:
            self._declare_faults()
            if self.lasting_states and self.may_learn("noise"):
                walks = dict(zip(self.lasting_states, PRIORS.restless_walk * np.array(_RESTLESS)))
                self._restless = self.declare("", PRIORS.noisy_duration, walks=walks)

    def _declare_faults(self) -> None:
        """Drifts are in metres, not in sigmas: a precise receiver that fails is not precise."""
        offset, rate = Nuisance(0.0, integrates_next=True), Nuisance(0.0, 0.0, PRIORS.drift_time)
        first = self._fault = self.rig.layout.reserve([offset, rate, offset, rate, Nuisance(0.0)])
        self.fault_states = range(first, first + 5)
        cause = "its positions drift away from the robot's path, as they do beside buildings"
        self._drifts: dict[int, tuple[float, float]] = {}  # each mode's speed, and largest offset
        for size in range(_DRIFTS):
            speed = PRIORS.drift_speed * PRIORS.drift_ratio**size
            walks = dict.fromkeys(self.fault_states[::2], PRIORS.drift_roughness)
            walks |= dict.fromkeys(self.fault_states[1::2], speed * (2 / PRIORS.drift_time) ** 0.5)
            walks[first + 4] += speed / 2
            fading = PRIORS.offset_time if size < _DRIFTS - 1 else math.inf  # the worst runs away
            times = dict.fromkeys(self.fault_states[::2], fading)
            duration = PRIORS.drift_duration / PRIORS.brevity**size
            mode = self.declare(cause, duration, walks=walks, times=times)
            self._drifts[mode] = speed, speed * fading
        cause = "its positions have jumped to a place that the robot has not gone to"
        self._jumped = self.declare(cause, PRIORS.jump_duration)
        cause = "its position is frozen while other sensors show motion"
        self._frozen = self.declare(cause, PRIORS.drift_duration, ignored=EVERY_KIND)

    def measurement(self, stamp: int, value: list[float], covariance: Any, lever: Array) -> Point:
        """Of two or three axes; `covariance` is a message's, or None."""
        size = len(value)
        noise = self._configured[size]
        if covariance is not None and self.config.use_covariance:
            noise = self.checked_noise(block(covariance, range(size)), noise)
        y = np.array(value, np.float64)
        return Point(self.index, stamp, self.axes[:size], y, noise, lever, self._latency)

    def observe(self, fix: Point, memory: _Stream | None, gap: float) -> Observation:
        east, north, *up = fix.value.tolist()
        place, sigma = complex(east, north), math.sqrt(0.5 * (fix.noise[0, 0] + fix.noise[1, 1]))
        roughness, last_sigma, unchanged, flat = memory or _Stream(Roughness(place), sigma)
        is_new_grade = not 1 / _NEW_GRADE < sigma / last_sigma < _NEW_GRADE
        if memory and abs(place - roughness.value) < _SAME_PLACE:
            unchanged += gap
        else:
            step = math.inf if is_new_grade else unchanged + gap
            roughness, unchanged = roughness.after(place, step, sigma, 2), 0.0
        flat = 0.0 if up else flat + min(gap, _REPEATING)

        weighed = self._split(fix, roughness, sigma)
        stream = _Stream(roughness, sigma, unchanged, flat)
        cue: dict[int, Any] = {}
        if self.config.screen:
            if _REPEATING < flat < _FLAT_RECEIVER:  # the receiver has fallen back on guessing
                *_, faster, fastest = self._drifts
                odds = PRIORS.no_altitude * min(gap, _REPEATING)
                cue = dict.fromkeys((faster, fastest, self._jumped, self._frozen), odds)
            if unchanged >= _REPEATING:
                cue[self._frozen] = partial(_odds_of_freezing, min(gap, _REPEATING))
            elif memory and memory.unchanged >= _REPEATING:
                cue[self._frozen] = _RULED_OUT
        if is_new_grade:
            return Observation(weighed, stream, cue, _OUTAGE, self.lasting_states)
        # A repeated fix fits any still hypothesis perfectly, which is no credit to it.
        return Observation(weighed, stream, cue, allowance=0.5 if unchanged >= _REPEATING else None)

    def excess_noise(self, memory: _Stream | None) -> float:
        acceleration = self.rig.motion.acceleration_noise
        return (
            max(memory.roughness.white(memory.sigma, acceleration), 1.0) ** 0.5 if memory else 1.0
        )

    def _split(self, fix: Point, roughness: Roughness, sigma: float) -> Point:
        """`fix` with its stated noise split into a white and a lasting part."""
        white = roughness.white(sigma, self.rig.motion.acceleration_noise)
        white = white if self.may_learn("noise") else min(white, 1.0)
        white = white if self.lasting_states else max(white, 1.0)
        scale = math.sqrt(max(1 - white, 0.3) / white)
        head = (fix.source, fix.stamp, fix.channels, fix.value, white * fix.noise)
        weighed = Point(*head, fix.lever, fix.latency, self._wander, scale)
        weighed.offset, weighed.tolerance = self._fault, _TOLERANCE * sigma
        return weighed

    def ease_of_ending(self, x: Array, P: Array, spread: float) -> float:
        """An offset may fade away unseen. Clearing it takes that for a jump, and so pays for a
        spread that it never showed; this gives it back."""
        east, north = self._fault, self._fault + 2
        variance = 0.5 * (P[east, east] + P[north, north]) + spread
        return 1 + variance / spread * math.exp(-0.5 * (x[east] ** 2 + x[north] ** 2) / variance)

    def changes(self, situation: Situation) -> Iterable[Change]:
        if not self.config.screen:
            return
        x, P, index = situation.state, situation.covariance, self.index
        offsets, rates, is_sound = (
            self.fault_states[::2],
            self.fault_states[1::2],
            not P[self._fault, self._fault],
        )
        if self._restless is not None and self._restless not in situation.modes and is_sound:
            widened = dict.fromkeys(self.lasting_states, PRIORS.restless_walk)
            yield Change(index, PRIORS.noisy_rate, (self._restless,), widened)

        unseen = min(max(situation.gap, 0.5), PRIORS.drift_time)
        size = math.sqrt(sum(x[state] ** 2 + P[state, state] for state in offsets[:2]))
        for mode, (speed, largest) in self._drifts.items():
            if mode not in situation.modes and size < largest:
                widened = dict.fromkeys(offsets, speed * unseen) | dict.fromkeys(rates, speed)
                yield Change(index, PRIORS.drift_rate, (mode,), widened)

        if situation.is_sudden:
            whole = [x[state] + miss for state, miss in zip(offsets, situation.residual)]
            yield self._jump(whole, situation)._replace(
                modes=(self._jumped,), cleared=self.fault_states
            )
            if not is_sound:  # it may also jump on from where it is
                yield self._jump(situation.residual, situation)

        is_repeated = situation.observation.allowance is not None
        if is_repeated and situation.is_aided and self._frozen not in situation.modes:
            is_moving = math.hypot(x[VELOCITY], x[VELOCITY + 1]) > _FROZEN_SPEED
            rate = 1.0 if is_moving else PRIORS.jump_rate
            yield Change(index, rate, (self._frozen,), cleared=self.fault_states)

    def _jump(self, jump: list[float], situation: Situation) -> Change:
        (sigmas, price), offsets = fitted(jump, situation.spread), self.fault_states[::2]
        shifted, widened = dict(zip(offsets, jump)), dict(zip(offsets, sigmas))
        return Change(self.index, PRIORS.jump_rate * price, None, widened, shifted)


def _odds_of_freezing(dt: float, x: Array, P: Array) -> Array:
    """A live receiver repeats itself only when it is parked, so a sure speed means a freeze."""
    squares = x[:, VELOCITY] ** 2 + x[:, VELOCITY + 1] ** 2
    variances = P[:, VELOCITY, VELOCITY] + P[:, VELOCITY + 1, VELOCITY + 1]
    is_sure = (squares > _FROZEN_SPEED**2 + variances) & (variances < 4 * _FROZEN_SPEED**2)
    return np.where(is_sure, dt, 0.0)
