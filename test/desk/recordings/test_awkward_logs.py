"""Logs and tables as devices really write them."""

import bz2
import gzip
import json
import lzma
import math
import os
from datetime import timedelta
from xml.etree import ElementTree

import field_logs as made
import numpy as np
import pytest
import zstandard
from evaluation_data import command, run
from recorded_files import read, xyz
from test_field_logs import assert_fixes, assert_motion, config_of, log, seconds  # noqa: F401

from robust_filter_ros import InputError, load_config
from robust_filter_ros.desk.evaluation.maps import _cut
from robust_filter_ros.desk.recordings import admission
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.models.geodesy import to_ecef

# ruff: noqa: F811


def notes_of(path):
    with Bag(path) as bag:
        return " ".join(bag.log.notes)


def gga(clock, north=0.0, east=0.0, quality=1):
    place = f"48{10 + north / 1852:010.7f},N,011{10 + east / 1235:010.7f},E" if quality else ",,,"
    return made.sentence(f"GPGGA,{clock},{place},{quality},9,1.0,500.0,M,40.0,M,,")


@pytest.mark.parametrize("order", ["GGA VTG HDT", "VTG HDT GGA", "HDT GGA VTG", "VTG GGA HDT"])
@pytest.mark.parametrize("cut", [0, 1, 2])
def test_a_sentence_with_no_time_gets_that_of_its_own_epoch(log, order, cut):
    """On a slalom, from wherever in the cycle the log begins. The antennas lie across the boat."""
    lines = []
    for t in range(59):
        course = math.degrees(math.atan2(5, 4 * math.cos(t / 3)))
        said = {
            "GGA": gga(f"1200{t:02}", 12 * math.sin(t / 3), 5 * t),
            "VTG": made.sentence(f"GPVTG,{course:.2f},T,,M,10,N,18.52,K,A"),
            "HDT": made.sentence(f"GPHDT,{course + 90:.2f},T"),
        }
        lines += [said[kind] for kind in order.split()]
    path = log(lines[cut:])
    velocity, heading = (read(path, f"/gnss/{name}")[20] for name in ("velocity", "heading"))
    (east, north, _), turn = xyz(velocity.twist.linear), heading.quaternion
    yaws = math.atan2(north, east), 2 * math.atan2(turn.z, turn.w) + math.pi / 2
    for message, yaw in zip((velocity, heading), yaws):
        t = message.header.stamp.sec % 60
        assert yaw == pytest.approx(math.atan2(4 * math.cos(t / 3), 5), abs=1e-3)


def test_fixes_of_a_faster_kind_are_kept_and_share_the_slower_ones_grade(log):
    lines = made.nmea(("GGA", "RMC"))
    fixes = assert_fixes(log([line for k, line in enumerate(lines) if k % 2 or k % 10 == 0]))
    assert {round(fix.position_covariance[0] ** 0.5, 3) for fix in fixes} == {0.03}


@pytest.mark.parametrize("cut", [0, 4])
def test_fixes_whose_time_has_no_fraction_are_spread_over_their_second(log, cut):
    bodies = (line[1:-3] for line in made.nmea(("GGA", "RMC"))[cut:])
    assert_fixes(log([made.sentence(b[:12] + b[15:]) for b in bodies]), count=300 - cut // 2)


def test_lines_that_were_logged_twice_are_not_spread(log):
    lines = [line for t in range(20) for line in [gga(f"1200{t:02}", t)] * 2]
    assert np.diff([seconds(fix) for fix in read(log(lines), "/gnss/fix")]).tolist() == [1] * 19


def test_with_no_date_an_earlier_hour_is_of_the_next_day(log):
    lines = [gga(f"{hour:02}00{t:02}", t) for hour in (15, 9) for t in range(10)]
    steps = np.diff([seconds(fix) for fix in read(log(lines), "/gnss/fix")])
    assert steps.tolist() == [1] * 9 + [18 * 3600 - 9] + [1] * 9


def test_only_a_clock_that_has_a_fix_is_believed(log):
    restart = [gga("000003", quality=0), made.sentence("GPZDA,000003,22,08,1999,00,00")]
    lines = made.nmea(("GGA", "ZDA"), quality=lambda t: 0 if 40 < t < 45 else 1)
    fixes = assert_fixes(log([*restart, *lines[:100], *restart, *lines[100:], gga("120000")]))
    assert sum(fix.status.status < 0 for fix in fixes) == 24


def test_what_is_left_out_is_counted_and_named(log):
    others = [made.sentence("HCHDG,98.3,0.0,E,12.6,W"), made.sentence("PUBX,00,1")]
    assert "not used: 3 HDG, 3 PUBX." in notes_of(log(made.nmea() + 3 * others))
    assert "3000 IMU/1" in notes_of(log(made.dataflash()))


@pytest.mark.parametrize("wrong", [0, 10**6, 2**36, 2**62])
def test_one_bad_stamp_does_not_stretch_a_flight(log, wrong):
    text = made.dataflash(as_text=True, GPS2_DELAY_MS=1).replace(
        b"GPS, 60000000,", b"GPS, %d," % wrong
    )
    assert_fixes(path := log(text), delay=0.001, count=299)
    assert "gnss: 1 records have a time that cannot be right" in notes_of(path)


def test_an_older_ardupilots_second_receiver_is_read(log):
    text = made.dataflash(as_text=True, is_old=True).replace(b"GPS, ", b"GPS2, ")
    assert_fixes(log(text), delay=0.12)


def test_px4s_newer_names_of_topics_and_offsets(log):
    path = log(made.ulog(topic="sensor_gnss", SENS_GPS0_OFFX=0.3, EKF2_GPS_YAW_OFF=90.0))
    assert_fixes(path)
    assert config_of(path).sensor["gnss"].offset == (0.3, 0, 0)
    turn = read(path, "/gnss/heading")[5].quaternion
    assert math.degrees(2 * math.atan2(turn.z, turn.w)) == pytest.approx(180 - made.COURSE)


def solution(clock, form, separator=" "):
    lines = []
    for t in made.TIMES:
        now = made.START + timedelta(seconds=t + {"GPST": 18, "UTC": 0, "JST": 32_400}[clock])
        time = [f"{now:%Y/%m/%d %H:%M:%S.%f}"[:-3]]
        if form == "weeks":
            time = [f"{each:.3f}" for each in divmod(now.timestamp() - 315_964_800, 604_800)]
        place = list(to_ecef(*made.place(t)) if form == "ecef" else made.place(t))
        if form == "dms":
            parts = [(*divmod(-60 * angle // 1, 60), -3600 * angle % 60) for angle in place[:2]]
            place[:2] = [each for d, m, s in parts for each in (-d, m, s)]
        rest = [2, 9, 0.3, 0.4, 0.5] + [made.NORTH, made.EAST, 0.01, 0.2] * (form != "ecef")
        lines.append(separator.join([*time, *(f"{each:.9f}" for each in place + rest)]))
    level = "Q ns sdn(m) sde(m) sdu(m) vn(m/s) ve(m/s) vu(m/s) sdvn"
    titles = {
        "ecef": "x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) sdy(m) sdz(m)",
        "dms": f"latitude(d'\") longitude(d'\") height(m) {level}",
    }.get(form, f"latitude(deg) longitude(deg) height(m) {level}")
    return ["% program   : RTKPOST", f"%  {separator.join([clock, *titles.split()])}", *lines]


@pytest.mark.parametrize(
    "layout",
    [
        ("GPST", "deg"),
        ("GPST", "weeks", ","),
        ("UTC", "dms"),
        ("JST", "ecef"),
        ("UTC", "deg", "\t"),
    ],
)
def test_rtklibs_solutions_in_each_form(log, layout):
    lines = solution(*layout)
    fix = assert_fixes(path := log([*lines, lines[-1][:40]]))[0]
    assert fix.altitude == pytest.approx(120, abs=1e-3) and "1 lines are damaged" in notes_of(path)
    if layout[1] != "ecef":
        assert fix.position_covariance[::4] == pytest.approx([0.16, 0.09, 0.25])
        assert_motion(path, 0.01)


def test_u_blox_solutions_among_other_records_and_damage(log, tmp_path):
    from pyubx2 import GET, UBXMessage

    def pvt(t):
        now, (lat, lon, height) = made.START + timedelta(seconds=t), made.place(t)
        fields = dict(zip(("year", "month", "day", "hour", "min", "second"), now.timetuple()))
        fields |= {"nano": 1000 * now.microsecond, "validDate": 1, "validTime": 1, "gnssFixOk": 1}
        fields |= {"fixType": 4, "carrSoln": 2, "lat": lat, "lon": lon, "hAcc": 14, "vAcc": 20}
        lengths = {"height": height, "hMSL": height - 20, "velN": made.NORTH, "velE": made.EAST}
        fields |= {name: round(1e3 * value) for name, value in lengths.items()}
        return UBXMessage("NAV", "NAV-PVT", GET, **fields).serialize()

    records = [pvt(t) for t in made.TIMES]
    records[7] = records[7][:40] + b"\xff" + records[7][41:]
    path = log(UBXMessage("NAV", "NAV-EOE", GET).serialize().join(records)[5:-5])
    fix = assert_fixes(path, count=297)[0]
    assert (fix.status.status, fix.position_covariance[0]) == pytest.approx((2, 0.014**2))
    assert_motion(path)
    assert "299 NAV-EOE" in notes_of(path) and "damaged" in notes_of(path)
    assert heights_of(path, tmp_path) == pytest.approx([100, 120], abs=0.1)


def heights_of(path, folder):
    """The last of the GPX and of the GeoJSON; None for one that has none."""
    run(path, folder / "out")
    above_sea = ElementTree.parse(folder / "out/track.gpx").findall(".//{*}ele")
    track = json.loads((folder / "out/track.geojson").read_text())["features"][0]
    last = track["geometry"]["coordinates"][-1]
    return [float(above_sea[-1].text) if above_sea else None, last[2] if last[2:] else None]


@pytest.mark.parametrize(
    ("lines", "heights"),
    [
        (made.nmea(), [100, 120]),
        (made.nmea(["RMC"]), [None] * 2),
        (solution("UTC", "deg"), [None, 120]),
    ],
    ids=["GGA", "RMC", "no sea level"],
)
def test_each_map_has_its_own_kind_of_height_or_none(log, lines, heights, tmp_path):
    assert heights_of(log(lines), tmp_path) == pytest.approx(heights, abs=0.3)


def test_a_line_is_cut_at_the_date_line_both_ways():
    assert _cut(np.array([[179.0, 0], [-177, 4], [179, 8]])) == [
        [[179, 0], [180, 1]],
        [[-180, 1], [-177, 4], [-180, 7]],
        [[180, 7], [179, 8]],
    ]


@pytest.mark.parametrize(
    ("library", "name"), [(gzip, "gzip"), (bz2, "bzip2"), (lzma, "xz"), (zstandard, "zstd")]
)
def test_a_compressed_log_is_refused_as_what_it_is(log, library, name):
    with pytest.raises(InputError, match=f"is compressed with {name}; unpack"):
        Bag(log(library.compress("\n".join(made.nmea()).encode())))


@pytest.mark.parametrize("kind", ["log", "csv"])
def test_a_file_beyond_the_limit_is_refused_unread(log, kind, tmp_path, capsys):
    os.truncate(path := log(made.nmea()), admission.LARGEST + 1)
    assert command("convert", kind, path, tmp_path / "bag") == 1
    assert "over the limit of 16 GiB" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,lat,N/S,lon,E/W", "{t},33.5,S,70.25,W"),
        ("lon_dir,lat_dir,time,lon,lat", "west,south,{t},70.25,33.5"),
        ("time,lat,ref,lon,ref2", "{t},-33.5,S,-70.25,W"),
        ("time,lat,lon,rtk", "{t},-33.5,-70.25,N"),
    ],
)
def test_hemispheres_in_columns_of_their_own(log, header, row, tmp_path):
    path = log([header, *(row.format(t=1.7e9 + t) for t in range(9))])
    assert command("convert", "csv", path, tmp_path / "bag") == 0
    fix = read(tmp_path / "bag", "/gnss/fix")[0]
    assert (fix.latitude, fix.longitude) == (-33.5, -70.25)


def test_an_anchors_name_may_hold_dots(log, tmp_path):
    anchors = {"A.1": (0, 0, 2), "A.2": (9, 0, 1), "10.0.0.7": (0, 9, 2)}
    survey = tmp_path / "survey.csv"
    survey.write_text(
        "id,x,y,z\n" + "".join("{},{},{},{}\n".format(n, *anchors[n]) for n in anchors)
    )
    path = log(["time,anchor,range", *(f"{k / 10},{[*anchors][k % 3]},6.5" for k in range(30))])
    assert command("convert", "csv", path, tmp_path / "bag", "--anchors", survey) == 0
    assert load_config(tmp_path / "bag.yaml").sensor["uwb"].anchors == anchors
    assert set(run(tmp_path / "bag", tmp_path / "out")["sensors"]["uwb"]["channels"]) == {*anchors}


def test_a_folder_is_replayed_whatever_its_files_are_called(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    for name in (b"b\xfc.nmea", b"two\nlines", b"x" * 250):
        (folder / os.fsdecode(name)).write_text("\n".join(made.nmea()[:60]))
    assert command("convert", "log", folder / "two\nlines", folder / "bag") == 0
    assert (
        command("run", *folder.iterdir(), "--jobs", 1, "--report", "--out", tmp_path / "out") == 0
    )
    assert len([*tmp_path.glob("out/*/report.html")]) == 4
