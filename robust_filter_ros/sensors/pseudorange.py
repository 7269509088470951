"""GNSS pseudoranges, with the satellite's clock and the atmosphere already removed."""

import math
from typing import Any

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.estimation.locate import locate
from robust_filter_ros.models.geodesy import LocalFrame, from_ecef
from robust_filter_ros.models.ranges import Pseudoranges, earth_turned
from robust_filter_ros.models.state import POSITION, Nuisance
from robust_filter_ros.numerics.jit import Array
from robust_filter_ros.outputs import Channel
from robust_filter_ros.parameters.sensors import PseudorangeConfig
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Reading, Rig, Sensor
from robust_filter_ros.sensors.table import id_text, read_columns

MAX_SYSTEMS = 7  # GPS, GLONASS, Galileo, BeiDou, QZSS, NavIC and SBAS
_CLOCK_SIGMA = 1e7  # m
_DRIFT_SIGMA = 1e3  # m/s; a crystal that is 3 ppm off
_SYSTEM_OFFSET = Nuisance(1e3, 0.01)
_LOWEST_ORBIT = 6.4e6  # m from the Earth's centre
_EARTH_RADIUS = 6.371e6  # m


class PseudorangeSensor(Sensor[PseudorangeConfig]):
    """A table with `id`, `system`, `range`, `variance`, and the satellite's ECEF `x`, `y`, `z`."""

    def __init__(self, config: PseudorangeConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        clock = Nuisance(_CLOCK_SIGMA, config.clock_noise, integrates_next=True)
        drift = Nuisance(_DRIFT_SIGMA, config.drift_noise)
        self._clock = rig.layout.reserve([clock, drift])
        self._first_offset = rig.layout.reserve([_SYSTEM_OFFSET] * MAX_SYSTEMS)
        self._offsets: dict[str, int] = {}  # each system's place in the state

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        columns = read_columns(message, ("id", "range", "x", "y", "z"), ("system", "variance"))
        rows: dict[str, tuple[float, ...]] = {}
        offsets, skipped = [], []
        for satellite, distance, x, y, z, system, stated in zip(*columns):
            system = id_text(system or 0)
            name = f"{system}:{id_text(satellite)}"  # systems reuse each other's numbers
            if fault := self._fault(name in rows, system, distance, math.hypot(x, y, z)):
                skipped.append(Channel(name, 1.0, skipped=fault))
                continue
            stated = stated if self.config.use_covariance else None
            rows[name] = (distance, self.checked_variance(stated, self.config.sigma), x, y, z)
            offsets.append(
                self._offsets.setdefault(system, self._first_offset + len(self._offsets))
            )
        if not rows:
            return Reading(None, skipped)
        table = np.array(list(rows.values()), float)
        value, noise, satellites = table[:, 0].copy(), np.diag(table[:, 1]), table[:, 2:].copy()
        lever, channels = self.mount().lever, tuple(rows)
        measured = Pseudoranges(
            self.name, stamp, channels, value, noise, lever, satellites, self._clock, offsets
        )
        measured.correlation_time = self.config.correlation_time
        frame = self.rig.datum.frame or self._offer_datum(measured)
        measured.satellites = frame.from_ecef(earth_turned(satellites, frame.origin))
        return Reading(measured, skipped)

    def _fault(self, is_repeat: bool, system: str, distance: float, orbit: float) -> str:
        if is_repeat:
            return "given twice in one message"
        if not 0 < distance < MAX_DISTANCE:
            return "range is zero, negative or not finite"
        if not _LOWEST_ORBIT < orbit < MAX_DISTANCE:
            return "the satellite's position is not in orbit, in ECEF metres"
        if not system.isdigit() or (
            system not in self._offsets and len(self._offsets) == MAX_SYSTEMS
        ):
            return f"system is not a whole number, or there are more than {MAX_SYSTEMS}"
        return ""

    def _offer_datum(self, in_ecef: Pseudoranges) -> LocalFrame:
        """Locates the receiver with the Earth's own axes for a map."""
        variances = np.r_[
            np.full(3, _EARTH_RADIUS**2), np.ones(7), self.rig.layout.nuisances[:, 0] ** 2
        ]
        below: Array = in_ecef.satellites.mean(axis=0)
        mean = np.zeros(len(variances))
        mean[POSITION : POSITION + 3] = below * _EARTH_RADIUS / (np.linalg.norm(below) + 1.0)
        fix = locate([in_ecef], mean, variances)
        if fix is None:
            raise Unusable("starting: too few satellites agree on a datum", outlier=0.0)
        sigma = math.sqrt(fix.P.diagonal()[:3].max())
        return self.rig.datum.offer(in_ecef.stamp, from_ecef(fix.x[:3]), sigma)
