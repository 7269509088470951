"""Recordings whose positions come as finished fixes."""

import struct
from pathlib import Path

import numpy as np
from case import EPOCH, SETTLING, Case, Sensor, assemble, csv, imu, ns, receiver, sampled, wheels

from robust_filter_ros.desk.evaluation.track import Track
from robust_filter_ros.desk.recordings import messages as build
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.support.jit import Array

NCLT_DATUM = (42.293227, -83.709657, 270.0)
COMMA_DATUM = (37.721, -122.472, 0.0)
GRAVITY = 9.80665


def nclt(data: Path, day: str, with_wheels: bool = False) -> Case:
    """The consumer GPS, scored at each fix."""
    folder = data / "nclt" / day
    gps = csv(folder / ("gps.csv" if (folder / "gps.csv").exists() else "derived_gps_1hz.csv"))
    times = gps[:, 0] / 1e6
    sensors = {"gnss": receiver(times, np.column_stack([np.degrees(gps[:, 3:5]), gps[:, 5]]))}
    if (folder / "gps_rtk_err.csv").exists():
        truth = _good_rtk(folder, times)
    else:
        path = csv(folder / "derived_groundtruth_1hz.csv", 1)
        truth = sampled(times, path[:, 0] / 1e6, path[:, [2, 1]])
        if with_wheels:
            log = _reduction(folder)
            speeds = (log["wheel_left_mps"] + log["wheel_right_mps"]) / 2
            sensors["wheels"] = _segway_wheels(path[:, 0] / 1e6, 0.0, speeds, log)
    scored = truth[truth.times > times[0] + SETTLING]
    return assemble(sensors, scored, platform="ground_robot", datum=NCLT_DATUM)


def nclt_reduced(data: Path, day: str, with_wheels: bool = False) -> Case:
    """A day that we have only at 1 Hz, with no altitudes and without its grossest fixes."""
    log = _reduction(data / "nclt" / day)
    seconds, has_fix = EPOCH + log["t_s"], np.isfinite(log["gps_lat_deg"])
    places = np.column_stack([log["gps_lat_deg"], log["gps_lon_deg"], np.full(len(log), np.nan)])
    sensors = {"gnss": receiver(seconds[has_fix], places[has_fix])}
    if with_wheels:
        speeds = (log["prev_wheel_left_mps"] + log["prev_wheel_right_mps"]) / 2
        sensors["wheels"] = _segway_wheels(seconds, 1.0, speeds, log)
    scored = seconds[has_fix & (seconds > seconds[has_fix][0] + SETTLING)]
    truth = sampled(scored, seconds, np.column_stack([log["gt_east_m"], log["gt_north_m"]]))
    return assemble(sensors, truth, platform="ground_robot", datum=NCLT_DATUM)


def _reduction(folder: Path) -> np.ndarray:
    return np.genfromtxt(folder / "derived_1hz.csv", delimiter=",", names=True)


def _segway_wheels(seconds: Array, speed_age: float, speeds: Array, log: np.ndarray) -> Sensor:
    """At 10 Hz from 1 Hz. The heading is clockwise, and that of the second before."""
    ticks = np.arange(seconds[0], seconds[-1] - speed_age, 0.1)
    yaw = -np.interp(ticks, seconds - 1, np.unwrap(log["prev_ms25_heading_rad"]))
    speeds = np.interp(ticks, seconds - speed_age, speeds)
    return wheels(ticks, speeds, np.gradient(yaw, 0.1), speed_sigma=0.1, yaw_rate_sigma=0.03)


def _good_rtk(folder: Path, fix_times: Array) -> Track:
    """RTK positions within 5 m of the ground truth, at the fix that follows within 0.3 s."""
    rtk = csv(folder / "gps_rtk.csv")
    rtk = rtk[(csv(folder / "gps_rtk_err.csv")[:, 1] < 5) & np.isfinite(rtk[:, 3])]
    next_fix = fix_times[np.minimum(fix_times.searchsorted(rtk[:, 0] / 1e6), len(fix_times) - 1)]
    heights = np.full(len(rtk), NCLT_DATUM[2])
    places = LocalFrame(NCLT_DATUM).from_geodetic(*np.degrees(rtk[:, 3:5]).T, heights)
    return Track(next_fix, np.column_stack(places))[np.abs(next_fix - rtk[:, 0] / 1e6) < 0.3]


def comma(data: Path, chip: str, outage: bool = False) -> Case:
    """A minute of highway, scored at each fix. With `outage`, only at the fixes from 35 to 50 s,
    which are withheld."""
    folder = data / "comma2k19"

    def stream(name: str) -> tuple[Array, Array]:
        times, values = (np.load(folder / "processed_log" / name / part) for part in ("t", "value"))
        return EPOCH + times, values

    (times, fixes), (ticks, speeds) = stream(f"GNSS/live_gnss_{chip}"), stream("CAN/speed")
    withheld = (np.abs(times - times[0] - 42.5) < 7.5) & outage
    upside_down = (np.pi, 0.0, 0.0)  # the phone's axes are forward, right, down
    sensors = {
        "gnss": receiver(times[~withheld], fixes[~withheld][:, [0, 1, 4]]),
        "imu": imu(*stream("IMU/accelerometer"), stream("IMU/gyro")[1], rotation=upside_down),
        "wheels": wheels(ticks, speeds[:, 0], np.zeros(len(ticks)), use_yaw_rate=False),
    }
    known = EPOCH + np.load(folder / "global_pose/frame_times")
    path = LocalFrame(COMMA_DATUM).from_ecef(np.load(folder / "global_pose/frame_positions"))
    scored = withheld if outage else (times > known[0] + SETTLING) & (times <= known[-1])
    return assemble(sensors, sampled(times[scored], known, path), platform="car", datum=COMMA_DATUM)


def hobby_imu(data: Path) -> Case:
    """A car with RTK and an IMU whose mounting is given to the nearest 90°. After 40 s, the fixes
    of 15 s in every 45 are withheld, and only they are scored."""
    folder = data / "rtklibexplorer"
    lines = (folder / "gnss_1934_sf.pos").read_text().splitlines()
    words = np.array([line.split() for line in lines if not line.startswith("%")])
    dates = np.array([f"{day.replace('/', '-')}T{time}" for day, time in words[:, :2]], "M8[ms]")
    times, places, sigmas = dates.astype(float) / 1e3, words[:, 2:5].astype(float), words[:, 7]
    into_cycle = (times - times[0] - 40) % 45
    withheld = (times > times[0] + 40) & (into_cycle < 15) & (times < times[-1] - 15)

    samples = csv(folder / "imu_1934.csv")
    # RTKLIB's time tags say when the log began and, in their last record, how long it took.
    tags = (folder / "imu_1934.csv.tag").read_bytes()
    began = sum(struct.unpack("<Id", tags[64:76]))
    took = int.from_bytes(tags[-8:-4], "little") / 1e3
    ticks = began + took * (samples[:, 6] - samples[0, 6]) / np.ptp(samples[:, 6])
    forces, rates = GRAVITY * samples[:, :3], np.radians(samples[:, 3:6])

    variances = np.outer(sigmas.astype(float) ** 2, np.ones(3))
    sensors = {
        "gnss": receiver(times[~withheld], places[~withheld], variances[~withheld]),
        "imu": imu(ticks, forces, rates, rotation=(0.0, 0.0, np.pi)),
    }
    datum = tuple(places[0].tolist())
    truth = Track(times, np.column_stack(LocalFrame(datum).from_geodetic(*places.T)))
    return assemble(sensors, truth[withheld], platform="car", datum=datum)


def kitti(data: Path, spikes: float, seed: int = 0) -> Case:
    """A real IMU and path, scored each second after the first 30. The positions' 0.5 m noise,
    their 30 m spikes and their 10 s outage a minute are synthetic."""
    path = csv(data / "kitti/KittiGps_converted.txt", 2)
    truth, elapsed = Track(EPOCH + path[:, 0], path[:, 1:]), path[:, 0] - path[0, 0]
    random, shape = np.random.default_rng(seed), truth.positions.shape
    noisy = truth.positions + random.normal(0, 0.5, shape)
    noisy += (random.random((len(truth), 1)) < spikes) * random.normal(0, 30, shape)
    seen = Track(truth.times, noisy)[(elapsed <= 60) | (elapsed % 60 >= 10)]
    points = [build.point(ns(t), "map", xyz) for t, xyz in zip(seen.times, seen.positions)]
    samples = np.loadtxt(data / "kitti/KittiEquivBiasedImu.txt", skiprows=2)
    sensors = {
        "gnss": ({"type": "position", "sigma": 0.5}, points),
        "imu": imu(EPOCH + samples[:, 0], samples[:, 2:5], samples[:, 5:8]),
    }
    return assemble(sensors, truth[elapsed > 30], platform="car")
