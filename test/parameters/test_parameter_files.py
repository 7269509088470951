"""Parameter files: what is accepted, and how the rest is refused."""

import pytest
import yaml

from robust_filter_ros import InputError, load_config, make_config
from robust_filter_ros.parameters.config import nest
from robust_filter_ros.parameters.files import dump_parameters, own_parameters

GOOD = """/**:
  ros__parameters:
    filter: emorf
    sensors: [gnss, uwb]
    gnss: {type: navsatfix, topic: /fix, sigma: 3}
    uwb: {type: range, topic: /uwb, sigma: 1e-1, anchors: {007: [1, 2, 3]}}
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "robot.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "robot.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("node", ["/**", "robust_filter", "/robot/robust_filter"])
def test_values_are_typed_as_ros_types_them(tmp_path, node, encoding):
    config = load(tmp_path, GOOD.replace("/**", node).replace("\n", "\r\n"), encoding)
    assert (config.sensor["gnss"].sigma, config.sensor["uwb"].sigma) == (3.0, 0.1)
    assert config.sensor["uwb"].anchors == {"007": (1.0, 2.0, 3.0)}


def test_a_written_file_reads_back_the_same(tmp_path):
    config = load(tmp_path, GOOD)
    assert load(tmp_path, dump_parameters(config.parameters)) == config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("emorf", "emorph", "did you mean 'emorf'"),
        ("sigma: 3", "sigam: 3", "did you mean 'gnss.sigma'"),
        ("sigma: 3", "sigma: -3", "gnss.sigma must be above 0"),
        ("sigma: 3", "sigma: 3, sigma: 4", "line 5: 'sigma' is given twice"),
        ("navsatfix", "gps", "gnss.type"),
        ("topic: /fix,", "", "gnss.topic is required"),
        ("[1, 2, 3]", "[1, 2.5, 3]", "mixes types"),
        ("[1, 2, 3]", "[1, 2]", "list of 3"),
        ("[gnss, uwb]", "[gnss]", "unknown parameter group 'uwb'"),
        ("[gnss, uwb]", "[gnss, uwb", "not valid YAML"),
        ("filter: emorf", "datum: [95.0, 0.0, 0.0]", "latitude"),
        ("filter: emorf", "odom_frame: /map", "three different names"),
        ("filter: emorf", "filter_options: {emorf: {thta: 0.5}}", "filter_options.emorf.thta"),
        ("ros__parameters", "parameters", "no 'ros__parameters'"),
        ("filter: emorf", "#" * 2_000_000, "larger than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_file_in_one_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=r"robot\.yaml: ") as refusal:
        load(tmp_path, GOOD.replace(old, new))
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_too_many_sensors_are_refused():
    with pytest.raises(InputError, match="1 to 32"):
        make_config({"sensors": [f"s{k}" for k in range(33)]})


def test_a_sensor_keeps_its_own_filter_and_a_platform_its_overrides(tmp_path):
    config = load(tmp_path, GOOD).updated(
        {"uwb.filter": "bdm", "platform": "car", "motion.max_speed": 9}
    )
    assert [type(config.rule_for(name)).__name__ for name in config.sensor] == ["Emorf", "Bdm"]
    assert (config.motion.max_speed, config.motion.acceleration_noise) == (9.0, 2.0)


def robot(topic, **more):
    gnss = {"type": "navsatfix", "topic": topic}
    return {"ros__parameters": {"sensors": ["gnss"], "gnss": gnss, **more}}


def only(**parameters):
    return {"ros__parameters": parameters}


def load_blocks(tmp_path, blocks, node=None):
    (tmp_path / "robots.yaml").write_text(yaml.safe_dump(blocks, sort_keys=False))
    return load_config(tmp_path / "robots.yaml", node=node)


@pytest.mark.parametrize(
    "blocks",
    [
        {"/r1/robust_filter": robot("/a"), "/r2/robust_filter": robot("/b")},
        {"r1": {"robust_filter": robot("/a")}, "r2": {"robust_filter": robot("/b")}},
        {"/r1/**": robot("/a"), "/r2/*": robot("/b")},
        {"/**": robot("/a"), "/r1/**": only(filter="kf"), "/r2/**": only(gnss={"topic": "/b"})},
    ],
)
def test_of_two_robots_one_must_be_named(tmp_path, blocks):
    with pytest.raises(InputError, match=r"/r1/robust_filter, /r2/robust_filter\. Say which"):
        load_blocks(tmp_path, blocks)
    for node, topic in (("/r1/robust_filter", "/a"), ("r2/robust_filter", "/b")):
        assert load_blocks(tmp_path, blocks, node).sensor["gnss"].topic == topic


def test_a_node_that_the_file_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="did you mean '/r1/robust_filter'"):
        load_blocks(tmp_path, {"/r1/robust_filter": robot("/a")}, "/r3/robust_filter")


@pytest.mark.parametrize(
    ("pattern", "applies"),
    [
        *((p, True) for p in ("/**", "/*/*/*", "/a/**", "/**/b/*", "**/robust_filter", "/a/*/**")),
        *((p, False) for p in ("/*", "/*/robust_filter", "robust_filter", "/b/**", "/a/b/ekf")),
    ],
)
def test_wildcards_follow_ros(tmp_path, pattern, applies):
    blocks = {"/a/b/robust_filter": robot("/a"), pattern: only(filter="kf")}
    for node in (None, "/a/b/robust_filter"):
        assert load_blocks(tmp_path, blocks, node).filter == ("kf" if applies else "auto")


def test_one_robot_needs_no_name_whatever_else_the_file_holds(tmp_path):
    blocks = {"/**": robot("/a"), "/r1/robust_filter": only(filter="kf"), "ekf": only(odom0="o")}
    assert load_blocks(tmp_path, blocks).filter == "kf"
    assert load_blocks(tmp_path, {"/r1/renamed": robot("/a")}).sensor["gnss"].topic == "/a"
    with pytest.raises(InputError, match="no 'ros__parameters'"):
        load_blocks(tmp_path, {"ekf": only(odom0="odom")})


def test_what_ros2_param_dump_writes_loads(tmp_path):
    config = load(tmp_path, GOOD)
    flat = {n: list(v) if isinstance(v, tuple) else v for n, _, v in config.described()}
    flat |= {"use_sim_time": False, "qos_overrides./tf.publisher.depth": 100}
    dumped = load_blocks(tmp_path, {"/robust_filter": only(**nest(flat))})
    assert (dumped.sensor, dumped.motion, dumped.datum) == (config.sensor, config.motion, None)
    # ROS hands the node the same file's `null` as text.
    as_text = {name: "null" if value is None else value for name, value in flat.items()}
    assert make_config(own_parameters(as_text)[0]).sensor == config.sensor


@pytest.mark.parametrize(
    "name", ["robot_name", "base_frame", "odom_frame_id", "map_name", "max_range", "dt", "amcl.x"]
)
def test_another_nodes_key_is_ignored_only_under_a_wildcard(tmp_path, caplog, name):
    assert load_blocks(tmp_path, {"/**": robot("/a", **{name: 1})}).sensors == ("gnss",)
    assert f"ignored as another node's: {name}" in caplog.text
    with pytest.raises(InputError, match="unknown parameter"):
        load_blocks(tmp_path, {"robust_filter": robot("/a", **{name: 1})})


@pytest.mark.parametrize("name", ["filtre", "Platform", "datun", "moton.height", "gnns.sigma"])
def test_a_near_miss_is_refused_under_a_wildcard_too(tmp_path, name):
    with pytest.raises(InputError, match="did you mean"):
        load_blocks(tmp_path, {"/**": robot("/a", **{name: 1})})


def test_nesting_leaves_the_callers_tables_alone():
    given = {"gps": {"type": "position"}, "gps.sigma": 2.0}
    assert nest(given) == {"gps": {"type": "position", "sigma": 2.0}}
    assert given["gps"] == {"type": "position"}
