import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from recorded_files import convert, read, xyz

from robust_filter_ros.desk.recordings import messages
from robust_filter_ros.desk.recordings.bag import Bag
from robust_filter_ros.desk.recordings.messages import stamp_of
from robust_filter_ros.parameters.files import load_config

ANCHORS = "id,x,y,z\n007,0,0,1\n=B,5,0,1.5\n"
IMU = "t,ax,ay,az,gx,gy,gz\n1,0,0,{},0,0,{}\n"


@pytest.fixture
def csv(tmp_path, monkeypatch):
    """Converts the text, with further files by name, to `bag`; gives the exit code."""
    monkeypatch.chdir(tmp_path)

    def run(text, *options, **files):
        for name, content in {"log": text, **files}.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        return convert("csv", "log.csv", "bag", *options)

    return run


def ranges():
    return [(message.header.frame_id, message.range) for message in read("bag", "/uwb/range")]


def test_one_log_may_hold_several_sensors_at_their_own_rates(csv):
    header = (
        "Time;Lat;Lon;Accuracy (m);AccX [g];AccY [g];AccZ [g];GyrX (°/s);GyrY (°/s);GyrZ (°/s)\n"
    )
    assert csv(header + "2,5;;;;0;0;1;0;0;90\n1,5;48,5;-11,25;2;0;0;1;0;0;90\n") == 0
    (fix,), imu = read("bag", "/gnss/fix"), read("bag", "/imu/data")
    assert (fix.latitude, fix.longitude, fix.position_covariance[4]) == (48.5, -11.25, 4)
    assert np.isnan(fix.altitude)
    assert [stamp_of(sample) for sample in imu] == [1.5e9, 2.5e9]
    assert (imu[0].linear_acceleration.z, imu[0].angular_velocity.z) == (9.80665, np.pi / 2)
    assert imu[0].orientation_covariance[0] == -1
    assert load_config("bag.yaml").sensors == ("gnss", "imu")


def test_columns_and_units_can_be_given(csv):
    columns = ["--column=time=1", "--column=anchor=3", "--column=range=2"]
    units = ["--unit=range=mm", "--unit=time=ms", "--anchors=survey.csv"]
    assert csv("100,1500,007\n200,2500,=B\n", *columns, *units, survey=ANCHORS) == 0
    assert ranges() == [("007", 1.5), ("=B", 2.5)]
    assert stamp_of(read("bag", "/uwb/range")[0]) == 10**8
    assert load_config("bag.yaml").sensor["uwb"].anchors == {"007": (0, 0, 1), "=B": (5, 0, 1.5)}


def test_ranges_may_have_a_column_for_each_anchor(csv):
    assert csv("t,007,=B\n1,1.5,\n2,2.5,3.5\n", "--anchors=survey.csv", survey=ANCHORS) == 0
    assert ranges() == [("007", 1.5), ("007", 2.5), ("=B", 3.5)]


def test_anchors_without_a_position_are_named(csv, capsys):
    assert csv("t,id,distance\n1,A,2\n") == 0
    assert "no position for the anchors A" in capsys.readouterr().out


def test_a_dump_keeps_its_stamps_status_and_covariance(csv):
    names = ["header.stamp", "status.status", "latitude", "longitude", "altitude"]
    names += [f"position_covariance{i}" for i in range(9)]
    header = "%time," + ",".join(f"field.{name}" for name in names)
    assert csv(f"{header}\n130000000000,120000000001,-1,1.5,2.5,3.5,1,0.5,0,0.5,2,0,0,0,3\n") == 0
    (fix,) = read("bag", "/gnss/fix")
    assert (stamp_of(fix), fix.status.status) == (120000000001, -1)
    assert fix.position_covariance.tolist() == [1, 0.5, 0, 0.5, 2, 0, 0, 0, 3]


def test_an_odometry_dump_gives_a_twist_at_the_time_of_receipt_if_it_has_no_stamps(csv):
    names = "header.stamp child_frame_id pose.pose.position.x pose.pose.position.y"
    names += " twist.twist.linear.x twist.twist.angular.z"
    header = "%time," + ",".join(f"field.{name}" for name in names.split())
    assert csv(f"{header}\n5000,0,base_link,1,2,0.5,0.25\n") == 0
    (wheels,) = read("bag", "/wheels")
    assert (stamp_of(wheels), wheels.twist.linear.x, wheels.twist.angular.z) == (5000, 0.5, 0.25)
    assert load_config("bag.yaml").sensors == ("wheels",)


def test_a_truth_in_degrees_sets_the_datum(csv):
    text = "time,lat,lon,alt\n1,48,11,500\n2,48.001,11,500\n"
    assert csv(text, "--truth=truth.csv", truth=text) == 0
    assert load_config("bag.yaml").datum == (48, 11, 500)
    end = read("bag", "/ground_truth")[1].pose.position
    assert xyz(end) == pytest.approx([0, 111.2, 0], abs=0.01)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("t,a,b\n1,2,3\n", [], "no sensor among its columns (t, a, b)"),
        ("x,y\n1,2\n", [], "no time column"),
        ("t,x,y\n1,2,3\n", ["--column=lattitude=x"], "did you mean 'latitude'?"),
        ("t,x,y\n1,2,3\n", ["--column=z=zz"], "unknown column 'zz'"),
        ("t,x,y\n1,2,3\n", ["--unit=position=yd"], "unknown unit of position 'yd'"),
        ("t,lat,lon\n1,481234567,111234567\n", [], "line 2: latitude and longitude are not"),
        ("t,lat,lon\n1,,\n", [], "no row holds a whole fix"),
        (IMU.format(1, 0), [], "--unit accel=g"),
        (IMU.format(9.8, 45), [], "--unit gyro=deg/s"),
        ("t,lat,lon,x,y\n1,2,3,4,5\n", ["--datum", "91", "0", "0"], "--datum must be"),
    ],
)
def test_what_is_unclear_is_refused_and_leaves_nothing(csv, tmp_path, capsys, text, options, cause):
    assert csv(text, *options) == 1
    assert cause in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["log.csv"]


def test_real_dumps_bring_their_anchors(shared, tmp_path):
    folder = shared / "data/hanyang-uwb/nlos-b3"
    assert convert("csv", *folder.glob("A*.csv"), folder / "gnss.csv", tmp_path / "bag") == 0
    anchors = load_config(tmp_path / "bag.yaml").sensor["uwb"].anchors
    assert (len(anchors), anchors["3"]) == (4, (2.21, 0.19, 1.79))
    assert stamp_of(read(tmp_path / "bag", "/gnss/fix")[0]) == 1733053256750406490
    assert len(read(tmp_path / "bag", "/uwb/range")) == 6297


SEC, NANOSECONDS = 1_700_000_000, [500_000_001, 900_000_002, 1_300_000_003, 1_700_000_004]
STAMPS = [SEC * 10**9 + each for each in NANOSECONDS]


def log_of(header, row):
    times = (divmod(stamp, 10**9) for stamp in STAMPS)
    rows = [row.format(s=s, ns=ns, t=f"{s}.{ns:09}", k=k) for k, (s, ns) in enumerate(times)]
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("header.stamp.sec,header.stamp.nanosec,lat,lon", "{s},{ns},48.{k},11", []),
        ("Time,header.stamp.secs,header.stamp.nsecs,lat,lon", "5.5,{s},{ns},48.{k},11", []),
        ("nanosec,lat,lon,sec", "{ns},48.{k},11,{s}", []),
        ("time_s,time_ns,lat,lon", "{s},{ns},48.{k},11", []),
        ("stampSec,stampNanosec,lat,lon", "{s},{ns},48.{k},11", []),
        ("gpsSec,lat,lon,gpsNsec", "{s},48.{k},11,{ns}", ["--column=time=gpsSec"]),
        ("t,rest,lat,lon", "{s},{ns},48.{k},11", []),
        ("t,counter,lat,lon", "{t},{ns},48.{k},11", []),
        (
            "",
            "{s},{ns},gps,48.{k},11,5",
            [f"--column={c}" for c in ("time=1", "latitude=4", "longitude=5")],
        ),
        ("", "{s},{ns},gps,0,1,48.{k},11.0,nan" + ",0.0" * 9 + ",0", []),
        ("", "{s},{ns},,0,1,48.{k},11.0,5.0" + ",0.0" * 9 + ",0", []),
        ("__time,/a/fix/header/stamp,/a/fix/latitude,/a/fix/longitude", "5.{k},{t},48.{k},11", []),
        ("__time,/fix/latitude,/fix/longitude,/odom/covariance[4,4],", "{t},48.{k},11,,", []),
        (
            "__time,/fix/header/stamp/nanosec,/fix/header/stamp/sec,/fix/latitude,/fix/longitude",
            "5.{k},{ns}.000000,{s}.000000,48.{k},11",
            [],
        ),
    ],
)
def test_fixes_keep_every_nanosecond_in_any_layout(csv, header, row, options):
    assert csv(log_of(header, row).lstrip(), *options) == 0
    fixes = read("bag", "/gnss/fix")
    assert [stamp_of(fix) for fix in fixes] == STAMPS
    assert [(m.latitude, m.longitude) for m in fixes] == [(48 + k / 10, 11) for k in range(4)]
    assert load_config("bag.yaml").sensors == ("gnss",)


@pytest.mark.parametrize(
    ("topic", "message"),
    [
        ("/gnss/fix", messages.fix(STAMPS[0], "base_link", (48, 11, 5), (1, 2, 3), status=2)),
        (
            "/imu/data",
            messages.imu(STAMPS[0], "base_link", (1, 2, 9), (0.1, 0.2, 0.3), (0, 0.6, 0, 0.8)),
        ),
        ("/uwb/range", messages.anchor_range(STAMPS[0], "7", 2.5)),
        ("/wheels", messages.twist(STAMPS[0], "base_link", 0.0, 0.25)),
        ("/position", messages.point(STAMPS[0], "map", (1, 2, 3))),
    ],
)
def test_an_echo_gives_back_the_message_that_was_printed(csv, topic, message):
    def cells(value):
        if dataclasses.is_dataclass(value):
            names = (f.name for f in dataclasses.fields(value) if re.match("[a-z]", f.name))
            return [cell for name in names for cell in cells(getattr(value, name))]
        return list(map(str, np.ravel(value)))

    assert csv(",".join(cells(message)) + "\n") == 0
    assert [cells(found) for found in read("bag", topic)] == [cells(message)]


def test_an_echo_of_odometry_or_of_humbles_range_is_known(csv):
    odometry = (
        "{s},{ns},odom,base,1.0,2.0" + ",0.0" * 41 + ",0.5,0.0,0.0,0.0,0.0,0.25" + ",0.0" * 36
    )
    distances = log_of("", "{s},{ns},A{k},0,0.0,0.0,0.0,2.5")
    assert csv(log_of("", odometry)) == 0
    twist = read("bag", "/wheels")[0].twist
    assert (twist.linear.x, twist.angular.z) == (0.5, 0.25)
    assert load_config("bag.yaml").sensors == ("wheels",)
    Path("uwb.csv").write_text(distances)
    assert convert("csv", "uwb.csv", "hall") == 0
    assert [(m.header.frame_id, m.range) for m in read("hall", "/uwb/range")][3] == ("A3", 2.5)


JUGGLED = """\
__time,/fix/latitude,/fix/longitude,/odom/pose/pose/position/x,/odom/pose/pose/position/y,\
/odom/twist/twist/angular/z,/odom/twist/twist/linear/x,/rtk/latitude,/rtk/longitude,/a1/range,\
/a2/range,/battery/voltage
1.0,,,,,,,,,,,12.5
1.1,48.1,11.1,,,,,,,,,
1.2,,,1.0,2.0,0.25,0.5,,,3.5,,
1.3,,,,,,,48.2,11.2,,4.5,
"""


def test_plotjugglers_topics_are_told_apart(csv, capsys):
    assert csv(JUGGLED) == 1
    assert "both /fix and /rtk would become /gnss/fix" in capsys.readouterr().err
    options = "--column=latitude=/rtk/latitude", "--anchors=survey.csv"
    assert csv(JUGGLED, *options, survey="a1,0,0,0\na2,5,0,0\n") == 0
    assert [(stamp_of(m), m.longitude) for m in read("bag", "/gnss/fix")] == [(1.3e9, 11.2)]
    assert [(stamp_of(m), m.twist.linear.x) for m in read("bag", "/wheels")] == [(1.2e9, 0.5)]
    assert ranges() == [("a1", 3.5), ("a2", 4.5)]
    assert set(load_config("bag.yaml").sensors) == {"gnss", "wheels", "uwb"}


def test_eurocs_imu_and_truth_are_read(csv):
    rates = ",".join(f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz")
    forces = ",".join(f"a_RS_S_{axis} [m s^-2]" for axis in "xyz")
    imu = log_of(f"#timestamp [ns],{rates},{forces}", "{s}{ns},0.1,0.2,0.3,1,2,9")
    head = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], b_a_RS_S_x [m s^-2]"
    assert csv(imu, "--truth=truth.csv", truth=log_of(head, "{s}{ns},4,5,6,1,0")) == 0
    sample = read("bag", "/imu/data")[0]
    assert stamp_of(sample) == STAMPS[0]
    assert xyz(sample.angular_velocity) + xyz(sample.linear_acceleration) == [
        0.1,
        0.2,
        0.3,
        1,
        2,
        9,
    ]
    assert xyz(read("bag", "/ground_truth")[0].pose.position) == [4, 5, 6]


POINTS = "1,0,0,2.5\n2,12.25,0,0.5\n3,12.25,8.5,2.5\n4,0,8.5,3\n"
HEARD = "t,id,range\n1,1.0,5\n2,2.0,5\n3,3.0,5\n4,4.0,5\n"


@pytest.mark.parametrize(
    "survey",
    [
        POINTS,
        POINTS.replace("\n", ",on the wall\n"),
        POINTS.replace(",", "\u00a0"),
        "id,x,y,z\n" + POINTS.rstrip(),
        "id,x,y,z\n" + re.sub(r"(?m)^(\d)", "\u00a0\\1.0\u200b", POINTS),
        "id,x,y,z\n" + POINTS + "\nTotal:,24.5,17,8.5\nAverage,6.1,4.2,2.1\n",
        "Point,Easting,Northing,Elevation\n" + POINTS,
        "Marker;E (m);N (m);H (m)\n" + POINTS.replace(",", ";").replace(".", ","),
        "Pt,Northing,Easting,Elev\n" + re.sub(r"(?m),(.*),(.*),", r",\2,\1,", POINTS),
    ],
)
def test_surveys_are_read_as_people_write_them(csv, survey):
    assert csv(HEARD, "--anchors=survey.csv", survey=survey) == 0
    assert load_config("bag.yaml").sensor["uwb"].anchors == {
        "1": (0, 0, 2.5),
        "2": (12.25, 0, 0.5),
        "3": (12.25, 8.5, 2.5),
        "4": (0, 8.5, 3),
    }
    assert [name for name, _ in ranges()] == list("1234")


@pytest.mark.parametrize("header", ["", "id,x,y\n"])
def test_a_survey_without_heights_says_so(csv, capsys, header):
    assert csv(HEARD, "--anchors=survey.csv", survey=header + "1,0,0\n9,5,2.5\n") == 0
    assert load_config("bag.yaml").sensor["uwb"].anchors == {"1": (0, 0, 0), "9": (5, 2.5, 0)}
    printed = capsys.readouterr().out
    assert "gives no z" in printed and "no range to the anchors 9" in printed


@pytest.mark.parametrize(
    ("survey", "cause"),
    [
        (POINTS + "4.0,1,1,1\n", "line 5: the anchor '4' is listed twice"),
        (POINTS + "5,1,1\n", "line 5: 3 cells where 4 are expected"),
        (POINTS + "5,1,1,\n", "line 5: the anchor '5' lacks a coordinate"),
        (POINTS + ",24.5,17,8.5\n", "line 5: the anchor has no id"),
        ("0,0,2.5\n12.25,0,0.5\n", "without a header, a survey's columns are id, x, y"),
        ("x,y,z\n0,0,2.5\n", "needs the columns id, x, y and z. It has: x, y, z"),
        ("id,x,y,Höhe\n" + POINTS, "If 'Höhe' is the height, call it z"),
        ("id,lat,lon,alt\n" + POINTS, "in metres, not in degrees"),
    ],
)
def test_an_unclear_survey_is_refused_with_the_cause(csv, capsys, survey, cause):
    assert csv(HEARD, "--anchors=survey.csv", survey=survey) == 1
    assert cause in capsys.readouterr().err


def fixes_at(times):
    return "time,lat,lon\n" + "".join(f"{time},48,11\n" for time in times)


CLOCK = [(14 * 3600 + 59 * 60 + 30) * 10 + tenth for tenth in range(900)]
DIGITS = [f"{t // 36000}{t // 600 % 60:02}{t // 10 % 60:02}.{t % 10}00" for t in CLOCK]


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (DIGITS, "hhmmss"),
        ([time.replace(".", "") for time in DIGITS], "hhmmssfff"),
        ([f"{45443 + t / 864000:.11f}" for t in CLOCK], "days"),
        ([100 * t for t in range(900)], "ms"),
    ],
)
def test_times_that_are_not_seconds_are_refused_until_their_unit_is_given(csv, capsys, times, unit):
    assert csv(fixes_at(times)) == 1
    assert f"--unit time={unit}" in capsys.readouterr().err
    assert csv(fixes_at(times), "--unit", f"time={unit}") == 0
    stamps = [stamp_of(fix) / 1e9 for fix in read("bag", "/gnss/fix")]
    assert np.diff(stamps) == pytest.approx(0.1, abs=1e-6)


@pytest.mark.parametrize("first", [0, 20, 1000, 36_000, 145_900])
def test_plain_seconds_are_not_taken_for_a_clock(csv, first):
    assert csv(fixes_at(first + tenth / 10 for tenth in range(900))) == 0


def test_the_columns_that_are_left_out_are_named(csv, capsys):
    assert csv("time,lat,lon,ax,ay,az,battery\n1,48,11,0,0,9.8,12\n") == 0
    said = capsys.readouterr().out
    assert "left out: ax, ay, az, battery." in said and "an IMU also needs gx, gy, gz" in said


def test_between_semicolons_a_comma_is_a_decimal_mark_whatever_the_times_have(csv):
    assert csv("time;anchor;range\n0.05;A;3,125\n0.15;B;4,250\n") == 0
    assert ranges() == [("A", 3.125), ("B", 4.25)]


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("quality", (4, 5, 1, 0)),
        ("fix_type", (6, 5, 3, 1)),
        ("Q", (1, 2, 5, 0)),
        ("solution", ("RTK Fixed", "RTK float", "3D fix", "no fix")),
        ("solution", ("FIX", "FLOAT", "SINGLE", "NONE")),
        ("solution", ("STATUS_RTK_FIX", "STATUS_RTK_FLOAT", "STATUS_FIX", "STATUS_NO_FIX")),
        ("fix_type", [f"GPS_FIX_TYPE_{n}" for n in ("RTK_FIXED", "RTK_FLOAT", "3D_FIX", "NO_FIX")]),
    ],
)
def test_a_grade_and_an_hdop_give_the_sigma(csv, column, cells):
    rows = "".join(f"{time},48,11,2,{cell}\n" for time, cell in enumerate(cells))
    assert csv(f"time,lat,lon,hdop,{column}\n{rows}") == 0
    fixes = read("bag", "/gnss/fix")
    assert [f.position_covariance[0] ** 0.5 for f in fixes] == pytest.approx([0.04, 1, 6, 0])
    assert fixes[-1].status.status == -1


def test_nothing_is_claimed_that_the_table_does_not_say(csv):
    rows = "".join(f"{tick / 50},48,11,0,0,-9.8,0,0,0\n" for tick in range(200))
    assert csv("time,lat,lon,ax,ay,az,gx,gy,gz\n" + rows) == 0
    config = load_config("bag.yaml")
    assert config.sensor["imu"].rotation == pytest.approx([np.pi, 0, 0], abs=1e-3)
    assert not config.sensor["gnss"].use_covariance
    with Bag("bag") as bag:
        assert not bag.static_transforms()


def test_a_quality_that_is_no_grade_is_refused(csv, capsys):
    assert csv("time,lat,lon,quality\n1,48,11,85\n2,48,11,90\n") == 1
    assert "line 2: 85 is no grade of fix" in capsys.readouterr().err


@pytest.mark.parametrize("sensor", ["anchor,range", "x,y", "lat,lon", "speed,yaw_rate"])
@pytest.mark.parametrize("step", [5, 25, 50])
def test_a_fast_sensors_milliseconds_do_not_pass_for_seconds(csv, capsys, sensor, step):
    assert csv(f"time,{sensor}\n" + "".join(f"{7000 + step * n},1,2\n" for n in range(99))) == 1
    assert "--unit time=ms" in capsys.readouterr().err


def test_a_slow_tracker_with_unix_times_is_taken(csv):
    assert csv(fixes_at(range(1_700_000_000, 1_700_000_300, 30))) == 0


@pytest.mark.parametrize(
    ("first", "code", "words"),
    [
        (0, 1, "are on different clocks"),
        (1_700_003_600, 0, "/wheels begins 3591 s after /gnss/fix"),
    ],
)
def test_tables_on_two_clocks_are_named(csv, tmp_path, capsys, first, code, words):
    wheels = "time,speed,yaw_rate\n" + "".join(f"{first + n},1,0\n" for n in range(10))
    (tmp_path / "wheels.csv").write_text(wheels)
    (tmp_path / "log.csv").write_text(fixes_at(range(1_700_000_000, 1_700_000_010)))
    assert convert("csv", "log.csv", "wheels.csv", "bag") == code
    assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("unit", "times", "true_times"),
    [
        ("hhmmss", DIGITS, DIGITS),
        ("ms", range(0, 9000, 100), range(0, 9000, 100)),
        ("ms", range(0, 9000, 100), [tenth / 10 for tenth in range(90)]),
    ],
)
def test_a_truth_is_put_on_the_sensors_clock(csv, unit, times, true_times):
    options = "--truth=truth.csv", f"--unit=time={unit}"
    assert csv(fixes_at(times), *options, truth=fixes_at(true_times)) == 0
    fixes, truth = (list(map(stamp_of, read("bag", t))) for t in ("/gnss/fix", "/ground_truth"))
    assert truth == pytest.approx(fixes, abs=1000)
