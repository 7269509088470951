"""Small bags and datasets in the layouts that the readers take. All of it is made up."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from robust_filter_ros.cli import main
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.models.geodesy import LocalFrame

START = 1_700_000_000 * 10**9
STEP = 10**7
NCLT_START = 1_326_030_975_000_000  # µs
NCLT_DATUM = (42.293227, -83.709657, 270.0)


def numbered_points(count):
    """(topic, message, time): the message's x is its number."""
    stamps = (START + i * STEP for i in range(count))
    return [("/point", messages.point(t, "map", (i, 1, 2)), t) for i, t in enumerate(stamps)]


def write_ros2(path, events, storage="MCAP", compression=None):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        _write(writer, events, messages.TYPES, messages.TYPES.serialize_cdr)
    return path


def write_ros1(path, events, compression=None):
    store, writer = get_typestore(Stores.ROS1_NOETIC), rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    for _, message, _ in events:
        message.header.seq = 7
    with writer:
        _write(writer, events, store, store.serialize_ros1)
    return path


def _write(writer, events, store, serialize):
    connections = {}
    for topic, message, time in events:
        kind = message.__msgtype__
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=store)
        writer.write(connections[topic], time, serialize(message, kind))


def read(path, topic):
    with Bag(path) as bag:
        return [message for _, message, _ in bag.messages([topic])]


def convert(*words):
    return main(["convert", *map(str, words)])


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def nclt_day(folder, seconds=20):
    """A robot that starts northwards at 1 m/s and turns right at 0.05 rad/s. Every 17th fix is
    60 m off."""

    def save(name, t, *columns):
        rows = np.column_stack(np.broadcast_arrays(*columns, t)[:-1])
        times = NCLT_START + np.round(t * 1e6).astype(int)
        lines = (",".join(map(str, [time, *row])) for time, row in zip(times, rows.tolist()))
        (folder / name).write_text("\n".join(lines) + "\n")

    def course(t):
        return 20 * np.sin(0.05 * t), 20 - 20 * np.cos(0.05 * t), 0.05 * t  # north, east, heading

    folder.mkdir(parents=True)
    t = np.arange(0, seconds, 0.2)
    north, east, _ = course(t)
    spikes = 60.0 * (np.arange(len(t)) % 17 == 16)
    for name, error in (("gps.csv", spikes), ("gps_rtk.csv", 0)):
        lat, lon, _ = LocalFrame(NCLT_DATUM).to_geodetic(east + error, north, 0 * t)
        save(name, t, 3, 0, np.radians(lat), np.radians(lon), 272.5, 0, 1)
    t = np.arange(0, seconds, 0.02)
    north, east, heading = course(t)
    save("ms25.csv", t, 0.1, 0.2, 0.3, 0, 0.05, -9.8, 0, 0, 0.05)
    save("ms25_euler.csv", t, 0, 0, heading)
    save("wheels.csv", t, 1.01525, 0.98475)
    save("odometry_mu_100hz.csv", t, north, east, 0, 0, 0, heading)
    save(
        "groundtruth_2012-01-08.csv", t, np.where(t < 0.03, np.nan, north), east, -2, 0, 0, heading
    )
    return folder


def api_flight(folder, mounting=((1, 0, 0), (0, -1, 0), (0, 0, -1)), accel=1.0, gyro=1.0):
    """A flight north at 2 m/s that rocks about every axis, in the dataset's own layout. Returns
    the IMU's true rates in ROS's axes."""

    def angles(t):
        return np.column_stack([0.3 * np.sin(t), 0.2 * np.sin(1.7 * t), 1 + 0.5 * np.sin(0.6 * t)])

    def attitude(t):  # forward-right-down in north-east-down
        return Rotation.from_euler("xyz", angles(t))

    folder.mkdir(parents=True)
    t = np.arange(0, 20, 0.1)
    rows = np.column_stack(
        [t, 2 * t, 0 * t + 5, 0 * t - 10, np.zeros((len(t), 3)), np.degrees(angles(t))]
    )
    np.savetxt(folder / "GT_3.csv", rows, delimiter=",", header="t,N,E,D,N,E,D,r,p,y", comments="")
    t = np.arange(0, 19.9, 0.02)
    rates = (attitude(t - 1e-4).inv() * attitude(t + 1e-4)).as_rotvec() / 2e-4 * [1, -1, -1]
    forces = attitude(t).inv().apply([0, 0, -9.80665]) * [1, -1, -1]
    rows = np.column_stack([t, forces @ mounting / accel, rates @ mounting / gyro])
    np.savetxt(folder / "First_IMU_3.csv", rows, delimiter=",", header="t,x,y,z,x,y,z", comments="")
    return rates
