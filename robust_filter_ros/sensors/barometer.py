"""Height from air pressure."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.faults import Change, Situation, rate_to_win_after
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.state import HEIGHT, Nuisance
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.schema.settings import positive
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor

# The standard atmosphere's troposphere: p = SEA_LEVEL (1 − h / HEIGHT)^EXPONENT
_SEA_LEVEL, _HEIGHT, _EXPONENT = 101_325.0, 44_330.8, 5.25588
_PRESSURES = (5e3, 1.2e5)  # Pa
_UNKNOWN_OFFSET = 1e4  # m


@dataclass(frozen=True, kw_only=True)
class BarometerConfig(SensorConfig):
    """Air pressure, for changes of height. The day's pressure need not be known."""

    message_types = ("sensor_msgs/msg/FluidPressure",)

    sigma: float = positive(0.3, "Noise as a height, when a message has no variance.", "m")
    use_covariance: bool = use_covariance()
    drift_noise: float = positive(0.03, "Random walk of its zero, as the weather changes.", "m/√s")


@dataclass
class Altitude(Measurement):
    """y = z + offset"""

    zero: int  # index of the offset

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        e[:, 0] = self.value[0] - states[:, HEIGHT] - states[:, self.zero]
        H[:, 0, HEIGHT] = H[:, 0, self.zero] = 1.0


class BarometerSensor(Sensor[BarometerConfig], Gated):
    """FluidPressure."""

    config_type = BarometerConfig

    def __init__(self, config: BarometerConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self.gate("its height contradicts the other sensors; is it in a draught?", config.screen)
        self._zero = rig.layout.reserve([Nuisance(_UNKNOWN_OFFSET, config.drift_noise)])

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        pressure, (low, high) = message.fluid_pressure, _PRESSURES
        if not low < pressure < high:
            raise Unusable("the pressure is not that of air; it must be in pascals")
        ratio = (pressure / _SEA_LEVEL) ** (1 / _EXPONENT)
        slope = _HEIGHT * ratio / (_EXPONENT * pressure)  # m/Pa
        stated = message.variance * slope**2 if self.config.use_covariance else 0.0
        variance = self.checked_variance(stated or None, self.config.sigma)
        value, noise = np.array([_HEIGHT * (1 - ratio)]), np.array([[variance]])
        return Reading(Altitude(self.index, stamp, ("height",), value, noise, self._zero))

    def changes(self, situation: Situation) -> Iterable[Change]:
        yield from super().changes(situation)
        # Its zero steps when the robot passes a door, or the ventilation starts.
        step, rate = situation.residual[0], rate_to_win_after(self.rig.recovery.delay)
        yield Change(self.index, rate, (), {self._zero: abs(step)}, {self._zero: step})
