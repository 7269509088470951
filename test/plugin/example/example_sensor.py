from dataclasses import dataclass

from robust_filter_ros.plugin import HEIGHT, Measurement, Sensor, SensorConfig, declare, positive

BLOCKED = declare("depth_wrong", "its depth contradicts the other sensors", "clear its port")


@dataclass(frozen=True, kw_only=True)
class DepthConfig(SensorConfig):
    """Water pressure."""

    message_types = ("sensor_msgs/msg/FluidPressure",)
    sigma: float = positive(0.05, "Noise.", "m")


class Depth(Measurement):
    def linearise(self, states, e, H):
        e[:, 0] = self.value[0] + states[:, HEIGHT]
        H[:, 0, HEIGHT] = -1.0


class DepthSensor(Sensor):
    config_type = DepthConfig

    def __init__(self, config, rig):
        super().__init__(config, rig)
        self.gate(BLOCKED(), config.screen, channels=1)

    def read(self, topic, message, stamp):
        depth = (message.fluid_pressure - 101_325) / 9_807
        return self.reading(Depth, stamp, {"depth": depth}, self.config.sigma)
