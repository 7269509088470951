"""What the broadcast ephemerides say of each signal: orbit, clock, group delay and atmosphere."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from robust_filter_ros.desk.recordings.converters.rinex_files import rtklib
from robust_filter_ros.models.geodesy import from_ecef

LIGHT_SPEED = 299_792_458.0  # m/s


class System(NamedTuple):
    """A constellation, and its signal that every receiver tracks."""

    number: int  # as in NMEA 0183
    name: str
    code: int  # RTKLIB's, for the signal's frequency


SYSTEMS = {
    rtklib.SYS_GPS: System(1, "GPS", rtklib.CODE_L1C),
    rtklib.SYS_GLO: System(2, "GLONASS", rtklib.CODE_L1C),
    rtklib.SYS_GAL: System(3, "Galileo", rtklib.CODE_L1C),
    rtklib.SYS_CMP: System(4, "BeiDou", rtklib.CODE_L2I),
    rtklib.SYS_QZS: System(5, "QZSS", rtklib.CODE_L1C),
}
SIGNAL = np.dtype(
    [
        *((name, float) for name in ("system", "id", "range", "rate", "strength", "frequency")),
        ("drift", float),  # of the satellite's clock, in m/s; `rate` is already free of it
        ("position", float, 3),
        ("velocity", float, 3),
    ]
)

_NO_RANGE = "without a range on L1, E1 or B1I"
_L1 = 1575.42e6  # Hz, for which the ionosphere's model is made
_HUMIDITY = 0.7
_HIGHEST = 9999.0  # m; RTKLIB's troposphere is zero above this, and far below sea level
_INAV, _FNAV = 1 << 9, 1 << 8  # which of Galileo's two clocks an ephemeris holds


class Sky:
    """The satellites, as a set of navigation files describes them."""

    def __init__(self, navigation: Any) -> None:
        self._navigation = navigation
        self._left_out: dict[str, set[tuple[str, int]]] = defaultdict(set)  # by the reason
        self._used: set[tuple[str, int]] = set()
        # The binding never frees an array, so each is made once.
        self._states, self._clocks, self._variances, self._angles = (
            rtklib.Arr1Ddouble(size * rtklib.MAXOBS) for size in (6, 2, 1, 2)
        )
        self._place, self._sight = rtklib.Arr1Ddouble(3), rtklib.Arr1Ddouble(3)
        self._health, self._number = rtklib.Arr1Dint(rtklib.MAXOBS), rtklib.Arr1Dint(1)
        self._text = rtklib.Arr1Dchar(256)
        self._ionosphere = navigation.ion_gps
        self.knows_ionosphere = any(self._ionosphere[index] for index in range(8))
        self._group_delays = self._read_group_delays()
        self._options = rtklib.prcopt_t()
        self._options.navsys = sum(SYSTEMS)
        self._options.nf = 1  # one frequency
        self._options.posopt[4] = 1  # if a fix fails, try it without each satellite in turn
        self._options.err[1], self._options.eratio[0] = 1.0, 100.0  # 100 m: a rough fix will do

    def signals(self, records: Any, count: int) -> np.ndarray:
        """An epoch's usable signals, less the satellites' clocks and group delays."""
        states, clocks, variances = self._states, self._clocks, self._variances
        health, number = self._health, self._number
        time, navigation = records[0].time, self._navigation
        rtklib.satposs(
            time,
            records[0],
            count,
            navigation,
            rtklib.EPHOPT_BRDC,
            states,
            clocks,
            variances,
            health,
        )
        rows = {}
        for i in range(count):
            record = records[i]
            if not (system := SYSTEMS.get(rtklib.satsys(record.sat, number))):
                continue
            state = [states[6 * i + axis] for axis in range(6)]
            frequency = rtklib.sat2freq(record.sat, system.code, navigation)
            distance, doppler = record.P[0], record.D[0]
            if not 0 < distance < math.inf:
                reason = _NO_RANGE
            elif not (frequency and any(state) and math.isfinite(sum(state) + clocks[2 * i])):
                reason = "without an ephemeris"
            elif rtklib.satexclude(record.sat, variances[i], health[i], self._options):
                reason = "marked as unhealthy"
            else:
                distance += LIGHT_SPEED * (clocks[2 * i] - self._group_delay(record.sat, time))
                drift = LIGHT_SPEED * clocks[2 * i + 1]
                rate = drift - LIGHT_SPEED * (doppler or math.nan) / frequency
                measured = distance, rate, record.SNR[0], frequency, drift
                rows[record.sat] = (system.number, number[0], *measured, state[:3], state[3:])
                self._used.add((system.name, number[0]))
                continue
            self._left_out[reason].add((system.name, number[0]))
        return np.array(list(rows.values()), SIGNAL)

    def left_out(self) -> list[str]:
        """A sentence for each reason why `signals` has passed over satellites."""
        self._left_out[_NO_RANGE] -= self._used  # every signal fades now and then
        return [
            f"Left out while {reason}: {', '.join(f'{name} {n}' for name, n in sorted(found))}."
            for reason, found in self._left_out.items()
            if found
        ]

    def rough_position(self, records: Any, count: int) -> list[float]:
        """In ECEF, by least squares on one epoch; NaN if there is none."""
        solution = rtklib.sol_t()
        inputs = records[0], count, self._navigation, self._options
        is_solved = rtklib.pntpos(*inputs, solution, self._angles, None, self._text)
        return [solution.rr[axis] if is_solved else math.nan for axis in range(3)]

    def atmosphere(self, time: Any, receiver: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """Each signal's elevation (rad) and its delay (m), by Klobuchar and Saastamoinen."""
        latitude, longitude, height = from_ecef(receiver)
        place, sight, angles = self._place, self._sight, self._angles
        place[0], place[1] = math.radians(latitude), math.radians(longitude)
        place[2] = min(max(height, 0.0), _HIGHEST)
        sights = signals["position"] - receiver
        sights /= np.linalg.norm(sights, axis=1, keepdims=True)
        rows = []
        for direction, frequency in zip(sights.tolist(), signals["frequency"].tolist()):
            sight[0], sight[1], sight[2] = direction
            elevation = rtklib.satazel(place, sight, angles)
            delay = rtklib.ionmodel(time, self._ionosphere, place, angles) * (_L1 / frequency) ** 2
            rows.append((elevation, delay + rtklib.tropmodel(time, place, angles, _HUMIDITY)))
        return np.array(rows).T

    def _read_group_delays(self) -> dict[int, list[tuple[int, float]]]:
        """(Time of the ephemeris, seconds) by satellite. GLONASS's clock needs none on L1."""
        ephemerides = [self._navigation.eph[index] for index in range(self._navigation.n)]
        number = self._number
        galileo = [e for e in ephemerides if rtklib.satsys(e.sat, number) == rtklib.SYS_GAL]
        # Each of Galileo's clocks has a delay of its own, so the orbits must keep to one of them.
        clock = next((c for c in (_INAV, _FNAV) if any(e.code & c for e in galileo)), 0)
        rtklib.setseleph(rtklib.SYS_GAL, (0, _INAV, _FNAV).index(clock))
        delays = defaultdict(list)
        for ephemeris in ephemerides:
            is_galileo = rtklib.satsys(ephemeris.sat, number) == rtklib.SYS_GAL
            if not is_galileo or ephemeris.code & clock == clock:
                delay = ephemeris.tgd[int(is_galileo and clock != _FNAV)]
                delays[ephemeris.sat].append((ephemeris.toe.time, delay))
        return delays

    def _group_delay(self, satellite: int, time: Any) -> float:
        second, known = time.time, self._group_delays.get(satellite, [(0, 0.0)])
        return min(known, key=lambda entry: abs(entry[0] - second))[1]
