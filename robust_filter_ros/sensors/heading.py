"""Headings from a dual-antenna receiver or a compass, and whole orientations from other sensors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.faults import Change, Situation, rate_to_win_after
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.rotation import compose, from_matrix, triple, wrap, yaw_of
from robust_filter_ros.models.state import ATTITUDE, YAW, YAW_RATE, Nuisance
from robust_filter_ros.numerics.jit import Array, kernel
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, use_covariance
from robust_filter_ros.sensors.gated import Gated
from robust_filter_ros.sensors.mounting import Mount, rotation_of
from robust_filter_ros.sensors.sensor import Reading, Rig, Sensor

_CAUSE = "its heading contradicts the other sensors; is there iron, a current or a wrong fix?"


@dataclass(frozen=True, kw_only=True)
class HeadingConfig(SensorConfig):
    """The yaw of a dual-antenna receiver or a compass. `rotation` turns its x axis on the base."""

    message_types = ("sensor_msgs/msg/Imu", "geometry_msgs/msg/QuaternionStamped")
    learns = ("latency", "heading_offset")

    sigma: float = positive(0.03, "Noise, when a message has no covariance.", "rad")
    use_covariance: bool = use_covariance()
    convention: str = setting(
        str,
        "enu",
        "Yaw is anticlockwise from east (`enu`), clockwise from north (`ned`), or anticlockwise "
        "from north (`nwu`).",
        choices=("enu", "ned", "nwu"),
    )
    heading_offset: float = setting(
        float,
        0.0,
        "How much too far anticlockwise it reads, such as a compass's declination to the east. "
        "Learning starts from it.",
        "rad",
        minimum=-math.tau,
        maximum=math.tau,
    )


@dataclass
class Heading(Measurement):
    """y = yaw + offset − latency × yaw rate"""

    bias: int
    latency: int

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        _linearise(states, e, H, self.value[0], self.bias, self.latency)


@kernel
def _linearise(states: Array, e: Array, H: Array, value: float, bias: int, latency: int) -> None:
    for k, x in enumerate(states):
        e[k, 0] = wrap(value - yaw_of(triple(x, ATTITUDE)) - x[bias] + x[latency] * x[YAW_RATE])
        H[k, 0, YAW] = H[k, 0, bias] = 1.0
        H[k, 0, latency], H[k, 0, YAW_RATE] = -x[YAW_RATE], -x[latency]


@dataclass
class Orientation(Measurement):
    """The base's attitude as a rotation vector, with noise about the map's axes."""

    def linearise(self, states: Array, e: Array, H: Array) -> None:
        e[:] = [compose(self.value, -x[ATTITUDE : ATTITUDE + 3]) for x in states]
        H[:, :, ATTITUDE : ATTITUDE + 3] = np.eye(3)


class Compass(Gated):
    """A source whose last channel is the yaw."""

    def watch(self, rig: Rig, is_screened: bool) -> None:
        self.gate(_CAUSE, is_screened)
        rig.has_compass, self._patience = True, PRIORS.unexplained * rig.recovery.delay

    def changes(self, situation: Situation) -> Iterable[Change]:
        yield from super().changes(situation)
        rate = rate_to_win_after(self._patience)
        yield Change(self.index, rate, (), turn=situation.residual[-1])


class Orientations(Compass):
    """The orientations that another sensor's messages carry."""

    def __init__(self, config: SensorConfig, rig: Rig) -> None:
        super().__init__(config.name, rig.registry)
        self.watch(rig, config.screen)

    def measurement(self, stamp: int, rotation: Array, noise: Array, mount: Mount) -> Orientation:
        attitude = np.array(compose(rotation, -from_matrix(mount.rotation)))
        return Orientation(self.index, stamp, ("roll", "pitch", "yaw"), attitude, noise)


class HeadingSensor(Sensor[HeadingConfig], Compass):
    """Imu, of which only the orientation is read, or QuaternionStamped."""

    config_type = HeadingConfig

    def __init__(self, config: HeadingConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        self.watch(rig, config.screen)
        prior = Nuisance.stationary(PRIORS.heading_offset, PRIORS.calibration_time)
        self._bias = self.learn("heading_offset", prior, config.heading_offset)
        self._latency = self.learn_latency()

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        config, covariance = self.config, getattr(message, "orientation_covariance", None)
        rotation = rotation_of(message.quaternion if covariance is None else message.orientation)
        if rotation is None or (covariance is not None and covariance[0] == -1):
            raise Unusable("the message has no orientation")
        stated = covariance[8] if covariance is not None and config.use_covariance else None
        variance = self.checked_variance(stated, config.sigma)
        if variance > 1:  # u-blox's drivers say so when they have no heading
            raise Unusable("the heading is marked as unknown", outlier=0.0)
        yaw = yaw_of(rotation)
        yaw = {"enu": yaw, "ned": math.pi / 2 - yaw, "nwu": math.pi / 2 + yaw}[config.convention]
        yaw -= config.heading_offset + mat2euler(self.mount(message.header.frame_id).rotation)[2]
        value, noise = np.array([yaw]), np.array([[variance]], float)
        return Reading(
            Heading(self.index, stamp, ("yaw",), value, noise, self._bias, self._latency)
        )
