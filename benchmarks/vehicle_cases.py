"""Recordings of a boat, aircraft, a small rover, a car among towers and an indoor robot."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from case import EPOCH, SETTLING, Case, Sensor, assemble, csv, imu, ns, receiver, sampled, wheels
from scipy.io import loadmat

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings import messages as build
from robust_filter_ros.models.geodesy import LocalFrame, from_ecef
from robust_filter_ros.support.jit import Array

_GPS_EPOCH, _WEEK, _KNOT = 315_964_800, 604_800, 1852 / 3600
_Z_DOWN = (np.pi, 0.0, 0.0)


def _velocity(times: Array, values: Array) -> Sensor:
    vectors = (build.new("geometry_msgs/Vector3", *row) for row in values.astype(float).tolist())
    headers = (build.header(ns(t), "base_link") for t in times)
    sent = [build.new("geometry_msgs/Vector3Stamped", *each) for each in zip(headers, vectors)]
    return {"type": "velocity"}, sent


def _from_course(speed: Array, degrees: Array, climb: Any = 0.0) -> Array:
    way = speed * np.exp(1j * np.radians(90 - degrees))
    return np.column_stack(np.broadcast_arrays(way.real, way.imag, climb))


def _withholding(
    gaps: tuple[float, float, float, float],
    times: Array,
    places: Array,
    sigmas: Any,
    velocities: Array | None,
    others: dict[str, Sensor],
    **parameters: Any,
) -> Case:
    """Fixes and velocities are withheld in the gaps, and those fixes are the truth. `gaps` gives
    the seconds at which they begin and end, their length, and their period."""
    (begin, end, length, period), elapsed = gaps, times - times[0]
    hidden = (begin < elapsed) & (elapsed < end) & ((elapsed - begin) % period < length)
    variances = None if sigmas is None else np.outer((sigmas + 0 * times) ** 2, [1, 1, 4])[~hidden]
    sensors = {"gnss": receiver(times[~hidden], places[~hidden], variances), **others}
    if velocities is not None:
        sensors["velocity"] = _velocity(times[~hidden], velocities[~hidden])
    datum = places[0].tolist()
    truth = Track(times, np.column_stack(LocalFrame(datum).from_geodetic(*places.T)))
    return assemble(sensors, truth[hidden], datum=datum, **parameters)


def nagoya(data: Path, with_velocity: bool) -> Case:
    """RTKLIB's single-point solution, scored at each fix."""
    words = np.genfromtxt(data / "nagoya/rover_1Hz_spp.pos", str, comments="%")
    dates = np.array([f"{day.replace('/', '-')}T{time}" for day, time in words[:, :2]], "M8[ms]")
    times, rows, datum = (
        dates.astype(float) / 1e3,
        words[:, 2:].astype(float),
        (35.165, 136.881, 40.0),
    )
    variances = np.outer((rows[:, 5] ** 2 + rows[:, 6] ** 2) / 2, [1, 1, 4])
    sensors = {"gnss": receiver(times, rows[:, :3], variances)}
    if with_velocity:
        sensors["velocity"] = _velocity(times, rows[:, [14, 13, 15]])
    path = csv(data / "nagoya/reference.csv", 1)
    known = _GPS_EPOCH + _WEEK * path[:, 1] + path[:, 0]
    places = np.column_stack(LocalFrame(datum).from_geodetic(*path[:, 2:5].T))
    scored = times[(times > max(times[0] + SETTLING, known[0])) & (times <= known[-1])]
    return assemble(sensors, sampled(scored, known, places), platform="car", datum=datum)


def _tables(sightings: list[tuple[float, str, float, float]]) -> Iterator[Any]:
    for time, seen in groupby(sorted(sightings), itemgetter(0)):
        ids, x, y = np.array([(post[1:], x, y) for _, post, x, y in seen], float).T
        stretch = np.hypot(x, y) / x
        yield build.table(ns(time), "base_link", {"id": ids, "x": stretch * x, "y": stretch * y})


def mrclam(data: Path, robot: str, with_bearings: bool = False, after: float = 15.0) -> Case:
    """Commanded speeds, and a camera's distances to posts. Scored at each sighting `after` so many
    seconds."""
    lines = [line.split() for line in (data / "mrclam/mrclam6.pyfg").read_text().splitlines()]
    own = [line for line in lines if line[2].startswith(robot)]
    path = np.array([[f[1], *f[3:5]] for f in own if f[0] == "VERTEX_SE2"], float)
    steps = np.array([f[4:7] for f in own if f[0] == "EDGE_SE2"], float)
    sightings = [
        (float(f[1]), f[3], float(f[4]), float(f[5])) for f in own if f[0] == "EDGE_SE2_XY"
    ]
    # The file's distance is the depth along the camera's axis.
    ranges = [build.anchor_range(ns(t), post, x + y * y / x) for t, post, x, y in sightings]
    anchors = {f[1]: [float(f[2]), float(f[3]), 0.0] for f in lines if f[0] == "VERTEX_XY"}
    turns, periods = np.angle(np.exp(1j * steps[:, 2])), np.diff(path[:, 0])
    arcs = np.hypot(steps[:, 0], steps[:, 1]) / np.sinc(turns / (2 * np.pi))
    ticks = np.arange(path[0, 0] + 0.05, path[-1, 0], 0.1)
    step = path[:, 0].searchsorted(ticks) - 1
    sensors = {
        "uwb": ({"type": "range", "anchors": anchors}, ranges),
        "wheels": wheels(ticks, (arcs / periods)[step], (turns / periods)[step]),
    }
    if with_bearings:
        places = {post[1:]: place for post, place in anchors.items()}
        sensors["uwb"] = {"type": "landmarks", "landmarks": places}, list(_tables(sightings))
    times = np.unique([sighting[0] for sighting in sightings])
    truth = sampled(
        times[(times > path[0, 0] + after) & (times < path[-1, 0])], path[:, 0], path[:, 1:]
    )
    return assemble(sensors, truth, motion={"height": 0.0, "height_sigma": 0.05})


def boat(data: Path, log: str) -> Case:
    """RTK, its velocity and a two-antenna heading, from NMEA. The gaps are 10 s in every 30."""
    fixes: dict[str, list[float]] = {}
    heading = np.nan
    for line in (data / f"usv/{log}.txt").read_text(errors="replace").splitlines():
        kind, *f = line.split(",")
        if kind == "$GNHDT" and len(f) == 2:
            heading = float(f[0] or "nan")
        elif kind == "$GPGGA" and len(f) == 14 and f[5] == "4":
            clock = 3600 * int(f[0][:2]) + 60 * int(f[0][2:4]) + float(f[0][4:])
            place = [int(float(text) / 100) + float(text) % 100 / 60 for text in (f[1], f[3])]
            fixes[f[0]] = [EPOCH + clock, *place, float(f[8]), np.radians(heading)]
        elif kind == "$GPRMC" and len(f) == 12 and f[0] in fixes:
            fixes[f[0]] += [_KNOT * float(f[6]), float(f[7])]
    rows = np.array([row for row in fixes.values() if len(row) == 7])
    headings = [
        build.imu(ns(t), "base_link", build.ZERO, build.ZERO, (0, 0, np.sin(h / 2), np.cos(h / 2)))
        for t, h in rows[np.isfinite(rows[:, 4])][:, [0, 4]]
    ]
    compass = {
        "heading": ({"type": "heading", "convention": "ned", "use_covariance": False}, headings)
    }
    velocities, gaps = _from_course(rows[:, 5], rows[:, 6]), (30, np.inf, 10, 30)
    return _withholding(
        gaps, rows[:, 0], rows[:, 1:4], 0.02, velocities, compass, platform="marine"
    )


def dtu(data: Path) -> Case:
    """A rover's IMU. The fixes are its post-processed track, with gaps of 15 s in every 30."""
    path = np.loadtxt(data / "dtu/run4_groundtruth.txt", skiprows=21)[::20]
    samples, facing = np.loadtxt(data / "dtu/run4_imu.txt", skiprows=1), (0.0, 0.0, -np.pi / 2)
    inertial = imu(
        EPOCH + samples[:, 0], samples[:, 4:7], np.radians(samples[:, 1:4]), rotation=facing
    )
    places = np.array([from_ecef(point) for point in path[:, 1:4]])
    return _withholding(
        (55, 165, 15, 30), EPOCH + path[:, 0], places, 0.02, None, {"imu": inertial}
    )


def quadcopter(data: Path) -> Case:
    """PX4's IMU, barometer, fixes and velocity, with gaps of 5 s in every 12."""
    from pyulog import ULog

    names = ("vehicle_gps_position", "sensor_combined", "vehicle_air_data")
    log = ULog(str(data / "px4/ekf_failure.ulg"), list(names))
    gps, felt, air = (log.get_dataset(name).data for name in names)

    def columns(topic: dict[str, Array], *fields: str) -> Array:
        return np.column_stack([topic[field] for field in fields]).astype(float)

    forces, rates = (
        columns(felt, *(f"{name}[{i}]" for i in range(3)))
        for name in ("accelerometer_m_s2", "gyro_rad")
    )
    pressures = [
        build.new(
            "sensor_msgs/FluidPressure", build.header(ns(EPOCH + t / 1e6), "base_link"), p, 0.0
        )
        for t, p in columns(air, "timestamp", "baro_pressure_pa").tolist()
    ]
    others = {
        "imu": imu(EPOCH + felt["timestamp"] / 1e6, forces, rates, rotation=_Z_DOWN),
        "barometer": ({"type": "barometer"}, pressures),
    }
    times = EPOCH + gps["timestamp"] / 1e6 - log.initial_parameters["EKF2_GPS_DELAY"] / 1e3
    places = columns(gps, "latitude_deg", "longitude_deg", "altitude_msl_m")
    velocities = columns(gps, "vel_e_m_s", "vel_n_m_s", "vel_d_m_s") * [1, 1, -1]
    return _withholding(
        (24, 66, 5, 12), times, places, gps["eph"], velocities, others, platform="aerial"
    )


def plane(data: Path) -> Case:
    """ArduPilot's IMU, fixes and velocity on a model aeroplane, with gaps of 10 s in every 30."""
    log = loadmat(data / "plane/TestLog2.mat")
    gps, felt = log["GPS"][log["GPS"][:, 1] >= 3], log["IMU"]
    inertial = {"imu": imu(EPOCH + felt[:, 1] / 1e3, felt[:, 5:8], felt[:, 2:5], rotation=_Z_DOWN)}
    times = EPOCH + gps[:, 13] / 1e3 - 0.22  # that firmware's own allowance for a fix's delay
    velocities, settings = _from_course(gps[:, 10], gps[:, 11], -gps[:, 12]), {"max_speed": 40.0}
    gaps, places = (280, 570, 10, 30), gps[:, [6, 7, 9]]
    return _withholding(
        gaps, times, places, None, velocities, inertial, platform="aerial", motion=settings
    )
