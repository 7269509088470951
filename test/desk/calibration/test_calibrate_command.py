"""`robust-filter calibrate` on simulated drives whose true constants are known."""

import numpy as np
import pytest
from evaluation_data import command, run, stamp
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.transform import Rotation

from robust_filter_ros import load_config, make_config
from robust_filter_ros.desk.calibration import gain
from robust_filter_ros.desk.calibration.readings import read
from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.writer import config_beside, write_bag
from robust_filter_ros.models.geodesy import LocalFrame
from robust_filter_ros.parameters.files import dump_parameters

ANCHORS = {
    "A": [-12.0, -9.0, 2.5],
    "B": [13.0, -8.0, 0.4],
    "C": [12.0, 10.0, 2.8],
    "D": [-11.0, 9.0, 0.6],
    "E": [1.0, 12.0, 2.0],
}
POSTS = {str(k): place for k, place in enumerate(ANCHORS.values())}
FIELD = [1.4, 21.1, -43.8]  # µT
EARTH = LocalFrame((48.0, 11.0, 500.0))
SENSORS = {
    "wheels": {"type": "twist", "topic": "/wheels", "speed_sigma": 0.03, "yaw_rate_sigma": 0.01},
    "uwb": {"type": "range", "topic": "/uwb", "sigma": 0.1, "anchors": ANCHORS},
    "gps": {"type": "position", "topic": "/position", "sigma": 0.03},
    "gnss": {"type": "navsatfix", "topic": "/fix", "sigma": 0.03},
    "tdoa": {"type": "tdoa", "topic": "/tdoa", "sigma": 0.1, "anchors": ANCHORS, "reference": "A"},
    "imu": {"type": "imu", "topic": "/imu"},
    "posts": {"type": "landmarks", "topic": "/posts", "landmarks": POSTS},
    "compass": {"type": "magnetometer", "topic": "/field", "earth_field": FIELD, "iron": [3, 0, 0]},
}


def eight(t):
    phase = 0.13 * t + 0.3 * np.sin(0.35 * t)
    return 8 * np.sin(phase) + 5j * np.sin(2 * phase)


def line(t):
    return 0.3 * t - 8 + 0j


def write_drive(bag, names, path=eight, seconds=50, changes=None, **errors):
    """`errors` are the sensors' true constants, and `changes` what the config says."""
    rng, lever, late = np.random.default_rng(1), errors.get("lever", 0j), errors.get("latency", 0)

    def velocity(t):
        return (path(t + 1e-3) - path(t - 1e-3)) / 2e-3

    def rate(t):
        return np.angle(velocity(t + 1e-3) / velocity(t - 1e-3)) / 2e-3

    def antenna(t):
        place = path(t) + lever * np.exp(1j * np.angle(velocity(t)))
        return np.array([place.real, place.imag, 0.0])

    with write_bag(bag) as writer:
        for tick in range(20 * seconds):
            t = tick / 20
            if "imu" in names:
                push = (velocity(t + 1e-3) - velocity(t - 1e-3)) / 2e-3
                push *= np.exp(-1j * np.angle(velocity(t)))
                felt = rng.normal(
                    [[push.real, push.imag, 9.807], [0, 0, rate(t)]], [[0.03], [1e-3]]
                )
                felt = Rotation.from_euler("xyz", errors["mounting"]).inv().apply(felt)
                writer.write("/imu", messages.imu(stamp(t), "", felt[0], felt[1] + errors["bias"]))
            if "wheels" in names and tick % 2 == 0:
                speed = abs(velocity(t - 0.05)) * errors.get("speed_scale", 1) + rng.normal(0, 0.03)
                turn = rate(t - 0.05) * errors.get("yaw_rate_scale", 1) + rng.normal(0, 0.01)
                writer.write("/wheels", messages.twist(stamp(t), "base_link", speed, turn))
            if "gps" in names and tick % 4 == 0:
                place = rng.normal(antenna(t - late), 0.03)
                writer.write("/position", messages.point(stamp(t), "map", place))
            if "gnss" in names and tick % 4 == 0:
                place = errors.get("earth", EARTH).to_geodetic(*rng.normal(antenna(t), 0.03))
                writer.write("/fix", messages.fix(stamp(t), "base_link", place))
            to_base = Rotation.from_euler("z", -np.angle(velocity(t)))
            if "posts" in names and tick % 4 == 0:
                x, y, z = rng.normal(to_base.apply(list(POSTS.values()) - antenna(t)), 0.05).T
                table = {"id": range(len(POSTS)), "x": x, "y": y, "z": z}
                writer.write("/posts", messages.table(stamp(t), "base_link", table))
            if "compass" in names and tick % 2 == 0:
                field = 1e-6 * rng.normal(to_base.apply(FIELD) + np.array([3, 0, 0]), 0.3)
                writer.write("/field", messages.magnetic_field(stamp(t), "base_link", field))
            if "tdoa" in names and tick % 5:
                name = list(ANCHORS)[tick % 5]
                own, other = (np.linalg.norm(antenna(t) - ANCHORS[n]) for n in (name, "A"))
                difference = rng.normal(own - other, 0.07)
                writer.write("/tdoa", messages.anchor_range(stamp(t), name, difference))
            if "uwb" in names:
                name = list(ANCHORS)[tick % 5]
                length = np.linalg.norm(antenna(t) - ANCHORS[name]) * errors.get("range_scale", 1)
                length += rng.normal(0, 0.05) + 3 * (rng.random() < 0.03)
                length += errors.get("long", {}).get(name, 0)
                writer.write("/uwb", messages.anchor_range(stamp(t), name, length))
    groups = {name: SENSORS[name] | (changes or {}).get(name, {}) for name in names}
    config_beside(bag).write_text(dump_parameters({"sensors": names, **groups}))
    return bag


def calibrated(bag):
    out = bag.with_name("out.yaml")
    assert command("calibrate", bag, "--out", out) == 0
    return load_config(out)


@pytest.mark.parametrize("given", [None, 0.0, 0.5], ids=["no datum", "a wrong yaw", "right"])
def test_it_ties_a_survey_to_the_earth_and_invents_no_latency(tmp_path, capsys, given):
    earth, names = LocalFrame(EARTH.datum, 0.5), ["wheels", "uwb", "gnss"]
    bag = write_drive(tmp_path / "bag", names, earth=earth)
    if given is not None:
        changes = {"datum": list(EARTH.datum), "datum_yaw": given}
        parameters = load_config(config_beside(bag)).updated(changes).parameters
        config_beside(bag).write_text(dump_parameters(parameters))
    config, printed = calibrated(bag), capsys.readouterr()
    assert config.datum_yaw == pytest.approx(0.5, abs=0.01)
    assert np.hypot(*earth.from_geodetic(*config.datum)[:2]) < 0.15
    assert abs(config.sensor["gnss"].time_offset) < 0.05
    assert ("the frames do not match" in printed.out + printed.err) == (given == 0.0)


def test_it_finds_a_lever_arm_a_latency_and_the_wheels_scales(tmp_path, capsys):
    errors = {"lever": 0.5 - 0.3j, "latency": 0.2, "speed_scale": 1.05, "yaw_rate_scale": 1.3}
    bag = write_drive(tmp_path / "bag", ["wheels", "gps"], **errors)
    wheels, gps = calibrated(bag).sensor.values()
    assert gps.offset == pytest.approx((0.5, -0.3, 0), abs=0.05)
    assert gps.time_offset == pytest.approx(-0.2, abs=0.03)
    assert (wheels.speed_scale, wheels.yaw_rate_scale) == pytest.approx((1.05, 1.3), abs=0.015)
    printed = capsys.readouterr().out
    assert "gps.offset.z: needs a tape measure" in printed
    assert "the corrections help" in printed and "better: the time trusted" in printed
    summary = run(bag, tmp_path / "run", "--config", tmp_path / "out.yaml")
    assert summary["calibration"]["wheels"]["speed_scale"] == pytest.approx(1.05, abs=0.015)


def test_a_straight_drive_leaves_what_it_cannot_show_as_configured(tmp_path, capsys):
    changes = {"gps": {"offset": [0.1, 0.1, 1.0]}, "wheels": {"yaw_rate_scale": 1.1}}
    errors = {"lever": 0.5 - 0.3j, "latency": 0.2, "yaw_rate_scale": 1.3}
    bag = write_drive(tmp_path / "bag", ["wheels", "gps"], line, 30, changes, **errors)
    assert calibrated(bag).parameters == load_config(config_beside(bag)).parameters
    hidden = capsys.readouterr().out.partition("Not revealed")[2]
    for name in ("gps.offset.x", "gps.offset.y", "gps.latency", "wheels.yaw_rate_scale"):
        assert name in hidden


def test_it_finds_an_imus_mounting_and_bias(tmp_path):
    errors = {"mounting": (0.08, 0, 1.57), "bias": (0, 0, 0.02)}
    changes = {"imu": {"rotation": [0.0, 0.0, 1.57]}}
    bag = write_drive(tmp_path / "bag", ["imu", "wheels", "gps"], changes=changes, **errors)
    imu = calibrated(bag).sensor["imu"]
    assert imu.rotation == pytest.approx(errors["mounting"], abs=0.02)
    assert imu.gyro_bias == pytest.approx(errors["bias"], abs=0.003)
    assert imu.time_offset == 0


@pytest.mark.parametrize("names", [["wheels", "uwb"], ["uwb"]], ids=" and ".join)
def test_a_wrongly_surveyed_anchor_is_named_and_corrected(tmp_path, capsys, names):
    changes = {"uwb": {"anchors": ANCHORS | {"C": [12.8, 9.4, 2.8]}}}
    anchors = (
        calibrated(write_drive(tmp_path / "bag", names, changes=changes)).sensor["uwb"].anchors
    )
    assert np.linalg.norm(np.subtract(anchors.pop("C"), ANCHORS["C"])) < 0.2
    assert anchors == {name: tuple(ANCHORS[name]) for name in "ABDE"}
    assert "anchor C is" in capsys.readouterr().err


def test_an_anchor_that_reads_long_is_not_moved(tmp_path):
    uwb = calibrated(write_drive(tmp_path / "bag", ["wheels", "uwb"], long={"B": 0.8})).sensor[
        "uwb"
    ]
    assert uwb.anchors == {name: tuple(place) for name, place in ANCHORS.items()}
    assert uwb.anchor_errors == pytest.approx({"B": 0.8}, abs=0.05)


def test_a_sound_robot_keeps_its_config(tmp_path):
    bag = write_drive(tmp_path / "bag", ["wheels", "uwb"], seconds=30)
    assert calibrated(bag).parameters == load_config(config_beside(bag)).parameters


def test_a_survey_that_is_slightly_off_without_wheels_is_left_alone(tmp_path):
    rng = np.random.default_rng(0)
    survey = {name: rng.normal(place, 0.08).tolist() for name, place in ANCHORS.items()}
    bag = write_drive(tmp_path / "bag", ["uwb"], eight, 30, {"uwb": {"anchors": survey}})
    assert calibrated(bag).sensor["uwb"].anchors == {n: tuple(p) for n, p in survey.items()}


def test_differences_correct_an_anchor_too(tmp_path):
    changes = {"tdoa": {"anchors": ANCHORS | {"C": [12.8, 9.4, 2.8]}}}
    config = calibrated(write_drive(tmp_path / "bag", ["wheels", "tdoa"], changes=changes))
    assert config.sensor["tdoa"].anchors["C"] == pytest.approx(ANCHORS["C"], abs=0.14)


def test_fixes_place_anchors_in_their_map_and_keep_its_datum(tmp_path):
    changes = {"uwb": {"anchors": {}}}
    config = calibrated(write_drive(tmp_path / "bag", ["gnss", "uwb"], changes=changes))
    for name, place in config.sensor["uwb"].anchors.items():
        east_north = EARTH.from_geodetic(*LocalFrame(config.datum).to_geodetic(*place))[:2]
        assert east_north == pytest.approx(ANCHORS[name][:2], abs=0.4)
    assert len(config.sensor["uwb"].anchors) == len(ANCHORS)


def test_a_fixed_value_stays(tmp_path):
    changes = {"wheels": {"fixed": ["speed_scale"]}}
    bag = write_drive(tmp_path / "bag", ["wheels", "gps"], eight, 20, changes, speed_scale=1.05)
    assert calibrated(bag).sensor["wheels"].speed_scale == 1


@pytest.mark.parametrize("start", ["no anchors", "no config", "init"])
def test_wheels_place_anchors_that_have_no_survey(tmp_path, start):
    changes = {"uwb": {"anchors": {}}}
    bag = write_drive(tmp_path / "bag", ["wheels", "uwb"], changes=changes, range_scale=1.04)
    if start != "no anchors":
        config_beside(bag).unlink()
    if start == "init":
        assert command("init", bag, "--out", config_beside(bag)) == 0
    uwb = calibrated(bag).sensor["uwb"]
    ours, true = (np.array([each[n][:2] for n in ANCHORS]) for each in (uwb.anchors, ANCHORS))
    ours, true = ours - ours.mean(axis=0), true - true.mean(axis=0)
    turn = orthogonal_procrustes(ours, true)[0]
    assert np.linalg.det(turn) > 0
    assert np.linalg.norm(ours @ turn - true, axis=1).max() < 0.4


def test_one_new_anchor_is_placed_in_the_map_of_the_others(tmp_path):
    changes = {"uwb": {"anchors": ANCHORS | {"B": ["x_m", "y_m", "z_m"]}}}
    uwb = calibrated(write_drive(tmp_path / "bag", ["wheels", "uwb"], changes=changes)).sensor[
        "uwb"
    ]
    assert uwb.anchors["B"][:2] == pytest.approx(ANCHORS["B"][:2], abs=0.2)


@pytest.mark.parametrize(
    ("names", "path", "cause"),
    [(["wheels", "uwb"], line, "drive a loop"), (["uwb"], eight, "needs wheels")],
)
def test_it_refuses_to_guess_anchors(tmp_path, capsys, names, path, cause):
    bag = write_drive(tmp_path / "bag", names, path, 20, {"uwb": {"anchors": {}}})
    assert command("calibrate", bag, "--out", tmp_path / "out.yaml") == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.yaml").exists()


def test_stray_stamps_are_skipped_and_a_jump_back_ends_the_fit(tmp_path):
    times = [-1e6, *range(20), -500, *range(20, 40), 1e6, *range(40, 60), *range(30)]
    with write_bag(tmp_path / "bag") as writer:
        for k, t in enumerate(times):
            writer.write("/position", messages.point(stamp(t), "map", (k, 0, 0)), stamp(k))
    config = make_config({"sensors": ["gps"], "gps": SENSORS["gps"]})
    kept = read(tmp_path / "bag", config).points["gps"][:, 0] - stamp(0) / 1e9
    assert 55 <= len(kept) <= 60
    assert kept.tolist() == list(range(len(kept)))


@pytest.mark.parametrize("names", [["wheels", "uwb", "gps"], ["gps"], ["wheels"]], ids=" and ".join)
def test_a_parked_robot_keeps_its_config(tmp_path, names):
    bag = write_drive(tmp_path / "bag", names, lambda t: 1e-6 * t + 0j, 10)
    assert calibrated(bag).parameters == load_config(config_beside(bag)).parameters


def test_the_husky_is_not_made_worse(shared, tmp_path):
    bag, out = shared / "data/bags/husky.bag", tmp_path / "out.yaml"
    assert command("calibrate", bag, "--config", "husky", "--out", out) == 0
    old, new = (run(bag, tmp_path / n, "--config", c) for n, c in (("a", "husky"), ("b", out)))
    assert new["trusted_share"] > old["trusted_share"] - 0.01


def test_a_missing_datum_is_written_even_if_nothing_else_helps(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(gain, "compare", lambda old, new: gain.Comparison([], []))
    bag = write_drive(tmp_path / "bag", ["wheels", "uwb", "gnss"], speed_scale=1.05)
    config = calibrated(bag)
    assert config.datum == pytest.approx(EARTH.datum, abs=0.1)
    assert config.sensor["wheels"].speed_scale == 1
    printed = capsys.readouterr().out
    assert "do not help" in printed and "corrected" not in printed


def test_landmarks_without_a_survey_are_asked_for(tmp_path, capsys):
    bag = write_drive(tmp_path / "bag", ["wheels", "posts"], seconds=5)
    config_beside(bag).unlink()
    assert command("calibrate", bag, "--out", tmp_path / "out.yaml") == 1
    assert "fill in landmarks.landmarks" in capsys.readouterr().err


@pytest.mark.parametrize(
    "names",
    [["posts"], ["wheels", "posts", "compass"], ["wheels", "gps", "posts", "compass"]],
    ids=" and ".join,
)
def test_landmarks_and_a_magnetometer_keep_their_settings(tmp_path, names):
    bag = write_drive(tmp_path / "bag", names, seconds=45, speed_scale=1.1)
    given, found = load_config(config_beside(bag)).sensor, calibrated(bag).sensor
    assert all(found[name] == given[name] for name in {"posts", "compass"} & set(names))
    if "wheels" in names:
        assert found["wheels"].speed_scale == pytest.approx(1.1, abs=0.015)


def test_it_overwrites_nothing(tmp_path):
    bag = write_drive(tmp_path / "bag", ["gps"], seconds=2)
    before = config_beside(bag).read_text()
    assert command("calibrate", bag, "--out", config_beside(bag)) == 1
    assert config_beside(bag).read_text() == before
