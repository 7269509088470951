"""A raw magnetometer. It is written as a plug-in would be."""

import cmath
import time
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from robust_filter_ros.plugin import (
    Array,
    InputError,
    Measurement,
    Nuisance,
    Reading,
    Rig,
    Sensor,
    SensorConfig,
    Unusable,
    Vector,
    declare,
    directions_in_base,
    positive,
    setting,
)

MICROTESLAS = {"T": 1e6, "G": 100.0, "uT": 1.0, "nT": 1e-3}  # fields are in µT from here on
PLAUSIBLE = (5.0, 400.0)  # the Earth's is from 22 to 67
_IRON_WALK, _LARGEST_ERROR = 0.04, 60.0  # in a second; of a disturbance
_STEEP = 15.0  # from which the sign of the vertical field is plain
_GAIN, _MISALIGNMENT = 0.04, 0.02  # sigmas; the second in rad
_WANDER = 0.02  # of the misalignment's sigma, in a second
_YEAR, _MODELLED = 365.25 * 86_400, (2010, 2029)  # s; the years that pygeomag has a model for

_DISTURBED = declare(
    "field_disturbed",
    "its field is not the Earth's; is there steel nearby, or a motor's current?",
    "if it follows the throttle, move it from the cables; if it lasts, check {sensor}.rotation",
)
_UPSIDE_DOWN = declare(
    "field_inverted",
    "its vertical field has the wrong sign",
    "if its z axis points down, set {sensor}.rotation; if not, give {sensor}.iron",
    says_cure=True,
)
_NO_FIELD = declare(
    "field_unknown",
    "waiting for a datum, from which the Earth's field is found",
    "wait for the first fixes, or set datum or {sensor}.earth_field",
    says_cure=True,
)


@dataclass(frozen=True, kw_only=True)
class MagnetometerConfig(SensorConfig):
    """A magnetometer, which need not be calibrated for the robot's own iron."""

    message_types = ("sensor_msgs/msg/MagneticField",)
    learns = ("latency", "iron", "soft_iron", "heading_offset", "noise")
    gives_heading = True

    sigma: float = positive(1.0, "Noise on each axis, with the usual local anomalies.", "µT")
    unit: str = setting(str, "T", "Unit of the messages.", choices=tuple(MICROTESLAS))
    iron: Vector = setting(
        float,
        (0.0, 0.0, 0.0),
        "The robot's own field, in the base's axes. Learning starts from it.",
        "µT",
        length=3,
    )
    iron_sigma: float = positive(20.0, "How far off `iron` may be; 3 after a calibration.", "µT")
    earth_field: Vector | None = setting(
        float,
        None,
        "East, north and up; unset, it comes from the datum and the date.",
        "µT",
        length=3,
    )

    def check(self) -> None:
        super().check()
        if self.earth_field and not PLAUSIBLE[0] < np.linalg.norm(self.earth_field) < PLAUSIBLE[1]:
            raise InputError(f"{self.name}.earth_field must be in µT, such as [1.4, 21.1, -43.8]")
        if not (self.earth_field or find_spec("pygeomag")):
            raise InputError(f"set {self.name}.earth_field, or run: pip install pygeomag")


@dataclass(kw_only=True)
class Field(Measurement):
    """y = (1 + soft iron) × the Earth's field in the base's axes + iron. The terms add the iron."""

    earth: Array  # (1, 3), in the map
    latency: int
    misalignment: int
    soft: list[int]  # the states of the gains in x and in y, and of the shear between them

    pools = needs_heading = True

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        seen, J = directions_in_base(states, self.earth, self.latency, self.misalignment, self.age)
        field, (gain_x, gain_y, shear) = seen[:, 0], self.soft
        soft = np.tile(np.eye(3), (len(states), 1, 1))
        soft[:, :2, :2] += states[:, [[gain_x, shear], [shear, gain_y]]]
        e[:] = self.value - (soft @ field[..., None])[..., 0]
        H[:] = soft @ J[:, 0, :, : H.shape[2]]
        H[:, 0, gain_x], H[:, 1, gain_y] = field[:, 0], field[:, 1]
        H[:, :2, shear] = field[:, 1::-1]


class MagnetometerSensor(Sensor[MagnetometerConfig]):
    """MagneticField."""

    config_type = MagnetometerConfig

    def __init__(self, config: MagnetometerConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self.gate(_DISTURBED(), config.screen, 3, _LARGEST_ERROR, lasting=1.0)
        prior = Nuisance(config.iron_sigma, _IRON_WALK)
        iron = [self.learn(f"iron.{a}", prior, given) for a, given in zip("xyz", config.iron)]
        prior = Nuisance(_MISALIGNMENT, _MISALIGNMENT * _WANDER, is_misalignment=True)
        self.misalignment = self.learn("heading_offset", prior)
        self._model = {
            "terms": self.terms(3, bias=iron, white=self.learn_noise()),
            "latency": self.learn_latency(),
            "misalignment": self.misalignment,
            "soft": [self.learn(f"soft_iron.{part}", Nuisance(_GAIN)) for part in ("x", "y", "xy")],
        }

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        config, raw = self.config, message.magnetic_field
        field = MICROTESLAS[config.unit] * np.array([raw.x, raw.y, raw.z])
        if not PLAUSIBLE[0] < np.linalg.norm(field) < PLAUSIBLE[1]:
            raise Unusable(f"the field is nothing like the Earth's; check {self.name}.unit")
        field = self.mount(message.header.frame_id).rotation @ field - config.iron
        values, earth = dict(zip("xyz", field.tolist())), self._earth(stamp)
        if abs(up := earth.item(2)) > _STEEP and field[2] / up < -0.5:
            raise Unusable(_UPSIDE_DOWN(self.name))
        return self.reading(Field, stamp, values, config.sigma, earth=earth, **self._model)

    def _earth(self, stamp: int) -> Array:
        """In the map's axes."""
        field, datum = self.config.earth_field, self.rig.datum
        if field is None and datum.frame is None:
            raise Unusable(_NO_FIELD(self.name))
        if field is None and datum.frame:
            year = 1970 + 1e-9 * stamp / _YEAR
            if not 2000 < year < 2100:  # the clock counts from a boot, or is a simulation's
                year = 1970 + time.time() / _YEAR
            field = earth_field(*datum.frame.datum, round(year, 1))
        assert field
        level = complex(*field[:2]) * cmath.exp(-1j * datum.yaw)
        return np.array([[level.real, level.imag, field[2]]])


@lru_cache(16)
def earth_field(latitude: float, longitude: float, altitude: float, year: float) -> Vector:
    """East, north and up, by the World Magnetic Model."""
    from pygeomag import GeoMag

    model = GeoMag(base_year=min(max(int(year), _MODELLED[0]), _MODELLED[1]))
    found = model.calculate(latitude, longitude, altitude / 1e3, year, True)
    return found.y / 1e3, found.x / 1e3, -found.z / 1e3
