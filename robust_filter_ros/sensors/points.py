"""The model and the faults of any sensor that gives a point: GNSS fixes, or other positions."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from robust_filter_ros.models.faults import EVERY_KIND, Change, Observation, Situation, fitted
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import triple
from robust_filter_ros.models.state import POSITION, VELOCITY, ZERO, Nuisance, point_on_base
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, correlation_time, use_covariance
from robust_filter_ros.sensors.roughness import STREAM_SIZE, VALUE, follow, white_share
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
_FLEETING = 0.01  # s; an offset that fades this fast is new in every fix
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

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        errors = (self.latency, self.wander, self.wander_scale, self.offset)
        _linearise(states, e, H, self.value, self.noise, self.lever, *errors)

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
    e: Array,
    H: Array,
    value: Array,
    noise: Array,
    lever: Array,
    latency: int,
    wander: int,
    wander_scale: float,
    offset: int,
) -> None:
    (count, n), m = states.shape, len(value)
    J = np.zeros((3, n))
    for k in range(count):
        x = states[k]
        antenna = point_on_base(x, lever, latency, J)
        for i in range(m):
            e[k, i] = value[i] - antenna[i]
            for j in range(n):
                H[k, i, j] = J[i, j]
            if wander != ZERO:
                H[k, i, wander + i] = wander_scale * math.sqrt(noise[i, i])
                e[k, i] -= H[k, i, wander + i] * x[wander + i]
            if offset != ZERO:
                H[k, i, offset + 2 * i] = 1.0
                e[k, i] -= x[offset + 2 * i]


# What is remembered of the fixes, after their stream: the stated sigma, the seconds since the place
# last changed, and those since there last was an altitude.
_SIGMA, _UNCHANGED, _FLAT, _MEMORY_SIZE = range(STREAM_SIZE, STREAM_SIZE + 4)


@kernel
def _observe(
    memory: Array, value: Array, noise: Array, gap: float, settings: Array, white: Array
) -> tuple[float, float, bool, float, float, float]:
    """Updates `memory`, and writes the white part of `noise`. Returns the stated sigma, the lasting
    part's size over the white one's, whether the fix is of a new grade, how long its place had not
    and has not changed, and how long the altitude has been lost."""
    acceleration, least, most = triple(settings, 0)
    place, sigma = complex(value[0], value[1]), math.sqrt(0.5 * (noise[0, 0] + noise[1, 1]))
    is_first, unchanged = not memory[_SIGMA], memory[_UNCHANGED]
    is_new_grade = not (is_first or 1 / _NEW_GRADE < sigma / memory[_SIGMA] < _NEW_GRADE)
    if not is_first and abs(place - complex(memory[VALUE], memory[VALUE + 1])) < _SAME_PLACE:
        memory[_UNCHANGED] += gap
    else:
        follow(memory, place, math.inf if is_new_grade else unchanged + gap, sigma, 2)
        memory[_UNCHANGED] = 0.0
    flat = math.inf if is_first else memory[_FLAT] + min(gap, _REPEATING)
    memory[_SIGMA], memory[_FLAT] = sigma, 0.0 if len(value) > 2 else flat
    share = min(max(white_share(memory, sigma, acceleration), least), most)
    for i in range(len(value)):
        for j in range(len(value)):
            white[i, j] = share * noise[i, j]
    scale = math.sqrt(max(1 - share, 0.3) / share)
    return sigma, scale, is_new_grade, unchanged, memory[_UNCHANGED], memory[_FLAT]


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
        least = PRIORS.least_white**2 if self.lasting_states else 1.0  # of the white part's share
        most = math.inf if self.may_learn("noise") else 1.0
        self._splitting = np.array([rig.motion.acceleration_noise, least, most], float)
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
        cause, offsets = "its positions scatter far more than it states", self.fault_states[::2]
        self._scatters = []  # in height alone, and on every axis
        for states in (offsets[2:], offsets):
            walks = dict.fromkeys(states, PRIORS.scatter * math.sqrt(2 / _FLEETING))
            times = dict.fromkeys(states, _FLEETING)
            self._scatters.append(
                self.declare(cause, PRIORS.jump_duration, walks=walks, times=times)
            )
        cause = "its position is frozen while other sensors show motion"
        self._frozen = self.declare(cause, PRIORS.drift_duration, ignored=EVERY_KIND)

    def measurement(
        self, stamp: int, value: Sequence[float], covariance: Any, lever: Array
    ) -> Point:
        """Of two or three axes; `covariance` is a message's, or None."""
        size = len(value)
        noise = self._configured[size]
        if covariance is not None and self.config.use_covariance:
            noise = self.checked_noise(block(covariance, range(size)), noise)
        y = np.array(value, np.float64)
        return Point(self.index, stamp, self.axes[:size], y, noise, lever, self._latency)

    def observe(self, fix: Point, memory: Array | None, gap: float) -> Observation:
        """Splits the stated noise into a white and a lasting part, and looks for cues."""
        memory = np.zeros(_MEMORY_SIZE) if memory is None else memory
        white = np.empty(fix.noise.shape)
        sigma, scale, is_new_grade, was_unchanged, unchanged, flat = _observe(
            memory, fix.value, fix.noise, gap, self._splitting, white
        )
        head = (fix.source, fix.stamp, fix.channels, fix.value, white)
        weighed = Point(*head, fix.lever, fix.latency, self._wander, scale)
        weighed.offset, weighed.tolerance = self._fault, _TOLERANCE * sigma
        cue: dict[int, Any] = {}
        if self.config.screen:
            if _REPEATING < flat < _FLAT_RECEIVER:  # the receiver has fallen back on guessing
                *_, faster, fastest = self._drifts
                odds = PRIORS.no_altitude * min(gap, _REPEATING)
                cue = dict.fromkeys((faster, fastest, self._jumped, self._frozen), odds)
            if unchanged >= _REPEATING:
                cue[self._frozen] = partial(_odds_of_freezing, min(gap, _REPEATING))
            elif was_unchanged >= _REPEATING:
                cue[self._frozen] = _RULED_OUT
        if is_new_grade:
            return Observation(weighed, memory, cue, _OUTAGE, self.lasting_states)
        # A repeated fix fits any still hypothesis perfectly, which is no credit to it.
        return Observation(weighed, memory, cue, 0.0, (), 0.5 if unchanged >= _REPEATING else None)

    def excess_noise(self, memory: Array | None) -> float:
        if memory is None:
            return 1.0
        return math.sqrt(max(white_share(memory, memory[_SIGMA], self._splitting[0]), 1.0))

    def has_jumped(self, modes: frozenset[int]) -> bool:
        return self.config.screen and self._jumped in modes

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
            if self._jumped in situation.modes:  # or be somewhere else each time
                is_across = bool(math.hypot(*whole[:2]) > _TOLERANCE * math.sqrt(situation.spread))
                widened = dict.fromkeys(offsets[0 if is_across else 2 :], PRIORS.scatter)
                modes = (self._scatters[is_across],)
                yield Change(index, PRIORS.scatter_rate, modes, widened, cleared=self.fault_states)

        is_repeated = situation.observation.allowance is not None
        if is_repeated and situation.is_aided and self._frozen not in situation.modes:
            is_moving = math.hypot(x[VELOCITY], x[VELOCITY + 1]) > _FROZEN_SPEED
            rate = 1.0 if is_moving else PRIORS.jump_rate
            yield Change(index, rate, (self._frozen,), cleared=self.fault_states)

    def _jump(self, jump: list[float], situation: Situation) -> Change:
        (sigmas, price), offsets = fitted(jump, situation.spread), self.fault_states[::2]
        shifted, widened = dict(zip(offsets, jump)), dict(zip(offsets, sigmas))
        if not situation.is_aided:  # a place that is a kilometre off must not steer the robot
            speed = min(math.hypot(*jump[:2]) / PRIORS.jump_time, self.rig.motion.max_speed)
            widened |= dict.fromkeys(self.fault_states[1::2], speed)
        return Change(self.index, PRIORS.jump_rate * price, None, widened, shifted)


def _odds_of_freezing(dt: float, x: Array, P: Array) -> Array:
    """A live receiver repeats itself only when it is parked, so a sure speed means a freeze."""
    squares = x[:, VELOCITY] ** 2 + x[:, VELOCITY + 1] ** 2
    variances = P[:, VELOCITY, VELOCITY] + P[:, VELOCITY + 1, VELOCITY + 1]
    is_sure = (squares > _FROZEN_SPEED**2 + variances) & (variances < 4 * _FROZEN_SPEED**2)
    return np.where(is_sure, dt, 0.0)
