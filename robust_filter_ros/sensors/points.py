"""The model of any sensor that gives a point: GNSS fixes, or other positions."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from robust_filter_ros.estimation.own_past import LEVEL, PAST_SIZE, USUAL
from robust_filter_ros.estimation.relocation import landing
from robust_filter_ros.models.faults import NO_CUE, NO_PAST, Doubt, Leap, Observation
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import POSITION, ZERO, Nuisance, point_on_base
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, correlation_time, use_covariance
from robust_filter_ros.sensors.point_faults import PointFaults
from robust_filter_ros.sensors.roughness import STREAM_SIZE, VALUE, follow, white_share
from robust_filter_ros.sensors.sensor import Rig, Sensor, block
from robust_filter_ros.support.jit import Array, kernel

_TOLERANCE = 3.0  # stated sigmas of offset from which a drift is reported as a fault
_OUTAGE = 10.0  # s of silence that a new grade of fix is as good as
_NEW_GRADE = 3.0  # ratio of stated sigmas
_SAME_PLACE = 1e-3  # m; a change of altitude alone moves a fix a little in the map
_HABIT_TIME = (
    300.0  # s over which a receiver's habits of repeating and of losing altitude are learnt
)
_RAREST_HABIT = 0.003
_CREEP, _CREEP_TIME = 0.5, 8.0  # m by which a stuck receiver may creep in so many seconds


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
    for many independent ones.
    """

    wander: int = ZERO  # index of the lasting error
    wander_scale: float = 0.0  # its size over the white noise's

    joint = 2

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        errors = (self.latency, self.wander, self.wander_scale, self.offsets)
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
    offsets: np.ndarray,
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
            if len(offsets):
                H[k, i, offsets[i]] = 1.0
                e[k, i] -= x[offsets[i]]


# What is remembered of the fixes, after their stream: the stated sigma; the seconds since the place
# last changed, since there last was an altitude, and since that was last judged; and how usual it
# is for the receiver to begin repeating itself, and to have no altitude. Last comes the mean place
# of its latest fixes.
_SIGMA, _UNCHANGED, _FLAT, _UNJUDGED, _REPEATS, _USUALLY_FLAT, _RESTING_PLACE = range(
    STREAM_SIZE, STREAM_SIZE + 7
)
_MEMORY_SIZE = _RESTING_PLACE + 3


@kernel
def _observe(
    memory: Array, value: Array, noise: Array, gap: float, settings: Array, white: Array
) -> tuple[float, float, bool, float, int]:
    """Updates `memory`, and writes the white part of `noise`. Returns the stated sigma; the lasting
    part's size over the white one's; whether the fix is of a new grade; for a repeated fix its
    chance, and else 0; and once a second whether the altitude is lost, and else −1."""
    acceleration, least, most, lasting = settings[0], settings[1], settings[2], settings[3]
    place, sigma = complex(value[0], value[1]), math.sqrt(0.5 * (noise[0, 0] + noise[1, 1]))
    is_first, unchanged, repeat, is_flat = not memory[_SIGMA], memory[_UNCHANGED], 0.0, -1
    is_new_grade = not (is_first or 1 / _NEW_GRADE < sigma / memory[_SIGMA] < _NEW_GRADE)
    if not is_first and abs(place - complex(memory[VALUE], memory[VALUE + 1])) < _SAME_PLACE:
        repeat = 1.0 if unchanged else max(memory[_REPEATS], _RAREST_HABIT)
        memory[_UNCHANGED] += gap
    else:
        follow(memory, place, math.inf if is_new_grade else unchanged + gap, sigma, 2)
        memory[_UNCHANGED] = 0.0
    if not unchanged:
        memory[_REPEATS] += 0.05 * ((repeat > 0) - memory[_REPEATS])
    if is_first:
        memory[_USUALLY_FLAT] = _RAREST_HABIT if len(value) > 2 else 1 - _RAREST_HABIT
    memory[_SIGMA], memory[_UNJUDGED] = sigma, memory[_UNJUDGED] + min(gap, 1.0)
    memory[_FLAT] = 0.0 if len(value) > 2 else memory[_FLAT] + min(gap, 1.0)
    if memory[_UNJUDGED] > 0.99:
        is_flat, memory[_UNJUDGED] = int(memory[_FLAT] > 0.99), 0.0
        usual = memory[_USUALLY_FLAT] + (is_flat - memory[_USUALLY_FLAT]) / _HABIT_TIME
        memory[_USUALLY_FLAT] = min(max(usual, _RAREST_HABIT), 1 - _RAREST_HABIT)
    share = min(max(white_share(memory, sigma, acceleration), least), most)
    for i in range(len(value)):
        for j in range(len(value)):
            white[i, j] = share * noise[i, j]
    return sigma, lasting * math.sqrt(max(1 - share, 0.3) / share), is_new_grade, repeat, is_flat


@kernel
def _stuck_past(memory: Array, value: Array, gap: float, sigma: float, is_repeat: bool) -> Array:
    """What a receiver would read that no longer follows the robot. It repeats itself, or creeps
    about the place of its latest fixes."""
    past, gain = np.zeros((len(value), PAST_SIZE)), -math.expm1(-gap / _CREEP_TIME)
    for i in range(len(value)):
        past[i, LEVEL] = value[i] if is_repeat else memory[_RESTING_PLACE + i]
        past[i, USUAL] = 0.0 if is_repeat else math.log1p((_CREEP / sigma) ** 2)
        memory[_RESTING_PLACE + i] += gain * (value[i] - memory[_RESTING_PLACE + i])
    return past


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
        self._latency, self._wander, self._lasting = self.learn_latency(), ZERO, range(0)
        if config.correlation_time:
            self._wander = rig.layout.reserve([Nuisance.stationary(1, config.correlation_time)] * 3)
            self._lasting = range(self._wander, self._wander + 3)
        least = PRIORS.least_white**2 if self._lasting else 1.0  # of the white part's share
        most = math.inf if self.may_learn("noise") else 1.0
        self._splitting = np.array([rig.motion.acceleration_noise, least, most, PRIORS.lasting])
        self._faults = PointFaults(self, rig) if config.screen else None
        self.landing = None if config.screen else landing(self.chain(), rig.motion)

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
        sigma, scale, is_new_grade, repeat, is_flat = _observe(
            memory, fix.value, fix.noise, gap, self._splitting, white
        )
        head = (fix.source, fix.stamp, fix.channels, fix.value, white)
        weighed = Point(*head, fix.lever, fix.latency, self._wander, scale)
        cue, past, faults = NO_CUE, NO_PAST, self._faults
        if faults:
            weighed.offsets = faults.offsets
            weighed.tolerance = _TOLERANCE * math.sqrt(fix.noise.item(0) / white.item(0))
            altitude, is_held = None if is_flat < 0 else bool(is_flat), memory.item(_UNCHANGED) > 1
            cue = faults.cue(altitude, memory.item(_USUALLY_FLAT), repeat, is_held)
            if repeat or faults.may_stick:
                past = _stuck_past(memory, fix.value, gap, sigma, bool(repeat))
        upheaval, redrawn = (_OUTAGE, self._lasting) if is_new_grade else (0.0, ())
        return Observation(weighed, memory, math.sqrt(sigma), cue, past, upheaval, redrawn)

    def prior_faults(self, scale: float) -> Iterable[Leap]:
        return self._faults.prior_faults(scale) if self._faults else ()

    def leaps(
        self, x: Array, held: np.ndarray, exposure: float, doubts: Callable[[], Doubt]
    ) -> Iterable[Leap]:
        return self._faults.adoption(x, held, exposure, doubts) if self._faults else ()

    def excess_noise(self, memory: Array | None) -> float:
        if memory is None:
            return 1.0
        return math.sqrt(max(white_share(memory, memory[_SIGMA], self._splitting[0]), 1.0))
