"""GNSS pseudoranges and their rates, with the satellite's clock and the atmosphere removed."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from robust_filter_ros.errors import Unusable
from robust_filter_ros.findings import UNUSABLE, WAITING
from robust_filter_ros.models.channels import PSEUDORANGE, RANGE_RATE, terms_of
from robust_filter_ros.models.geodesy import LocalFrame, from_ecef
from robust_filter_ros.models.ladder import JOLT, WALKS, Error, Ladder, Source
from robust_filter_ros.models.locate import locate
from robust_filter_ros.models.measurement import Locating, Measurement
from robust_filter_ros.models.priors import PRIORS
from robust_filter_ros.models.state import POSITION, SIGMA, Nuisance
from robust_filter_ros.outputs import Channel
from robust_filter_ros.schema.settings import positive, setting
from robust_filter_ros.sensors.config import SensorConfig, correlation_time
from robust_filter_ros.sensors.points import add_place_ladder
from robust_filter_ros.sensors.sensor import MAX_DISTANCE, Reading, Rig, Sensor
from robust_filter_ros.sensors.table import id_text, read_columns
from robust_filter_ros.support.jit import Array

EARTH_RATE = 7.2921151467e-5  # rad/s
LIGHT_SPEED = 299_792_458.0  # m/s
MAX_SYSTEMS = 7  # GPS, GLONASS, Galileo, BeiDou, QZSS, NavIC and SBAS
_CLOCK_SIGMA = 1e7  # m
_CLOCK_STEPS, _CLOCK_RUNGS, _CLOCK_ONSET = (3.0, 3e6), 5, 1e-3  # m; a ladder of its steps
_DILUTION = 2.5  # the error of the place over that of a range, with a city's few satellites
_DRIFT_SIGMA = 1e3  # m/s; a crystal that is 3 ppm off
_SYSTEM_OFFSET = Nuisance(1e3, 0.01)
_LOWEST_ORBIT = 6.4e6  # m from the Earth's centre
_EARTH_RADIUS = 6.371e6  # m
_MAX_RATE = 1e5  # m/s
_RATE_COLUMNS = ("rate", "vx", "vy", "vz", "rate_variance")


@dataclass(frozen=True, kw_only=True)
class PseudorangeConfig(SensorConfig):
    """Pseudoranges with the satellite's clock and the atmosphere already removed."""

    locates = is_on_earth = True
    message_types = ("sensor_msgs/msg/PointCloud2",)
    learns = ("latency", "noise")
    # Among buildings reflections are common, and they can only lengthen a path. They change as
    # the robot moves, so what looks like a steady bias is more often the estimate's own error,
    # and what one street teaches of them is of no use in the next.
    filter_defaults: ClassVar = {
        "auto": {"fault_rate": 0.3, "long_share": 1.0, "learn_faults": False}
    }

    sigma: float = positive(10.0, "Noise, when a row has no variance.", "m")
    rate_sigma: float = positive(0.5, "Noise of a range's rate, when a row has no variance.", "m/s")
    use_covariance: bool = setting(bool, True, "Use a row's variance if it is valid.")
    correlation_time: float = correlation_time(10.0)
    clock_noise: float = positive(0.5, "Random walk of the receiver's clock.", "m/√s")
    drift_noise: float = positive(0.1, "Random walk of the clock's drift.", "m/s/√s")


class Pseudoranges(Locating):
    """y = distance + receiver clock + the offset of the satellite's system, all in metres. The
    satellites are in the map, where they are in the Earth's frame at reception."""

    def guesses(self, x: Array) -> list[Array]:
        guess = x.copy()
        guess[self.terms["bias"][0]] += np.median(self.at(x)[0])
        return [guess]

    @property
    def needed(self) -> int:
        return 4 + len(set(self.terms["offset"].tolist()))


def earth_turned(vectors: Array, satellites: Array, receiver: Array) -> Array:
    """ECEF vectors at transmission, in the ECEF frame of reception: the Sagnac effect."""
    angle = EARTH_RATE * np.linalg.norm(satellites - receiver, axis=1) / LIGHT_SPEED
    x, y, z = vectors.T
    return np.column_stack([x + angle * y, y - angle * x, z])


class _Doppler(Source):
    """The rates in a table of pseudoranges. A reflection may raise or lower one."""

    filter_defaults: ClassVar = {}  # in place of those of the pseudoranges, which lean one way


class PseudorangeSensor(Sensor[PseudorangeConfig]):
    """A table with `id`, `system`, `range`, `variance`, and the satellite's ECEF `x`, `y`, `z`."""

    config_type = PseudorangeConfig
    stand_ins = ("range",)

    def __init__(self, config: PseudorangeConfig, rig: Rig) -> None:
        super().__init__(config, rig)
        clock = Nuisance(_CLOCK_SIGMA, config.clock_noise, integrates_next=True)
        self._clock = rig.layout.reserve([clock, Nuisance(_DRIFT_SIGMA, config.drift_noise)])
        self.free_states = (self._clock,)
        self._first_offset = rig.layout.reserve([_SYSTEM_OFFSET] * MAX_SYSTEMS)
        self.raw_states = (self._clock, *range(self._first_offset, rig.layout.size))
        self._offsets: dict[str, int] = {}  # each system's place in the state
        self._latency, self._doppler = self.learn_latency(), _Doppler(self.name, rig.registry)
        # Reflections and the atmosphere stay the same for a while, and so shift the whole place.
        lasts = config.correlation_time
        ladder, aside = add_place_ladder(self, lasts, PRIORS.lasting, 1.0, _DILUTION, True)
        self._errors = {"ladder": ladder, "aside": aside, "white": self.learn_noise()}
        steps = [Error(self._clock, 1.0, WALKS), Error(self._clock + 1, 1e-3, WALKS)]
        (least, most), shape = _CLOCK_STEPS, PRIORS.shape("aid")
        self.add_ladder(Ladder(steps, shape, most, _CLOCK_RUNGS, _CLOCK_ONSET, JOLT, least))

    def read(self, topic: str, message: Any, stamp: int) -> Reading:
        optional = ("system", "variance", *_RATE_COLUMNS)
        columns = read_columns(message, ("id", "range", "x", "y", "z"), optional)
        rows: dict[str, tuple[float, ...]] = {}
        rates: dict[str, tuple[float, ...]] = {}
        offsets, skipped, config = [], [], self.config
        for satellite, distance, x, y, z, system, stated, *motion, rate_stated in zip(*columns):
            system = id_text(system or 0)
            name = f"{system}:{id_text(satellite)}"  # systems reuse each other's numbers
            if fault := self._fault(name in rows, system, distance, math.hypot(x, y, z)):
                skipped.append(Channel(name, 1.0, skipped=UNUSABLE(reason=fault)))
                continue
            stated, rate_stated = (stated, rate_stated) if config.use_covariance else (None, None)
            rows[name] = (distance, self.checked_variance(stated, config.sigma), x, y, z)
            offsets.append(
                self._offsets.setdefault(system, self._first_offset + len(self._offsets))
            )
            if None not in motion and math.hypot(*motion) < _MAX_RATE:
                variance = self.checked_variance(rate_stated, config.rate_sigma)
                rates[f"{name} rate"] = (motion[0], variance, x, y, z, *motion[1:])
        if not rows:
            return Reading(None, skipped)
        table, lever = np.array(list(rows.values()), float), self.mount().lever
        head = (self.index, stamp, tuple(rows), table[:, 0].copy(), np.diag(table[:, 1]))
        places, clocks = table[:, 2:], {"bias": self._clock, "offset": offsets}
        antenna = {"vector": places, "lever": lever, "latency": self._latency}
        terms = terms_of(len(rows), kind=PSEUDORANGE, **antenna, **clocks, **self._errors)
        measured = Pseudoranges(*head, terms)
        frame = self.rig.datum.frame or self._offer_datum(measured)
        terms["vector"] = frame.from_ecef(earth_turned(places, places, frame.origin))
        measured.rider = self._rates(stamp, rates, frame) if rates else None
        return Reading(measured, skipped)

    def _rates(
        self, stamp: int, rows: dict[str, tuple[float, ...]], frame: LocalFrame
    ) -> Measurement:
        """Doppler: y = the satellite's speed away from the antenna + the clock's drift."""
        table = np.array(list(rows.values()), float)
        places = table[:, 2:5]
        satellites = frame.from_ecef(earth_turned(places, places, frame.origin))
        velocities = earth_turned(table[:, 5:], places, frame.origin) @ frame.axes.T
        head = (self._doppler.index, stamp, tuple(rows), table[:, 0].copy(), np.diag(table[:, 1]))
        model = {"vector": satellites, "velocity": velocities, "lever": self.mount().lever}
        return Measurement(
            *head, terms_of(len(rows), kind=RANGE_RATE, bias=self._clock + 1, **model)
        )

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
        variances = self.rig.layout.nuisances[:, SIGMA] ** 2
        variances[POSITION : POSITION + 3] = _EARTH_RADIUS**2
        below: Array = in_ecef.terms["vector"].mean(axis=0)
        mean = self.rig.layout.blank()
        mean[POSITION : POSITION + 3] = below * _EARTH_RADIUS / (np.linalg.norm(below) + 1.0)
        fix = locate([in_ecef], mean, variances)
        if fix is None:
            raise Unusable(WAITING(reason="too few satellites agree on a datum"), outlier=0.0)
        sigma = math.sqrt(fix.P.diagonal()[:3].max())
        return self.rig.datum.offer(in_ecef.stamp, from_ecef(fix.x[:3]), sigma, in_ecef.lever)
