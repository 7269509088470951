"""The base of a sensor whose model is plain NumPy."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from robust_filter_ros.errors import Unusable
from robust_filter_ros.models.measurement import Measurement
from robust_filter_ros.sensors import sensor
from robust_filter_ros.sensors.gated import Gated


class Sensor(sensor.Sensor[sensor.Settings], Gated):
    """Subclasses name their `config_type`, and implement `read`."""

    stand_ins: ClassVar = ("landmarks",)  # whose rehearsal calls every kernel that such a one needs

    def reading(
        self,
        kind: type[Measurement],
        stamp: int,
        values: Mapping[str, float],
        sigmas: ArrayLike,
        **fields: Any,
    ) -> sensor.Reading:
        """A measurement of that `kind` from the `values` by channel, with one sigma for all or one
        for each. `fields` are the further ones of the `kind`."""
        value = np.array(list(values.values()), float)
        variances = np.square(sigmas) * np.ones(len(value))
        low, high = sensor.VARIANCE_RANGE
        if not abs(value).max() < sensor.MAX_DISTANCE:
            raise Unusable("a value is not finite, or is absurdly large")
        if not low < variances.min() <= variances.max() < high:
            raise Unusable("a sigma is not between 1e-6 and 1e7")
        noise = np.diag(variances)
        return sensor.Reading(kind(self.index, stamp, tuple(values), value, noise, **fields))
