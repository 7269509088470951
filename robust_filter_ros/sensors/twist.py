"""Speed and yaw rate."""

from typing import Any

import numpy as np

from robust_filter_ros.models.state import Nuisance
from robust_filter_ros.models.twist import Twist
from robust_filter_ros.outputs import Channel
from robust_filter_ros.parameters.sensors import TwistConfig
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor, block

_CHANNELS = {0: "speed", 1: "lateral_speed", 5: "yaw_rate"}  # by place in a twist
_MAX_VALUE = 1e3  # m/s or rad/s
_SCALE_ERROR = Nuisance.stationary(0.02, 600.0)  # tyres wear and surfaces change
_RATE_BIAS = Nuisance.stationary(0.002, 2000.0)  # rad/s; of a gyro, or of unequal wheels


class TwistSensor(Sensor[TwistConfig]):
    """TwistStamped, TwistWithCovarianceStamped or Odometry."""

    def __init__(self, config: TwistConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self._errors = rig.layout.reserve([_SCALE_ERROR, _RATE_BIAS])
        self._wanted = [0] + [1] * config.use_lateral_speed + [5] * config.use_yaw_rate
        self._configured = np.diag([config.speed_sigma] * 3 + [config.yaw_rate_sigma] * 3) ** 2

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        twist = getattr(message.twist, "twist", message.twist)
        mount = self.mount(getattr(message, "child_frame_id", message.header.frame_id))
        about_z = zip(
            mount.rotation[2].tolist(), (twist.angular.x, twist.angular.y, twist.angular.z)
        )
        rate = sum(share * part for share, part in about_z if abs(share) > 1e-9)
        values = {0: twist.linear.x, 1: twist.linear.y, 5: rate}
        good = [i for i in self._wanted if abs(values[i]) < _MAX_VALUE]
        skipped = [
            Channel(_CHANNELS[i], 1.0, skipped="not finite, or absurdly large")
            for i in self._wanted
            if i not in good
        ]
        if not good:
            return Reading(None, skipped)
        noise = self._configured.take(good, 0).take(good, 1)
        if self.config.use_covariance and hasattr(message.twist, "covariance"):
            noise = self.checked_noise(block(message.twist.covariance, good), noise)
        channels, value = (
            tuple(_CHANNELS[i] for i in good),
            np.array([values[i] for i in good], float),
        )
        directions = mount.rotation.T.take([i for i in good if i < 3], 0)
        measurement = Twist(
            self.name, stamp, channels, value, noise, mount.lever, directions, self._errors
        )
        return Reading(measurement, skipped)
