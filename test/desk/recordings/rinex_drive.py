"""A made-up drive under circular orbits, as RINEX. It shares no code with RTKLIB."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy.spatial.transform import Rotation

from robust_filter_ros.models.geodesy import LocalFrame, from_ecef

C, GM, SPIN = 299_792_458.0, 3.986004418e14, 7.292115e-5
EPOCH = datetime(2023, 3, 1, 2)  # in GPS time; it is night at HOME, so the ionosphere is flat
WEEK, SECOND = 2251, 3 * 86400 + 7200
UNIX = 1_677_636_000 - 18
HOME = LocalFrame((-33.9, 18.4, 1500.0))
VELOCITY = np.array([25.0, -15.0, 2.0]) @ HOME.axes
DRIFT = 70.0  # m/s, of the receiver's clock
SYSTEMS = {"G": 1, "R": 2, "E": 3, "C": 4}
RADII = {"G": 26_560e3, "R": 25_510e3, "E": 29_600e3, "C": 27_906e3}
BEHIND = {"G": 0, "R": 18, "E": 0, "C": 14}  # s by which each system's time is behind GPS's
TILT = 0.96


def place(t):
    return HOME.origin + VELOCITY * t


@dataclass
class Satellite:
    system: str
    number: int
    node: float
    phase: float

    def __post_init__(self):
        self.radius, self.channel = RADII[self.system], self.number % 14 - 7
        self.bias, self.drift = 1e-5 * self.number, 1e-9 * (self.number % 3)
        self.group_delay = 0.0 if self.system == "R" else 2e-9 * (self.number - 12)
        self.frequency = {"R": 1602e6 + 562_500 * self.channel, "C": 1561.098e6}.get(
            self.system, 1575.42e6
        )

    def at(self, t):
        angle = self.phase + np.sqrt(GM / self.radius**3) * t
        turn = Rotation.from_euler("ZXZ", [self.node - SPIN * t, TILT, angle])
        return turn.apply([self.radius, 0, 0])

    def sight(self, t):
        """The path's length, the time of sending, and the elevation."""
        flight = 0.0
        for _ in range(3):
            line = Rotation.from_euler("z", -SPIN * flight).apply(self.at(t - flight)) - place(t)
            flight = np.linalg.norm(line) / C
        return C * flight, t - flight, np.arcsin(line @ HOME.axes[2] / (C * flight))

    def observed(self, t):
        """The range without the receiver's clock, and its rate."""
        length, sent, elevation = self.sight(t)
        ionosphere = 5e-9 * C * (1 + 16 * (0.53 - elevation / np.pi) ** 3)
        air = 2.43 * np.exp(-from_ecef(place(t))[2] / 7500) / np.sin(elevation)
        delay = ionosphere * (1575.42e6 / self.frequency) ** 2 + air
        clock = self.bias + self.drift * sent - self.group_delay
        rate = (self.sight(t + 0.01)[0] - self.sight(t - 0.01)[0]) / 0.02
        return length + delay - C * clock, rate - C * self.drift

    def record(self, version):
        # Galileo's ephemeris counts only after its own time, and GLONASS's is for a quarter hour.
        t = 18 if self.system == "R" else -60 + BEHIND[self.system]
        own = t - BEHIND[self.system]
        clock = self.bias + self.drift * t
        if self.system == "R":
            speed = (self.at(t + 0.5) - self.at(t - 0.5)) / 1e3
            axes = zip(self.at(t) / 1e3, speed, [0] * 3, (0, self.channel, 0))
            values = [clock, self.drift, SECOND + own, *np.ravel(list(axes))]
        else:
            toe, is_galileo = SECOND + own, self.system == "E"
            angle = self.phase + np.sqrt(GM / self.radius**3) * t
            spin = SPIN if self.system == "C" else 7.2921151467e-5
            node = self.node - SPIN * t + spin * toe
            delays = (5e-8, self.group_delay) if is_galileo else (self.group_delay, 1)
            values = [clock, self.drift, 0, 1, 0, 0, angle, 0, 0, 0, np.sqrt(self.radius)]
            values += [toe, 0, node, 0, TILT, 0, 0, 0, 0, 517 * is_galileo]
            values += [WEEK - 1356 * (self.system == "C"), 0, 2, 0, *delays, toe, 0]
        time = EPOCH + timedelta(seconds=own)
        head = f"{self.system}{self.number:02} {time:%Y %m %d %H %M %S}"
        if version < 3:
            head = f"{self.number:2} {time:%y %m %d %H %M} {time.second:4.1f}"
        cells = [f"{value:19.12E}" for value in values]
        rows = ["".join(cells[i : i + 4]) for i in range(3, len(cells), 4)]
        indent = " " * (3 if version < 3 else 4)
        return head + "".join(cells[:3]) + "".join(f"\n{indent}{row}" for row in rows) + "\n"


def _constellations():
    rng, found = np.random.default_rng(3), []
    for system in SYSTEMS:
        for number in range(7, 22, 3):
            candidates = (Satellite(system, number, *rng.uniform(-3, 3, 2)) for _ in range(999))
            found.append(next(each for each in candidates if each.sight(0)[2] > 0.25))
    return found


SATELLITES = _constellations()


def _header(version, kind, *rows):
    rows = [(f"{version:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE"), *rows, ("", "END OF HEADER")]
    return "".join(f"{text:60}{label}\n" for text, label in rows)


def navigation(version=3.04, systems="GREC"):
    alpha, beta = f"{1e-20:12.4E}" + f"{0:12.4E}" * 3, f"{72000:12.4E}" + f"{0:12.4E}" * 3
    rows = [(f"GPSA {alpha}", "IONOSPHERIC CORR"), (f"GPSB {beta}", "IONOSPHERIC CORR")]
    if version < 3:
        rows = [(f"  {alpha}", "ION ALPHA"), (f"  {beta}", "ION BETA")]
    rows *= version < 4
    text = _header(version, f"{'N: GNSS NAV DATA':20}{'M' if version >= 3 else ''}", *rows)
    if version >= 4:
        fields = ["2024 01 01 00 00 00", *(f"{v:19.12E}" for v in (1e-20, 0, 0, 0, 72e3, 0, 0, 0))]
        text += "> ION G01 LNAV\n" + "".join(
            f"    {''.join(fields[k : k + 4])}\n" for k in (0, 4, 8)
        )
    for each in (each for each in SATELLITES if each.system in systems):
        name = f"{each.system}{each.number:02}"
        if version >= 4:
            wrong = Satellite(each.system, each.number, 1, 1).record(version)
            kind = {"G": "LNAV", "R": "FDMA", "E": "INAV", "C": "D1"}[each.system]
            text += f"> EPH {name} CNAV\n{wrong}> EPH {name} {kind}\n"
        text += each.record(version)
    return text


def observations(
    version=3.04, systems="GREC", clock=lambda t: 2e-3 * C + DRIFT * t, doppler=1, scale="GPS"
):
    """Twenty epochs, each at a whole second of the receiver's `clock`, which is in metres."""
    rows = [
        (f"{s}    3 " + "Cx Dx Sx".replace("x", "2I" if s == "C" else "1C"), "SYS / # / OBS TYPES")
        for s in systems
    ]
    if version < 3:
        rows = [("     3    C1    D1    S1", "# / TYPES OF OBSERV")]
    rows.append((f"{'':48}{scale}", "TIME OF FIRST OBS"))
    text = _header(version, f"{'OBSERVATION DATA':20}M", *rows)
    seen = [each for each in SATELLITES if each.system in systems]
    for second in range(20):
        time = EPOCH + timedelta(seconds=second - {"GPS": 0, "GLO": 18, "BDT": 14}[scale])
        names = [f"{each.system}{each.number:02}" for each in seen]
        tail = f" %m %d %H %M{time.second:11.7f}  0{len(seen):3}"
        text += f"{time:> %Y{tail}}\n" if version >= 3 else f"{time: %y{tail}}{''.join(names)}\n"
        for name, each in zip(names, seen):
            distance, rate = each.observed(second - clock(second) / C)
            hertz = -doppler * (rate + DRIFT) * each.frequency / C
            cells = distance + clock(second), hertz, 50 - each.number
            text += (
                name * (version >= 3)
                + "".join(f"{v:14.3f}  " if v else " " * 16 for v in cells)
                + "\n"
            )
    return text
