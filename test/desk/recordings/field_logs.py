"""Made-up logs of one drive, in the formats of receivers and autopilots.

The vehicle goes north-east at 2 m/s for a minute, faces that way, and turns about nothing."""

import math
import struct
from datetime import datetime, timedelta, timezone
from functools import reduce
from operator import xor

from robust_filter_ros.models.geodesy import LocalFrame

FRAME = LocalFrame((-33.5, -70.25, 120.0))
START = datetime(2024, 12, 31, 23, 59, 30, tzinfo=timezone.utc)  # it ends in the next year
SPEED, COURSE, GEOID, BOOT = 2.0, 60.0, 20.0, 50.0  # m/s; ° from north; m; s before the start
NORTH, EAST = SPEED * math.cos(math.radians(COURSE)), SPEED * math.sin(math.radians(COURSE))
TIMES = [tick / 5 for tick in range(300)]


def place(t):
    return FRAME.to_geodetic(EAST * t, NORTH * t, 0.0)


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def nmea(kinds=("GGA", "RMC", "HDT"), talker="GN", quality=lambda t: 4, heading=COURSE, aside=0.0):
    lines = []
    for t in TIMES:
        latitude, longitude, altitude = place(t)
        now = START + timedelta(seconds=t)
        south, west = divmod(-60 * (latitude + aside), 60), divmod(-60 * longitude, 60)
        clock, knots = f"{now:%H%M%S.%f}"[:9], SPEED * 3600 / 1852
        where = "{:02.0f}{:011.8f},S,{:03.0f}{:011.8f},W".format(*south, *west)
        fields = {
            "GGA": f"{clock},{where},{quality(t)},12,1.5,{altitude - GEOID:.3f},M,{GEOID},M,,",
            "RMC": f"{clock},A,{where},{knots:.4f},{COURSE},{now:%d%m%y},,,D",
            "VTG": f"{COURSE},T,,M,{knots:.4f},N,{SPEED * 3.6:.3f},K,A",
            "GST": f"{clock},1.0,0.1,0.1,0.0,0.03,0.04,0.05",
            "ZDA": f"{clock},{now:%d,%m,%Y},00,00",
            "HDT": f"{heading},T",
        }
        lines += [sentence(f"{talker}{kind},{fields[kind]}") for kind in kinds]
    return lines


def ulog(is_old=False, topic="vehicle_gps_position", **parameters):
    """With the fields of PX4 1.15, or of the versions before it."""
    where = "int32_t lat;int32_t lon;int32_t alt;" if is_old else ""
    where = where or "double latitude_deg;double longitude_deg;double altitude_ellipsoid_m;"
    floats = "eph", "epv", "vel_n_m_s", "vel_e_m_s", "vel_d_m_s", "s_variance_m_s", "heading"
    gps = f"uint64_t time_utc_usec;{where}{''.join(f'float {n};' for n in floats)}uint8_t fix_type;"
    formats = {
        topic: (gps, f"Q{'iii' if is_old else 'ddd'}7fB"),
        "sensor_combined": ("float[3] gyro_rad;float[3] accelerometer_m_s2;", "6f"),
        "sensor_baro": ("float pressure;", "f"),
    }

    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    def data(number, t, *values):
        layout = list(formats.values())[number][1]
        return t, record(
            b"D", struct.pack(f"<HQ{layout}", number, round(1e6 * (BOOT + t)), *values)
        )

    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [record(b"F", f"{n}:uint64_t timestamp;{f[0]}".encode()) for n, f in formats.items()]
    for name, value in parameters.items():
        kind, code = ("int32_t", "i") if isinstance(value, int) else ("float", "f")
        key = f"{kind} {name}".encode()
        parts.append(record(b"P", bytes([len(key)]) + key + struct.pack(f"<{code}", value)))
    parts += [record(b"A", struct.pack("<BH", 0, i) + n.encode()) for i, n in enumerate(formats)]
    rows = [data(1, tick / 50, 0.001, 0.002, 0.003, 0.01, 0.02, -9.8) for tick in range(3000)]
    for t in TIMES:
        spot = [round(v * k) for v, k in zip(place(t), (1e7, 1e7, 1e3))] if is_old else place(t)
        utc, motion = round(1e6 * (START.timestamp() + t)), (NORTH, EAST, -0.01, 0.3)
        rows.append(data(0, t, utc, *spot, 0.5, 0.8, *motion, math.radians(COURSE), 3))
        rows.append(data(2, t, 998.0 if is_old else 99_800.0))
    return b"".join([*parts, *(row for _, row in sorted(rows))])


_CODES = {"c": "h", "C": "H", "e": "i", "L": "i", "n": "4s", "N": "16s", "Z": "64s"}
_SCALES = {"c": 100, "C": 100, "e": 100, "L": 1e7}


def dataflash(as_text=False, is_old=False, firmware="ArduCopter V4.5.1", **parameters):
    """A new log has two of each sensor, of which the second receiver and the first IMU count."""
    head, time = ("I", "TimeMS") if is_old else ("QB", "TimeUS,I")
    formats = {
        "FMT": ("BBnNZ", "Type,Length,Name,Format,Columns"),
        "PARM": ("Nf", "Name,Value"),
        "MSG": ("Z", "Message"),
        "GPS": ("QBBIHcLLeffffB", "TimeUS,I,Status,GMS,GWk,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,Yaw,U"),
        "GPA": ("QBCCC", "TimeUS,I,HAcc,VAcc,SAcc"),
        "IMU": (f"{head}ffffff", f"{time},GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        "BARO": (f"{head}f", f"{time},Press"),
    }
    if is_old:
        formats["GPS"] = "BIHcLLefffI", "Status,TimeMS,Week,HDop,Lat,Lng,Alt,Spd,GCrs,VZ,T"
    numbers = {name: 128 + index for index, name in enumerate(formats)}
    layouts = {n: "<" + "".join(_CODES.get(c, c) for c in f[0]) for n, f in formats.items()}
    rows = [("FMT", numbers[n], struct.calcsize(layouts[n]) + 3, n, *formats[n]) for n in formats]
    rows += [("MSG", firmware), *(("PARM", *item) for item in parameters.items())]
    for tick in range(3000):
        t = tick / 50
        micros, millis = round(1e6 * (BOOT + t)), round(1e3 * (BOOT + t))
        first = (millis,) if is_old else (micros, 0)
        rows.append(("IMU", *first, 0.001, 0.002, 0.003, 0.01, 0.02, -9.8))
        rows += [] if is_old else [("IMU", micros, 1, 9.0, 9.0, 9.0, 0.0, 0.0, 0.0)]
        if tick % 10:
            continue
        week, seconds = divmod(START.timestamp() + t - 315_964_800 + 18, 604_800)
        fix = (round(1e3 * seconds), int(week), 1.0, *place(t), SPEED, COURSE, -0.01)
        rows.append(("BARO", *first, 99_800.0))
        if is_old:
            rows.append(("GPS", 3, *fix, millis))
        else:
            rows += [("GPS", micros, 0, 1, *[0] * 11), ("GPS", micros, 1, 3, *fix, COURSE, 1)]
            rows.append(("GPA", micros, 1, 0.5, 0.8, 0.3))
    if as_text:
        return "".join(", ".join(map(str, row)) + "\n" for row in rows).encode()

    def packed(name, *values):
        scaled = (
            v.encode() if isinstance(v, str) else round(v * _SCALES[c]) if c in _SCALES else v
            for c, v in zip(formats[name][0], values)
        )
        return bytes([0xA3, 0x95, numbers[name]]) + struct.pack(layouts[name], *scaled)

    return b"".join(packed(*row) for row in rows)
