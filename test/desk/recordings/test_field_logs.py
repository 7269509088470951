"""NMEA, PX4 and ArduPilot logs, wherever a bag is taken."""

import json
import math
import sys
from xml.etree import ElementTree

import field_logs as made
import numpy as np
import pytest
from evaluation_data import command, run
from recorded_files import read, xyz

from robust_filter_ros import load_config
from robust_filter_ros.desk.inspection.survey import draft_of
from robust_filter_ros.desk.recordings import logs, messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.writer import write_bag

for library in ("pynmeagps", "pyulog", "pymavlink", "pyubx2"):
    pytest.importorskip(library, reason="needs the package's `logs` extra")

START = made.START.timestamp()


@pytest.fixture
def log(tmp_path):
    """Writes bytes or lines under a name that tells nothing."""

    def write(content):
        data = content if isinstance(content, bytes) else "\r\n".join([*content, ""]).encode()
        (tmp_path / "log.dat").write_bytes(data)
        return tmp_path / "log.dat"

    return write


def config_of(path):
    with Bag(path) as bag:
        return draft_of(bag).config()


def seconds(message):
    return messages.stamp_of(message) / 1e9 - START


def assert_fixes(path, delay=0.0, count=300):
    fixes = read(path, "/gnss/fix")
    assert len(fixes) == count
    for fix in fixes:
        true = made.place(seconds(fix) + delay)
        assert (fix.latitude, fix.longitude) == pytest.approx(true[:2], abs=2e-7)
    return fixes


def assert_motion(path, climb=0.0):
    twist = read(path, "/gnss/velocity")[5].twist
    velocity = xyz(getattr(twist, "twist", twist).linear)
    assert velocity == pytest.approx([made.EAST, made.NORTH, climb], abs=1e-3)


def assert_heading(path):
    turn = read(path, "/gnss/heading")[5].quaternion
    assert math.degrees(2 * math.atan2(turn.z, turn.w)) == pytest.approx(90 - made.COURSE, abs=0.01)


def assert_flight_sensors(path):
    samples = read(path, "/imu/data")
    assert len(samples) == 3000 and seconds(samples[50]) == pytest.approx(1.0, abs=1e-3)
    assert xyz(samples[0].linear_acceleration) == pytest.approx([0.01, -0.02, 9.8])
    assert xyz(samples[0].angular_velocity) == pytest.approx([0.001, -0.002, -0.003])
    assert read(path, "/pressure")[0].fluid_pressure == pytest.approx(99_800)


def test_nmea_gives_fixes_velocity_and_heading_over_midnight(log):
    fixes = assert_fixes(path := log(made.nmea()))
    assert [seconds(fixes[0]), seconds(fixes[-1])] == pytest.approx([0, 59.8])
    assert fixes[0].altitude == pytest.approx(120.0)  # above the ellipsoid
    assert_motion(path)
    assert_heading(path)


def test_each_grade_of_fix_has_its_sigma_unless_the_receiver_states_one(log):
    def quality(t):
        return [4, 5, 1, 0, 6][int(t) % 5]

    fixes = read(log(made.nmea(quality=quality)), "/gnss/fix")[:25:5]
    sigmas = [fix.position_covariance[0] ** 0.5 for fix in fixes]
    assert sigmas == pytest.approx([0.03, 0.75, 4.5, 0, 0])
    assert [fix.status.status for fix in fixes] == [2, 2, 0, -1, -1]
    stated = read(log(made.nmea(("GGA", "GST", "ZDA"))), "/gnss/fix")[0].position_covariance
    assert np.sqrt(stated[::4]) == pytest.approx([0.04, 0.03, 0.05])


@pytest.mark.parametrize("kinds", [("RMC",), ("GGA", "VTG", "ZDA"), ("VTG", "RMC", "GGA")])
def test_other_sets_of_sentences_tell_the_same(log, kinds):
    assert_fixes(path := log(made.nmea(kinds)))
    assert_motion(path)


def test_without_a_date_time_still_goes_on_at_midnight(log):
    with Bag(path := log(made.nmea(("GGA",)))) as bag:
        assert "1970-01-01" in bag.log.notes[0]
    stamps = [messages.stamp_of(fix) / 1e9 for fix in read(path, "/gnss/fix")]
    assert stamps == pytest.approx(86_370 + np.array(made.TIMES))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda lines: [f"[2024-12-31 10:00:00.1] {line},173000" for line in lines],
        lambda lines: b"\xb5\x62\x00$\xff".join(line.encode() for line in lines),
        lambda lines: "\n".join(lines).encode("utf-16"),
        lambda lines: [line[:-3] for line in lines],
        lambda lines: [made.sentence("GPRMC,000012,V,,,,,,,060180,,,N"), *lines],
        lambda lines: [x for pair in zip(made.nmea(talker="GP", aside=1e-3), lines) for x in pair],
        lambda lines: lines[:450] + made.nmea(talker="GP")[450:],
    ],
    ids=["prefixes", "binary", "utf-16", "no checksums", "cold start", "two talkers", "in turn"],
)
def test_nmea_as_loggers_leave_it(log, spoil):
    fixes = read(log(spoil(made.nmea())), "/gnss/fix")
    assert_fixes(log(spoil(made.nmea())), count=len(fixes))
    assert len(fixes) > 290 and seconds(fixes[0]) == 0


def test_damaged_and_cut_off_sentences_are_left_out_and_counted(log):
    lines = made.nmea(("RMC", "GGA"))
    lines[21] = lines[21].replace(",S,", ",N,")
    path = log("\r\n".join(lines).encode()[9:-30])
    assert_fixes(path)  # the RMC of each stands in
    with Bag(path) as bag:
        assert bag.log.notes == ["2 of 599 sentences are damaged, and are left out."]


def test_antennas_that_lie_across_the_vehicle_are_found(log):
    rotation = config_of(log(made.nmea(heading=made.COURSE - 90))).sensor["heading"].rotation
    assert rotation == pytest.approx([0, 0, math.pi / 2], abs=0.01)
    assert config_of(log(made.nmea())).sensor["heading"].rotation is None


@pytest.mark.parametrize("is_old", [False, True])
def test_a_ulog_gives_every_sensor_in_our_axes_and_on_one_clock(log, is_old):
    path = log(made.ulog(is_old, MAV_TYPE=11, EKF2_GPS_DELAY=110.0, EKF2_GPS_POS_Z=-0.5))
    fix = assert_fixes(path, delay=0.11)[0]
    assert (fix.altitude, *fix.position_covariance[::4]) == pytest.approx([120, 0.25, 0.25, 0.64])
    assert_motion(path, 0.01)
    assert_heading(path)
    assert_flight_sensors(path)
    config = config_of(path)
    assert config.platform == "marine" and config.sensor["gnss"].offset == (0, 0, 0.5)


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("is_old", [False, True])
def test_so_does_an_ardupilot_log(log, as_text, is_old):
    path = log(made.dataflash(as_text, is_old, GPS_DELAY_MS=200, GPS2_DELAY_MS=200))
    fix = assert_fixes(path, delay=0.2)[0]
    assert fix.position_covariance[0] == pytest.approx(9 if is_old else 0.25)
    assert_motion(path, 0.01)
    assert_flight_sensors(path)
    assert (config := config_of(path)).platform == "aerial"
    assert ("heading" in config.sensor) != is_old


@pytest.mark.parametrize(("frame", "platform"), [(1, "ground_robot"), (2, "marine")])
def test_ardupilots_rover_may_be_a_boat(log, frame, platform):
    path = log(made.dataflash(firmware="ArduRover V4.5.1", FRAME_CLASS=frame))
    assert config_of(path).platform == platform


@pytest.mark.parametrize("whole", [made.ulog, made.dataflash])
def test_a_binary_log_that_was_cut_off_is_read_as_far_as_it_goes(log, whole, capfd, tmp_path):
    assert 140 < len(read(log(whole()[: len(whole()) // 2 + 3]), "/gnss/fix")) < 155
    assert command("run", log(whole()[:120]), "--out", tmp_path / "out") == 1
    output, error = capfd.readouterr()
    assert not output and error.count("\n") == 1 and "log.dat" in error


def test_a_bag_that_holds_sentences_is_still_a_bag(tmp_path):
    with write_bag(tmp_path / "bag") as bag:
        bag.write("/nmea", messages.new("std_msgs/String", made.nmea()[0]), 1)
    with Bag(next((tmp_path / "bag").glob("*.mcap"))) as bag:
        assert bag.log is None and list(bag.topics) == ["/nmea"]


def test_a_missing_library_gives_the_command_that_installs_it(log, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pynmeagps", None)
    for name in ("nmea", "sentences", "sentence_times"):
        monkeypatch.delitem(sys.modules, f"{logs.__name__}.{name}", raising=False)
        monkeypatch.delattr(logs, name, raising=False)
    assert command("run", log(made.nmea())) == 1
    assert "-m pip install pynmeagps" in capsys.readouterr().err


def test_a_log_runs_to_a_track_on_a_map_as_its_bag_does(log, tmp_path):
    far = made.nmea(aside=1e-3)
    path = log([*made.nmea()[:450], *far[450:540], *made.nmea()[540:]])
    summary = run(path, tmp_path / "out", "--write-bag")
    assert command("convert", "log", path, tmp_path / "bag") == 0
    assert load_config(tmp_path / "bag.yaml") == load_config(tmp_path / "out/config.yaml")
    assert run(tmp_path / "bag", tmp_path / "again")["path_length"] == summary["path_length"]

    track, spell, *_ = json.loads((tmp_path / "out/track.geojson").read_text())["features"]
    latitude, longitude, altitude = made.place(59.8)
    assert track["geometry"]["coordinates"][-1] == pytest.approx(
        [longitude, latitude, round(altitude, 3)], abs=1e-7
    )
    assert spell["properties"]["source"] == "gnss"
    assert spell["properties"]["start"].startswith("2025-01-01T00:00:0")
    gpx = ElementTree.parse(tmp_path / "out/track.gpx")
    last = gpx.findall(".//{*}trkpt")[-1]
    assert float(last.get("lat")) == pytest.approx(latitude, abs=1e-6)
    assert last.findtext("{*}time") == "2025-01-01T00:00:29.800Z"
    assert gpx.findtext("{*}wpt/{*}name").startswith("gnss is blamed")

    fix = read(tmp_path / "out/bag", "/gps/filtered")[-1]
    assert (fix.latitude, fix.longitude) == pytest.approx((latitude, longitude), abs=1e-6)
    arrays = read(tmp_path / "out/bag", "/diagnostics")
    assert len(arrays) == 60 and arrays[32].status[0].name == "robust_filter: gnss"
    assert "jumped" in arrays[32].status[0].message


@pytest.mark.parametrize("dated_every", [1, 10])
def test_a_log_that_goes_on_next_morning_keeps_its_order(log, dated_every):
    lines = []
    for day, hour in ((1, 17), (2, 8)):
        for second in range(1, 21):
            clock = f"{hour:02}00{second:02}.00"
            lines += [f"GPGGA,{clock},4800.0,N,01100.0,E,1,9,1.0,500.0,M,40.0,M,,"]
            lines += [f"GPZDA,{clock},0{day},03,2024,00,00"] * (second % dated_every == 0)
    stamps = [seconds(fix) for fix in read(log(list(map(made.sentence, lines))), "/gnss/fix")]
    assert np.diff(stamps).tolist() == [1] * 19 + [15 * 3600 - 19] + [1] * 19


def test_damage_is_told_also_when_there_is_a_config(log, tmp_path, capsys):
    lines = made.nmea(("RMC", "GGA"))[:60]
    lines[21] = lines[21].replace(",S,", ",N,")
    assert command("init", path := log(lines), "--out", config := tmp_path / "config.yaml") == 0
    capsys.readouterr()
    assert command("run", path, "--config", config, "--out", tmp_path / "out") == 0
    assert "1 of 60 sentences are damaged" in capsys.readouterr().err
