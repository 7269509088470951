"""Parameter files of robot_localization as ours."""

import pytest
import yaml

from robust_filter_ros.errors import InputError
from robust_filter_ros.parameters.files import dump_parameters, load_config
from robust_filter_ros.parameters.translation import translate

AXES = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az"


def source(name, topic, axes, **options):
    flags = [axis in axes.split() for axis in AXES.split()]
    return {name: topic, f"{name}_config": flags} | {f"{name}_{k}": v for k, v in options.items()}


WHEELS = source("odom0", "wheel/odom", "vx vyaw", queue_size=10)
IMU = source("imu0", "imu", "yaw vyaw ax")
GPS = source("odom1", "odometry/gps", "x y", pose_rejection_threshold=5.0)
LOCAL = {"frequency": 50.0, "two_d_mode": True, "world_frame": "odom", **WHEELS, **IMU}
GLOBAL = {**LOCAL, "frequency": 10, "world_frame": "map", "base_link_frame": "footprint", **GPS}


@pytest.fixture
def translated(tmp_path):
    def run(**nodes):
        document = {name: {"ros__parameters": values} for name, values in nodes.items()}
        (tmp_path / "ekf.yaml").write_text(yaml.safe_dump(document))
        parameters, notes = translate(tmp_path / "ekf.yaml")
        return parameters, "\n".join(notes)

    return run


def test_two_filters_and_navsat_transform_become_one_config(translated, tmp_path):
    navsat = {"wait_for_datum": True, "datum": [38.1, -122.4, 0.5], "broadcast_utm_transform": True}
    parameters, notes = translated(local=LOCAL, world={**GLOBAL, "surprise": 1}, navsat=navsat)
    (tmp_path / "ours.yaml").write_text(dump_parameters(parameters))
    config = load_config(tmp_path / "ours.yaml")
    assert (config.tf, config.frequency, config.two_d_mode) == ("both", 50, True)
    assert (config.base_link_frame, config.datum) == ("footprint", (38.1, -122.4, 0))
    assert {(s.type, s.topic) for s in config.sensor.values()} == {
        ("twist", "wheel/odom"),
        ("imu", "imu"),
        ("navsatfix", "gps/fix"),
    }
    assert config.sensor["imu0"].use_orientation and config.datum_yaw == 0.5
    for left in (
        "odom1_pose_rejection_threshold",
        "odom0_queue_size",
        "surprise",
        "utm",
        "0.5 rad",
    ):
        assert left in notes


@pytest.mark.parametrize(
    "nodes, tf",
    [
        ({"ekf": LOCAL}, "odom_to_base"),
        ({"a": LOCAL, "b": GLOBAL}, "both"),
        ({"ekf": GLOBAL}, "map_to_odom"),
        ({"a": {**LOCAL, "publish_tf": False}, "b": GLOBAL}, "map_to_odom"),
        ({"ekf": {**GLOBAL, "publish_tf": False}}, "none"),
    ],
)
def test_the_same_frames_are_broadcast(translated, nodes, tf):
    assert translated(**nodes)[0]["tf"] == tf


@pytest.mark.parametrize(
    "given, expected",
    [
        (source("pose0", "p", "x y"), {"type": "position"}),
        (source("pose0", "p", "x y yaw"), {"type": "position", "use_orientation": True}),
        (source("pose0", "p", "x y", differential=True), {"type": "twist", "differential": True}),
        (source("twist0", "p", "vx vy"), {"use_yaw_rate": False, "use_lateral_speed": True}),
        (source("imu1", "p", "yaw"), {"type": "heading"}),
        (source("imu1", "p", "yaw vyaw", relative=True), {"use_orientation": False}),
    ],
)
def test_an_input_becomes_the_sensor_that_fuses_the_same(translated, given, expected):
    parameters, _ = translated(ekf={**GLOBAL, **given}, navsat={"yaw_offset": 0.0})
    name = next(iter(given))
    assert {key: parameters[f"{name}.{key}"] for key in expected} == expected


def test_a_yaw_that_navsat_transform_had_to_turn_is_not_trusted(translated):
    parameters, notes = translated(ekf=GLOBAL, navsat={"yaw_offset": 1.5708})
    assert not parameters["imu0.use_orientation"] and "1.571 rad off" in notes


def test_a_yaw_is_trusted_only_if_every_file_shows_that_it_is_the_maps(translated, tmp_path):
    parameters, notes = translated(ekf=GLOBAL)
    assert not parameters["imu0.use_orientation"] and "give that file with --from too" in notes
    for offset in (0.0, 1.5708):
        navsat = {"navsat": {"ros__parameters": {"yaw_offset": offset}}}
        (tmp_path / "navsat.yaml").write_text(yaml.safe_dump(navsat))
        parameters, _ = translate(tmp_path / "ekf.yaml", tmp_path / "navsat.yaml")
        assert parameters["imu0.use_orientation"] == (not offset)
    relative = {**LOCAL, "imu0_relative": True}
    parameters, _ = translated(local=relative, world=GLOBAL, navsat={"yaw_offset": 0.0})
    assert not parameters["imu0.use_orientation"]


def test_a_lone_odom_filter_keeps_its_sideways_travel_and_gains_no_map(translated):
    inputs = source("odom0", "odom", "vx vy vyaw") | source("pose0", "lidar", "x y yaw")
    parameters, _ = translated(ekf={**LOCAL, **inputs})
    assert parameters["odom0.use_lateral_speed"] and parameters["motion.no_side_slip"] is False
    assert (parameters["pose0.type"], parameters["pose0.differential"]) == ("twist", True)


def test_inputs_that_share_a_name_stay_apart_and_a_useless_one_is_named(translated):
    local = {**LOCAL, **source("odom1", "lidar", "x y yaw"), **source("pose0", "depth", "z")}
    parameters, notes = translated(local=local, world={**GLOBAL, **source("odom1", "vo", "vx")})
    assert (parameters["odom1.topic"], parameters["odom1_local.topic"]) == ("vo", "lidar")
    assert parameters["odom1_local.differential"]
    assert "pose0 (depth) is left out: it gave only z" in notes


@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: {"/**": {"ros__parameters": v}}])
def test_a_file_need_not_name_its_node(tmp_path, wrap):
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump(wrap({**WHEELS, "frequency": "2e1"})))
    parameters, _ = translate(tmp_path / "ekf.yaml")
    assert (parameters["sensors"], parameters["frequency"]) == (["odom0"], 20)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "no node of robot_localization"),
        ("a: [", "not valid YAML"),
        ("a: &a {b: *a}", "alias"),
        ("odom0: odom", "no input has a true flag"),
        ("odom0: odom\nodom0_config: [true]", "odom0_config must be 15 times"),
        ("odom0: odom\nfrequency: fast", "frequency must be a number"),
        ("a: {odom0: x}\nb: {odom0: y}", "it has a, b"),
    ],
)
def test_a_file_that_cannot_be_translated_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "ekf.yaml").write_text(text)
    with pytest.raises(InputError, match=f"ekf.yaml: .*{cause}"):
        translate(tmp_path / "ekf.yaml")


@pytest.mark.parametrize(
    "axes, options, is_felt",
    [
        ("vyaw ax", {"remove_gravitational_acceleration": False}, False),
        ("vyaw ax ay az", {}, False),
        ("vyaw ax", {"remove_gravitational_acceleration": True}, True),
        ("vyaw", {"remove_gravitational_acceleration": False}, True),
    ],
)
def test_accelerations_that_were_fused_as_they_are_lack_gravity(translated, axes, options, is_felt):
    parameters, notes = translated(ekf=WHEELS | source("imu0", "imu", axes, **options))
    assert parameters.get("imu0.use_acceleration", True) == is_felt
    assert ("only its gyro" in notes) != is_felt


def test_an_odom_filter_that_fused_fixes_is_told_where_they_act_now(translated):
    parameters, notes = translated(ekf=LOCAL | GPS, navsat={"yaw_offset": 0.0})
    assert parameters["tf"] == "odom_to_base" and "set `tf: both`" in notes


def of_files(folder, *documents):
    for number, nodes in enumerate(documents):
        document = {name: {"ros__parameters": values} for name, values in nodes.items()}
        (folder / f"{number}.yaml").write_text(yaml.safe_dump(document))
    return translate(*sorted(folder.iterdir()))[0]


def test_a_later_file_overrides_the_same_nodes_values(tmp_path):
    parameters = of_files(
        tmp_path,
        {"ekf": GLOBAL, "navsat": {"yaw_offset": 0.0}},
        {"ekf": {"frequency": 15.0}, "navsat": {"magnetic_declination_radians": 0.2}},
    )
    assert parameters["frequency"] == 15 and not parameters["imu0.use_orientation"]


def test_files_that_name_no_node_may_be_for_three_nodes(tmp_path):
    parameters = of_files(tmp_path, {"/**": LOCAL}, {"/**": GLOBAL}, {"/**": {"yaw_offset": 0.0}})
    assert parameters["tf"] == "both" and parameters["imu0.use_orientation"]


def test_the_yaw_that_nav2s_tutorial_fuses_is_kept(translated):
    world = GLOBAL | source("imu0", "imu", "yaw")
    parameters, _ = translated(world=world, navsat={"use_odometry_yaw": True, "yaw_offset": 0.0})
    assert parameters["imu0.use_orientation"]


def test_a_datum_may_name_its_frames_as_in_ros_1(translated):
    navsat = {"wait_for_datum": True, "datum": [55.9, -3.1, 0.25, "map", "base_link"]}
    parameters, _ = translated(world=GLOBAL, navsat=navsat)
    assert (parameters["datum"], parameters["datum_yaw"]) == ([55.9, -3.1, 0.0], 0.25)


def test_an_input_after_a_gap_in_the_numbers_was_never_fused_and_is_named(translated):
    parameters, notes = translated(ekf=LOCAL | source("odom2", "camera/odom", "vx"))
    assert sorted(parameters["sensors"]) == ["imu0", "odom0"]
    assert "odom2 is left out" in notes and "has no odom1" in notes
