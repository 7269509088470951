"""The model of any sensor that gives a point: GNSS fixes, or other positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from robust_filter_ros.models.channels import COORDINATE, terms_of
from robust_filter_ros.models.ladder import FADES, PLACE, Cues, Error, Ladder, Observation
from robust_filter_ros.models.measurement import Locating
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import HEIGHT, POSITION, ZERO, Nuisance
from robust_filter_ros.outputs import make
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, correlation_time, use_covariance
from robust_filter_ros.sensors.sensor import Rig, Sensor, block
from robust_filter_ros.support.jit import Array

_RUNGS, _FARTHEST = 7, 1000.0  # of a place's ladder; m
_HEIGHT_RUNGS, _HIGHEST, _HEIGHT_ONSET = 3, 100.0, 0.1  # the same for the height's own
SAME_PLACE = 1e-3  # m; a change of altitude alone moves a fix a little in the map
_HABIT_TIME, _RAREST_HABIT = 100.0, 0.003  # s over which losing the altitude becomes a habit


@dataclass(frozen=True, kw_only=True)
class PointConfig(SensorConfig):
    """What fixes and positions share."""

    locates = True
    learns = ("latency", "noise")

    sigma: float = positive(1.0, "Noise on each axis, when a message has no covariance.", "m")
    vertical_sigma: float | None = positive(None, "The same for z; unset, it is `sigma`.", "m")
    use_covariance: bool = use_covariance()
    correlation_time: float = correlation_time(0.0)


class Point(Locating):
    """y = antenna + a lasting error + white noise, on two or three axes"""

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


def point_terms(size: int, lever: Array, **columns: Any) -> np.ndarray:
    return terms_of(size, kind=COORDINATE, vector=np.eye(3)[:size], lever=lever, **columns)


def add_place_ladder(
    sensor: Sensor, lasts: float, share: float, onset: float, dilution: float, has_height: bool
) -> tuple[int, int]:
    """For a sensor of position. Its error is five states: east, its rate, north, its rate, and up.
    A sound sensor's is a `share` of its sigma that `lasts` so long if that is not 0, and is level
    unless it `has_height`. `dilution` is the error of its place over that of a channel. Returns the
    ladder and the first state."""
    first = sensor.rig.layout.reserve([Nuisance(0.0)] * 5)
    lasting = dilution * share * bool(lasts)
    errors = [Error(first + 2 * i, dilution, FADES, lasting, True, i) for i in range(2)]
    errors.append(Error(first + 4, dilution, FADES, lasting * has_height, onto=HEIGHT))
    rungs = _RUNGS if sensor.config.screen else 1
    ladder = Ladder(errors, PRIORS.shape("place"), _FARTHEST, rungs, onset, PLACE)
    return sensor.add_ladder(ladder._replace(lasts=lasts or ladder.lasts)), first


class _Past(NamedTuple):
    """What is remembered of the fixes."""

    place: complex  # the last that was no repeat
    flat: float  # s since there last was an altitude
    unjudged: float  # s since that was last looked at
    usually_flat: float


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
        self._latency, lasts = self.learn_latency(), config.correlation_time
        onset = 1.0 if config.is_on_earth else PRIORS.matcher_onset
        least = PRIORS.least_white if rig.registry.is_reckoned else PRIORS.lone_white
        # Fixes that are smooth are no truer for that: what is not new each time lasts.
        share = math.sqrt(PRIORS.lasting**2 + max(PRIORS.least_white**2 - least**2, 0.0))
        level, first = add_place_ladder(self, lasts, share, onset, 1.0, False)
        # The height also goes wrong by itself, and then says nothing against east and north.
        up = rig.layout.reserve([Nuisance(0.0)])
        errors = [Error(up, lasting=share * bool(lasts), onto=HEIGHT)]
        rungs = _HEIGHT_RUNGS if config.screen else 1
        ladder = Ladder(errors, PRIORS.shape("place"), _HIGHEST, rungs, _HEIGHT_ONSET)
        height = self.add_ladder(ladder._replace(lasts=lasts or ladder.lasts))
        whites = [self.learn_noise(least if lasts else 1.0) for _ in range(2)]
        self._columns = {
            "offset": (first, first + 2, up),
            "bias": (ZERO, ZERO, first + 4),
            "ladder": (level, level, height),
            "white": (whites[0], whites[0], whites[1]),
        }
        self._terms: dict[int, tuple[Array, np.ndarray]] = {}  # by size, with their lever arm

    def measurement(
        self, stamp: int, value: Sequence[float], covariance: Any, lever: Array
    ) -> Point:
        """Of two or three axes; `covariance` is a message's, or None."""
        size = len(value)
        noise, known = self._configured[size], self._terms.get(size)
        if covariance is not None and self.config.use_covariance:
            noise = self.checked_noise(block(covariance, range(size)), noise)
        if known is None or known[0] is not lever:
            columns = {name: values[:size] for name, values in self._columns.items()}
            terms = point_terms(size, lever, latency=self._latency, **columns)
            known = self._terms[size] = lever, terms
        y = np.array(value, np.float64)
        return Point(self.index, stamp, self.axes[:size], y, noise, known[1])

    def observe(self, fix: Point, past: _Past | None, gap: float) -> Observation:
        """Notes an exact repeat, and once a second whether the altitude is lost."""
        if not self.config.screen:
            return Observation(fix)
        (east, north, *up), step = fix.value.tolist(), min(gap, 1.0)
        place = complex(east, north)
        last, flat, unjudged, usual = past or (math.inf, 0.0, 0.0, float(not up))
        is_repeat, flat, is_flat = abs(place - last) < SAME_PLACE, 0.0 if up else flat + step, -1.0
        if (unjudged := unjudged + step) > 0.99:
            is_flat, unjudged = float(flat > 0.99), 0.0
            usual += (is_flat - usual) / _HABIT_TIME
            usual = min(max(usual, _RAREST_HABIT), 1 - _RAREST_HABIT)
        past = make(_Past, (last if is_repeat else place, flat, unjudged, usual))
        cues = make(Cues, (float(is_repeat), is_flat, usual, 0.0, 0.0))
        return make(Observation, (fix, past, cues, ()))
