"""Height from air pressure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import declare
from robust_filter_ros.models.channels import COORDINATE
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import Nuisance
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.sensor import Fields, Reading, Rig, Sensor

# The standard atmosphere's troposphere: p = SEA_LEVEL (1 − h / HEIGHT)^EXPONENT
_SEA_LEVEL, _HEIGHT, _EXPONENT = 101_325.0, 44_330.8, 5.25588
_PRESSURES = (5e3, 1.2e5)  # Pa
_UNKNOWN_OFFSET, _LARGEST_ERROR = 1e4, 30.0  # m

_WRONG = declare(
    "height_wrong",
    "its height contradicts the other sensors; is it in a draught?",
    "shield the barometer from wind, fans and the sun",
)


def pascals_in(reading: float) -> float:
    """The unit of a reading. MAVROS passes on some autopilots' hectopascals as they are."""
    return 100.0 if 300 < reading < 1200 else 1.0


@dataclass(frozen=True, kw_only=True)
class BarometerConfig(SensorConfig):
    """Air pressure, for changes of height. The day's pressure need not be known."""

    message_types = ("sensor_msgs/msg/FluidPressure",)
    learns = ("noise",)

    sigma: float = positive(0.3, "Noise as a height, when a message has no variance.", "m")
    use_covariance: bool = use_covariance()
    drift_noise: float = positive(0.03, "Random walk of its zero, as the weather changes.", "m/√s")


class Altitude(Measurement):
    """y = z + the day's zero"""

    pools = True


class BarometerSensor(Sensor[BarometerConfig], Gated):
    """FluidPressure."""

    config_type = BarometerConfig

    def __init__(self, config: BarometerConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        zero = rig.layout.reserve([Nuisance(_UNKNOWN_OFFSET, config.drift_noise)])
        # Its zero steps when the robot passes a door, or the ventilation starts.
        self.gate(_WRONG(), config.screen, 1, _LARGEST_ERROR, zero)
        errors = {"bias": zero, "white": self.learn_noise()}
        self._terms = self.terms(1, kind=COORDINATE, vector=(0, 0, 1), **errors)

    @staticmethod
    def rehearsed(jump: float) -> list[Fields]:
        return [{"fluid_pressure": 1e5 - 12 * jump, "variance": 0.0}]

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        unit, (low, high) = pascals_in(message.fluid_pressure), _PRESSURES
        pressure = unit * message.fluid_pressure
        if not low < pressure < high:
            raise Unusable("the pressure is not that of air; it must be in pascals or hPa")
        ratio = (pressure / _SEA_LEVEL) ** (1 / _EXPONENT)
        slope = _HEIGHT * ratio / (_EXPONENT * pressure)  # m/Pa
        stated = message.variance * (unit * slope) ** 2 if self.config.use_covariance else 0.0
        variance = self.checked_variance(stated or None, self.config.sigma)
        value, noise = np.array([_HEIGHT * (1 - ratio)]), np.array([[variance]])
        return Reading(Altitude(self.index, stamp, ("height",), value, noise, self._terms))
