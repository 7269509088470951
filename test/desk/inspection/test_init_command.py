"""`init`, and `run` with no config, on simulated bags whose right config is known."""

import json
import math
from copy import deepcopy

import numpy as np
import pytest
import yaml
from evaluation_data import command, run, stamp, write_vendor_bag
from scipy.spatial.transform import Rotation

from robust_filter_ros import InputError, load_config
from robust_filter_ros.desk.inspection.survey import draft_of
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.simulator import TOPICS, simulate
from robust_filter_ros.desk.recordings.writer import write_bag
from robust_filter_ros.parameters.files import dump_parameters
from robust_filter_ros.sensors import SENSORS

ANCHORS = np.array([[0, 0, 2.5], [9, 0, 0.5], [9, 7, 2.5], [0, 7, 0.5]])
TIMES = np.arange(0, 10, 0.1)


@pytest.fixture(scope="module")
def drive():
    return simulate()


def events_of(drive, *names):
    return [deepcopy(e) for e in drive.events if e.topic in [TOPICS[name] for name in names]]


def written(folder, events):
    with write_bag(folder / "bag") as bag:
        for topic, message, receipt in sorted(events, key=lambda event: event[2]):
            bag.write(topic, message, receipt)
    return folder / "bag"


def drafted(path):
    with Bag(path) as bag:
        return draft_of(bag)


def changed_imu(events, change):
    for _, imu, _ in (event for event in events if event.topic == TOPICS["imu"]):
        imu.header.frame_id = "imu_link"
        for k, vector in enumerate((imu.linear_acceleration, imu.angular_velocity)):
            vector.x, vector.y, vector.z = change([vector.x, vector.y, vector.z], k)
    return events


def distances(t):
    return np.linalg.norm(ANCHORS - [4 + 2 * np.cos(t / 3), 3 + 2 * np.sin(t / 3), 0], axis=1)


def test_a_drive_runs_with_no_config_and_its_ranges_are_asked_for(
    drive, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    drive.write(tmp_path / "drive")
    (tmp_path / "drive.yaml").unlink()
    assert command("run", "drive", "--truth", "/ground_truth", "--align") == 0
    summary = json.loads((tmp_path / "results/run-1/summary.json").read_text())
    assert (
        summary["at_measurements"]["3d"]["rmse"]
        < summary["raw"]["gnss"]["at_measurements"]["3d"]["rmse"]
    )
    assert list(summary["health"]) == ["gnss", "imu", "wheels", "estimator"]
    assert "uwb: it was left out" in summary["problems"][0]
    assert "note: no config" in capsys.readouterr().err

    assert command("init", "drive") == 0
    assert "You must fill in uwb.anchors" in capsys.readouterr().out
    with pytest.raises(InputError, match=r"uwb\.anchors\.\w+ must be a number"):
        load_config("drive.yaml")
    text = (tmp_path / "drive.yaml").read_text()
    for name, place in drive.parameters["uwb"]["anchors"].items():
        text = text.replace(f"{name}: [x_m, y_m, z_m]", f"{name}: {place}")
    (tmp_path / "drive.yaml").write_text(text)
    assert load_config("drive.yaml").sensors == ("gnss", "uwb", "imu", "wheels")
    assert command("init", "drive") == 1
    assert (tmp_path / "drive.yaml").read_text() == text


@pytest.mark.parametrize("speed_from", ["wheels", "gnss"])
@pytest.mark.parametrize("angles", [(180, 0, 0), (90, 0, -90), (0, 90, 180), (0, 40, 135)])
def test_an_imus_rotation_is_found_from_the_data(drive, tmp_path, angles, speed_from):
    mount = Rotation.from_euler("xyz", angles, degrees=True)
    inverse = mount.inv().as_matrix()
    events = changed_imu(events_of(drive, "imu", speed_from), lambda v, _: inverse @ v)
    imu = drafted(written(tmp_path, events)).sensors["imu"]
    error = Rotation.from_euler("xyz", imu.values["rotation"]) * mount.inv()
    assert "check the yaw" not in imu.comments["rotation"]
    assert math.degrees(error.magnitude()) < {"wheels": 5, "gnss": 15}[speed_from]


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_mountings_come_from_tf(drive, tmp_path, topic):
    events = changed_imu(events_of(drive, "imu", "gnss"), lambda v, _: np.multiply(v, (1, -1, -1)))
    placed = messages.transform(0, "base_link", "imu_link", (0.1, 0, 0.3), (1, 0, 0, 0))
    events += [(topic, messages.tf([placed]), stamp(t)) for t in range(3)]
    values = drafted(written(tmp_path, events)).sensors["imu"].values
    expected = ([0.1, 0, 0.3], [3.1416, 0, 0]) if topic == "/tf" else (None, None)
    assert (values.get("offset"), values.get("rotation")) == expected


@pytest.mark.parametrize(("scales", "cause"), [((1 / 9.81, 1), "in g"), ((1, 57.3), "degrees")])
def test_an_imu_in_other_units_is_left_out_with_the_cause(drive, tmp_path, scales, cause):
    events = changed_imu(
        events_of(drive, "imu", "gnss", "wheels"), lambda v, k: np.multiply(v, scales[k])
    )
    draft = drafted(written(tmp_path, events))
    assert list(draft.sensors) == ["gnss", "wheels"]
    assert cause in str(draft.problems[0])


def changed_wheels(events, speed, rate):
    for _, wheels, _ in (event for event in events if event.topic == TOPICS["wheels"]):
        wheels.twist.linear.x *= speed
        wheels.twist.angular.z *= rate
    return events


@pytest.mark.parametrize("others", [["gnss"], ["gnss", "imu"]], ids=" and ".join)
@pytest.mark.parametrize(
    ("speed", "rate", "cure"),
    [
        (-1, 1, "rotation"),
        (1, -1, "rotation"),
        (-1, -1, "rotation"),
        (3.6, 1, "speed_scale"),
        (1, 57.3, "yaw_rate_scale"),
    ],
)
def test_wheels_of_a_wrong_sign_or_unit_are_named_and_cured(
    drive, tmp_path, others, speed, rate, cure
):
    bag = written(tmp_path, changed_wheels(events_of(drive, "wheels", *others), speed, rate))
    draft = drafted(bag)
    assert [f"wheels.{cure}" in str(problem) for problem in draft.problems] == [True]
    assert "imu" not in others or "rotation" not in draft.sensors["imu"].values
    assert run(bag, tmp_path / "out")["sensors"]["wheels"]["channels"]["speed"]["rejected"] < 9
    stamps, *_, qz, qw = np.loadtxt(tmp_path / "out/trajectory.tum")[-1]
    turn = Rotation.from_quat(drive.truth(1e9 * stamps)[3:]) * Rotation.from_quat([0, 0, -qz, qw])
    assert turn.magnitude() < 0.2


@pytest.mark.parametrize("scales", [(1, -1), (-1, 1)], ids=["rates", "accelerations"])
def test_an_imu_of_the_wrong_sign_is_left_out_and_the_wheels_are_kept(drive, tmp_path, scales):
    events = changed_imu(
        events_of(drive, "imu", "gnss", "wheels"), lambda v, k: np.multiply(v, scales[k])
    )
    draft = drafted(written(tmp_path, events))
    assert list(draft.sensors) == ["gnss", "wheels"]
    assert ["wrong sign" in str(problem) for problem in draft.problems] == [True]


def test_without_fixes_opposed_turns_are_named_and_not_cured(drive, tmp_path):
    draft = drafted(written(tmp_path, changed_wheels(events_of(drive, "imu", "wheels"), 1, -1)))
    assert "opposite signs" in str(draft.problems[0])
    assert "rotation" not in draft.sensors["wheels"].values


def test_a_robot_that_its_imu_shows_to_drive_backward_is_left_alone(drive, tmp_path):
    events = changed_wheels(events_of(drive, "imu", "gnss", "wheels"), -1, 1)
    changed_imu(events, lambda v, _: np.multiply(v, (-1, -1, 1)))
    placed = messages.transform(0, "base_link", "imu_link", (0, 0, 0))
    draft = drafted(written(tmp_path, [*events, ("/tf_static", messages.tf([placed]), stamp(0))]))
    assert not draft.problems
    assert not any("rotation" in sensor.values for sensor in draft.sensors.values())


def test_an_imu_without_gravity_is_taken_as_a_gyro(drive, tmp_path):
    events = events_of(drive, "gnss", "imu")
    changed_imu(events, lambda vector, k: np.subtract(vector, [0, 0, 9.81 * (k == 0)]))
    imu = drafted(written(tmp_path, events)).config().sensor["imu"]
    assert not imu.use_acceleration and imu.rotation is None


def test_px4s_sensor_combined_is_an_imu(tmp_path):
    definition = "uint64 timestamp\nfloat32[3] gyro_rad\nfloat32[3] accelerometer_m_s2"
    rng = np.random.default_rng(0)

    def build(new, t):
        rate, force = rng.normal([[0, 0, 0.1], [0, 0, -9.8]], 0.01).astype(np.float32)
        return [new(round(1e6 * t), rate, force)]

    write_vendor_bag(tmp_path / "bag", "px4_msgs/msg/SensorCombined", definition, build, TIMES)
    imu = drafted(tmp_path / "bag").config().sensor["imu"]
    assert imu.use_acceleration and imu.rotation is None


def test_clocks_and_topics_that_are_no_sensors(drive, tmp_path):
    events = events_of(drive, "imu", "gnss", "wheels")
    for topic, message, receipt in list(events):
        if topic == TOPICS["imu"]:
            message.header.stamp.sec -= 3600
        elif topic == TOPICS["wheels"]:
            message.header = messages.header(0, "base_link")
            events.append(("/cmd_vel", message, receipt))
        else:
            message.status.status = -2
            events.append(("/gps/filtered", message, receipt))
    draft = drafted(written(tmp_path, events))
    sensor = draft.config().sensor
    assert (sensor["imu"].time_offset, sensor["wheels"].stamp) == (3600, "receipt")
    assert not sensor["gnss"].use_status
    assert set(draft.left_out) == {"/cmd_vel", "/gps/filtered"}


def of_motion(drive, topic, build):
    """`build(stamp, x, y, yaw, speed)` at 5 Hz, beside the drive's fixes."""
    times = np.arange(0, 89, 0.2)
    course = drive.course
    rows = course.at(
        times, np.c_[course.position[:, :2], course.angles[:, 0], course.own_velocity[:, 0]]
    )
    made = [(topic, build(stamp(t), *row), stamp(t)) for t, row in zip(times, rows)]
    return [*events_of(drive, "gnss"), *made]


def over_ground(time, x, y, yaw, speed):
    message = messages.twist(time, "gps", speed * math.cos(yaw), 0)
    message.twist.linear.y = speed * math.sin(yaw)
    return message


def facing(yaw):
    return 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)


def poses_only(time, x, y, yaw, _):
    return messages.odometry(time, "lidar_odom", "base_link", (x, y, 0, *facing(yaw)))


def compass(time, x, y, yaw, _):
    return messages.imu(time, "base_link", messages.ZERO, messages.ZERO, facing(yaw))


def quaternion(time, *motion):
    imu = compass(time, *motion)
    return messages.new("geometry_msgs/QuaternionStamped", imu.header, imu.orientation)


def pressure(time, *_):
    return messages.new("sensor_msgs/FluidPressure", messages.header(time, ""), 95e3, 0.0)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (over_ground, {"type": "velocity"}),
        (poses_only, {"type": "twist", "differential": True}),
        (compass, {"type": "heading"}),
        (quaternion, {"type": "heading"}),
        (lambda t, x, y, yaw, v: compass(t, x, y, math.pi / 2 - yaw, v), {"convention": "ned"}),
        (pressure, {"type": "barometer"}),
        (lambda t, x, y, yaw, v: messages.twist(t, "base_link", v, 0), {"use_yaw_rate": False}),
    ],
)
def test_a_sensor_is_known_by_its_content(drive, tmp_path, build, expected):
    bag = written(tmp_path, of_motion(drive, "/other", build))
    _, (name, other) = drafted(bag).sensors.items()
    assert other.values.items() >= expected.items()
    counts = run(bag, tmp_path / "out")["sensors"][name]["channels"].values()
    assert max(channel["trusted"] for channel in counts) > 350  # of 445


@pytest.mark.parametrize(
    ("definition", "fields"),
    [
        ("float64 latitude_deg\nfloat64 longitude_deg\nfloat64 altitude_msl_m", lambda *p: p),
        (
            "int32 lat\nint32 lon\nint32 alt",
            lambda *place: [round(x * k) for x, k in zip(place, (1e7, 1e7, 1e3))],
        ),
    ],
)
def test_px4s_fixes_run_with_no_config(tmp_path, definition, fields):
    height = "float64 altitude_ellipsoid_m" if "deg" in definition else "int32 alt_ellipsoid"
    definition += f"\n{height}\nuint64 timestamp\nuint8 fix_type\nfloat32 eph\nfloat32 epv"

    def build(new, t):
        place = fields(48 + 1e-5 * t, 11.0, 500.0)  # north at 1.11 m/s
        return [new(*place, place[2], round(t * 1e6), 3, 0.1, 0.2)]

    bag = write_vendor_bag(tmp_path / "bag", "px4_msgs/msg/SensorGps", definition, build, TIMES)
    run(bag, tmp_path / "out")
    assert load_config(tmp_path / "out/config.yaml").platform == "aerial"
    assert np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 2] == pytest.approx(10.5, abs=1)


def test_a_gpsfix_runs_with_no_config(tmp_path):
    definition = (
        "std_msgs/Header header\nsensor_msgs/NavSatStatus status\nfloat64 latitude\n"
        "float64 longitude\nfloat64 altitude\nfloat64[9] position_covariance"
    )

    def build(new, t):
        fix = messages.fix(stamp(t), "gps", (48 + 1e-5 * t, 11, 500), [0.01] * 3)
        return [new(fix.header, fix.status, fix.latitude, 11, 500, fix.position_covariance)]

    bag = write_vendor_bag(tmp_path / "bag", "gps_msgs/msg/GPSFix", definition, build, TIMES)
    run(bag, tmp_path / "out")
    assert np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 2] == pytest.approx(10.5, abs=1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda t, x, y, yaw, v: messages.twist(t, "base_link", 1e3 * v, 0), "must be in m/s"),
        (lambda t, x, y, yaw, v: over_ground(t, x, y, math.pi / 2 - yaw, v), "north, east"),
    ],
)
def test_a_sensor_that_contradicts_the_fixes_is_left_out(drive, tmp_path, build, cause):
    draft = drafted(written(tmp_path, of_motion(drive, "/other", build)))
    assert list(draft.sensors) == ["gnss"] and cause in draft.left_out["/other"]


@pytest.mark.parametrize(
    ("definition", "build", "expected", "anchors"),
    [
        (
            "uint16 tagId\nuint16 anchorId\nint32 range\nuint32 seq",
            lambda new, t: [new(7, 100 + k, int(1e3 * d), 0) for k, d in enumerate(distances(t))],
            {"id_field": "anchorId", "range_field": "range", "unit": "mm", "stamp": "receipt"},
            ["100", "101", "102", "103"],
        ),
        (
            "uint8 id\nfloat32[6] dis_arr",
            lambda new, t: [new(7, np.r_[distances(t), 0, 0].astype("f4"))],
            {"range_field": "dis_arr"},
            ["0", "1", "2", "3"],
        ),
        (
            "uint8 id_a\nuint8 id_b\nfloat64 difference",
            lambda new, t: [new(0, k, distances(t)[k] - distances(t)[0]) for k in (1, 2, 3)],
            {"type": "tdoa", "id_field": "id_b", "reference_field": "id_a"},
            ["0", "1", "2", "3"],
        ),
    ],
)
def test_a_vendors_fields_are_found(tmp_path, definition, build, expected, anchors):
    path = write_vendor_bag(tmp_path / "bag", "acme/msg/Reading", definition, build, TIMES)
    draft = drafted(path)
    (uwb,) = draft.sensors.values()
    assert uwb.values.items() >= expected.items()
    assert uwb.unplaced == anchors
    text = draft.text()
    for place in ANCHORS.tolist():
        text = text.replace("[x_m, y_m, z_m]", str(place), 1)
    (tmp_path / "bag.yaml").write_text(text)
    run(path, tmp_path / "out")
    last = np.loadtxt(tmp_path / "out/trajectory.tum")[-1, 1:3]
    assert last == pytest.approx([4 + 2 * np.cos(3.3), 3 + 2 * np.sin(3.3)], abs=0.3)


def test_a_topic_for_each_anchor_and_a_sonar(tmp_path, capsys):
    events = []
    for t in TIMES:
        for k, metres in enumerate(distances(t)):
            events.append(
                (f"/tag/a{k}/range", messages.anchor_range(stamp(t), "", metres), stamp(t))
            )
            sonar = messages.anchor_range(stamp(t), f"sonar{k}", metres)
            sonar.field_of_view = 0.5
            events.append(("/sonars", sonar, stamp(t)))
    path = written(tmp_path, events)
    (uwb,) = drafted(path).sensors.values()
    assert uwb.values["anchor_topics"] == {f"a{k}": f"/tag/a{k}/range" for k in range(4)}
    assert command("run", path, "--out", tmp_path / "out") == 1
    assert "the position in metres of a0, a1, a2, a3" in capsys.readouterr().err


def test_odd_names_stay_text(tmp_path):
    names = ["no", "007", "a: b #c", "x\ny", "1e3", "null"]
    events = [
        ("/uwb", messages.anchor_range(stamp(t), n, 5), stamp(t)) for t in TIMES for n in names
    ]
    text = drafted(written(tmp_path, events)).text().replace("[x_m, y_m, z_m]", "[1, 2, 3]")
    (tmp_path / "robot.yaml").write_text(text)
    assert set(load_config(tmp_path / "robot.yaml").sensor["uwb"].anchors) == set(names)
    assert set(yaml.safe_load(text)["/**"]["ros__parameters"]["uwb"]["anchors"]) == set(names)


def test_a_bag_with_no_sensor_lists_what_it_has(tmp_path, capsys):
    path = written(tmp_path, [("/chat", messages.new("std_msgs/String", "hi"), stamp(0))])
    assert command("init", path, "--out", tmp_path / "robot.yaml") == 1
    assert "/chat (std_msgs/msg/String)" in capsys.readouterr().err


def test_robot_localizations_file_is_completed_from_a_bag(drive, tmp_path):
    flags = [False] * 15
    ekf = {"odom0": "wheels", "odom0_config": [k in (6, 11) for k in range(15)]}
    ekf |= {"imu0": "imu/data", "imu0_config": [*flags[:9], *[True] * 6]}
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump({"ekf": {"ros__parameters": ekf}}))
    events = events_of(drive, "imu", "gnss", "wheels")
    bag = written(tmp_path, changed_imu(events, lambda v, _: np.multiply(v, (1, -1, -1))))
    for name, words, rotation in (("a", [], None), ("b", [bag], (3.1416, 0, 0))):
        assert (
            command("init", *words, "--from", tmp_path / "ekf.yaml", "--out", tmp_path / name) == 0
        )
        sensors = {s.type: s for s in load_config(tmp_path / name).sensor.values()}
        assert set(sensors) == {"twist", "imu"} and sensors["imu"].rotation == rotation
        # The file hints that the driver takes gravity out, and the bag shows that it does not.
        assert sensors["imu"].use_acceleration == bool(words)
        assert ("use_acceleration" in (tmp_path / name).read_text()) != bool(words)
    assert f"{TOPICS['gnss']}: the file does not name it" in (tmp_path / "b").read_text()


def test_the_real_bags(shared):
    husky = drafted(shared / "data/bags/husky.bag").config()
    assert husky.sensor["imu"].rotation == load_config("husky").sensor["imu"].rotation
    assert not drafted(shared / "data/bags/husky.bag").problems
    assert [sensor.type for sensor in husky.sensor.values()] == ["navsatfix", "imu", "twist"]

    isas, shipped = drafted(shared / "data/isas/ISAS-Walk1.bag").config(), load_config("isas")
    assert (isas.platform, isas.sensor["uwb"].anchors) == (
        "handheld",
        shipped.sensor["uwb"].anchors,
    )

    tiers = drafted(shared / "data/bags/tiers")
    assert list(tiers.questions().values()) == [
        "uwb.anchors: the position in metres of n_1, n_2, n_4, n_5, n_6, n_8"
    ]


@pytest.mark.parametrize(
    ("other", "signs", "rotation"),
    [("gnss", (1, -1, -1), [3.1416, 0, 0]), ("wheels", (-1, -1, 1), [0, 0, 3.1416])],
)
def test_a_transform_that_the_data_contradicts_is_not_believed(
    drive, tmp_path, other, signs, rotation
):
    events = changed_imu(events_of(drive, "imu", other), lambda v, _: np.multiply(v, signs))
    placeholder = messages.transform(0, "base_link", "imu_link", (0, 0, 0))
    events.append(("/tf_static", messages.tf([placeholder]), stamp(0)))
    imu = drafted(written(tmp_path, events)).sensors["imu"]
    assert imu.values["rotation"] == rotation and "overrides" in imu.comments["rotation"]


def test_real_vehicles_are_not_mistaken(shared, tmp_path):
    assert "rotation" not in drafted(shared / "data/bags/jackal.bag").sensors["imu"].values
    for flight in ("horizontal-3", "vertical-4"):
        assert command("convert", "api", shared / "data/quadrotor" / flight, tmp_path / flight) == 0
        assert drafted(tmp_path / flight).top.values["platform"] == "aerial"


def test_a_boat_is_known_in_its_log_and_in_a_bag_of_it(shared, tmp_path):
    pytest.importorskip("pynmeagps")
    log, bag = shared / "data/usv/202412071021.txt", tmp_path / "bag"
    assert command("convert", "log", log, bag) == 0
    for config in (drafted(path).config() for path in (log, bag)):
        assert config.platform == "marine"
        assert config.sensor["heading"].rotation == pytest.approx((0, 0, 1.1), abs=0.05)


def test_a_new_kind_of_sensor_is_found_by_its_type_of_message(tmp_path, monkeypatch):
    class Thermometer:
        class config_type:
            message_types = ("sensor_msgs/msg/Temperature",)

    monkeypatch.setitem(SENSORS, "thermometer", Thermometer)
    headers = (messages.header(stamp(t), "base_link") for t in range(9))
    readings = [messages.new("sensor_msgs/Temperature", each, 20.0, 0.0) for each in headers]
    bag = written(tmp_path, [("/air", each, messages.stamp_of(each)) for each in readings])
    assert drafted(bag).sensors["thermometer"].values == {"type": "thermometer", "topic": "/air"}


def test_init_writes_out_the_alert_limit_that_the_node_would_find(tmp_path):
    simulate(duration=30, hall=(2, 3)).write(tmp_path / "bag")
    (tmp_path / "bag.yaml").unlink()
    assert command("init", tmp_path / "bag", "--out", tmp_path / "robot.yaml") == 0
    found = run(tmp_path / "bag", tmp_path / "out")["alert_limit"]
    assert load_config(tmp_path / "robot.yaml").alert_limit == found == 15


@pytest.mark.parametrize("path", ["lat", "latitude"])
def test_the_paths_of_a_vendors_fixes_are_checked(tmp_path, capsys, path):
    def build(new, t):
        return [new(48 + 1e-5 * t, 11.0)]

    definition = "float64 lat\nfloat64 lon"
    bag = write_vendor_bag(tmp_path / "bag", "acme/msg/Fix", definition, build, TIMES)
    gnss = {"type": "navsatfix", "topic": "/radio", "stamp": "receipt"}
    gnss |= {"latitude_field": path, "longitude_field": "lon"}
    (tmp_path / "bag.yaml").write_text(dump_parameters({"sensors": ["gnss"], "gnss": gnss}))
    assert command("run", bag, "--out", tmp_path / "out") == (path != "lat")
    assert ("nothing at latitude_field 'latitude'" in capsys.readouterr().err) == (path != "lat")
