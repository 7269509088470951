"""Parameter files: what is accepted, and how the rest is refused."""

import pytest

from robust_filter_ros import InputError, load_config, make_config
from robust_filter_ros.parameters.files import dump_parameters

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
        ("/**", "ekf_node", "no 'ros__parameters'"),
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
